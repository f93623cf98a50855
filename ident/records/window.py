"""Choosing a stretch of a record."""

import numpy as np

from ident.arrays import Array
from ident.errors import InputError


def window(
    time: Array,
    origin: str | None,
    start: float | str | None,
    stop: float | str | None,
    source: str,
) -> slice:
    """The rows from `start` to `stop` inclusive."""
    first = np.searchsorted(time, -np.inf if start is None else float(start))
    last = np.searchsorted(time, np.inf if stop is None else float(stop), side="right")
    if last <= first:
        raise InputError(f"{source}: no sample lies between --from and --to.")
    return slice(first, last)
