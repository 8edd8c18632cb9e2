"""The pooled regressions as a fixed map, from any sample's scores to its residuals."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jfgm.inference.spectra.bands import analytic
from jfgm.inference.stage import stage


class ResidualMap(NamedTuple):
    """Takes scores to the residuals of the pooled regressions, in M weighted components.

    Attributes:
        maps: One matrix for each tile of components.
        components: The components in each tile.
        kept: The places, among all the tiles' components, of those that are no filler.
        weights: The weight of each of those.
    """

    maps: Inexact[Any, "tiles p p"]
    components: Int[np.ndarray, "tiles R"]
    kept: Int[np.ndarray, " M"]
    weights: Float[Any, " M"]

    def leading(self, count: int | None) -> "ResidualMap":
        """The map to the first `count` residuals alone."""
        kept, width = self.kept[:count], self.components.shape[1]
        tiles = kept[-1] // width + 1
        components = self.components[:tiles, : kept[-1] + 1]
        return ResidualMap(self.maps[:tiles], components, kept, self.weights[:count])


@stage
def take_residuals(scores: Float[Array, "b p T"], how: ResidualMap) -> Inexact[Array, "b p M"]:
    scores = analytic(scores) if how.maps.dtype.kind == "c" else scores
    left = jnp.einsum("tjk,bktr->bjtr", how.maps, scores[:, :, how.components])
    return left.reshape(*scores.shape[:2], -1)[:, :, how.kept] * how.weights[None, None]
