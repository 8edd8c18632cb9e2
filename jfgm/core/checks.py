"""Checks on arguments that every stage shares."""

from numbers import Integral
from typing import Any

import jax

from jfgm.core.errors import InputError


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)
