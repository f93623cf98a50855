"""Implicit and exact steps, against SciPy."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import ident

ROBERTSON = {
    "a": {"drift": "-0.04*a + 1e4*b*c", "initial": 1, "initial_sd": 0.05},
    "b": {"drift": "0.04*a - 1e4*b*c - 3e7*b**2"},
    "c": {"drift": "3e7*b**2", "noise": {"w": 1e-4}},
}


@pytest.mark.slow
def test_the_mean_and_covariance_of_stiff_kinetics_follow_radau():
    def rate(_, y):
        (a, b, c), spread = y[:3], y[3:].reshape(3, 3)
        back, away = 1e4 * b * c - 0.04 * a, 3e7 * b**2
        slope = np.array([[-0.04, 1e4 * c, 1e4 * b], [0, 0, 0], [0, 6e7 * b, 0]])
        slope[1] = -slope[0] - slope[2]
        change = slope @ spread + spread @ slope.T + np.diag([0, 0, 1e-8])
        return [back, -back - away, away, *change.ravel()]

    start, times = [1, 0, 0, 0.05**2, *[0] * 8], np.arange(5) * 2500.0
    y = solve_ivp(
        rate, (0, 1e4), start, "Radau", times, rtol=1e-6, atol=[1e-9, 1e-14, 1e-9, *[1e-13] * 9]
    ).y.T
    found = ident.predict(ident.Model(states=ROBERTSON), 1e4, 1 / 2500)
    assert_allclose(found.mean, y[:, :3], rtol=1e-5)
    assert_allclose(found.covariance.reshape(-1, 9), y[:, 3:], rtol=1e-4, atol=1e-18)


@pytest.mark.slow
def test_a_relaxation_oscillator_follows_lsoda():
    states = {"x": {"drift": "v", "initial": 2}, "v": {"drift": "1000*(1 - x**2)*v - x"}}
    expected = solve_ivp(
        lambda _, y: [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]],
        (0, 3000),
        [2, 0],
        "LSODA",
        np.arange(7) * 500,
        rtol=1e-10,
        atol=1e-12,
    ).y[0]
    found = ident.simulate(ident.Model(states=states), 3000, 1 / 500).states[0, :, 0]
    assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("fast", [3.0, 1e5, 1e11])
def test_a_linear_model_is_stepped_exactly_however_stiff(fast):
    states = {
        "a": {"drift": "fast*(u - a)", "noise": {"w": "sqrt(2*fast)"}},
        "b": {"drift": "a - b/2", "noise": {"v": 1}},
    }
    model = ident.Model(parameters={"fast": fast}, inputs={"u": {"hold": "linear"}}, states=states)
    found = ident.predict(model, 80, 1 / 40, inputs={"time": [0, 80], "u": [0, 80]})
    drift = np.array([[-fast, 0], [1, -0.5]])
    settled = scipy.linalg.solve_continuous_lyapunov(drift, -np.diag([2 * fast, 1]))
    assert_allclose(found.mean[-1], [80 - 1 / fast, 2 * (78 - 1 / fast)], rtol=1e-12)
    assert_allclose(found.covariance[-1], settled, rtol=1e-10, atol=1e-14)


@pytest.mark.slow
def test_a_fast_state_without_noise_of_its_own_does_not_shorten_the_noise_step():
    states = {"x": {"drift": "-x", "noise": {"w": 1}}, "meter": {"drift": "1e6*(x - meter)"}}
    run = ident.simulate(ident.Model(states=states), 3000, 1)
    assert run.step_s > 0.01 and run.warnings == ()
    assert_allclose(run.states[0].var(axis=0), 0.5, rtol=0.08)
