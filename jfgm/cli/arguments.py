"""The commands' options and help."""

from argparse import (
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    RawDescriptionHelpFormatter,
    _ArgumentGroup,
)
from pathlib import Path

from jfgm import __version__
from jfgm.cli.inputs import add_input_arguments, add_nuisance_arguments, add_variable_argument

# The flags that are the arguments of `jfgm.presets.Default` of the same name.
DEFAULT_SWITCHES = ("hidden", "blocks", "reference", "noise", "baseline")
_EXAMPLES = {
    "demo": ["jfgm demo", "jfgm demo --seed 3 --out out/demo"],
    "fit": [
        "jfgm fit timeseries/ --out out/all",
        "jfgm fit Peking --participants phenotypic.csv --where 'DX!=0' --atlas aal116 --out adhd",
        "jfgm fit scans/ --participants people.csv --covariate Age --cluster family --out out/all",
        "jfgm fit recording.edf --window 2 --drop-node 'ECG*' --out out/one",
        "jfgm fit curves.npz --preset paper --density 0.02 --out out/paper",
    ],
    "compare": [
        "jfgm compare Peking --participants phenotypic.csv --by 'DX!=0' --out groups",
        "jfgm compare bids/ --events '*' --span -0.2 0.8 --by event==target --out events",
    ],
    "associate": [
        "jfgm associate Peking --participants phenotypic.csv --with Age --covariate Sex --out age",
    ],
    "inspect": ["jfgm inspect timeseries/", "jfgm inspect eeg.mat --axes node,time,subject"],
    "simulate": ["jfgm simulate A --out a.npz", "jfgm simulate D -n 200 -p 30 --out d.npz"],
}


def build_parser() -> ArgumentParser:
    """The parser of the whole command line."""
    parser = ArgumentParser(
        prog="jfgm",
        description="Estimate the conditional-independence graph of multivariate curves.",
        epilog=_examples([examples[0] for examples in _EXAMPLES.values()]),
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"jfgm {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def command(name: str, summary: str, writes: str) -> ArgumentParser:
        return commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.\nWrites {writes}.",
            epilog=_examples(_EXAMPLES[name]),
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    demo = command("demo", "fit simulated curves and draw truth beside estimate", "demo.png")
    demo.add_argument(
        "--out", type=_path, default="out/demo", metavar="DIR", help="default: %(default)s"
    )
    _add_seed(demo, "the simulation")

    fit = command(
        "fit",
        "estimate the graph of your curves",
        "edges.csv, graph.npz, graph.png, report.html, profiles.csv",
    )
    fit.add_argument(
        "--profiles",
        action=BooleanOptionalAction,
        help="measure each edge over time and frequency, for profiles.csv and the report; that "
        "reads the curves again (default: yes, except under --preset paper)",
    )
    method = _add_analysis(fit)
    method.add_argument(
        "--min-correlation",
        type=float,
        metavar="R",
        help="keep only pairs whose partial correlation is shown to exceed this size",
    )
    method.add_argument(
        "--preset", choices=("default", "paper"), help="'paper' is the published estimator"
    )
    method.add_argument(
        "--rule",
        choices=("and", "or"),
        help="whether an edge needs both its nodes or either (paper)",
    )

    compare = command(
        "compare",
        "estimate the graphs of two groups and test their differences",
        "edges.csv, pairs.csv, first.npz, second.npz, graph.png, report.html; "
        "with networks in --atlas, also networks.csv",
    )
    _add_analysis(compare)
    groups = compare.add_argument_group("groups")
    groups.add_argument(
        "--by",
        required=True,
        metavar="CONDITION",
        help="samples that meet it form the first group, the others the second; such as 'DX!=0'",
    )
    _add_sign_patterns(compare)

    associate = command(
        "associate",
        "test which edges change with a number or a factor",
        "edges.csv, nodes.csv, association.npz, graph.png, report.html; "
        "with networks in --atlas, also networks.csv",
    )
    add_variable_argument(associate)
    _add_analysis(associate, density=False)
    associate.add_argument(
        "--strengths",
        action="store_true",
        help="also write strengths.csv: each subject's strength of each pair",
    )
    _add_sign_patterns(associate)

    inspect = command("inspect", "show what would be read, and why, with no fit", "curves.png")
    inspect.add_argument(
        "--out", type=_path, default="curves.png", metavar="FILE", help="default: %(default)s"
    )
    add_input_arguments(inspect)
    add_nuisance_arguments(inspect)

    simulate = command(
        "simulate", "draw curves from a model", "an .npz with curves, grid and the true adjacency"
    )
    simulate.add_argument("model", metavar="MODEL", help="a model's name; the paper's are A to D")
    simulate.add_argument("--out", type=_path, required=True, metavar="FILE", help="an .npz")
    for flags, default in (
        (("-n", "--n", "--subjects"), 100),
        (("-p", "--p", "--nodes"), 50),
        (("--time-points",), 100),
    ):
        meaning = f"number of {flags[-1][2:].replace('-', ' ')} (default: %(default)s)"
        simulate.add_argument(*flags, type=int, default=default, metavar="N", help=meaning)
    _add_seed(simulate, "the draw")
    return parser


def _add_analysis(parser: ArgumentParser, *, density: bool = True) -> _ArgumentGroup:
    """Add what every analysis takes, and return the group of the method's options."""
    parser.add_argument(
        "--out", type=_path, required=True, metavar="DIR", help="the folder for the results"
    )
    parser.add_argument(
        "--fdr", type=float, metavar="Q", help="the false discovery rate to aim at (default: 0.05)"
    )
    if density:
        parser.add_argument(
            "--density", type=float, metavar="D", help="keep this share of all pairs, such as 0.02"
        )
    parser.add_argument(
        "--atlas",
        metavar="ATLAS",
        help="name, place and colour the nodes: aal116, an MNE montage such as standard_1020, or a "
        "table with the columns name, x, y, z and network",
    )
    add_input_arguments(parser)
    add_nuisance_arguments(parser)
    method = parser.add_argument_group("method")
    method.add_argument(
        "--allowed",
        type=_path,
        metavar="FILE",
        help="the pairs to test: columns source and target, or a matrix of 0 and 1",
    )
    method.add_argument(
        "--hidden",
        type=_count,
        metavar="N",
        help="how many hidden signals the nodes share; 0 for none (default: from the data)",
    )
    method.add_argument(
        "--blocks",
        choices=("scalar", "diagonal", "phase", "time", "full", "mixed"),
        help="how a node may depend on a neighbour (default: from the data)",
    )
    for name, meaning in (
        ("reference", "take the nodes to have an average reference, or ignore their dependence"),
        ("noise", "whether to allow for measurement noise"),
        ("baseline", "whether each curve's own mean level counts as part of it"),
    ):
        text = f"{meaning} (default: from the data)"
        method.add_argument(f"--{name}", action=BooleanOptionalAction, help=text)
    return method


def _add_sign_patterns(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--permutations",
        type=int,
        metavar="N",
        help="random sign patterns for the tests (default: 999)",
    )
    _add_seed(parser, "those patterns")


def _count(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"must be a whole number, not {text!r}")
    return int(text)


def _add_seed(parser: ArgumentParser, what: str) -> None:
    parser.add_argument(
        "--seed", type=_seed, default=0, metavar="N", help=f"fixes {what} (default: %(default)s)"
    )


def _seed(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**32):
        raise ArgumentTypeError(f"must be a whole number from 0 to {2**32 - 1}, not {text!r}")
    return int(text)


def _path(text: str) -> Path:
    if not text:  # an unset shell variable, which Path would read as the current folder
        raise ArgumentTypeError("must not be empty")
    return Path(text).expanduser() if text.startswith("~/") else Path(text)


def _examples(lines: list[str]) -> str:
    return "\n  ".join(["examples:", *lines])
