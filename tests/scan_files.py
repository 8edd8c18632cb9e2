"""Scans as the files of a cohort."""

import numpy as np


def saved(folder, scans):
    """Write each (nodes, time points) scan as a (time points, nodes) file; return the folder."""
    for index, scan in enumerate(scans):
        np.save(folder / f"sub-{index:03}.npy", scan.T)
    return folder
