"""A mode's shape in a set-up whose own search did not find it.

The other set-ups give its pole, and its shape on the shared channels. Those are enough to estimate
its amplitude at each frequency near its peak, however faint, and the set-up's other channels are
then regressed on that amplitude.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ident.arrays import Array
from ident.modes.setups.joining import Piece
from ident.modes.shapes.uncertainty import circular, compact

_HALF_WIDTHS = 10
"""The window, on each side of the peak."""
_FAINTEST = 0.1
"""The least height of a peak over its floor that is assumed."""
_PRIOR_SPREAD = 1.5
"""Before the data, an entry's spread over that of the entries already known."""


class Spectrum(NamedTuple):
    """A set-up's Fourier coefficients, on these of the result's channels, scaled as pieces are."""

    channels: Array
    omega: Array
    values: Array


def extended(
    known: Piece, pole: complex, spectrum: Spectrum, others: Sequence[tuple[complex, Piece]]
) -> Piece:
    """`known`, with the channels of a set-up added. `others` are the modes that may lie near.

    Where the set-up holds no trace of the mode, the new entries are zero, with a wide error.
    """
    shared = np.isin(spectrum.channels, known.channels)
    anchor, count = known.on(spectrum.channels[shared]), int(np.sum(~shared))
    spread = _PRIOR_SPREAD**2 * np.mean(np.abs(known.shape) ** 2)
    entries, covariance = np.zeros(count, complex), spread * np.eye(count, dtype=complex)
    carried = np.zeros((count, known.error.shape[1]))
    if found := _regressed(anchor, pole, spectrum, shared, others):
        raw, scatter, gauge = found
        gain = spread * np.linalg.inv(scatter + covariance)
        entries, covariance = gain @ raw, spread * (np.eye(count) - gain)
        carried = np.outer(entries, gauge.conj() @ anchor.error)
    own = circular(covariance)
    error = np.block([[known.error, np.zeros((len(known.shape), 2 * count))], [carried, own]])
    channels = np.concatenate([known.channels, spectrum.channels[~shared]])
    return Piece(channels, np.concatenate([known.shape, entries]), compact(error))


def _regressed(
    anchor: Piece,
    pole: complex,
    spectrum: Spectrum,
    shared: Array,
    others: Sequence[tuple[complex, Piece]],
) -> tuple[Array, Array, Array] | None:
    """The new entries, their covariance, and the weights on the anchor that set their scale.

    Given the shared channels, the others' expected value is linear in each mode's expected
    amplitude and in what those leave unexplained. The last takes up any correlated floor.
    """
    omega = spectrum.omega
    spacing = np.ptp(omega) / max(len(omega) - 1, 1)
    width = max(abs(pole.real), spacing / 2)
    reach = max(_HALF_WIDTHS * width, (20 + 3 * len(anchor.shape)) * spacing)
    rows = np.abs(omega - pole.imag) < reach
    if not anchor.shape.any() or np.abs(omega - pole.imag).min() > 2 * width:
        return None
    near = [(pole, anchor)] + [
        (other, piece.on(anchor.channels))
        for other, piece in others
        if abs(other.imag - pole.imag) < 2 * reach + 3 * abs(other.real)
    ]
    near = [(x, part) for x, part in near if len(part.shape) == len(anchor.shape)]
    poles, shapes = np.array([x for x, _ in near]), np.column_stack([x.shape for _, x in near])
    if rows.sum() < 2 * (len(poles) + len(shapes)):
        return None
    peaks = 1 / (
        1 + ((omega[rows, None] - poles.imag) / np.maximum(abs(poles.real), spacing / 2)) ** 2
    )
    given, wanted = spectrum.values[rows][:, shared], spectrum.values[rows][:, ~shared]
    amplitudes, seen, floor = _amplitudes(given, shapes, peaks)
    regressors = np.hstack([amplitudes, given - amplitudes @ shapes.T])
    sizes = np.linalg.norm(regressors, axis=0) + 1e-100
    inverse = np.linalg.pinv(regressors / sizes, 1e-7) / sizes[:, None]
    leverage = np.einsum("kj,jk->k", regressors, inverse).real.clip(0, 0.95)
    residuals = (wanted - regressors @ (inverse @ wanted)) / np.sqrt(1 - leverage)[:, None]
    entries, weights = inverse[0] @ wanted, np.abs(inverse[0]) ** 2
    # The residuals at the peak may be larger than the rest, but are too few to trust if smaller.
    power = np.abs(residuals) ** 2
    usual = power.mean(axis=0) + 1e-100
    excess = np.sqrt(np.maximum(weights @ power / weights.sum() / usual, 1))
    scatter = weights.sum() * (residuals * excess).T @ (residuals * excess).conj() / len(power)
    scatter = 0.8 * scatter + 0.2 * np.diag(np.diag(scatter))
    # A faint peak's height is uncertain, and the entries are inversely proportional to it.
    faintness = np.average(1 - seen, weights=seen + 1e-100)
    height_variance = faintness**2 / (np.sum((seen - seen.mean()) ** 2) + 1e-12)
    scatter += height_variance * np.outer(entries, entries.conj())
    gauge = np.linalg.solve(floor, anchor.shape)
    return entries, scatter, gauge / np.vdot(anchor.shape, gauge)


def _amplitudes(values: Array, shapes: Array, peaks: Array) -> tuple[Array, Array, Array]:
    """Each mode's expected amplitude at each frequency, with its peak's height and a floor fitted.

    Also returns the part of the first mode's variance that is recovered at each, and the floor.
    """
    floor = values.T @ values.conj() / len(values)
    ridge = (1e-9 * np.trace(floor).real + 1e-100) * np.eye(len(floor))
    heights = np.trace(floor).real / (np.sum(np.abs(shapes) ** 2, axis=0) + 1e-100)
    for _ in range(150):  # MacKay's update for the heights, and an EM step for the floor
        floor = floor + ridge
        heights[0] = max(
            heights[0], _FAINTEST / np.vdot(shapes[:, 0], np.linalg.solve(floor, shapes[:, 0])).real
        )
        variances = heights * peaks
        inverse = np.linalg.inv((shapes * variances[:, None]) @ shapes.conj().T + floor)
        white = np.einsum("kmn,kn->km", inverse, values)
        scores = white @ shapes.conj()
        precisions = np.sum(shapes.conj() * (inverse @ shapes), axis=1).real
        ratio = np.sum(peaks * np.abs(scores) ** 2, axis=0) / (
            np.sum(peaks * precisions, axis=0) + 1e-300
        )
        heights = heights * np.sqrt(ratio)
        change = floor @ (white.T @ white.conj() / len(values) - inverse.mean(axis=0)) @ floor
        floor = floor + (change + change.conj().T) / 2
    return variances * scores, (variances * precisions)[:, 0], floor
