"""Electrodes on a head, from MNE or from a table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jfgm.atlas.regions import Atlas
from jfgm.core.errors import InputError
from jfgm.io.libraries import import_extra, naming_damage

MONTAGE_FILES = (".loc", ".locs", ".eloc", ".sfp", ".elc", ".elp", ".csd", ".bvef", ".fif")
_HEAD_MM = 95.0


def read_montage(path: Path) -> Atlas:
    mne = import_extra("mne", "eeg", str(path))
    with naming_damage(path, "montage"), mne.use_log_level("error"):
        if path.suffix != ".fif":
            return from_mne(mne.channels.read_custom_montage(path), path.name)
        try:
            source = mne.io.read_info(path)
        except ValueError:  # a montage that was saved alone has no measurement info
            source = mne.channels.read_dig_fif(path)
        return from_mne(source, path.name)


def from_mne(source: Any, name: str = "montage") -> Atlas:
    """The placed channels of a DigMontage, an Info, or Epochs, Raw or Evoked."""
    if hasattr(source, "get_positions"):
        places = source.get_positions()["ch_pos"] or {}
    else:
        places = {own["ch_name"]: own["loc"][:3] for own in getattr(source, "info", source)["chs"]}
    places = {key: own for key, own in places.items() if np.isfinite(own).all() and np.any(own)}
    if len(places) < 2:
        raise InputError(f"The {name} has no channel positions. Call set_montage first.")
    centred = on_head(np.array(list(places.values())), list(places))
    return Atlas(name, tuple(range(1, len(places) + 1)), tuple(places), centred, scalp=True)


def on_head(places: np.ndarray, names: Sequence[str]) -> Float[np.ndarray, "p 3"]:
    """Places in any unit, in space or on a map, about the centre of a head of the usual size."""
    places = _nose_forward(places, [name.casefold() for name in names])
    if places.shape[1] == 2 or not np.ptp(places[:, 2]):
        flat = places[:, :2] - (places[:, :2].max(axis=0) + places[:, :2].min(axis=0)) / 2
        radius = np.hypot(*flat.T)
        polar, azimuth = 0.5 * np.pi * radius / radius.max(), np.arctan2(flat[:, 1], flat[:, 0])
        ring = np.sin(polar)
        return _HEAD_MM * np.c_[ring * np.cos(azimuth), ring * np.sin(azimuth), np.cos(polar)]
    # On a sphere |x|^2 = 2 c.x + constant. A few electrodes, or one patch, do not pin it down.
    design = np.c_[2 * places, np.ones(len(places))]
    centre = np.linalg.lstsq(design, (places**2).sum(axis=1))[0][:3]
    spread = np.linalg.svd(places - places.mean(axis=0), compute_uv=False)
    if len(places) >= 10 and spread[-1] > 0.25 * spread[0]:
        places = places - centre
    return places * (_HEAD_MM / np.median(np.linalg.norm(places, axis=1)))


def _nose_forward(places: np.ndarray, names: list[str]) -> np.ndarray:
    """EEGLAB and CTF point x at the nose and y at the left ear; a pair of electrodes shows it."""
    for left, right in (("c3", "c4"), ("t7", "t8"), ("f3", "f4"), ("p3", "p4"), ("o1", "o2")):
        if left in names and right in names:
            across = places[names.index(right)] - places[names.index(left)]
            if -across[1] > abs(across[0]):
                return np.c_[-places[:, 1], places[:, 0], places[:, 2:]]
            break
    return places
