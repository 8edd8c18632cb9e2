"""An atlas inside a result's record, so that its report needs no other file."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jfgm.atlas import Atlas, load_atlas


def atlas_record(atlas: Atlas) -> dict[str, Any]:
    return {"coordinates": atlas.coordinates, "networks": atlas.networks, "scalp": atlas.scalp}


def recorded_atlas(origin: Mapping[str, Any], names: Sequence[str]) -> Atlas | None:
    """The atlas of the command that gave a result, in the order of its nodes."""
    if not origin.get("atlas"):
        return None
    if "places" not in origin:  # earlier files name a built-in atlas
        return load_atlas(origin["atlas"]).match(names)
    coordinates, networks = (origin["places"][key] for key in ("coordinates", "networks"))
    return Atlas(
        origin["atlas"],
        tuple(range(len(names))),
        tuple(names),
        None if coordinates is None else np.asarray(coordinates),
        networks=None if networks is None else tuple(networks),
        scalp=origin["places"]["scalp"],
    )
