"""The nodes' names, places and networks, for labelling and drawing graphs.

``aal116.csv`` lists the 116 regions of the Automated Anatomical Labeling atlas (Tzourio-Mazoyer
et al. 2002, NeuroImage 15, 273-289) in the column order of the ADHD-200 and ABIDE time series.
The centroids, in millimetres, were computed from the AAL mask of the ADHD-200 Athena release
(Bellec et al. 2017, NeuroImage 144, 275-286).
"""

import os
import re
import warnings
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Any

from jfgm.atlas.electrodes import MONTAGE_FILES, from_mne, read_montage
from jfgm.atlas.regions import Atlas
from jfgm.atlas.tables import from_table
from jfgm.core.errors import InputError, warn
from jfgm.io.libraries import is_instance
from jfgm.io.options import Notes
from jfgm.io.selection.names import name_table
from jfgm.io.tables.table import from_frame

__all__ = ["Atlas", "load_atlas"]

_BUILT_IN = ("aal116",)


def load_atlas(name: Any) -> Atlas:
    """An atlas, from a name, a file or an object.

    Args:
        name: ``"aal116"``; a table (a path or a DataFrame) with one row a node, which gives its
            name or label, its x, y and z, or its network; the name or file of an MNE montage, such
            as ``"biosemi64"``; or a ``DigMontage``, ``Info``, ``Epochs`` or ``Raw``.

    Returns:
        An `Atlas`: its regions' `names` and `labels` and, where it has them, their `coordinates`
        (regions, 3) and `networks`. `Graph.to_html` and `jfgm.plotting.connectome` take it.

    Example:
        >>> import jfgm
        >>> atlas = jfgm.load_atlas("aal116")
        >>> atlas.match(["2002", "2001"]).names
        ('Precentral_R', 'Precentral_L')
    """
    if isinstance(name, Atlas):
        return name
    if is_instance(name, "pandas", "DataFrame"):
        return from_table(from_frame(name, "The atlas table"), "table")
    if type(name).__module__.startswith("mne."):
        return from_mne(name)
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"an atlas is a name, a table or a montage, not a {type(name).__name__}")
    if name in _BUILT_IN:
        with resources.as_file(resources.files(__name__) / f"{name}.csv") as path:
            return _read(path, str(name))
    if (path := Path(name).expanduser()).is_file():
        return read_montage(path) if path.suffix in MONTAGE_FILES else _read(path, path.name)
    # MNE warns of the names that it means to change.
    with suppress(ImportError, ValueError), warnings.catch_warnings(action="ignore"):
        from mne.channels import make_standard_montage

        return from_mne(make_standard_montage(str(name)), str(name))
    raise InputError(
        f"unknown atlas {str(name)!r}, and no such file; built in: {', '.join(_BUILT_IN)}; with "
        "MNE installed (jfgm[eeg]) also its montages, such as biosemi64"
    )


def _read(path: Path, name: str) -> Atlas:
    notes = Notes()
    try:
        atlas = from_table(name_table(path, notes), name)
    except InputError as error:
        # The options for reading curves do not reach an atlas.
        cause, advised = re.subn(r"\. [^.]* --\w.*", ".", str(error))
        raise InputError(cause + " Mend the table, and save it as UTF-8 CSV." * advised) from None
    for text in notes.texts():
        warn(text)
    return atlas
