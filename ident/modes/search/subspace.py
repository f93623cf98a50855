"""Starting values by covariance-driven stochastic subspace identification."""

from dataclasses import replace

import numpy as np

from ident.arrays import Array
from ident.inference.algebra import nonnegative_least_squares
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_form import ModalForm, with_modes
from ident.modes.search.residuals import densities

_LARGEST_HANKEL = 160


class Subspace:
    """Canonical correlations between past and future, from the Fourier coefficients.

    The frequencies up to `top` of the fitted range are stretched over (0, pi) first. That filters
    and decimates with no roll-off, and it moves each pole in a known way.
    """

    def __init__(self, seen: Observations, top: float = 1.0) -> None:
        self._seen = seen
        self._low, high = seen.omega_range
        high = self._low + top * (high - self._low)
        self._step = np.pi / (high - self._low)
        part = seen.coefficients.within(self._low, high)
        m = seen.channels
        self._rows = rows = max(2, min(40, _LARGEST_HANKEL // m, len(part.omega) // (4 * m)))
        bins = 1 << (800 * rows).bit_length()
        nearest = np.rint((part.omega - self._low) * self._step / np.pi * bins).astype(int)
        covariances = np.empty((2 * rows, m, m))
        for i, j in np.ndindex(m, m):
            cross = part.values[:, i] * part.values[:, j].conj()
            binned = np.bincount(nearest, cross.real, bins + 1) + 1j * np.bincount(
                nearest, cross.imag, bins + 1
            )
            covariances[:, i, j] = np.fft.irfft(binned)[: 2 * rows]
        index = np.arange(rows)
        hankel = _block_matrix(covariances[index[:, None] + index + 1])
        lags = index[:, None] - index
        ahead = covariances[np.abs(lags)]
        future = np.where((lags >= 0)[:, :, None, None], ahead, ahead.swapaxes(2, 3))
        roots = [_root(_block_matrix(each)) for each in (future, future.swapaxes(2, 3))]
        weighted = np.linalg.solve(roots[1], np.linalg.solve(roots[0], hankel).T).T
        vectors, correlations, _ = np.linalg.svd(weighted)
        self._observability = roots[0] @ vectors * np.sqrt(correlations)

    def start(self, order: int) -> ModalForm:
        """Independent modes with this order's poles and shapes, sized to match the spectrum."""
        seen, m = self._seen, self._seen.channels
        observability = self._observability[:, : min(order, (self._rows - 1) * m)]
        shift = np.linalg.lstsq(observability[:-m], observability[m:], rcond=None)[0]
        values, vectors = np.linalg.eig(shift)
        keep = (values.imag > 0) | ((values.imag == 0) & (values.real > 0))
        poles = np.log(values[keep] + 0j) / self._step
        rates = np.maximum(np.abs(poles.real), 0.5 / seen.duration)
        shapes = observability[:m] @ vectors[:, keep]
        poles = -np.where(poles.imag > 0, rates, rates + self._low / 2) + 1j * np.where(
            poles.imag > 0, poles.imag + self._low, 0
        )
        return _sized(ModalForm(poles, shapes / np.linalg.norm(shapes, axis=0)), seen)


def _sized(model: ModalForm, seen: Observations) -> ModalForm:
    """Fit the variances of modes and noise to the channels' smoothed periodograms."""
    part = seen.coefficients
    count = len(part.omega)
    edges = np.concatenate([np.geomspace(1, count, 60) - 1, np.linspace(0, count - 1, 600)])
    firsts = np.unique(edges.astype(int) // 4 * 4)
    sizes = np.diff(firsts, append=count)[:, None]
    power = np.add.reduceat(np.abs(part.values) ** 2, firsts) / sizes
    power = np.maximum(power, 1e-20 * power.max())
    omega = np.add.reduceat(part.omega, firsts) / sizes[:, 0]
    columns = [
        np.einsum("wmm->wm", densities(with_modes(model, [j]), omega, seen.step)).real
        for j in range(len(model.poles))
    ] + [np.broadcast_to(unit, power.shape) for unit in np.eye(seen.channels)]
    design = np.column_stack([column.ravel() for column in columns])
    level, counts = power.ravel(), np.broadcast_to(np.sqrt(sizes), power.shape).ravel()
    for _ in range(4):
        weighted = design * (counts / level)[:, None]
        scale = np.linalg.norm(weighted, axis=0) + 1e-300
        target = power.ravel() * counts / level
        variances = nonnegative_least_squares(weighted / scale, target)
        variances = (
            np.maximum(variances, 0.01 * np.linalg.norm(target) / np.sqrt(len(scale))) / scale
        )
        level = np.sqrt(level * (design @ variances))
    sds = np.sqrt(variances)
    modes = len(model.poles)
    return replace(
        model, shapes=model.shapes * sds[:modes], noise_sd=sds[modes:], epoch_s=seen.middle
    )


def _block_matrix(blocks: Array) -> Array:
    rows, _, m, _ = blocks.shape
    return blocks.swapaxes(1, 2).reshape(rows * m, rows * m)


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 1e-12 * values[-1]))
