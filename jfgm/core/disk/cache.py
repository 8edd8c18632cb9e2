"""The user's private store of compiled programs, which makes a second run quick."""

import os
import re
import warnings
from contextlib import suppress
from pathlib import Path

_LIMIT_IN_BYTES = 500 * 2**20


def location() -> Path:
    """The cache's folder, as the XDG convention places it."""
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (base if base.is_absolute() else Path.home() / ".cache") / "jfgm"


def enable_cache() -> None:
    """Keep compiled programs on disk, as the commands do, so that later sessions start quickly.

    It points JAX at ``~/.cache/jfgm``, for the whole process. A cache that you have chosen
    yourself stays, and so does a cache that you have switched off.

    Call it before the first fit. The folder is under ``XDG_CACHE_HOME`` where that is set, and each
    call trims it to 500 MB. If it cannot be used, a warning says so and fits run without it.
    """
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    settings = jax.config.values
    chosen = settings["jax_compilation_cache_dir"] or "JAX_COMPILATION_CACHE_DIR" in os.environ
    if chosen or not settings["jax_enable_compilation_cache"]:
        return
    try:
        folder = prepare(location())
    except (OSError, RuntimeError) as error:
        warnings.warn(f"Running without the compilation cache: {error}", stacklevel=2)
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    compilation_cache.reset_cache()  # JAX looks for a cache once, at its first compilation


def prepare(folder: Path, limit: int = _LIMIT_IN_BYTES) -> Path:
    """Make the folder, check that it is the user's alone, and drop the oldest entries."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if hasattr(os, "getuid"):
        # Entries are machine code: whoever can write here can run it as this user.
        status = folder.stat()
        if status.st_uid != os.getuid() or status.st_mode & 0o022:
            raise PermissionError(f"other users can write to {folder}; remove that folder")
        folder.chmod(0o700)
    with suppress(FileNotFoundError):  # another run is pruning too
        entries = [(entry.stat(), entry) for entry in folder.glob("*-cache")]
        for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
            limit -= status.st_size
            if limit < 0:
                entry.unlink()
    return folder


def mend(warning: str) -> str:
    """Remove the entries that a warning of JAX's calls unreadable, and say so in its place.

    JAX neither writes an entry atomically nor ever replaces one, so a run that is cut short
    would otherwise leave a warning behind for good. Other warnings are returned as they are.
    """
    found = re.match(
        r"Error (reading|writing) persistent compilation cache entry for '([\w.-]+)'", warning
    )
    if not found or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return warning
    with suppress(OSError):
        for entry in location().glob(f"{found[2]}-*-cache"):
            entry.unlink()
    if found[1] == "reading":
        return f"Removed a damaged entry of the compilation cache in {location()}."
    return f"Could not write to the compilation cache in {location()}; the result is unaffected."
