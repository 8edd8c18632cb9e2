"""The ``jfgm`` command. Nothing heavy is imported until the arguments have been parsed."""

import atexit
import gc
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from jfgm.cli import console
from jfgm.cli.arguments import build_parser
from jfgm.cli.background import in_background
from jfgm.cli.inputs import load_inputs
from jfgm.core.disk.cache import enable_cache
from jfgm.core.errors import ConvergenceWarning, DataWarning, InputError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status.

    Given ``argv``, the process is the caller's, and its signals and JAX settings are left alone.
    """
    parser = build_parser()
    args = parser.parse_args(argv)
    if args.command is None:
        parser.print_help(sys.stderr)
        return 2
    args.command_line = ["jfgm", *(sys.argv[1:] if argv is None else argv)]
    if argv is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        # Python would hear Ctrl-C only once a compiled solve had ended. Dying at once is safe:
        # jfgm.core.disk.atomic takes the signal over while anything is being written.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        with warnings.catch_warnings():
            for category in (DataWarning, ConvergenceWarning):
                warnings.simplefilter("always", category)
            warnings.showwarning = console.warning_printer()
            _run(args, own_process=argv is None)
    except InputError as error:
        return _fail(console.with_flags(str(error)))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError as error:
        return _fail(f"out of memory. {error}")
    except KeyboardInterrupt:
        console.say("jfgm: interrupted", sys.stderr)
        return 130
    return 0


def _run(args: Namespace, *, own_process: bool) -> None:
    def read() -> object:
        with console.progress_bar("Reading") as progress:
            return load_inputs(args, progress)

    args.read = read
    if args.command == "inspect":  # needs no JAX
        from jfgm.cli.inspection import inspect

        return inspect(args)
    if own_process:
        # Imports and tracing make a million objects that stay, and little garbage in cycles.
        # At its usual rate the collector would walk them many times over, and again at exit.
        gc.set_threshold(200_000, 20, 20)
        atexit.register(gc.freeze)
        if "inputs" in args:
            args.read = in_background(read)
        enable_cache()
    from jfgm.cli import commands

    return getattr(commands, args.command)(args)


def _fail(message: str) -> int:
    console.say(f"jfgm: error: {message}", sys.stderr)
    return 2
