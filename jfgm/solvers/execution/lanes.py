"""Keep a batch full: the regressions with most left to do take turns in a few lanes."""

from collections.abc import Callable
from functools import partial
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
) -> tuple[Walkers, Record]:
    """Repeat `advance` until nothing remains, on `lanes` walkers at a time.

    A batch costs the same whether or not its members have finished, and paths differ in effort
    several times over. So the last few walkers of a wide batch finish in a narrow one.
    `advance` is told which members it has, or None when it has them all.
    """

    def unfinished(carry: tuple[Walkers, Record], more_than: int = 0) -> Array:
        return jnp.sum(remaining(carry[0]) > 0) > more_than

    if lanes is None or lanes >= len(remaining(walkers)):
        return lax.while_loop(unfinished, lambda carry: advance(None, *carry), (walkers, record))

    def turn(carry: tuple[Walkers, Record], lanes: int) -> tuple[Walkers, Record]:
        walkers, record = carry
        members = lax.top_k(remaining(walkers), lanes)[1]
        _, (some, record) = lax.while_loop(
            lambda loop: (loop[0] < rounds) & unfinished(loop[1]),
            lambda loop: (loop[0] + 1, advance(members, *loop[1])),
            (0, (jax.tree.map(lambda leaf: leaf[members], walkers), record)),
        )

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
        carry, lanes = lax.while_loop(crowded, partial(turn, lanes=lanes), carry), LAST_LANES
    return lax.while_loop(unfinished, partial(turn, lanes=lanes), carry)
