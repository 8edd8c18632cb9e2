"""EEG and MEG through MNE: its own .fif, EEGLAB's .set, EDF and BrainVision."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from jfgm.core.errors import InputError
from jfgm.io.libraries import import_extra, naming_damage
from jfgm.io.objects.epochs import mne_recordings
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording
from jfgm.io.vocabulary import other_channels


def read_eeg(path: Path, options: Options, notes: Notes) -> list[Recording]:
    mne = import_extra("mne", "eeg", str(path))
    with naming_damage(path, "EEG"), mne.use_log_level("error"):
        found = mne_recordings(_open(mne, path), str(path), options, notes)
    if path.suffix.lower() not in (".edf", ".bdf"):
        return found
    # EDF+ states a channel's type as the first word of its label. MNE would cut that word off.
    stated = other_channels({name: name.split(" ")[0] for name in found[0].node_names})
    return [replace(own, channels=stated | dict(own.channels or {})) for own in found]


def _open(mne: Any, path: Path) -> Any:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix == ".set":
        try:
            return mne.io.read_raw_eeglab(path)
        except TypeError:  # "the number of trials is ..."
            return mne.read_epochs_eeglab(path)
    kind = mne.what(path) if suffix == ".fif" else "raw"
    if kind == "evoked":
        averages = mne.read_evokeds(path)
        if len(averages) > 1:
            raise InputError(f"{path} holds {len(averages)} averages. Save one to a file.")
        return averages[0]
    return mne.read_epochs(path) if kind == "epochs" else mne.io.read_raw(path)
