from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from scipy.optimize import curve_fit, minimize
from scipy.stats import norm, t

import ident
from ident.fitting.likelihood import FilterPosterior
from ident.fitting.unknowns import Unknown, choose_unknowns
from ident.sde.signals import read_signals
from tests.sde import linear

SWING = ident.load_model("swing", case="sampled")
LEVELS = {"time": np.arange(40.0), "y": 3 + 0.5 * np.random.default_rng(0).standard_normal(40)}


def fit(*given, **options):
    return ident.fit(*given, cores=1, **options)


def level(**more):
    """y = level + noise, whose fit is known in closed form."""
    return ident.Model(
        parameters={"level": {"value": 1, "free": True, **more}},
        states={"x": {"drift": 0, "initial": "level"}},
        outputs={"y": {"value": "x", "noise_sd": 0.5}},
    )


def holds(estimate, truth, slack=1.7):
    """Within the 95% interval, widened to about 3.3 standard errors."""
    return (
        slack * (estimate.low - estimate.value)
        < truth - estimate.value
        < slack * (estimate.high - estimate.value)
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ekf", "cubature", "carleman"])
def test_the_gradient_is_that_of_the_likelihood_that_estimate_gives(method):
    runs = [ident.simulate(SWING, 2, 25, seed=seed).record() for seed in (0, 1)]
    records = tuple(read_signals(SWING, each) for each in runs)
    model, unknowns = choose_unknowns(SWING, records, ["M", "Pm", "s1", "power.noise_sd"], [])
    posterior = FilterPosterior(model, ident.Method(method), records, tuple(unknowns), 0.0025, 0.0)
    point = posterior.origin
    values, gradient = posterior.evaluate(point[None])
    assert values[0] == pytest.approx(
        sum(ident.estimate(SWING, x, method).log_likelihood for x in runs), abs=1e-4
    )
    shifts = 1e-6 * np.eye(len(point))
    differences = (
        posterior.evaluate(point + shifts)[0] - posterior.evaluate(point - shifts)[0]
    ) / 2e-6
    assert_allclose(gradient()[0], differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0.5, np.inf), (-np.inf, 4), (0.5, 4)])
@pytest.mark.parametrize("prior", [None, {"mean": 1, "sd": 2}, {"median": 1, "factor": 3}])
def test_every_prior_is_a_density_with_the_right_slope(bounds, prior):
    low = max(bounds[0], 0) if "median" in (prior or ()) else bounds[0]
    z = np.linspace(-18, 18, 40_001)
    density, slope, _ = Unknown("a", 0, 2.0, low, bounds[1], prior).log_prior(z, 1.0)
    assert trapezoid(np.exp(density), z) == pytest.approx(1, abs=1e-5)
    assert_allclose(
        np.gradient(density, z)[15_000:25_000], slope[15_000:25_000], rtol=1e-4, atol=1e-4
    )


@pytest.mark.slow
def test_the_maximum_is_that_of_an_independent_optimiser():
    data = linear.record(60)

    def loss(values):
        return -ident.estimate(
            linear.model().with_values(k=values[0], c=values[1]), data
        ).log_likelihood

    expected = minimize(loss, [4, 0.5], method="Nelder-Mead", options={"xatol": 1e-5})
    result = fit(linear.model().with_values(k=12, c=0.17), data, free="k,c")
    assert_allclose([x.value for x in result.parameters.values()], expected.x, rtol=2e-3)
    assert result.log_likelihood == pytest.approx(-expected.fun, abs=1e-4)


@pytest.mark.slow
def test_profiles_agree_with_the_closed_form():
    result = fit(level(), LEVELS, free="y.noise_sd", profile=True)
    mean, sd = LEVELS["y"].mean(), LEVELS["y"].std()
    reach = sd * t.ppf(0.975, 39) / 39**0.5
    positions, drops = result.profiles["level"]
    assert_allclose(drops, 20 * np.log1p(((positions - mean) / sd) ** 2), atol=0.01)
    found = result.parameters["level"]
    assert_allclose(
        [found.value, found.low, found.high], [mean, mean - reach, mean + reach], atol=2e-3
    )
    assert result.parameters["y.noise_sd"].value == pytest.approx(sd, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("sample", [False, True])
def test_a_stated_prior_gives_the_conjugate_posterior_and_evidence(sample):
    result = fit(level(prior={"mean": 2.5, "sd": 0.2}), LEVELS, sample=sample, effective_size=1500)
    precision = 40 / 0.25 + 1 / 0.04
    mean, sd = (LEVELS["y"].sum() / 0.25 + 2.5 / 0.04) / precision, precision**-0.5
    found = result.parameters["level"]
    assert_allclose(
        [found.value, found.low, found.high], mean + sd * np.array([0, -1.96, 1.96]), atol=0.2 * sd
    )
    joint = norm.logpdf(LEVELS["y"], mean, 0.5).sum() + norm.logpdf(mean, 2.5, 0.2)
    assert result.log_evidence == pytest.approx(joint - norm.logpdf(0, 0, sd), abs=0.03)


@pytest.mark.slow
def test_swing_parameters_are_recovered_from_a_factor_of_three_off():
    start = SWING.with_values({"M": 0.6, "D": 0.083, "s1": 0.24, "power.noise_sd": 0.033})
    result = fit(
        start,
        ident.simulate(SWING, 20, 50, seed=4).record(),
        free=["M", "D", "s1", "power.noise_sd"],
    )
    assert all(map(holds, result.parameters.values(), [0.2, 0.25, 0.08, 0.1]))
    assert result.warnings == ()


@pytest.mark.slow
def test_an_output_error_fit_finds_a_far_frequency_and_each_records_own_start():
    truth = ident.load_model("machine", values={"reactive.noise_sd": 0.02})
    records = [
        ident.simulate(truth.with_values({"angle.initial": x}), 15, 25).record() for x in (1.6, 0.5)
    ]
    start = truth.with_values({"M": 0.08, "D": 0.0017, "angle.initial": 1})
    found = fit(start, records, free="M,D").parameters
    expected = {"M": 0.0265, "D": 0.005, "angle.initial[1]": 1.6, "angle.initial[2]": 0.5}
    assert all(holds(found[name], value) for name, value in expected.items())


@pytest.mark.slow
@pytest.mark.parametrize("second", [1, 9])
def test_uncertain_starts_are_freed_only_if_the_records_need_it(second):
    truths = (linear.model().with_values({"x.initial": x}) for x in (1, second))
    records = [ident.simulate(each, 20, 5, seed=i).record() for i, each in enumerate(truths)]
    found = fit(linear.model(), records, free="k", starts=2).parameters
    assert holds(found["k"], 4)
    assert list(found) == ["k"] if second == 1 else holds(found["x.initial[2]"], 9)


@pytest.mark.slow
def test_a_stiff_model_is_fitted():
    model = ident.Model(
        parameters={"k": {"value": 1, "min": 0, "free": True}},
        states={
            "fast": {"drift": "2000*(sin(t) - fast)"},
            "x": {"drift": "k*(fast - x)", "noise": {"w": 0.05}},
        },
        outputs={"y": {"value": "x", "noise_sd": 0.02}},
    )
    result = fit(model.with_values(k=3), ident.simulate(model, 10, 10).record(), starts=2)
    assert holds(result.parameters["k"], 1) and result.warnings == ()


@pytest.mark.slow
def test_parameters_seen_only_together_are_named():
    record = ident.simulate(SWING, 10, 50).record()
    result = fit(SWING, record, free="D,E,V,X", starts=2)
    assert result.inseparable == (("E", "V", "X"),) and "only E*V/X = 4." in result.warnings[0]
    assert np.isnan([result.parameters[x].low for x in "EVX"]).all()
    alone = fit(SWING, record, free="D,E", starts=2).parameters["D"]
    assert_allclose(
        [result.parameters["D"].low, result.parameters["D"].high],
        [alone.low, alone.high],
        rtol=0.01,
    )


@pytest.mark.slow
def test_a_noise_that_is_absent_gets_an_upper_limit():
    record = ident.simulate(SWING.with_values(s1=0, s2=0), 10, 50, seed=1).record()
    found = fit(SWING.with_values(s2=0), record, free="s1").parameters["s1"]
    assert found.low == 0 and found.value < found.high < 0.01


@pytest.mark.slow
def test_validation_uses_only_the_first_outputs():
    truth = ident.load_model("two_tanks", values={"alpha": 0.01})
    pump = {"time": [0, 200, 400], "u": [5.8, 3, 5]}
    record = ident.simulate(truth, 600, 0.5, inputs=pump).record()
    other = ident.simulate(truth.with_case("high"), 600, 0.5, inputs=pump, seed=1).to_frame()
    first = fit(truth.with_values(c=1), record, free="c", validate=other).validation
    assert first.simulation_rmse["level"] == pytest.approx(0.1, rel=0.2)
    assert first.prediction_rmse["level"] == pytest.approx(0.1, rel=0.2)
    other.loc[50:, "level"] += 5
    assert_allclose(
        fit(truth.with_values(c=1), record, free="c", validate=other).validation.simulated,
        first.simulated,
    )


@pytest.mark.slow
def test_the_evidence_prefers_the_true_model():
    truth = ident.load_model("duffing", values={"x.initial": 1.5})
    rival = truth.with_values({"cubic": 0, "cubic.free": False})
    result = fit(
        rival, ident.simulate(truth, 10, 25).record(), fix="gain", against=[truth], starts=2
    )
    assert result.candidates[1].probability > 0.999 and "favours duffing_2" in result.warnings[-1]


@pytest.mark.slow
def test_draws_reach_arviz_whatever_the_unknowns_are_called():
    model = ident.Model(
        parameters={"draw": {"value": 1, "free": True}},
        states={"x": {"drift": 0, "initial": "draw"}},
        outputs={"y": {"value": "x", "noise_sd": 0.5}},
    )
    result = fit(model, LEVELS, sample=True, budget=50, effective_size=10**6, against=[level()])
    assert np.array_equal(result.to_arviz().posterior["draw_2"], result.draws["draw_2"])
    assert np.array_equal(result.posterior.posterior["draw_2"], result.draws["draw_2"])
    assert result.draws["draw_2"].mean() == pytest.approx(LEVELS["y"].mean(), abs=0.05)
    assert any(x.startswith("On the rival model_2: Sampling stopped") for x in result.warnings)
    with pytest.raises(ident.InputError, match="sample=True"):
        replace(result, draws=None).to_arviz()


@pytest.mark.slow
def test_a_saved_fit_loads_again(tmp_path):
    result = replace(fit(level(), LEVELS, profile=True, validate=LEVELS), command="<b>")
    loaded = ident.load_result(result.save(tmp_path / "fit"))
    assert loaded.parameters == result.parameters and loaded.to_dict()["validation"]
    assert ident.load_model(tmp_path / "fit").parameters == result.model.parameters
    assert "&lt;b&gt;" in (tmp_path / "fit" / "report.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": "levl"}, "Did you mean 'level'"),
        ({"free": "y.value"}, "y.value is the expression 'x'"),
        ({"method": "tuned/method.toml"}, "--method tuned.method.toml: "),
        ({"fix": "level"}, "nothing is free"),
        ({"method": "particle"}, "--method must be"),
        ({"stop": 0}, "too few"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(ident.InputError, match=message):
        fit(level(), LEVELS, **options)


@pytest.mark.slow
def test_the_cascaded_tanks_benchmark(public_data):
    folder = public_data / "tanks"
    result = fit("cascaded_tanks", folder / "estimation.csv", validate=folder / "validation.csv")
    assert result.validation.simulation_rmse["y"] <= 0.27


@pytest.mark.slow
def test_a_row_without_outputs_may_lie_where_they_have_no_slope(tmp_path):
    (tmp_path / "fill.toml").write_text(
        "[parameters]\nk = { value = 0.5, min = 0, free = true }\n"
        '[states.x]\ndrift = "k*(2 - x)"\ninitial = 0\ninitial_sd = 0\n'
        '[outputs.y]\nvalue = "log(x)"\nnoise_sd = 0.05\n'
    )
    time = np.arange(60) / 5

    def curve(t, k):
        return np.log(2 - 2 * np.exp(-k * t))

    y = curve(time[1:], 0.8) + 0.05 * np.random.default_rng(0).normal(size=59)
    found = fit(tmp_path / "fill.toml", ident.Record(time, np.append(np.nan, y), names=("y",)))
    expected = curve_fit(curve, time[1:], y, [0.5])[0][0]
    assert found.parameters["k"].value == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_a_chance_peak_in_a_record_that_says_nothing_gets_no_narrow_interval():
    record = ident.simulate("swing", duration_s=20, rate_hz=50).to_frame()
    result = ident.fit("swing", record, free="D,M", cores=1)
    for name, truth in (("M", 0.2), ("D", 0.25)):
        assert not (result.parameters[name].low > truth or result.parameters[name].high < truth)
