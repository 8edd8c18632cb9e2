"""The one check, after all readers, that the data do not contradict how they were read."""

from collections.abc import Sequence

from jfgm.curves import Curves
from jfgm.io.options import Notes
from jfgm.io.recordings import Recording


def check_reading(curves: Curves, samples: Sequence[Recording], notes: Notes) -> None:
    """Refuse or flag a reading that the data contradict."""
