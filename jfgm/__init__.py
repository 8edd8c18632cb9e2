"""Functional graphical models in JAX. The public names are listed in ``__init__.pyi``."""

import sys as _sys
from types import ModuleType as _ModuleType

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

# Names load on first use, so that `jfgm --help` does not wait for JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


class _Package(_ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        # Importing the module `jfgm.fit` would otherwise hide the function of that name.
        if name == "fit" and isinstance(value, _ModuleType):
            value = value.fit
        super().__setattr__(name, value)


_sys.modules[__name__].__class__ = _Package
