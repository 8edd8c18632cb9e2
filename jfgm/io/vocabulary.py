"""What people call their columns, axes and subjects."""

import functools
import re
import unicodedata
from collections.abc import Mapping

# Within a role, the surer name comes first.
ROLES = {
    "subject": (
        *("participantid", "subjectid", "subid", "scandirid", "subjid", "patientid"),
        *("subject", "participant", "patient", "subj", "sub", "id"),
        *("subjno", "subjectno", "subjectnumber"),
    ),
    "trial": ("session", "ses", "run", "block", "trial", "trialnumber", "epoch", "repetition"),
    "node": (
        *("node", "region", "roi", "parcel", "channel", "electrode", "sensor", "variable"),
        *("nodeid", "nodename", "regionname", "roiname", "channelname", "ch"),
    ),
    "time": (
        *("time", "timepoint", "timestamp", "datetime", "date", "times", "timems", "timesec"),
        "timestamps",
        *("seconds", "t", "sec", "ms", "tr", "frame", "volume", "sample", "hour", "day", "week"),
        *("month", "year"),
    ),
    "value": ("value", "signal", "voltage", "amplitude", "bold", "measurement", "y"),
}
# The later names for time may as well name a node, so their values must agree.
SURE_TIMES = ROLES["time"][: ROLES["time"].index("t")]

# In a table of many subjects, these describe the subject and are no nodes.
COVARIATES = ("condition", "group", "age", "sex", "gender", "dx", "diagnosis", "site", "label")

# The types of BIDS, EDF+ and FieldTrip that are no brain signals.
_OTHER_TYPES = re.compile(
    r"e[ck]g|[hv]?eog|emg|erg|gsr|eda|ppg|resp|temp|sao2|spo2|mcg|light|sound|audio|event|misc"
    r"|trig(ger)?|stim|sysclock|clock|eyegaze|pupil|pd|adc|dac|hlu|fiterr|ref(mag|grad)|megref\w+"
)
_MARKER = re.compile(r"(marker|trigger|event|stim|stimulus|annotation)s?\d*")
ELECTRODE = re.compile(r"(Fp|AF|F[CT]?|CP?|TP?|PO?|O|I)(z|[1-9]|10)", re.IGNORECASE)
SUBJECT_ID = re.compile(
    r"(?<![a-z])(sub-[^\W_]+|(sub|subj|subject|participant|patient|person|pp|vp|s|p)[-_]?\d+)"
    r"(?![^\W_])",
    re.IGNORECASE,
)
_REPEAT_KEY = re.compile(
    r"_ses-[^\W_]+|"
    r"([-_ ./]|(?<=\d))(run|ses|sess|session|scan|trial|epoch|visit|rep|block)[-_ ]?\d+",
    re.IGNORECASE,
)

ONE_LABEL = "Spellings that differ only in case or form were read as one label"
UNUSED = "Some columns were not used"

MISSING = frozenset({"", "n/a", "na", "nan", "-nan", "null", "none", "#n/a", "<na>", "nat", "."})


@functools.lru_cache(maxsize=1 << 14, typed=True)
def plain(name: object) -> str:
    """A column's name without case, punctuation or a unit in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", str(name)).casefold()


@functools.lru_cache(maxsize=1 << 14)  # a cohort asks for each node of each file
def is_marker(name: str) -> bool:
    """Whether the name is usual for a column of events."""
    return bool(_MARKER.fullmatch(plain(name)))


def other_channels(types: Mapping[str, str]) -> dict[str, str]:
    """The channels whose stated type shows that they hold no brain data, with that type."""
    words = {name: plain(kind) for name, kind in types.items()}
    return {name: word for name, word in words.items() if _OTHER_TYPES.fullmatch(word)}


def key_name(name: str) -> str:
    """A key such as `session` in one spelling, whether from a file's name or a column's."""
    word = re.sub(r"(?<=.{3})(id|number)$", "", plain(name))
    return "session" if word in ("ses", "sess") else word


def tidy(label: object) -> str:
    """A label as text: with single spaces, its accents composed, and 3.0 as 3."""
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    return _tidy_text(str(label))


@functools.lru_cache(maxsize=1 << 14)
def _tidy_text(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def axis_named(name: object) -> str | None:
    """Whether an axis of this name runs over subjects, nodes or time."""
    word = plain(name)
    for spelling in (word, word.removesuffix("s")):
        # An array's samples are its subjects; in a table the word counts time points.
        if spelling in (*ROLES["subject"], *ROLES["trial"], "sample", "observation"):
            return "subject"
        for axis in ("node", "time"):
            if spelling in ROLES[axis]:
                return axis
    return None


def subject_key(label: str) -> str:
    """What `sub-007`, `007` and `7.0` have in common."""
    key = re.sub(r"^(sub|ses|run)-", "", unicodedata.normalize("NFKC", label).casefold())
    number = re.fullmatch(r"0*(\d+)(?:\.0+)?", key)
    return number[1] if number else key


def label_key(label: str) -> str:
    """What `Fz`, `FZ` and `Fz.` have in common, and `1` and `1.0`."""
    return re.sub(r"(?<=\d)\.0+$|(?<=\w)\.+$", "", unicodedata.normalize("NFKC", label)).casefold()


def without_repeat_keys(label: str) -> str:
    """A sample's name without the words that number it among one subject's: `run-2`, `trial3`."""
    return _REPEAT_KEY.sub("", label)


def natural(label: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts ROI2 before ROI10."""
    parts = re.split(r"([0-9]+)", label.casefold())
    digits = [part.lstrip("0") for part in parts]
    return [(len(digits[i]), digits[i]) if i % 2 else (0, p) for i, p in enumerate(parts)], label
