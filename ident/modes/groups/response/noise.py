"""What the response leaves: a smooth floor, and the ringing that random forcing adds to a mode."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ident.arrays import Array
from ident.modes.groups.response.regression import Regression

_CELL, _CELLS = 32, 200
"""Coefficients over which the floor is averaged, at the least, and the most such cells."""
_QUIETEST = 1e-10
"""The least noise variance, over the channel's. A simulator's output may have none."""
_NEAR_RATES, _NEAR_BINS = 20, 20


@dataclass(frozen=True)
class Noise:
    """A mixed channel's variance is floor + sum of forcing |response|^2 over the poles.

    `weights` holds one over that for each piece, and `random` each mode's power from its forcing
    over its power from the events and inputs.
    """

    mixing: Array
    weights: list[Array]
    forcing: Array
    random: Array


def noise_of(fit: Regression) -> Noise:
    omega = np.concatenate([x.omega for x in fit.pieces])
    owner = np.repeat(range(len(fit.pieces)), [len(x.bins) for x in fit.pieces])
    left, free = np.vstack(fit.residuals), np.array(fit.freedom)[owner] + 1e-6
    weighted = left * np.sqrt(np.concatenate(fit.weights))[:, None]
    covariance = (weighted.conj().T @ weighted).real
    covariance += (1e-3 + len(covariance) / len(left)) * np.diag(covariance.diagonal() + 1e-300)
    change = np.linalg.inv(np.linalg.cholesky(covariance / len(left))).T
    mixing, left = fit.mixing @ change, left @ change
    cell = max(_CELL, _CELL // 4 * len(fit.pieces))
    least = _QUIETEST * np.linalg.norm(mixing, 2) ** 2
    floor = _floor(omega, np.mean(np.abs(left) ** 2, axis=1), free, cell) + least

    variance, forcing, random = floor.copy(), np.zeros(len(fit.poles)), np.zeros(len(fit.poles))
    spacing = 2 * np.pi / np.array([len(x.time) for x in fit.pieces])[owner]
    causes = np.vstack([x.causes for x in fit.pieces])
    for j, pole in enumerate(fit.poles):
        line = 1 / np.abs(1 - np.exp(pole - 1j * omega)) ** 2
        near = np.abs(omega - pole.imag) < np.maximum(
            _NEAR_RATES * -pole.real, _NEAR_BINS * spacing
        )
        shape, sizes = leading_shape(fit.residues[:, j] @ change, fit.precisions[:, j])
        power = np.abs(left[near] @ shape.conj()) ** 2
        forcing[j] = _forcing(power, line[near], floor[near], owner[near])
        driven = np.abs(np.sum(sizes[owner[near]] * causes[near], axis=1)) ** 2
        random[j] = forcing[j] * (line * free)[near].sum() / (driven @ (line * free)[near] + 1e-300)
        variance += forcing[j] * line
    # A harder blow leaves more behind it. A piece's own level is shrunk towards the common one.
    ratios = np.mean(np.abs(left) ** 2 + least, axis=1) / variance
    levels = np.bincount(owner, ratios) / np.bincount(owner, free)
    shrunk = _CELL * np.average(levels, weights=np.bincount(owner, free))
    levels = (np.bincount(owner, ratios) + shrunk) / (np.bincount(owner, free) + _CELL)
    variance *= levels[owner] * _CELL / shrunk
    weights = np.split(1 / variance, np.flatnonzero(np.diff(owner)) + 1)
    return Noise(mixing, weights, forcing, random)


def leading_shape(residues: Array, precisions: Array) -> tuple[Array, Array]:
    """The unit shape that a pole's residues share, and its size for each piece and cause."""
    rows = (residues * np.sqrt(precisions)[..., None]).reshape(-1, residues.shape[-1])
    shape = np.linalg.svd(rows, full_matrices=False)[2][0]
    return shape, residues @ shape.conj()


def _floor(omega: Array, power: Array, free: Array, cell: int) -> Array:
    """A running median of the mean power in cells, which a peak not yet fitted hardly lifts."""
    order = np.argsort(omega)
    edges = np.geomspace(cell * 8, len(omega) + cell * 8, _CELLS)[:-1] - cell * 8
    starts = np.unique(edges.clip(0, max(len(omega) - cell, 0)).astype(int) // cell * cell)
    sums, counts, places = (np.add.reduceat(x[order], starts) for x in (power, free, free * omega))
    levels = np.pad(np.log(sums / counts + 1e-300), 2, "edge")
    return np.exp(np.interp(omega, places / counts, np.median(sliding_window_view(levels, 5), 1)))


def _forcing(power: Array, line: Array, floor: Array, owner: Array) -> float:
    """By restricted likelihood, since the first states have taken the middle of the peak."""
    if not len(power):
        return 0.0
    trials = np.geomspace(0.1 * np.min(floor / line), 10 * np.max((power + floor) / line), 40)
    variances = floor + np.append(0, trials)[:, None] * line
    taken = np.add.reduceat(line / variances, np.unique(owner, return_index=True)[1], axis=1)
    misfits = np.sum(np.log(variances) + power / variances, axis=1) + np.log(taken).sum(axis=1)
    return float(np.append(0, trials)[np.argmin(misfits)])
