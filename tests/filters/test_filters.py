import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import ident
from ident import Method
from ident.sde.stepper import Stepper
from tests.sde import linear

PLAIN = ["ekf", "cubature", "kushner", "carleman"]
DATA = linear.record()


def filtered_exactly():
    rows = [linear.exact(DATA, k + 1) for k in range(len(DATA["time"]))]
    return [np.array([row[i][k] for k, row in enumerate(rows)]) for i in (0, 1)]


@pytest.mark.slow
@pytest.mark.parametrize("method", [*PLAIN, Method("carleman", 2, [0.3, -0.2], "raw")], ids=str)
def test_on_a_linear_model_filter_and_smoother_are_exact(method):
    mean, covariance, log_likelihood = linear.exact(DATA)
    result = ident.estimate(linear.model(), DATA, method, smooth=True)
    assert_allclose(result.mean, mean, atol=1e-6)
    assert_allclose(result.covariance, covariance, atol=1e-7)
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=1e-5)
    result = ident.estimate(linear.model(), DATA, method)
    mean, covariance = filtered_exactly()
    assert_allclose(result.mean, mean, atol=1e-6)
    assert_allclose(result.covariance, covariance, atol=1e-7)


@pytest.mark.slow
def test_the_particle_filter_converges_to_the_exact_one():
    mean, covariance = filtered_exactly()
    errors = []
    for count in (200, 12_800):
        result = ident.estimate(linear.model(), DATA, Method("particle", particles=count), seed=1)
        errors.append(np.sqrt(np.mean((result.mean - mean) ** 2)))
    assert errors[1] < errors[0] / 4
    assert_allclose(result.covariance, covariance, rtol=0.15, atol=0.003)
    assert result.log_likelihood == pytest.approx(linear.exact(DATA)[2], abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["carleman", Method("observer", 1), Method("particle", particles=100)], ids=str
)
def test_one_sample_at_a_time_equals_the_whole_record(method):
    stream, means = ident.Filter(linear.model(), method, seed=3), []
    for k, (time, u, y, z) in enumerate(zip(*DATA.values(), strict=True)):
        stream.predict(time, {"u": u})
        means.append(stream.update({"y": y, "z": z}, None if k else np.diff(DATA["time"])[0]))
    whole = stream.run(DATA)
    assert_allclose(means, whole.mean, atol=1e-10)
    assert_allclose(stream.covariance, whole.covariance[-1], atol=1e-10)
    assert_allclose(stream.log_likelihood, whole.log_likelihood)


def test_streaming_refuses_what_it_cannot_use():
    stream = ident.Filter(linear.model())
    stream.predict(2.0)
    with pytest.raises(ident.InputError, match="interval_s"):
        stream.update({"z": 1.0})
    with pytest.raises(ident.InputError, match=r"no output 'Y'. Did you mean 'y'"):
        stream.update({"Y": 1.0})
    with pytest.raises(ident.InputError, match="before"):
        stream.predict(1.0)


def test_the_interpreted_loop_agrees_with_the_compiled_one(monkeypatch):
    compiled = ident.estimate(linear.model(), DATA, "cubature")
    monkeypatch.setattr(Stepper, "_compiled", property(lambda self: None))
    assert_allclose(
        ident.estimate(linear.model(), DATA, "cubature").mean, compiled.mean, atol=1e-10
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ekf", "cubature"])
def test_a_stiff_model_is_predicted_accurately(method):
    states = {
        "fast": {"drift": "1e4*(slow - fast)", "noise": {"a": 30}, "initial": 5},
        "slow": {"drift": "fast/2 - slow", "noise": {"b": 0.2}, "initial": 1},
    }
    result = ident.predict(ident.Model(states=states), 2, 1, method)
    drift = np.array([[-1e4, 1e4], [0.5, -1]])
    move, stationary = (
        scipy.linalg.expm(2 * drift),
        scipy.linalg.solve_continuous_lyapunov(drift, -np.diag([900, 0.04])),
    )
    assert_allclose(result.mean[-1], move @ [5, 1], rtol=1e-5)
    assert_allclose(result.covariance[-1], stationary - move @ stationary @ move.T, rtol=1e-5)


@pytest.mark.slow
def test_time_and_inputs_that_change_between_rows_are_followed():
    states = {"x": {"drift": "u - x + sin(9*t) + where(t > 1.3, 2, 0)"}}
    inputs = {"time": [0, 0.45, 1.7], "u": [1, -2, 0.5]}
    result = ident.predict(ident.Model(inputs={"u": {}}, states=states), 3, 1, inputs=inputs)

    def rate(t, x):
        return [1, -2, 0.5][(t >= 0.45) + int(t >= 1.7)] - x + np.sin(9 * t) + 2 * (t > 1.3)

    expected = solve_ivp(rate, (0, 3), [0], t_eval=range(4), rtol=1e-11, atol=1e-12).y[0]
    assert_allclose(result.mean[:, 0], expected, atol=1e-5)


@pytest.mark.slow
def test_geometric_brownian_motion_has_its_exact_moments():
    model = ident.Model(states={"x": {"drift": "0.2*x", "noise": {"w": "0.4*x"}, "initial": 2}})
    for method in ("cubature", "carleman", "kushner", Method("carleman", 2, "origin")):
        result = ident.predict(model, 2, 0.5, method)
        assert_allclose(result.mean[-1], 2 * np.exp(0.4), rtol=1e-6)
        assert_allclose(result.sd[-1] ** 2, 4 * np.exp(0.8) * np.expm1(0.32), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", [*PLAIN, Method("particle", particles=300)], ids=str)
def test_tanks_that_empty_and_fill_again_are_tracked(method):
    model = ident.load_model("two_tanks", values={"alpha": 0.1})
    pump = {"time": [0, 200], "u": [0, 4.8]}
    record = ident.simulate(model, 300, 0.25, inputs=pump, seed=2).record()
    result = ident.estimate(model, record, method)
    assert record.values[:, 1].min() < 0.01 and result.mean.min() >= 0
    assert np.isfinite(result.covariance).all() and result.rmse["h2"] < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("method", PLAIN)
def test_a_tank_without_a_stated_bound_gives_no_nan(method):
    states = {
        "h": {"drift": "where(t < 30, 0.3*t*(t < 5), 0.2) - 0.5*sqrt(h)", "noise": {"w": 0.02}}
    }
    result = ident.predict(ident.Model(states=states), 80, 0.5, method)
    assert np.isfinite(result.covariance).all() and result.mean[-1, 0] == pytest.approx(
        0.16, abs=0.01
    )


@pytest.mark.slow
def test_dry_friction_comes_to_rest():
    result = ident.predict(ident.Model(states={"v": {"drift": "-sign(v)", "initial": 1.5}}), 4, 1)
    assert_allclose(result.mean[:, 0], [1.5, 0.5, 0, 0, 0], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ekf", "cubature"])
def test_covariances_stay_semidefinite_from_a_vague_start_and_a_precise_meter(method):
    model = linear.model().with_values(
        {"x.noise.a": 0, "x.noise.b": 0, "v.noise.b": 0, "x.initial_sd": 1e5, "y.noise_sd": 1e-4}
    )
    result = ident.estimate(model, ident.simulate(model, 20, 10).record(), method, smooth=True)
    values = np.linalg.eigvalsh(result.covariance)
    assert (values[:, 0] >= -1e-12 * values[:, 1]).all() and result.sd.min() > 0


def test_a_start_that_is_vaguer_still_changes_nothing():
    """Both are all but flat, so the answers agree unless digits are lost."""
    data = {name: DATA[name] for name in ("time", "u", "y")}
    models = (
        linear.model().with_values({"x.initial_sd": x, "v.initial_sd": x}) for x in (300, 1e4)
    )
    vague, vaguer = (ident.estimate(model, data, smooth=True) for model in models)
    assert_allclose(vaguer.mean, vague.mean, atol=1e-4)
    assert_allclose(vaguer.sd, vague.sd, rtol=1e-3)


def test_a_filter_that_diverges_says_when_and_keeps_its_rows():
    model = ident.Model(states={"x": {"drift": "x**2", "initial": 0.4}})
    with pytest.raises(ident.DivergenceError, match=r"at 3 s.*Try") as caught:
        ident.predict(model, 5, 1)
    assert_allclose(caught.value.partial.mean[:, 0], 1 / (2.5 - np.arange(3)), rtol=1e-6)


def test_an_unannounced_jump_is_remarked_on():
    model = ident.load_model("swing", case="sampled")
    record = ident.simulate(model, 8, 50, jumps=[(5, "angle", 2)]).record()
    assert ident.estimate(model, record, stop=4.9).warnings == ()
    assert ident.estimate(model, record).warnings[0].startswith("From 5 s")


@pytest.mark.slow
def test_carleman_keeps_tracks_that_the_ekf_loses():
    model = ident.load_model("swing", case="wide")
    truth = ident.simulate(model, 5, 4, paths=150, seed=1)
    lost = {}
    for method in ("ekf", "carleman"):
        records = ({"time": truth.time, "power": np.append(np.nan, y[1:])} for y in truth.outputs)
        ends = [ident.estimate(model, record, method).mean[-1, 0] for record in records]
        lost[method] = np.sum(
            (abs(ends - truth.states[:, -1, 0]) > np.pi) & (truth.states[:, -1, 0] < 3)
        )
    assert lost["carleman"] == 0 and lost["ekf"] >= 5


@pytest.mark.slow
def test_the_curvature_term_follows_kushners_equation():
    model = ident.Model(
        states={"x": {"drift": 0, "initial": 1, "initial_sd": 0.1}},
        outputs={"y": {"value": "x**2", "noise_sd": 100}},
    )
    data = {"time": [0, 1], "y": [51.01, np.nan]}
    plain, curved = (
        ident.estimate(model, data, Method("kushner", curvature=x)) for x in (False, True)
    )
    assert curved.covariance[0] - plain.covariance[0] == pytest.approx(
        1e-4 * 2 * 50 / 1e4, rel=1e-3
    )


@pytest.mark.parametrize(
    ("name", "method", "message"),
    [
        ("two_tanks", {"name": "carleman", "centre": "origin"}, "not smooth"),
        ("swing", {"name": "carleman", "centre": [1]}, "one finite number for each"),
        ("swing", {"name": "carleman", "order": 40}, "--order must be"),
        ("swing", {"name": "ekf", "order": 2}, "--order is for"),
        ("swing", {"name": "observer", "q": [1, 2]}, "9 monomials"),
        ("swing", {"name": "karleman"}, "Did you mean 'carleman'"),
    ],
)
def test_bad_settings_are_named(name, method, message):
    with pytest.raises(ident.InputError, match=message):
        ident.predict(name, 1, 1, Method(**method))


def test_a_lifting_beyond_the_limit_is_refused():
    model = ident.Model(states={f"x{i}": {"drift": f"-sin(x{i})"} for i in range(20)})
    with pytest.raises(ident.InputError, match="1,770 monomials, and the limit is 500"):
        ident.predict(model, 1, 1, "carleman")


def test_lifted_moments_agree_with_quadrature():
    mean, covariance = np.array([0.4, -1.0]), np.array([[0.5, 0.2], [0.2, 0.3]])
    nodes, weights = np.polynomial.hermite_e.hermegauss(8)
    grid = np.stack(np.meshgrid(nodes, nodes), -1).reshape(-1, 2)
    a, b = (mean + grid @ np.linalg.cholesky(covariance).T).T
    z = np.array([a ** (d - j) * b**j for d in range(1, 5) for j in range(d + 1)])
    weights = np.outer(weights, weights).ravel()
    first, second = ident.Embedding("swing", 4, basis="raw").moments(mean, covariance)
    assert_allclose(first, np.average(z, axis=1, weights=weights), atol=1e-12)
    assert_allclose(second, np.cov(z, aweights=weights, ddof=0), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    ["ekf", "cubature", Method("kushner", curvature=True), Method("observer", centre="mean")],
    ids=str,
)
def test_a_missing_output_need_not_be_defined(method):
    states = {"x": {"drift": 1, "noise": {"w": 0.1}}}
    plain = {"z": {"value": "x", "noise_sd": 0.1}}
    both = ident.Model(states=states, outputs=plain | {"y": {"value": "log(x)", "noise_sd": "1/x"}})
    data = {"time": [0, 1, 2], "z": [0.1, 1.2, 1.9]}
    result = ident.estimate(both, data, method)
    expected = ident.estimate(ident.Model(states=states, outputs=plain), data, method)
    assert_allclose(result.mean, expected.mean, rtol=1e-9)
    assert_allclose(result.log_likelihood, expected.log_likelihood, rtol=1e-9)


@pytest.mark.slow
def test_a_negative_noise_intensity_is_refused():
    model = linear.model().with_values({"z.noise_intensity": "-c/1000"})
    with pytest.raises(ident.InputError, match=r"outputs\.z has a noise that is negative"):
        ident.estimate(model, DATA)


@pytest.mark.slow
def test_particles_that_are_all_copies_are_remarked_on():
    still = Method("particle", particles=200, process_scale=0)
    drifting = ident.Model(
        states={"x": {"drift": 0, "initial_sd": 1, "noise": {"w": 1}}},
        outputs={"y": {"value": "x", "noise_sd": 0.5}},
    )
    data = {"time": np.arange(150) / 100, "y": np.linspace(0, 3, 150)}
    assert "distinct particles" in ident.estimate(drifting, data, still).warnings[0]
    assert ident.estimate(drifting, data, Method("particle", particles=200)).warnings == ()
