"""What the loop driver asks of a solver."""

import abc
from typing import Any, ClassVar, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jfgm.solvers.penalty import Blocks
from jfgm.solvers.problem import Problem, Scalar

Tree = TypeVar("Tree")


class Solver(eqx.Module):
    """An iteration on one `Problem`. Subclass it with `init`, `step` and `coef`.

    The state is any pytree of arrays with fixed shapes. jfgm batches it over nodes, checks the
    duality gap every `check_every` steps, and moves on along the path.
    """

    check_every: ClassVar[int] = 8

    @abc.abstractmethod
    def init(self, problem: Problem, coef: Blocks, correlation: Blocks) -> Any:
        """The state at a guess of the coefficients and of `problem.correlation` there."""

    @abc.abstractmethod
    def step(self, problem: Problem, state: Any) -> Any:
        """One iteration."""

    @abc.abstractmethod
    def coef(self, problem: Problem, state: Any) -> Blocks:
        """The current solution, with exact zeros."""

    def run(self, problem: Problem, state: Any) -> tuple[Any, Blocks]:
        """The state and the solution after `check_every` steps."""
        state = lax.fori_loop(0, self.check_every, lambda _, now: self.step(problem, now), state)
        return state, self.coef(problem, state)

    def resume(
        self, problem: Problem, state: Any, following: Problem, coef: Blocks, correlation: Blocks
    ) -> Any:
        """`init` for the `following` lambda; override it to keep what `state` has learnt."""
        return self.init(following, coef, correlation)

    def adapt(self, problem: Problem, state: Any) -> Any:
        """Retune the state after a check that failed."""
        return state

    def finished(self, state: Any, gap: Scalar, tol: Scalar) -> Bool[Array, ""]:
        return gap <= tol


def choose(condition: Bool[Array, ""], chosen: Tree, otherwise: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
