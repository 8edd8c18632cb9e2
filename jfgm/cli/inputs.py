"""The command-line options that say what to read. Imports nothing heavy."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jfgm.io import Dataset


def _option(metavar: str | None, text: str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": text, **more}


# Each is the argument of `jfgm.io.read_dataset` with the same name.
_GROUPS = {
    "choosing subjects": {
        "--participants": _option("TABLE", "a table with one row a subject"),
        "--where": _option(
            "CONDITION", "keep samples that meet it, such as 'DX!=0'; repeatable", action="append"
        ),
        "--id-column": _option("NAME", "the participant table's column of ids"),
        "--match": _option("PATTERN", "read only files named like this, such as 'snwmrda*'"),
        "--layout": _option(
            "PATTERN", "the keys in each file's path, such as 'p{subject}/{task}_s{run}.txt'"
        ),
        "--duplicates": _option(
            None,
            "when a key or a subject occurs twice",
            choices=("first", "last", "mean", "separate", "spread"),
        ),
        "--lengths": _option(
            None,
            "when scans differ in length (default: whole)",
            choices=("crop", "rescale", "pad", "whole"),
        ),
        "--time-step": _option(
            "STEP", "the time between points: a number, or a participant column such as TR"
        ),
        "--cluster": _option(
            "NAME", "the column that joins related subjects, such as family; or none"
        ),
        "--constant": _option(
            None, "what a constant curve is (default: the data decide)", choices=("missing", "keep")
        ),
        "--stream": {
            "action": BooleanOptionalAction,
            "help": "whether to read a file at a time (default: for large folders)",
        },
    },
    "choosing nodes": {
        "--node": _option("PATTERN", "read only these, such as 'F*'; repeatable", action="append"),
        "--drop-node": _option("PATTERN", "leave these out; repeatable", action="append"),
        "--names": _option("FILE", "the nodes' names: one a line, or an atlas's look-up table"),
    },
    "cutting continuous recordings": {
        "--window": _option(
            "LENGTH", "in the file's unit of time; rows if it has none", type=float
        ),
        "--overlap": _option("SHARE", "of neighbouring windows, such as 0.5", type=float),
        "--events": _option(
            "PATTERN", "cut a sample at each such event; repeatable", action="append"
        ),
        "--span": {
            "nargs": 2,
            "type": float,
            "metavar": ("START", "END"),
            "help": "that sample, counted from its event (default: the event's duration)",
        },
        "--event-column": _option("NAME", "the column that names the events"),
    },
    "form of the files (only where a message asks for it)": {
        "--axes": _option("ORDER", "such as time,node,subject; node,time if each row is a node"),
        "--variable --sheet": _option("NAME", "the variable or sheet that holds the curves"),
        "--stacked": _option("N", "how many subjects stand one below another", type=int),
        "--subject-column": _option("NAME", "in a long table; repeatable", action="append"),
        "--node-column": _option("NAME", "in a long table"),
        "--value-column": _option("NAME", "in a long table"),
        "--time-column": _option(
            "NAME",
            "a name, a position from 1, or none; twice for a day and a beep",
            action="append",
        ),
        "--ignore-column": _option("NAME", "a column to leave out; repeatable", action="append"),
        "--header": {"action": BooleanOptionalAction, "help": "whether the first row has names"},
        "--missing": _option("MARK", "a mark for missing values; repeatable", action="append"),
        "--encoding": _option("NAME", "such as cp1250"),
        "--delimiter": _option("MARK", "one character, tab or space"),
        "--decimal": _option("MARK", "the decimal mark: . or ,", choices=(".", ",")),
        "--date-format": _option("FORMAT", "such as %%d/%%m/%%Y"),
    },
}
_NUISANCE = {
    "--covariate": _option("NAME", "a column to adjust for; repeatable", action="append"),
    "--factor": _option(
        "NAME", "a covariate or --with whose numbers are codes; repeatable", action="append"
    ),
    "--confounds": _option("GLOB", "tables of nuisance series, one a scan, as fMRIPrep's"),
    "--confound-column": _option(
        "NAME",
        "a name or pattern; repeatable (default: all; of fMRIPrep's, motion, white matter and CSF)",
        action="append",
    ),
}


def add_input_arguments(parser: ArgumentParser) -> None:
    """Add INPUT... and the options of `jfgm.read`."""
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="a file, a folder or a glob")
    for title, options in _GROUPS.items():
        group = parser.add_argument_group(title)
        for flags, settings in options.items():
            group.add_argument(*flags.split(), **settings)


def add_nuisance_arguments(parser: ArgumentParser) -> None:
    """Add the covariates and the confounds."""
    group = parser.add_argument_group("known nuisance")
    for flag, settings in _NUISANCE.items():
        group.add_argument(flag, **settings)


def add_variable_argument(parser: ArgumentParser) -> None:
    """Add --with, which is required, and --interaction."""
    text = "the participant table's column to test, or a key in the data such as session"
    parser.add_argument("--with", dest="associate_with", required=True, **_option("NAME", text))
    text = "a second such column: test whether the effect of --with depends on it"
    parser.add_argument("--interaction", **_option("NAME", text))


def input_settings(args: Namespace) -> dict[str, Any]:
    """The options given, as JSON values under the names that `jfgm.io.read_dataset` takes."""
    flags = (flags.split()[0] for options in (*_GROUPS.values(), _NUISANCE) for flags in options)
    names = [*(flag.removeprefix("--").replace("-", "_") for flag in flags)]
    names += ["associate_with", "interaction"]
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def load_inputs(args: Namespace, progress: Callable[[str, float], None] | None = None) -> "Dataset":
    """Read all that the arguments name. For the paper preset the curves are never a `Cohort`."""
    from jfgm.io import read_dataset

    settings = input_settings(args)
    if getattr(args, "preset", None) == "paper":
        settings["stream"] = False
    return read_dataset(args.inputs, by=getattr(args, "by", None), progress=progress, **settings)
