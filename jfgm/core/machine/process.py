"""Settings that belong to the whole process, and so are shared by its threads."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack


class ProcessWide:
    """A setting that the first of its users makes, and that the last of them lifts."""

    def __init__(self, setting: Callable[[], AbstractContextManager]) -> None:
        self.setting = setting
        self.lock, self.users, self.lifting = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.lifting.enter_context(self.setting())
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.lifting.close()
