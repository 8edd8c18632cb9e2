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
    duality gap every `check_every` steps, and moves on along the path. The steps need not be
    differentiable: derivatives come from the solution's optimality conditions.

    Example:
        Proximal gradient descent with a fixed step:

        >>> import numpy as np
        >>> import jfgm
        >>> class PlainSteps(jfgm.solvers.Solver):
        ...     def init(self, problem, coef, correlation):
        ...         return coef
        ...
        ...     def step(self, problem, state):
        ...         size = 1 / problem.lipschitz
        ...         return problem.prox(state + size * problem.correlation(state), size)
        ...
        ...     def coef(self, problem, state):
        ...         return state
        >>> x = np.random.RandomState(0).normal(size=(80, 4, 2))
        >>> found = jfgm.group_lasso(x, x[:, 1], lam=0.3, solver=PlainSteps())
        >>> np.flatnonzero(found.norms).tolist()
        [1]
    """

    check_every: ClassVar[int] = 8

    @abc.abstractmethod
    def init(self, problem: Problem, coef: Blocks, correlation: Blocks) -> Any:
        """Start a solve.

        Args:
            problem: The regression, at the lambda to solve.
            coef: (Q, M, K), a guess of the coefficients.
            correlation: (Q, M, K), a guess of `problem.correlation` at the solution.

        Returns:
            The first state.
        """

    @abc.abstractmethod
    def step(self, problem: Problem, state: Any) -> Any:
        """Take one iteration.

        Args:
            problem: The regression being solved.
            state: From `init` or the step before.

        Returns:
            The next state, with the same structure, shapes and dtypes.
        """

    @abc.abstractmethod
    def coef(self, problem: Problem, state: Any) -> Blocks:
        """Read the current solution.

        Args:
            problem: The regression being solved.
            state: The current state.

        Returns:
            The coefficients, (Q, M, K), with exact zeros in the blocks that are left out.
        """

    def run(self, problem: Problem, state: Any) -> tuple[Any, Blocks]:
        """Take the `check_every` steps between two checks of the gap.

        Args:
            problem: The regression being solved.
            state: The current state.

        Returns:
            The state after those steps, and its coefficients, (Q, M, K).
        """
        state = lax.fori_loop(0, self.check_every, lambda _, now: self.step(problem, now), state)
        return state, self.coef(problem, state)

    def resume(
        self, problem: Problem, state: Any, following: Problem, coef: Blocks, correlation: Blocks
    ) -> Any:
        """Start the path's next lambda. Override it to keep what `state` has learnt.

        Args:
            problem: The regression just solved.
            state: Its last state.
            following: The same regression at the next lambda.
            coef: (Q, M, K), a guess of the next solution.
            correlation: (Q, M, K), a guess of `following.correlation` there.

        Returns:
            The first state of the next solve; by default that of `init`.
        """
        return self.init(following, coef, correlation)

    def adapt(self, problem: Problem, state: Any) -> Any:
        """Retune the state, such as a step size, after a check that failed.

        Args:
            problem: The regression being solved.
            state: The current state.

        Returns:
            The state to go on from; by default the same one.
        """
        return state

    def finished(self, state: Any, gap: Scalar, tol: Scalar) -> Bool[Array, ""]:
        """Decide whether to stop. Override it for a rule other than the duality gap.

        Args:
            state: The current state.
            gap: The duality gap over the objective at zero; infinite while the support is
                unsettled.
            tol: The bound to meet.

        Returns:
            A boolean scalar; by default ``gap <= tol``.
        """
        return gap <= tol


def reach(before: Scalar, now: Scalar, following: Scalar) -> Scalar:
    """How many times the last change of the solution to add, to guess the following one."""
    ratio = (now - following) / (before - now)
    return jnp.where((before > now) & (ratio < 2), ratio, 0)


def choose(condition: Bool[Array, ""], chosen: Tree, otherwise: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
