"""Options as JSON, by which stored results are recognised."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jfgm.core.errors import InputError
from jfgm.projection import FPCA, BSpline, Fourier, Wavelet
from jfgm.simulation.population import even_grid


def to_json(value: Any, *, sort_keys: bool = False) -> str:
    return json.dumps(value, separators=(",", ":"), sort_keys=sort_keys, default=_plain)


def paper_fpca(components: int, kind: Any = "gx") -> FPCA:
    """FPCA as the authors' scripts compute it: after a fit with as many B-splines."""
    return FPCA(components, kind=kind, smoother=BSpline(components), continuous=True)


def describe_options(options: Mapping[str, Any], time_points: int) -> dict[str, Any]:
    """A method's options, with its "projection" put into JSON values."""
    described = dict(options)
    projection = described.get("projection")
    if not (isinstance(projection, FPCA | np.ndarray | jnp.ndarray) or callable(projection)):
        return described
    # The paper's projections go by their names, as in every result stored so far.
    if type(projection) is Fourier:
        name = "fourier"
    elif isinstance(projection, FPCA) and type(projection.smoother) is BSpline:
        name = projection.kind if projection == paper_fpca(projection.size, projection.kind) else ""
    else:
        name = ""
    if name and not {"basis", "components"} & set(described):
        return {"basis": name, "components": described.pop("projection").size, **described}
    return described | {"projection": _describe_projection(projection, time_points)}


def _describe_projection(projection: Any, time_points: int) -> Any:
    if projection is None or type(projection) in (Fourier, BSpline, Wavelet):
        return projection
    if isinstance(projection, FPCA):
        smoother = _describe_projection(projection.smoother, time_points)
        return _plain(projection) | {"smoother": smoother}
    # A user's basis is known by its values, so that an edit to its code or parameters shows.
    grid = jnp.asarray(even_grid(time_points))
    values = np.asarray(projection(grid) if callable(projection) else projection, dtype=float)
    return {"shape": values.shape, "checksum": f"{checksum(values):.4g}"}


def checksum(values: Any) -> float:
    """A weighted sum that rounding barely moves, and any real change does."""
    flat = np.asarray(values, dtype=float).ravel()
    return float(flat @ np.sin(np.arange(1.0, flat.size + 1) ** 2))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"class": type(value).__name__, **fields}
    raise InputError(
        f"options and results must be JSON values, arrays or dataclasses of those, not {value!r}"
    )
