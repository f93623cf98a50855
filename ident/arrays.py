"""Type names shared by every layer."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Progress = Callable[[str], None]
"""Called with one short line each time long work advances."""


def silent(message: str) -> None:
    """The `Progress` callback that shows nothing."""
