"""The class to subclass for a coupling of your own."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError
from jfgm.inference.couplings.operator_fit import choose_operator_fit
from jfgm.inference.couplings.protocols import Proposal
from jfgm.inference.couplings.survey import Survey


class Coupling:
    """How a neighbour's curve enters a node's regression: through a few fixed operators.

    Node j is regressed on neighbour k through ``B_jk = sum_a theta_jka A_a``. Subclass this,
    give the operators A_a, and pass an instance as `Default(blocks=)`. The identity is added to
    them, and so are their transposes, through which the other node of a pair sees the same link.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> class Delayed(jfgm.inference.Coupling):
        ...     def operators(self, grid):
        ...         return [np.eye(len(grid), k=-3)]
        >>> curves = np.random.RandomState(0).normal(size=(40, 4, 50))
        >>> curves[:, 1, 3:] += curves[:, 0, :-3]
        >>> jfgm.fit(curves, preset=jfgm.presets.Default(blocks=Delayed()), fdr=0.001).edges
        [('0', '1')]
    """

    def operators(self, grid: Float[np.ndarray, " T"]) -> Float[Any, "A T T"]:
        """The matrices that take a neighbour's curve to its possible effects on a node's curve.

        Args:
            grid: The (T,) time points, in the data's own units; 1/T, ..., 1 if they have none.

        Returns:
            An (A, T, T) array, or a list of matrices. Entry (a, t, s) is the weight with which the
            neighbour at point s enters the node at point t. They are constants under `grad`.
        """
        raise InputError(
            f"{type(self).__name__} gives no operators. A coupling of your own needs a method "
            "operators(self, grid), which returns a few (T, T) matrices."
        )

    # The built-in couplings choose their operators from the data, and have faster fits. They
    # replace what follows.

    _needs_cosines = False

    def _suits(self, survey: Survey) -> bool:
        """Whether it is worth trying on these data when nobody asked for it."""
        return True

    def _propose(self, survey: Survey, asked: bool) -> Proposal:
        return Proposal(type(self).__name__, lambda: choose_operator_fit(self, survey))
