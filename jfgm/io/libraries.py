"""Other libraries, which may be absent: their objects, their import, and their errors."""

import contextlib
import importlib
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from jfgm.core.errors import InputError


def is_instance(value: Any, module: str, *classes: str) -> bool:
    """`isinstance` that imports nothing: whoever holds such an object has loaded its library."""
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, c) for c in classes))


def import_extra(module: str, extra: str, source: str) -> ModuleType:
    """Import an optional reader, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{source}: reading this file needs {module}, the extra '{extra}' of jfgm "
            f"(jfgm[{extra}]). Install it with: pip install {module}"
        ) from None


@contextlib.contextmanager
def naming_damage(path: object, kind: str) -> Iterator[None]:
    """Name the file when a library fails on it: on damaged bytes they raise every kind of error."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        raise InputError(f"{path} is damaged, or is no {kind} file: {error}") from error
