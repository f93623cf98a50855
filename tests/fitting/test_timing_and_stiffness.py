"""Fits of models that switch, wait or are stiff, and the doubts that a fit must voice."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import ident
from ident.fitting.likelihood import FilterPosterior
from ident.fitting.unknowns import choose_unknowns
from ident.sde.signals import read_signals
from tests.fitting.test_fit import fit, holds, level
from tests.sde import linear, plant

pytestmark = pytest.mark.slow


def free(value, **more):
    return {"value": value, "min": 0, "free": True, **more}


def lag(drive, inputs=None, **parameters):
    return ident.Model(
        parameters={"K": free(1), "tau": free(10), "s": free(0.1), **parameters},
        inputs=inputs or {},
        states={"x": {"drift": f"(K*{drive} - x)/tau"}},
        outputs={"y": {"value": "x", "noise_sd": "s"}},
    )


@pytest.mark.parametrize(
    ("model", "data", "names", "rule"),
    [
        (plant.noisy().with_values(flush=6.37), plant.record, "lag wait on flush k", "explicit"),
        (
            plant.noisy(1e-5).with_values(flush=6.37),
            plant.record,
            "lag wait on flush k",
            "implicit",
        ),
        (linear.model().with_values(c=5000), linear.record, "k c v.noise.b", "exact"),
    ],
    ids=["explicit", "implicit", "exact"],
)
def test_each_rule_has_the_gradient_of_what_estimate_gives(model, data, names, rule):
    records = (read_signals(model, data()),)
    model, unknowns = choose_unknowns(model, records, names.split(), [])
    posterior = FilterPosterior(model, ident.Method(), records, tuple(unknowns), 0.01, 0.0)
    point = posterior.origin
    posterior = replace(posterior.sited(point), tolerance=1e-6, anchor=point)
    values, gradient = posterior.evaluate(point[None])
    assert posterior.plan(point, 0).rule.name == rule
    assert values[0] == pytest.approx(ident.estimate(model, data()).log_likelihood, abs=2e-3)
    shifts = 1e-7 * np.eye(len(point))
    ahead, behind = (posterior.evaluate(point + x * shifts)[0] for x in (1, -1))
    assert_allclose(gradient()[0], (ahead - behind) / 2e-7, rtol=1e-3, atol=1e-3)


def test_a_switching_time_is_fitted_as_least_squares_fits_it():
    def curve(t, gain, tau, theta):
        return gain * -np.expm1(-(t - theta).clip(0) / tau)

    time = np.arange(100.0)
    y = curve(time, 2, 20, 7.5) + 0.05 * np.random.default_rng(1).standard_normal(100)
    best, covariance = curve_fit(curve, time, y, [2, 20, 7.5])
    result = fit(lag("(t > theta)", theta=free(5)), {"time": time, "y": y})
    theta = result.parameters["theta"]
    assert theta.value == pytest.approx(best[2], abs=0.01) and result.warnings == ()
    assert theta.high - theta.low == pytest.approx(3.92 * covariance[2, 2] ** 0.5, rel=0.1)


def test_a_long_dead_time_is_found_from_a_short_one():
    model = lag("delay(u, dead)", {"u": 0}, dead=free(1))
    u = {"time": np.arange(0, 300, 3), "u": np.random.default_rng(0).choice([-1, 1], 100)}
    record = ident.simulate(model.with_values(dead=23.4, tau=3), 300, 1, inputs=u).record()
    found = fit(model, record).parameters
    assert holds(found["dead"], 23.4) and found["dead"].high - found["dead"].low < 0.5


def test_a_smooth_input_that_was_held_is_remarked_on():
    time = np.arange(0, 200, 0.02)
    u = np.sin(0.1 * time) + np.sin(0.23 * time)
    y = signal.lsim(([1], [2, 1]), u, time)[1][::50] + np.random.default_rng(0).normal(0, 0.03, 200)
    data, model = {"time": time[::50], "u": u[::50], "y": y}, lag("u", {"u": {}})
    assert any('hold = "linear" on u' in x for x in fit(model, data).warnings)
    result = fit(model.with_values({"u.hold": "linear"}), data)
    assert holds(result.parameters["tau"], 2) and result.warnings == ()


def test_the_corners_that_straight_lines_cut_off_an_input_widen_the_intervals():
    time = np.arange(200.0)
    u, y = (np.imag(gain * np.expm1(0.5j * time)) for gain in (1, 1 / (1 + 1j)))
    y += 0.5 * np.expm1(-time / 2) + np.random.default_rng(0).normal(0, 0.01, 200)
    model = lag("u", {"u": {"hold": "linear"}})
    gain = fit(model, {"time": time, "u": u, "y": y}, starts=2).parameters["K"]
    assert gain.value == pytest.approx(1 + 0.5**2 / 12, abs=0.005)
    assert 0.99 < gain.low < 1 and gain.value < gain.high < 1.03


def test_the_test_cell_has_the_likelihood_that_pysip_finds(public_data):
    model = ident.Model(
        parameters={"Ro": free(1e-2), "Ri": free(1e-3), "Cw": free(1e7), "Ci": free(1e6)},
        inputs={"T_ext": {"hold": "linear"}, "P_hea": {"hold": "linear"}},
        states={
            "Tw": {
                "drift": "((T_ext - Tw)/Ro + (Ti - Tw)/Ri)/Cw",
                "noise": {"w": 1e-3},
                "initial": 25,
                "initial_sd": 0.1,
            },
            "Ti": {"drift": "((Tw - Ti)/Ri + P_hea)/Ci", "initial": 26.7, "initial_sd": 0.1},
        },
        outputs={"T_int": {"value": "Ti", "noise_sd": 0.01}},
    )
    more = "Tw.noise.w,Tw.initial,T_int.noise_sd"
    result = fit(model, public_data / "other" / "test_cell.csv", free=more, starts=2)
    assert result.log_likelihood == pytest.approx(331.06, abs=0.05)


def test_records_share_all_but_their_own_parameters_and_say_what_was_freed():
    model = lag("u", {"u": 1}).with_values({"K.per_record": True})
    records = [ident.simulate(model.with_values(K=x), 50, 2, seed=x).record() for x in (1, 3)]
    loose = fit(model, records, starts=2)
    assert "its own x.initial" in loose.warnings[-1] and "x.initial[2]" in loose.parameters
    known = fit(model.with_values({"x.initial_sd": 0}), records, starts=2)
    assert list(known.parameters) == ["K[1]", "K[2]", "tau", "s"] and known.warnings == ()
    assert all(map(holds, known.parameters.values(), [1, 3, 10, 0.1]))
    assert fit(model, records, fix="x.initial", starts=2).parameters == known.parameters


def test_a_parameter_that_only_moves_a_jump_gets_the_whole_step():
    model = ident.Model(
        parameters={"edge": free(3)},
        states={"x": {"drift": 1}},
        outputs={"y": {"value": "x > edge", "noise_sd": 0.1}},
    )
    time = np.arange(30.0)
    y = (time > 12.5) + 0.1 * np.random.default_rng(0).standard_normal(30)
    edge = fit(model, {"time": time, "y": y}, starts=2).parameters["edge"]
    assert_allclose([edge.low, edge.high], [12, 13], atol=0.05)


def test_what_one_sinusoid_cannot_separate_is_listed():
    model = lag("delay(u, dead)", {"u": {"hold": "linear"}}, dead=free(1)).with_values(start=-200)
    time = np.arange(-200, 100.0)
    y = np.where(time < 0, np.nan, 1.2 * np.sin(0.2 * time - 1))
    y += 0.05 * np.random.default_rng(0).standard_normal(300)
    result = fit(
        model.with_values(tau=3), {"time": time, "u": np.sin(0.2 * time), "y": y}, starts=2
    )
    assert result.inseparable == (("K", "tau", "dead"),)


def test_an_uncertain_start_does_not_hide_what_one_sinusoid_cannot_separate():
    model = ident.Model(
        parameters={"K": free(1), "m": free(1), "c": free(1)},
        states={
            "x": {"drift": "v", "initial_sd": 10},
            "v": {"drift": "(K*sin(0.7*t) - c*v - x)/m", "initial_sd": 10},
        },
        outputs={"y": {"value": "x", "noise_sd": 0.05}},
    )
    time, noise = np.arange(150) / 4, np.random.default_rng(0).normal(0, 0.05, 150)
    steady = np.imag(3 / np.polyval([2, 1.2, 1], 0.7j) * np.exp(0.7j * time))
    assert fit(model, {"time": time, "y": steady + noise}, starts=2).inseparable == (
        ("K", "m", "c"),
    )
    from_rest = signal.lsim(([3], [2, 1.2, 1]), np.sin(0.7 * time), time)[1]
    found = fit(model, {"time": time, "y": from_rest + noise}, starts=2).parameters
    assert all(map(holds, found.values(), [3, 2, 1.2]))


def test_a_dose_between_two_rows_trades_its_size_against_its_time():
    model = ident.Model(
        parameters={"when": free(5), "dose": free(20)},
        states={"x": {"drift": "-0.2*x"}},
        events=[{"time": "when", "set": {"x": "x + dose"}}],
        outputs={"y": {"value": "x", "noise_sd": 0.02}},
    )
    time = np.arange(12.0)
    y = (time > 4.5) * 25 * np.exp(-0.2 * (time - 4.5))
    found = fit(model, {"time": time, "y": y}, starts=2).parameters
    assert_allclose([found["when"].low, found["when"].high], [4, 5], atol=0.05)
    assert_allclose([found["dose"].low, found["dose"].high], 25 * np.exp([-0.1, 0.1]), rtol=0.01)


@pytest.mark.parametrize("profile", [False, True])
def test_few_values_and_a_fitted_noise_give_students_interval(profile):
    y = np.random.default_rng(0).normal(30, 0.5, 9)
    result = fit(level(), {"time": np.arange(9), "y": y}, free="y.noise_sd", profile=profile)
    mean, noise = result.parameters.values()
    reach = stats.t.ppf(0.975, 8) * stats.sem(y)
    assert_allclose([mean.value - mean.low, mean.high - mean.value], reach, rtol=0.03)
    assert noise.high == pytest.approx(y.std() * (9 / stats.chi2.ppf(0.025, 8)) ** 0.5, rel=0.05)


def test_the_checks_tell_the_time_in_the_models_unit():
    y = np.random.default_rng(0).normal(3, 0.5, 200) + 9 * (np.arange(200) == 70)
    result = fit(level().with_values(time_unit="h"), {"time": np.arange(200), "y": y})
    assert any("at 70 h" in x for x in result.warnings)
    assert result.plot("residuals").axes[0].get_xlabel() == "Time (h)"


def test_heavy_tails_are_fitted_as_scipy_fits_them():
    y = stats.t(3, 5, 0.5).rvs(400, random_state=0)
    outputs = {"y": {"value": "x", "noise": "student", "noise_sd": 1}}
    model = ident.Model(states={"x": {"drift": 0, "initial": 4}}, outputs=outputs)
    result = fit(
        model, {"time": np.arange(400), "y": y}, free="y.dof,x.initial,y.noise_sd", starts=2
    )
    assert_allclose([x.value for x in result.parameters.values()], stats.t.fit(y), rtol=2e-3)
    assert holds(result.parameters["y.dof"], 3) and result.warnings == ()


def test_a_chaotic_model_gets_noise_and_a_warning():
    def rate(_, x):
        return [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]

    time = np.arange(0, 20, 0.05)
    x = solve_ivp(rate, (0, 20), [-8, 7, 27], "DOP853", time, rtol=1e-10, atol=1e-10).y[0]
    model = ident.Model(
        parameters={"sigma": free(7), "rho": free(20), "beta": free(2)},
        states={
            "x": {"drift": "sigma*(y - x)", "initial": -8, "initial_sd": 2},
            "y": {"drift": "x*(rho - z) - y", "initial_sd": 10},
            "z": {"drift": "x*y - beta*z", "initial": 25, "initial_sd": 10},
        },
        outputs={"seen": {"value": "x", "noise_sd": 0.5}},
    )
    result = fit(
        model, {"time": time, "seen": x + np.random.default_rng(2).normal(0, 0.5, 400)}, starts=2
    )
    assert all(map(holds, result.parameters.values(), [10, 28, 8 / 3]))
    assert "chaotic" in result.warnings[0]


def test_a_fit_that_runs_out_of_time_reports_what_it_has():
    model = lag("u", {"u": 1})
    record = ident.simulate(model, 50, 2).record()
    result = fit(model.with_values(K=3), record, time_limit_s=1e-9, sample=True)
    assert result.parameters["K"].value == pytest.approx(3) and result.draws is None
    assert np.isnan(result.parameters["K"].low)
    assert any("time limit ended the search" in x for x in result.warnings)
