"""The command-line options that say what to read. Imports nothing heavy."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jfgm.curves import Curves


def add_input_arguments(parser: ArgumentParser) -> None:
    """Add INPUT... and the options of `jfgm.read`."""
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="a file, a folder or a glob")
    parser.add_argument("--participants", metavar="TABLE", help="a table with one row a subject")
    parser.add_argument("--where", action="append", metavar="CONDITION", help="such as 'DX!=0'")


def input_settings(args: Namespace) -> dict[str, Any]:
    """The options given, as JSON values under the names that `jfgm.read` takes."""
    return {key: value for key in ("participants", "where") if (value := getattr(args, key))}


def read_inputs(args: Namespace) -> "Curves":
    """Read what the arguments name."""
    from jfgm.io import read

    return read(args.inputs, **input_settings(args))


def read_input_groups(args: Namespace, by: str) -> "tuple[Curves, Curves]":
    """Read the subjects that meet the condition `by`, and those that do not."""
    from jfgm.io import read_groups

    return read_groups(args.inputs, by=by, **input_settings(args))
