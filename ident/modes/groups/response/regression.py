"""The response to events and inputs as a weighted regression on untapered Fourier coefficients.

Between two events, a mode with pole s adds r c(k) / (1 - exp(s - i w)) and its mirror image to the
coefficient at frequency w. Each cause c has its own residue r on each channel: a constant stands
for the stretch's first state, and an input for itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood.driven import DrivenObservations
from ident.modes.likelihood.fourier import on_grid

_FLOOR_DEGREE = 3
"""Of the polynomial in frequency that stands for the modes beyond the band."""


@dataclass(frozen=True, eq=False)
class Piece:
    """One stretch between events, on an even grid, and its coefficients in the band."""

    time: Array
    series: Array
    inputs: Array
    bins: Array
    values: Array
    causes: Array
    floor: Array  # regressors for a ramp and for what lies beyond the band

    @property
    def omega(self) -> Array:
        return 2 * np.pi * self.bins / len(self.time)

    @cached_property
    def reach(self) -> Array:
        """The rows in which some channel is furthest from its mean, less that mean."""
        centred = self.series - self.series.mean(axis=0)
        return centred[np.abs(centred).argmax(axis=0)]

    def responses(self, poles: Array) -> Array:
        """1 / (1 - exp(s - i w)), as coefficients by poles."""
        return 1 / (1 - np.outer(np.exp(-1j * self.omega), np.exp(poles)))


def pieces_of(seen: DrivenObservations, band: tuple[float, float], since: float) -> list[Piece]:
    """The stretches that last beyond the time `since`, and are long enough to be of use."""
    pieces = []
    for rows in seen.rows:
        time, values = seen.time[rows], seen.values[rows]
        grid = time[0] + seen.step * np.arange(round((time[-1] - time[0]) / seen.step) + 1)
        known = np.isfinite(values).T
        series = np.column_stack(
            [
                on_grid(grid, time[x], column[x], seen.step)
                for column, x in zip(values.T, known, strict=True)
            ]
        )
        inputs = np.empty((len(grid), 0))
        if given := seen.inputs:
            places = np.rint((grid - given.time[0]) / seen.step).astype(int)
            inputs = given.values[places.clip(0, len(given.time) - 1)]
        bins = np.arange(1, (len(grid) + 1) // 2)
        omega = 2 * np.pi * bins / len(grid)
        inside = (omega >= band[0]) & (omega <= band[1])
        bins, omega = bins[inside], omega[inside]
        if len(bins) < 4 * _FLOOR_DEGREE or time[-1] <= since:
            continue
        values, driving = (np.fft.rfft(x, axis=0, norm="ortho")[bins] for x in (series, inputs))
        causes = np.column_stack([np.full(len(bins), len(grid) ** -0.5), driving])
        terms = np.polynomial.legendre.legvander(np.interp(omega, band, [-1, 1]), _FLOOR_DEGREE)
        floor = (terms[:, :, None] * causes[:, None]).reshape(len(bins), -1)
        floor = np.column_stack([floor, 1j * floor, 1 / np.expm1(-1j * omega)])
        pieces.append(Piece(grid, series, inputs, bins, values, causes, floor))
    return pieces


class Regression:
    """The best residues for these poles. `weights` holds one over each coefficient's variance.

    `mixing` turns the channels into ones with independent noise, and all results refer to those.
    """

    def __init__(
        self, pieces: Sequence[Piece], poles: Array, weights: Sequence[Array], mixing: Array
    ) -> None:
        self.pieces, self.poles, self.weights, self.mixing = pieces, poles, weights, mixing
        self._parts = [_Part(x, poles, w, mixing) for x, w in zip(pieces, weights, strict=True)]
        self.misfit = sum(x.misfit for x in self._parts)

    @property
    def residuals(self) -> list[Array]:
        """For each piece, with the weights taken off again."""
        return [_joined(x.left) / x.root for x in self._parts]

    @property
    def freedom(self) -> list[float]:
        """For each piece, the part of its coefficients that the regression leaves free."""
        return [max(1 - x.design.shape[1] / len(x.design), 0.0) for x in self._parts]

    @cached_property
    def residues(self) -> Array:
        """Pieces by poles by causes by channels."""
        parts = np.array([x.residues for x in self._parts])
        return parts[..., 0, :] + 1j * parts[..., 1, :]

    @cached_property
    def precisions(self) -> Array:
        """One over each residue's variance, as pieces by poles by causes."""
        variances = np.array([x.inverse.diagonal()[: x.count] for x in self._parts])
        return 2 / variances.reshape(*self.residues.shape[:3], 2).sum(axis=3)

    def gains(self) -> Array:
        """By how much the misfit would rise without each pole."""
        total = np.zeros(len(self.poles))
        for part in self._parts:
            own = np.arange(part.count).reshape(len(total), -1)
            blocks, sizes = part.inverse[own[:, :, None], own[:, None]], part.solution[own]
            total += np.sum(sizes * np.linalg.solve(blocks, sizes), axis=(1, 2))
        return total

    def newton(self) -> tuple[Array, Array]:
        """The log-likelihood's slope and Fisher information, by each pole's two parts in turn."""
        count = len(self.poles)
        slope, information = np.zeros((count, 2)), np.zeros((count, 2, count, 2))
        for part in self._parts:
            changes, r = part.changes(), part.residues
            turned = np.stack([-r[:, :, 1], r[:, :, 0]], axis=2)
            sizes = np.stack([r, turned], axis=1).reshape(count, 2, -1, r.shape[-1])
            pulls = (changes.T @ part.left).reshape(count, 1, -1, r.shape[-1])
            slope += 2 * np.sum(sizes * pulls, axis=(2, 3))
            shared = part.design.T @ changes
            new = changes.T @ changes - shared.T @ part.inverse @ shared
            products = np.tensordot(sizes, sizes, axes=(3, 3))
            new = new.reshape(count, 1, sizes.shape[2], count, 1, -1)
            information += 2 * np.sum(new * products, axis=(2, 5))
        return slope.ravel(), information.reshape(2 * count, -1)


class _Part:
    """One piece's regression, with real parts above imaginary ones."""

    def __init__(self, piece: Piece, poles: Array, weights: Array, mixing: Array) -> None:
        self.root = np.sqrt(weights)[:, None]
        self._causes = piece.causes * self.root
        self._responses = piece.responses(poles), piece.responses(poles.conj())
        modal = self._columns(*self._responses)
        self.count = modal.shape[1]
        self.design = np.hstack([modal, _stacked(piece.floor * self.root)])
        gram = self.design.T @ self.design
        # No mode is much larger than the record, or two might cancel and neither be determined.
        largest = np.abs(piece.reach @ mixing).max() + 1e-100
        sizes = np.append(1.0, piece.inputs.std(axis=0)) / largest
        ridge = np.tile(np.repeat(sizes**2, 2), len(poles))
        gram[range(self.count), range(self.count)] += ridge
        scale = np.outer(*[1 / np.sqrt(gram.diagonal() + 1e-300)] * 2)
        self.inverse = np.linalg.inv(gram * scale + 1e-11 * np.eye(len(gram))) * scale
        target = _stacked(piece.values @ mixing * self.root)
        self.solution = self.inverse @ (self.design.T @ target)
        self.left = target - self.design @ self.solution
        self.misfit = float(np.sum(self.left**2) + np.sum(ridge @ self.solution[: self.count] ** 2))
        shape = len(poles), piece.causes.shape[1], 2, target.shape[1]
        self.residues = self.solution[: self.count].reshape(shape)

    def changes(self) -> Array:
        """The modal columns' derivatives by the poles' real parts."""
        own, mirrored = self._responses
        return self._columns(own * (own - 1), mirrored * (mirrored - 1))

    def _columns(self, own: Array, mirrored: Array) -> Array:
        both = np.stack([own + mirrored, 1j * (own - mirrored)], axis=2)
        return _stacked((both[:, :, None] * self._causes[:, None, :, None]).reshape(len(own), -1))


def _stacked(values: Array) -> Array:
    return np.vstack([values.real, values.imag])


def _joined(values: Array) -> Array:
    return values[: len(values) // 2] + 1j * values[len(values) // 2 :]
