"""Files and in-memory objects to `Curves`.

`discovery` finds the files and `formats` opens them. `tables`, `objects` and `arrays` cut what they
hold into `Recording`s, one a sample. `participants` says whose they are, `assembly` stacks them,
and `checks` examines the result.
"""

from jfgm.io.cohort import Cohort
from jfgm.io.dataset import Dataset, read_dataset
from jfgm.io.reading import as_curves, read, read_groups

__all__ = ["Cohort", "Dataset", "as_curves", "read", "read_dataset", "read_groups"]
