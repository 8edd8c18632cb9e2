"""What the default found in the data besides the edges, in sentences."""

from collections.abc import Mapping
from typing import Any


def findings(info: Mapping[str, Any]) -> list[str]:
    return []
