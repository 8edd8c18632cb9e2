"""What the commands print: messages, warnings and the progress bar."""

import os
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, TextIO

from jfgm.cli.arguments import DEFAULT_SWITCHES
from jfgm.core.disk import cache

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a line above any progress bar. Names from files cannot steer the terminal."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    text = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
    text = text.encode(encoding, "backslashreplace").decode(encoding)
    bars = sys.modules.get("tqdm")
    try:
        with bars.tqdm.external_write_mode(stream, nolock=True) if bars else nullcontext():
            print(text, file=stream, flush=True)
    except BrokenPipeError:
        # The reader has left, as `head` does; the result files are still wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def with_flags(text: str) -> str:
    """A message whose advice names the command's flags in place of Python's arguments."""

    def flags(call: re.Match[str]) -> str:
        settings = [setting.partition("=")[::2] for setting in call[1].split(", ")]
        if any(name not in DEFAULT_SWITCHES for name, _ in settings):
            return call[0]
        forms = {"True": "--{}", "False": "--no-{}"}
        return " ".join(
            forms.get(value, "--{} {}").format(name, value.strip("'")).strip()
            for name, value in settings
        )

    text = re.sub(r"\bDefault\(([\w=, ']+)\)", flags, text)
    return re.sub(r"\bmin_correlation\b=?", "--min-correlation", text)


def warning_printer() -> Callable[..., None]:
    """A `warnings.showwarning` that prints each text once, without its source line."""
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        text = with_flags(cache.mend(str(message)))
        if text not in shown:
            shown.add(text)
            say(f"warning: {text}", sys.stderr)

    return show


@contextmanager
def progress_bar(title: str = "Fitting") -> Iterator[Callable[[str, float], None] | None]:
    """A `progress` callback that draws on standard error, or None away from a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        pass

    # tqdm's own lock is a semaphore between processes, which Ctrl-C would leave behind.
    Bar.set_lock(threading.RLock())
    shape = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"
    with Bar(total=1, desc=title, bar_format=shape, leave=False, file=sys.stderr) as bar:

        def advance(stage: str, fraction: float) -> None:
            bar.n = min(float(fraction), 1.0)
            bar.set_description_str(stage[:1].upper() + stage[1:])

        yield advance
