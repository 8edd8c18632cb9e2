"""The formats that are not read, each with the way to convert it."""

import os
import re
from pathlib import Path

from jfgm.core.errors import InputError

_TABLE = "Save it as CSV or Parquet"
_ARRAY = "Save an array (subjects, nodes, time points) with numpy.save"
_PARCELLATE = "Average it within regions first, with"
# A pattern for the name, the first bytes, what it is, and what to do.
_FORMATS = (
    (r"dtseries\.nii", b"", "a dense CIFTI series", f"{_PARCELLATE} wb_command -cifti-parcellate"),
    (r"[pd]conn\.nii", b"", "a CIFTI connectivity matrix", "Give the .ptseries.nii it came from"),
    (
        r"nii|mg[hz]|img|gii|brik|dcm",
        b"",
        "a brain image",
        f"{_PARCELLATE} nilearn's NiftiLabelsMasker or SurfaceLabelsMasker",
    ),
    (r"fdt", b"", "the data part of an EEGLAB set", "Give its .set file"),
    (r"eeg|vmrk", b"", "part of an EEG recording", "Give its .vhdr file, or export it as EDF"),
    (r"cnt|gdf|mff|snirf|nwb|xdf", b"", "a recording", "Open it with MNE, and save its epochs"),
    (r"nc4?|cdf", b"CDF\x01", "a NetCDF file", "Pass xarray.open_dataset(file) to jfgm.read"),
    (r"pkl|pickle|joblib|pth?", b"\x80\x04\x95", "a pickle, which could run code", _ARRAY),
    (r"jsonl?|ya?ml|xml|html?", b"", "a structured text document", _TABLE),
    (r"z?sav|por", b"$FL2", "an SPSS file", f"{_TABLE}, as pandas.read_spss can"),
    (r"dta", b"<stata_dta>", "a Stata file", f"{_TABLE}, as pandas.read_stata can"),
    (r"sas7bdat|xpt", b"", "a SAS file", f"{_TABLE}, as pandas.read_sas can"),
    (r"ods|xlsb|numbers", b"", "a spreadsheet of another kind", "Save it as .xlsx or CSV"),
    (r"db|sqlite3?", b"SQLite format", "a database", _TABLE),
    (r"c3d", b"", "a motion-capture file", f"Open it with ezc3d. {_ARRAY}"),
    (r"zip|tar|tgz|tar\.\w+|7z|rar", b"", "an archive", "Unpack it, and give the folder"),
    (r"pdf|docx?|png|jpe?g", b"%PDF-", "a document or a picture", "Give the data behind it"),
)
_PLACEHOLDER = (b"version https://git-lfs", b"/annex/objects/")


def foreign_format(path: Path, start: bytes = b"") -> str | None:
    """What a file is and how to convert it, if its name or first bytes show an unread format."""
    name = path.name.lower().removesuffix(".gz")
    for pattern, mark, what, advice in _FORMATS:
        if re.search(rf"\.({pattern})$", name) or (mark and start.startswith(mark)):
            return f"{path} is {what}; jfgm does not read that format. {advice}."
    return None


def first_bytes(path: Path) -> bytes:
    """The start of a file, which must really be there."""
    if path.is_symlink() and not path.exists():
        raise InputError(
            f"{path} is a broken link to {os.readlink(path)[:80]}. In a DataLad or git-annex "
            "clone, fetch the content with datalad get or git annex get."
        )
    if path.exists() and not path.is_file():  # a pipe can be read only once
        raise InputError(f"{path} is not a regular file. Save the data to one.")
    try:
        with path.open("rb") as file:
            start = file.read(32)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if start.startswith(_PLACEHOLDER):
        raise InputError(
            f"{path} only stands for content that was not fetched. Fetch it with git lfs pull or "
            "datalad get."
        )
    return start
