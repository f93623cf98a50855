"""Blocks of samples, which every stage of a tracker takes and gives."""

import numpy as np

from ident.arrays import Array

Block = tuple[Array, Array]
"""Increasing times (s), and a row of values for each, NaN where missing."""

FEWEST = 40
"""Samples in each channel that a fit needs."""


def joined(earlier: Block | None, later: Block) -> Block:
    if earlier is None:
        return later
    return np.concatenate([earlier[0], later[0]]), np.concatenate([earlier[1], later[1]])


def since(block: Block, time: float) -> Block:
    """The rows at `time` and after."""
    first = int(np.searchsorted(block[0], time))
    return block[0][first:], block[1][first:]


def usable(values: Array) -> Array:
    """Which channels vary, and have enough samples to fit."""
    highest, lowest = (f.reduce(values, axis=0, initial=np.nan) for f in (np.fmax, np.fmin))
    return (np.isfinite(values).sum(axis=0) >= FEWEST) & (highest > lowest)


def part(block: Block, rows: slice) -> Block:
    return block[0][rows], block[1][rows]


def pieces(block: Block, length_s: float) -> list[Block]:
    """The block cut every `length_s`, less the pieces that are empty."""
    cuts = 1 + np.flatnonzero(np.diff((block[0] - block[0][0]) // length_s))
    return list(zip(np.split(block[0], cuts), np.split(block[1], cuts), strict=True))
