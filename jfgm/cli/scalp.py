"""The electrodes' places, where no atlas is given and the recordings show them."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from jfgm.atlas import Atlas, load_atlas
from jfgm.core.errors import InputError
from jfgm.io.discovery.readers import RECORDINGS, suffix_of


def own_scalp(files: Sequence[Path], nodes: Sequence[str]) -> Atlas | None:
    """From BIDS's table of electrodes, the file's own montage, or the 10-05 system's names.

    The nodes keep their names.
    """
    if not files or suffix_of(first := files[0]) not in RECORDINGS or "ieeg" in first.name:
        return None
    tables = sorted(first.parent.glob(f"{first.name.split('_')[0]}_*electrodes.tsv"))
    for source in (*tables, *[first] * (first.suffix == ".fif"), "standard_1005"):
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            atlas = load_atlas(source).match(nodes)
            if atlas.scalp:
                return replace(atlas, names=tuple(nodes))
    return None
