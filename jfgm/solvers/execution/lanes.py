"""Keep a batch full: the regressions with most left to do take turns in a few lanes."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jfgm.solvers.record import Record

Walkers = TypeVar("Walkers")
Members = Int[Array, " lanes"]

ROUNDS_A_TURN = 6
# The narrow batch is compiled apart, which pays only after a wide one.
LAST_LANES, WIDE_BATCH = 4, 64


def take_turns(
    advance: Callable[[Members | None, Walkers, Record], tuple[Walkers, Record]],
    remaining: Callable[[Walkers], Int[Array, " C"]],
    walkers: Walkers,
    record: Record,
    lanes: int | None,
    rounds: int = ROUNDS_A_TURN,
    halved: bool = False,
) -> tuple[Walkers, Record]:
    """Repeat `advance` until nothing remains, on `lanes` walkers at a time.

    A batch costs the same whether or not its members have finished, and paths differ in effort
    several times over. So the last few walkers of a wide batch finish in a narrow one.
    `advance` is told which members it has, or None when it has them all.

    If `halved`, a wide batch advances in two halves. XLA runs them side by side, so that fewer
    arrays pass between the cores, but only if `advance` holds no loop.
    """

    def unfinished(carry: tuple[Walkers, Record], more_than: int = 0) -> Array:
        return jnp.sum(remaining(carry[0]) > 0) > more_than

    if lanes is None or lanes >= len(remaining(walkers)):
        return lax.while_loop(unfinished, lambda carry: advance(None, *carry), (walkers, record))

    def take_rounds(parts: list[Members], walkers: Walkers, record: Record) -> tuple:
        def goes_on(loop: tuple) -> Array:
            done, batches, _ = loop
            return (done < rounds) & jnp.any(jnp.concatenate([*map(remaining, batches)]) > 0)

        def one_round(loop: tuple) -> tuple:
            done, batches, record = loop
            advanced = []
            for members, batch in zip(parts, batches, strict=True):
                batch, record = advance(members, batch, record)
                advanced.append(batch)
            return done + 1, advanced, record

        batches = [jax.tree.map(itemgetter(members), walkers) for members in parts]
        _, batches, record = lax.while_loop(goes_on, one_round, (0, batches, record))
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *batches), record

    def turn(carry: tuple[Walkers, Record], lanes: int, parts: int = 1) -> tuple[Walkers, Record]:
        walkers, record = carry
        members = lax.top_k(remaining(walkers), lanes)[1]
        some, record = take_rounds(jnp.split(members, parts), walkers, record)

        def put_back(lane: Int[Array, ""], walkers: Walkers) -> Walkers:
            def put(old: Array, new: Array) -> Array:
                row = lax.dynamic_index_in_dim(new, lane, allow_negative_indices=False)
                return lax.dynamic_update_index_in_dim(
                    old, row, member, axis=0, allow_negative_indices=False
                )

            member = members[lane]
            return jax.tree.map(put, walkers, some)

        # One loop for all the leaves, where scatters would compile to a loop each.
        return lax.fori_loop(0, lanes, put_back, walkers), record

    carry = (walkers, record)
    if lanes >= WIDE_BATCH:
        crowded = partial(unfinished, more_than=2 * LAST_LANES)
        wide = partial(turn, lanes=lanes, parts=2 if halved else 1)
        carry, lanes = lax.while_loop(crowded, wide, carry), LAST_LANES
    return lax.while_loop(unfinished, partial(turn, lanes=lanes), carry)
