"""Work in a second process. Reading text and importing JAX each hold Python's lock for seconds."""

import multiprocessing
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from jfgm.core.errors import InputError

Result = TypeVar("Result")


def in_background(work: Callable[[], Result]) -> Callable[[], Result]:
    """Start `work`, and return a function that waits for its result or raises its `InputError`.

    That function does the work itself after any other failure, and where there is no second core
    or no safe fork: JAX's threads do not survive one.
    """
    if sys.platform != "linux" or "jax" in sys.modules or len(os.sched_getaffinity(0)) < 2:
        return work
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def child() -> None:
        receiver.close()  # so that sending fails, and does not wait, if the parent has died
        with suppress(Exception):
            try:
                sender.send(work())
            except InputError as error:
                sender.send(error)

    def result() -> Result:
        try:
            found = receiver.recv()
        except (EOFError, OSError):
            return work()
        if isinstance(found, InputError):
            raise found
        return found

    with sender, suppress(OSError):
        multiprocessing.get_context("fork").Process(target=child, daemon=True).start()
    return result
