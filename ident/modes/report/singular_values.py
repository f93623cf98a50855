"""The singular values of the spectral matrix, measured and fitted.

The first peaks at every mode, whichever channels it moves. The second peaks where two modes
overlap. Channels are scaled to the same variance, so that all count whatever their units.
"""

from typing import NamedTuple

import numpy as np

from ident.arrays import Array
from ident.modes.findings import Findings
from ident.modes.likelihood import fourier
from ident.modes.model.modal_form import at_mean_level
from ident.modes.model.simulate import known_part

_CURVES, _MOST_CHANNELS = 3, 64
_FEWEST_AVERAGED = 8


class Curves(NamedTuple):
    """Frequencies by singular values, largest first. `fitted` is empty if the model has none."""

    measured_hz: Array
    measured: Array
    fitted_hz: Array
    fitted: Array
    wide: bool  # whether the modes span enough for a logarithmic axis


def singular_values(result: Findings, points: int = 2000) -> Curves:
    """At no more than about this many frequencies, each an average over its neighbours."""
    record = result.record
    step = record.step_s or record.duration_s / (len(record.time) - 1)
    step = max(step, record.duration_s / (20 * len(record.time)))
    chosen = np.unique(np.linspace(0, len(record.names) - 1, _MOST_CHANNELS).round().astype(int))
    values = record.values[:, chosen]
    part = _coefficients(result, values, step)
    hz, count = part.omega / (2 * np.pi), min(_CURVES, len(chosen))
    if len(hz) < 2:
        return Curves(hz[:0], np.empty((0, count)), hz[:0], np.empty((0, count)), False)
    scale = np.sqrt(np.mean(np.abs(part.values) ** 2, axis=0) * 2 * step * np.ptp(hz)) + 1e-100
    blocks = _blocks(len(hz), points)
    scaled = part.values / scale
    measured = [
        np.linalg.svd(scaled[x], compute_uv=False) ** 2 / (x.stop - x.start) for x in blocks
    ]
    count = min(count, *map(len, measured))
    centres = np.array([hz[x].mean() for x in blocks])
    if result.model.excitation and len(result.model.excitation.start_s):
        # The response is not random, so its spectrum is estimated just as the record's is.
        known = known_part(result.model, record.time)[0][:, chosen] + 0 * values
        known = np.where(result.model.excitation.left_out(record.time)[:, None], values, known)
        response = _coefficients(result, known, step).values / scale
        own = np.array([response[x].T @ response[x].conj() / (x.stop - x.start) for x in blocks])
        matrices = 2 * step * own + _random(result, centres, step, chosen, scale)
        grid, fitted = centres, np.linalg.eigvalsh(matrices)[:, ::-1]
    else:
        grid, fitted = _fitted(result, centres[[0, -1]], step, chosen, scale)
    modes = [x.frequency_hz.value for x in result.modes if x.frequency_hz and not x.background]
    crowded_low = not modes or hz[-1] > max(15 * min(modes), 4 * float(np.median(modes)))
    wide = hz[-1] > 30 * hz[0] and crowded_low
    table = 2 * step * np.array([x[:count] for x in measured])
    return Curves(centres, table, grid, fitted[:, :count], bool(wide))


def _coefficients(result: Findings, values: Array, step: float) -> fourier.Coefficients:
    record = result.record
    part = fourier.transform(record.time, values, step, max(record.duration_s / 20, 20 * step))
    return part.within(*2 * np.pi * np.array(result.band)) if result.band else part


def _random(result: Findings, hz: Array, step: float, chosen: Array, scale: Array) -> Array:
    spectrum = at_mean_level(result.model).spectrum(hz, step)
    return spectrum[:, chosen][:, :, chosen] / np.outer(scale, scale)


def _blocks(count: int, points: int) -> list[slice]:
    """They widen with frequency, as peaks of equal damping do."""
    fewest = min(_FEWEST_AVERAGED, max(count // 40, 2))
    growth, edges = np.log(count) / points / 2, [0]
    while edges[-1] < count:
        edges.append(edges[-1] + max(fewest, int(growth * edges[-1])))
    ends = [*edges[1:-2], count]
    return [slice(*x) for x in zip(edges, ends, strict=False)]


def _fitted(
    result: Findings, span: Array, step: float, chosen: Array, scale: Array
) -> tuple[Array, Array]:
    model = result.model
    near_peaks = model.poles.imag + np.outer([-3, -1.5, -0.7, 0, 0.7, 1.5, 3], model.poles.real)
    even = np.concatenate([space(span[0], span[1], 300) for space in (np.geomspace, np.linspace)])
    grid = np.unique(np.append(even, near_peaks / (2 * np.pi)).clip(*span))
    fitted = []
    for part in np.array_split(grid, 1 + len(grid) * len(model.shapes) ** 2 // 2_000_000):
        fitted.append(np.linalg.eigvalsh(_random(result, part, step, chosen, scale))[:, ::-1])
    return grid, np.vstack(fitted)
