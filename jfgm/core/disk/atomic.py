"""Write a file, or a set of files, so that an interruption leaves the earlier ones in place."""

import errno
import os
import secrets
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a file that takes the place of ``path`` only once it is complete and on disk."""
    target = Path(os.path.realpath(path))
    if target.exists() and not (target.is_file() or target.is_dir()):
        with target.open("wb") as device:  # a pipe or a device must not be replaced
            yield device
        return
    partial = target.with_name(f".jfgm-{secrets.token_hex(8)}.partial")
    with _tidy_on_signal():
        try:
            with partial.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            _keep_permissions(target, partial)
            os.replace(partial, target)
        except OSError as error:
            if error.errno is None:
                raise
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        finally:
            with suppress(OSError):
                partial.unlink()


@contextmanager
def atomic_folder(folder: Path) -> Iterator[Path]:
    """Yield an empty folder whose files all move into ``folder`` at the end, or none does.

    Files of other names in ``folder`` are left alone.
    """
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    stage = None
    with _tidy_on_signal():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stage = Path(tempfile.mkdtemp(prefix=".jfgm-", suffix=".partial", dir=folder))
            (stage / "new").mkdir()
            yield stage / "new"
            files = sorted((stage / "new").iterdir())
            for file in files:
                with file.open("rb+") as written:
                    os.fsync(written.fileno())
            with _uninterrupted():
                _swap(files, folder)
        finally:
            with _uninterrupted():
                if stage is not None:
                    shutil.rmtree(stage, ignore_errors=True)
                for path in created:
                    with suppress(OSError):
                        path.rmdir()  # succeeds only where nothing was delivered


def _swap(files: Sequence[Path], folder: Path) -> None:
    """Move ``files`` into ``folder``, and put the earlier ones back if any move fails."""
    for file in files:
        if (folder / file.name).is_dir():
            raise IsADirectoryError(errno.EISDIR, "Is a directory", str(folder / file.name))
    # Kept apart from the stage, so that they outlive it should putting them back fail too.
    earlier = Path(tempfile.mkdtemp(prefix="earlier-result-", dir=folder))
    moves: list[tuple[Path, Path]] = []
    for file in files:
        if os.path.lexists(folder / file.name):
            _keep_permissions(folder / file.name, file)
            moves.append((folder / file.name, earlier / file.name))
    moves += [(file, folder / file.name) for file in files]
    for count, (source, target) in enumerate(moves):
        try:
            os.replace(source, target)
        except BaseException:
            for source, target in reversed(moves[:count]):
                os.replace(target, source)
            earlier.rmdir()
            raise
    shutil.rmtree(earlier)


def _keep_permissions(old: Path, new: Path) -> None:
    with suppress(OSError):  # no earlier file, or a file system without modes
        shutil.copymode(old, new)


@contextmanager
def _handling(handler: Callable[[int, Any], Any], *, only_fatal: bool) -> Iterator[None]:
    """Give Ctrl-C and termination to ``handler`` for the length of the block."""
    earlier = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            current = signal.getsignal(number)
            if current == signal.SIG_DFL or (callable(current) and not only_fatal):
                earlier[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, previous in earlier.items():
            signal.signal(number, previous)


def _tidy_on_signal() -> AbstractContextManager[None]:
    """Turn a signal that would kill the process outright into an exit that cleans up."""
    return _handling(lambda number, _: sys.exit(128 + number), only_fatal=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block has ended."""
    held: list[int] = []
    try:
        with _handling(lambda number, _: held.append(number), only_fatal=False):
            yield
    finally:
        if held:
            signal.raise_signal(held[0])
