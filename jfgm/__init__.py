"""Functional graphical models in JAX. The public names are listed in ``__init__.pyi``."""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

# Names load on first use, so that `jfgm --help` does not wait for JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
