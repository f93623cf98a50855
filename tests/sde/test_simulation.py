import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ident
from ident.sde import paths
from ident.sde.signals import read_signals
from ident.sde.stepper import with_memory
from tests.sde import linear


class Given:
    """A generator whose draws are known."""

    def __init__(self, draws):
        self.draws = draws

    def standard_normal(self, shape):
        return self.draws.reshape(shape)


def ends(model, start, draws):
    states, time = with_memory(np.full((len(draws), 1), start)), np.array([0.0, 1.0])
    step = 1 / draws.shape[1]
    return paths.follow(model, states, time, np.empty((2, 0)), step, Given(draws)).reports[:, 0, 0]


@pytest.mark.slow
def test_the_strong_order_is_one():
    model = ident.Model(states={"x": {"drift": "0.2*x", "noise": {"w": "0.4*x"}}})
    fine = np.random.default_rng(0).standard_normal((400, 64))
    exact = np.exp(0.2 - 0.08 + 0.4 * fine.sum(axis=1) / 8)
    counts = np.array([4, 16, 64])
    coarse = (fine.reshape(400, n, -1).sum(axis=2) * np.sqrt(n / 64) for n in counts)
    errors = [np.abs(ends(model, 1.0, draws) - exact).mean() for draws in coarse]
    assert np.polyfit(np.log(1 / counts), np.log(errors), 1)[0] == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_the_weak_order_is_two_for_additive_noise():
    """The end is linear in the draws, so unit draws give its variance exactly."""
    model = ident.Model(states={"x": {"drift": "-x", "noise": {"w": 1}}})
    errors = [np.sum(ends(model, 0.0, np.eye(n)) ** 2) + np.expm1(-2) / 2 for n in (4, 8, 16)]
    assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.05)


@pytest.mark.slow
def test_an_ensemble_has_the_exact_moments():
    model = linear.model()
    run, exact = ident.simulate(model, 3, 1, paths=20_000), ident.predict(model, 3, 1)
    assert_allclose(run.states.mean(axis=0), exact.mean, atol=0.025)
    assert_allclose(run.states.std(axis=0), exact.sd, rtol=0.02)
    noise = run.outputs - run.states @ linear.SEEN.T
    assert_allclose(noise.std(axis=(0, 1)), [0.2, 0.03**0.5], rtol=0.01)


@pytest.mark.slow
def test_the_step_suits_a_well_that_is_flat_at_the_start():
    model = ident.Model(states={"x": {"drift": "-50*x**3", "noise": {"w": 3}}})
    grid = np.linspace(-3, 3, 2001)
    variance = np.average(grid**2, weights=np.exp(-25 * grid**4 / 9))
    assert ident.simulate(model, 4000, 1).states.var() == pytest.approx(variance, rel=0.06)


@pytest.mark.slow
def test_a_seed_repeats_a_run():
    first, again, other = (ident.simulate("swing", 1, 10, seed=x).outputs for x in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.slow
def test_inputs_hold_from_their_row_and_jumps_from_their_time():
    model = ident.Model(inputs={"u": 9}, states={"x": {"drift": "u"}})
    inputs = {"time": [0, 0.3, 0.45], "pump": [1, 2, -1]}
    jumps = [(0.1, "x", 5), (0.55, "x", 1)]
    frame = ident.simulate(
        model, 0.6, 10, inputs=inputs, columns={"u": "pump"}, jumps=jumps
    ).to_frame()
    assert list(frame) == ["time", "u", "x"]
    assert_allclose(frame.u, [1, 1, 1, 2, 2, -1, -1])
    assert_allclose(frame.x, [0, 5.1, 5.2, 5.3, 5.5, 5.55, 6.45])


@pytest.mark.slow
def test_a_state_leaves_its_bound_as_soon_as_the_drift_turns():
    model = ident.Model(states={"x": {"drift": "2 - t", "max": 1}})
    assert_allclose(ident.simulate(model, 3, 1).states[0, :, 0], [0, 1, 1, 0.5], atol=1e-6)


@pytest.mark.slow
def test_a_path_that_explodes_says_when():
    with pytest.raises(ident.ComputationError, match="after 2 s"):
        ident.simulate(ident.Model(states={"x": {"drift": "x**2", "initial": 0.4}}), 5, 1)


def test_cleaning_never_touches_an_input():
    rng = np.random.default_rng(0)
    spiky = 1 + 0.01 * rng.standard_normal(300)
    spiky[100] = 50
    other = 1 + 0.01 * rng.standard_normal(300)
    other[200] = 50
    data = {"time": np.arange(300.0), "u": spiky, "y": other}
    assert_array_equal(read_signals(linear.model(), data).outputs[:, 0], other)
    cleaned = read_signals(linear.model(), data, clean=True)
    assert_array_equal(cleaned.inputs[:, 0], spiky)
    assert np.isnan(cleaned.outputs[200, 0])


def test_absent_columns_are_named():
    with pytest.raises(ident.InputError, match="--map y=COLUMN"):
        read_signals(linear.model(), {"time": [0, 1], "volts": [1, 2]})
    signals = read_signals(linear.model(), {"time": [0, 1], "y": [1, 2]})
    assert "z, so that output" in signals.warnings[0] and "held at 0" in signals.warnings[1]


def test_an_input_that_changes_between_rows_is_remarked_on():
    model = ident.Model(inputs={"u": 0}, states={"x": {"drift": "u"}})
    on, off = (ident.simulate(model, 2, 1, inputs={"time": [0, x], "u": [0, 1]}) for x in (1, 0.5))
    assert on.warnings == () and "between rows, first at 0.5 s" in off.warnings[0]
    assert off.states[0, -1, 0] == pytest.approx(1.5)
