"""Files and in-memory objects to `Curves`.

Every reader returns `Recording`s, one a sample; `selection` says whose they are, `assembly` stacks
them, `plausibility` checks how they were read, and `validation` checks their values.
"""

from jfgm.io.cohort import Cohort
from jfgm.io.dataset import Dataset, read_dataset
from jfgm.io.reading import as_curves, read, read_groups

__all__ = ["Cohort", "Dataset", "as_curves", "read", "read_dataset", "read_groups"]
