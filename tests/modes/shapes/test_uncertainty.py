import numpy as np
import pytest

import ident
from ident.modes.shapes.uncertainty import as_real, circular, compact, intervals


def inside(truth, error, rng, count):
    """How often each channel's amplitude and phase lie in the intervals of a noisy estimate."""
    hits = []
    for _ in range(count):
        shape = truth + error @ rng.normal(size=error.shape[1])
        largest = np.argmax(np.abs(shape))
        shape, own = shape / shape[largest], error / shape[largest]
        low, high, earliest, latest = intervals(shape, own)
        true = truth / truth[largest]
        turn = np.abs(np.angle(true / shape, deg=True))
        hits.append([(low <= abs(true)) & (abs(true) <= high), turn <= (latest - earliest) / 2])
    return np.mean(hits, axis=0)


def test_intervals_hold_the_truth_also_at_a_node():
    rng = np.random.default_rng(0)
    error = circular(0.02**2 * np.diag([1.0, 2, 1, 3]))
    amplitude, phase = inside(np.array([1, 0.5j, -0.3, 0]), error, rng, 1500)
    assert amplitude[1:] == pytest.approx(0.95, abs=0.02)
    assert phase[1:3] == pytest.approx(0.95, abs=0.02)


def test_being_picked_as_the_largest_of_many_alike_is_allowed_for():
    error = circular(0.02**2 * np.eye(20))
    amplitude, _ = inside(np.ones(20, complex), error, np.random.default_rng(1), 200)
    assert amplitude.mean() > 0.93


def test_an_error_along_the_shape_changes_no_interval():
    shape, error = np.array([1, 0.4 - 0.2j]), circular(1e-4 * np.eye(2))
    wider = compact(np.hstack([error, np.outer(shape, [0.3, 0.2j])]))
    assert wider.shape == (2, 4)
    assert np.allclose(intervals(shape, wider), intervals(shape, error))


@pytest.mark.slow
def test_a_fits_shape_error_is_the_closed_form_for_one_loud_mode():
    """The error across the shape is the noise over the root of the mode's whole energy."""
    model = ident.ModalModel([ident.ModalModel.pole(0.5, 0.05)], [[1], [0.5], [-1]], noise_sd=0.05)
    record = model.simulate(np.arange(600) / 5)
    mode = ident.find_modes(record, real=0, complex=1, cores=1).modes[0]
    across = as_real(np.array([1, 0, 1]) / np.sqrt(2) + 0j) @ as_real(mode.shape_error)
    energy = np.sum((record.values - record.values.mean(axis=0)) ** 2)
    relative = np.linalg.norm(across) / np.linalg.norm(mode.shape)
    assert relative == pytest.approx(0.05 / np.sqrt(energy), rel=0.15)
