"""EEG and MEG through MNE: its own .fif, EEGLAB's .set, EDF and BrainVision."""

from pathlib import Path
from typing import Any

from jfgm.core.errors import InputError
from jfgm.io.libraries import import_extra, naming_damage
from jfgm.io.objects.epochs import mne_recordings
from jfgm.io.options import Notes
from jfgm.io.recordings import Recording


def read_eeg(path: Path, notes: Notes) -> list[Recording]:
    mne = import_extra("mne", "eeg", str(path))
    with naming_damage(path, "EEG"), mne.use_log_level("error"):
        return mne_recordings(_open(mne, path), str(path), notes)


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
