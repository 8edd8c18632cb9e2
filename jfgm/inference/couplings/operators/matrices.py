"""The operators through which a neighbour enters, as matrices on the standardised scores.

With G the basis functions and S their standard deviations, an operator A on curves becomes
S^-1 G' A G S on the scores.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jfgm.core.arrays import is_traced
from jfgm.core.errors import InputError
from jfgm.core.machine.memory import require_memory
from jfgm.inference.algebra import TINY
from jfgm.inference.data.cosines import from_cosines
from jfgm.inference.scores.basis import in_cosines
from jfgm.inference.spectra.bands import quadrature
from jfgm.inference.stage import stage

# An operator of which the others leave less than this share adds nothing to them.
LEAST_NEW = 1e-4


class Kinds(NamedTuple):
    """Built-in operators beside the identity, by the kind of link that they express.

    Attributes:
        windows: the number of smooth windows of time; 1 for none.
        bands: each bin's frequency band, or -1; empty for none.
        delays: the same, for bands that are shifted by a quarter of a period.
        block: every pair of this many leading components is an operator.
    """

    windows: int = 1
    bands: tuple[int, ...] = ()
    delays: tuple[int, ...] = ()
    block: int = 0

    @property
    def size(self) -> int:
        bands, delays = max(self.bands, default=0), max(self.delays, default=-1) + 1
        return self.windows + bands + delays + self.block**2

    @property
    def name(self) -> str:
        return "time" if self.windows == self.size else "mixed"

    def joined(self, other: "Kinds") -> "Kinds":
        """Of each kind, this one's operators if it has any."""
        windows = max(self.windows, other.windows)
        bands = self.bands if max(self.bands, default=0) else other.bands
        return Kinds(windows, bands, self.delays or other.delays, self.block or other.block)


class Components(NamedTuple):
    """The components that the operators act on: their `places` among `size`, and their bins."""

    places: Int[np.ndarray, " M"]
    size: int
    bins: Int[np.ndarray, " M"]
    variances: Float[Any, " M"]
    rotation: Float[Any, "K _"] | None


def smooth_windows(count: int, places: Float[np.ndarray, " m"]) -> Float[np.ndarray, "count m"]:
    """Evenly spaced quadratic B-splines at `places` in [0, 1]. They add up to one."""
    from scipy.interpolate import BSpline

    degree = min(2, count - 1)
    knots = np.pad(np.linspace(0, 1, count - degree + 1), degree, mode="edge")
    return BSpline.design_matrix(places, knots, degree).toarray().T


def on_scores(
    coupling: Any, components: Components, grid: Float[np.ndarray, " T"]
) -> tuple[Float[Array, "A M M"], Float[Array, " M"]]:
    """The identity and then the operators of `Kinds` or of a user's coupling; and their spill.

    Where the spectrum is steep, an operator fills the weak components with what it spills from
    the strong ones. The second result is the share of each component that is not such spill.
    """
    dtype, size = components.variances.dtype, len(components.places)
    if not isinstance(coupling, Kinds):
        return _on_scores(components, distinct_operators(coupling, grid)[1:].astype(dtype))
    windows = smooth_windows(coupling.windows, (np.arange(len(grid)) + 0.5) / len(grid))[1:]
    bands, delays = (
        np.array(each or [-1] * (components.bins.max() + 1))[components.bins][None]
        == np.arange(first, max(each, default=-1) + 1)[:, None]
        for each, first in ((coupling.bands, 1), (coupling.delays, 0))
    )
    leading = np.eye(coupling.block, size)
    return _on_scores(components, *(x.astype(dtype) for x in (windows, bands, delays, leading)))


@stage
def _on_scores(
    components: Components,
    in_time: Float[Array, "A T"] | Float[Array, "A T T"],
    *by_components: Float[Array, "_ M"],
) -> tuple[Float[Array, "A M M"], Float[Array, " M"]]:
    places, size, _, variances, rotation = components
    units = (places[:, None] == jnp.arange(size)[None]).astype(variances.dtype)
    functions = from_cosines(in_cosines(units, rotation))
    moved = in_time[:, None] * functions[None] if in_time.ndim == 2 else functions[None] @ in_time
    eye, spreads = jnp.eye(len(places), dtype=units.dtype)[None], jnp.sqrt(variances)
    plain = moved @ functions.T[None]
    parts = [eye, plain * (spreads[None] / spreads[:, None])[None]]
    own, spilled = (jnp.sum(each**2, axis=(0, 2)) + TINY for each in (plain, parts[1]))
    if by_components:
        bands, delays, leading = by_components
        turned = quadrature(units[None], rotation)[:, :, places].mT
        block = jnp.einsum("am,bl->abml", leading, leading).reshape(-1, *eye.shape[1:])
        parts += [bands[:, :, None] * eye, delays[:, :, None] * turned, block]
    return jnp.concatenate(parts), jnp.minimum(own / spilled, 1)


def distinct_operators(coupling: Any, grid: Float[np.ndarray, " T"]) -> Float[np.ndarray, "A T T"]:
    """An orthogonal basis of the identity, a coupling's operators and their transposes."""
    name, length = f"{type(coupling).__name__}.operators", len(grid)
    require_memory(64 * length**2, f"Operators on {length} time points", "Use shorter curves.")
    with jax.ensure_compile_time_eval():
        given = coupling.operators(grid.copy())
    if any(map(is_traced, jax.tree.leaves(given))):
        raise InputError(f"{name} must return constants: they cannot be traced.")
    try:
        given = np.asarray(given)
    except ValueError as error:
        raise InputError(f"{name} must return matrices of one shape: {error}") from error
    if given.shape[-2:] != (length, length) or given.ndim > 3 or given.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must return real matrices of shape ({length}, {length}), with a row and a "
            f"column for each time point, not {given.dtype} of shape {given.shape}."
        )
    if not np.isfinite(given).all():
        raise InputError(f"{name} returned values that are not finite.")
    given, basis = given.reshape(-1, length, length).astype(float), [np.eye(length)]
    for operator in [*given, *given.mT]:
        new = operator - sum(np.vdot(each, operator) / length * each for each in basis)
        if np.linalg.norm(new) > LEAST_NEW * np.linalg.norm(operator):
            basis.append(new * length**0.5 / np.linalg.norm(new))
    return np.stack(basis)
