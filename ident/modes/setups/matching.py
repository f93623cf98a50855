"""Which modes of different set-ups are the same mode."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.inference.estimate import Estimate
from ident.modes.findings import Mode
from ident.modes.setups.joining import Piece
from ident.modes.shapes.pairing import best_pairs, mac
from ident.modes.shapes.uncertainty import NORMAL_95, without_scale

_APART = 4.0
"""The cost at which two modes are no longer the same."""
_OTHER_TRUST = 0.25
"""Breaks a tie, so that a mode and its doubtful twin do not both end up with a clear sighting."""
_OWN_DRIFT, _COMMON_DRIFT = 0.01, 0.06
"""How far a frequency may well move between set-ups: alone, and with all the others."""


@dataclass(frozen=True)
class Sighting:
    """A mode as one set-up found it."""

    setup: int
    mode: Mode
    piece: Piece

    @property
    def rate(self) -> Estimate:
        """What places it on a logarithmic scale: its frequency, or else its time constant."""
        rate = self.mode.frequency_hz or self.mode.time_constant_s
        assert rate
        return rate


def same_modes(setups: Sequence[Sequence[Sighting]]) -> list[list[Sighting]]:
    """Lists of sightings of one mode, at most one from each set-up.

    Set-ups are added from the richest down. Each may have all its frequencies shifted together.
    """
    groups: list[list[Sighting]] = []
    for sightings in sorted(setups, key=lambda own: -sum(not x.mode.doubts for x in own)):
        terms = [[_terms(group, x) for x in sightings] for group in groups]
        offsets, scales, rest = np.reshape(terms, (len(groups), len(sightings), 3)).transpose(
            2, 0, 1
        )
        best, pairs = -np.inf, []
        for shift in np.linspace(-2, 2, 81) * _COMMON_DRIFT:
            costs = ((offsets - shift) / scales) ** 2 + rest
            trial = best_pairs(costs, _APART)
            gain = sum(_APART - costs[pair] for pair in trial) - (shift / _COMMON_DRIFT) ** 2
            if gain > best:
                best, pairs = gain, trial
        for i, j in pairs:
            groups[i].append(sightings[j])
        groups += [[x] for j, x in enumerate(sightings) if j not in [j for _, j in pairs]]
    return groups


def _terms(group: Sequence[Sighting], new: Sighting) -> tuple[float, float, float]:
    """The log of the ratio of their rates, how large that may be, and the cost of all else."""
    old = min(group, key=lambda x: (bool(x.mode.doubts), _spread(x.rate)))
    if (old.mode.kind == "real") != (new.mode.kind == "real"):
        return 0.0, 1.0, np.inf
    dampings = [x.mode.damping_ratio for x in (old, new)]
    width = min(abs(x.value) if x else 0 for x in dampings)
    own = 0.2 if new.mode.kind == "real" else _OWN_DRIFT
    scale = np.linalg.norm([2 * _spread(old.rate), 2 * _spread(new.rate), width / 2, own])
    cost = min(_shape_cost(x.piece, new.piece) for x in group)
    cost += _OTHER_TRUST * (bool(old.mode.doubts) != bool(new.mode.doubts))
    if dampings[0] and dampings[1]:
        low, high = sorted(abs(x.value) + 1e-3 for x in dampings if x)
        cost += (np.log(high / low) / 2) ** 2
    return float(np.log(new.rate.value / old.rate.value)), float(scale), cost


def _spread(estimate: Estimate) -> float:
    return min((estimate.high - estimate.low) / (2 * NORMAL_95 * estimate.value), 0.5)


def _shape_cost(first: Piece, second: Piece) -> float:
    """Never enough alone to part two modes, so that a sensor that was turned gets a warning."""
    shared: Array = np.intersect1d(first.channels, second.channels)
    if len(shared) < 2:
        return 0.0
    parts = [first.on(shared), second.on(shared)]
    noise = sum(
        np.sum(np.abs(without_scale(x.shape, x.error)) ** 2) / np.sum(np.abs(x.shape) ** 2)
        for x in parts
    )
    difference = 1 - mac(*(x.shape[:, None] for x in parts)).item()
    return float(min(difference / (0.1 + 3 * noise), 0.75 * _APART))
