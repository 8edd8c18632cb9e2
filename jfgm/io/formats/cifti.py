"""CIFTI's parcellated series, through nibabel."""

from pathlib import Path

import numpy as np

from jfgm.core.errors import InputError
from jfgm.io.arrays.memory import require_room
from jfgm.io.arrays.splitting import split
from jfgm.io.libraries import import_extra, naming_damage
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording


def read_cifti(path: Path, options: Options, notes: Notes) -> list[Recording]:
    nibabel = import_extra("nibabel", "cifti", str(path))
    with naming_damage(path, "CIFTI"):
        image = nibabel.load(path, mmap=False)
        if not isinstance(image, nibabel.Cifti2Image):
            raise InputError(
                f"{path} is a NIfTI image without a CIFTI header, so nothing says what its axes "
                "are. Write it with wb_command -cifti-parcellate, or save the series as .tsv."
            )
        found = {
            type(own).__name__: (i, own)
            for i in range(image.ndim)
            for own in [image.header.get_axis(i)]
        }
        if found.keys() != {"SeriesAxis", "ParcelsAxis"} or image.ndim != 2:
            raise InputError(f"{path} holds no series of parcels: it has {' and '.join(found)}.")
        require_room(image.shape, str(path))
        values = np.asarray(image.dataobj)
    (position, parcels), (_, series) = found["ParcelsAxis"], found["SeriesAxis"]
    values = values.astype(np.float32 if values.itemsize <= 4 else float)
    notes.explain("The CIFTI header names the parcels and gives the times")
    labels = {"node": parcels.name, "time": series.time}
    return split((values.T if position else values)[None], str(path), labels, single=True)
