from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

from ident import ModalModel
from ident.modes.likelihood import band, kalman
from ident.modes.likelihood import routes as sweep
from ident.modes.likelihood.exact import ExactLikelihood
from ident.modes.likelihood.observations import Observations
from ident.modes.likelihood.settled import lagged_products as lags
from ident.modes.likelihood.settled import riccati
from ident.modes.likelihood.settled.fixed_gain import FixedGain
from ident.modes.model.coordinates import Chart
from ident.modes.model.modal_form import complex_first, to_system
from ident.modes.model.tangents import tangents
from ident.modes.search.posterior import ModalPosterior
from tests.modes.references import (
    dense_log_likelihood,
    matrices,
    random_model,
    statsmodels_log_likelihood,
)

SHAPES = [(1, 0, 1, 0), (2, 1, 1, 1), (1, 1, 3, 0)]  # real, complex, channels, sinusoids
SAMPLINGS = ["even", "uneven", "missing", "gaps"]


@pytest.fixture(params=["compiled", "interpreted"])
def backend(request, monkeypatch):
    def forget():
        for graph in (kalman.full_filter, kalman.settled_filter, band._whittle):
            graph.cache_clear()

    monkeypatch.setenv("IDENT_INTERPRET", str(int(request.param == "interpreted")))
    forget()
    yield
    forget()


def sampled(model, sampling, count):
    rng = np.random.default_rng(3)
    time = (
        np.cumsum(rng.uniform(0.01, 0.2, count)) if sampling == "uneven" else np.arange(count) / 10
    )
    record = model.simulate(1000 + time, seed=1)
    values = record.values.copy()
    if sampling == "missing":
        values[rng.uniform(size=values.shape) < 0.2] = np.nan
    if sampling == "gaps":
        values[count // 2 : 3 * count // 4, 0] = np.nan
        kept = np.r_[: count // 4, count // 4 + 7 : count]
        return replace(record, time=record.time[kept], values=values[kept])
    return replace(record, values=values)


@pytest.mark.slow
@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("shape", SHAPES)
def test_equals_a_dense_gaussian_process_and_statsmodels(shape, sampling, backend):
    model = random_model(*shape)
    short, long = sampled(model, sampling, 60), sampled(model, sampling, 6000)
    assert model.log_likelihood(short) == pytest.approx(dense_log_likelihood(model, short), 1e-9)
    assert model.log_likelihood(long) == pytest.approx(
        statsmodels_log_likelihood(model, long), 1e-9
    )


def test_many_channels_equal_statsmodels():
    model = random_model(0, 1, 19)
    record = sampled(model, "gaps", 3000)
    assert model.log_likelihood(record) == pytest.approx(
        statsmodels_log_likelihood(model, record), 1e-9
    )


@pytest.mark.parametrize(
    ("model", "summarised"),
    [
        (random_model(1, 1, 3), True),
        (ModalModel([-0.01], [[1.0]], noise_sd=0.01, mean=50), True),
        (ModalModel([-1e-4, -1], [[1, -1]], np.ones((2, 2)), noise_sd=1e-3), False),
    ],
)
def test_a_long_record_is_summarised_unless_that_would_cancel(model, summarised, monkeypatch):
    record = model.simulate(
        np.arange(60_000) / 100 if not summarised else np.arange(60_000) / 10, seed=2
    )
    made = []
    original = lags.stand_in
    monkeypatch.setattr(lags, "stand_in", lambda *given: made.append(1) or original(*given))
    seen = Observations(record)
    layout, system = to_system(complex_first(seen.standardised(model)))
    quick, quick_gradient = seen.likelihood.evaluate(layout, system[None], keep=True)
    plain = ExactLikelihood(seen.time, seen.values, seen.step, plain=True)
    value, gradient = plain.evaluate(layout, system[None], keep=True)
    assert bool(made) == summarised
    assert quick == pytest.approx(value, rel=1e-9 if summarised else 1e-8)
    if summarised:
        scaled = [each() * system for each in (quick_gradient, gradient)]
        assert np.abs(scaled[0] - scaled[1]).max() < 1e-6 * np.abs(scaled[1]).max()


@pytest.mark.parametrize(
    ("sampling", "limits"), [*((each, None) for each in SAMPLINGS), ("gaps", (0.1, 2))]
)
@pytest.mark.parametrize("shape", SHAPES[1:])
def test_gradient_matches_finite_differences(shape, sampling, limits, backend):
    model = random_model(*shape)
    seen = Observations(sampled(model, sampling, 1500), limits)
    posterior = ModalPosterior(Chart(seen.standardised(model), seen), seen)
    size = len(posterior.precision)
    point = 1e-3 * np.random.default_rng(0).normal(size=(1, size))
    steps = 1e-4 / np.sqrt(np.diag(posterior.information(point[0])) + 1)
    above, below = (posterior.evaluate(point + sign * np.diag(steps))[0] for sign in (1, -1))
    gradient = posterior.evaluate(point, keep=True)[1]()[0]
    assert gradient * steps == pytest.approx((above - below) / 2, rel=1e-5, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("sampling", ["even", "uneven", "gaps"])
def test_vector_lanes_give_what_single_sets_give(sampling):
    model = random_model(1, 1, 3)
    seen = Observations(sampled(model, sampling, 3000))
    posterior = ModalPosterior(Chart(seen.standardised(model), seen), seen)
    points = 0.02 * np.random.default_rng(0).normal(size=(7, len(posterior.precision)))
    values, gradient = posterior.evaluate(points, keep=True, lanes=True)
    singles = [posterior.evaluate(point[None]) for point in points]
    assert values == pytest.approx([value[0] for value, _ in singles], rel=1e-10)
    assert gradient() == pytest.approx(
        np.vstack([each() for _, each in singles]), rel=1e-6, abs=1e-6
    )


def test_band_likelihood_is_whittles(backend):
    model = random_model(1, 1, 3)
    record = sampled(model, "even", 2000)
    taper = scipy.signal.get_window(("tukey", 0.1), 4000)[1::2]
    values = record.values - np.average(record.values, axis=0, weights=taper)
    coefficients = np.fft.rfft(values * taper[:, None], axis=0) / np.linalg.norm(taper)
    hz = np.fft.rfftfreq(2000, 0.1)
    inside = (hz > 0.1012) & (hz < 2.0012)
    drift, observation, stationary = matrices(model)
    move = scipy.linalg.expm(drift / 10)
    kick = stationary - move @ stationary @ move.T
    total = 0.0
    for frequency, y in zip(hz[inside], coefficients[inside], strict=True):
        response = observation @ np.linalg.inv(np.eye(3) - move * np.exp(-0.2j * np.pi * frequency))
        spectrum = response @ kick @ response.conj().T + np.diag(model.noise_sd**2)
        total -= (
            np.linalg.slogdet(np.pi * spectrum)[1] + (y.conj() @ np.linalg.solve(spectrum, y)).real
        )
    worth = np.mean(taper**2) ** 2 / np.mean(taper**4)
    assert model.log_likelihood(record, band=(0.1012, 2.0012)) == pytest.approx(worth * total, 1e-6)


@pytest.mark.parametrize("limits", [None, (0.1, 2)])
def test_fisher_information_is_the_variance_of_the_score(limits):
    model = random_model(1, 1, 3)
    records = [model.simulate(np.arange(3000) / 10, seed=seed) for seed in range(150)]
    seen = Observations(records[0], limits)
    chart = Chart(seen.standardised(model), seen)
    origin = np.zeros((1, len(chart.precision)))
    information = ModalPosterior(chart, seen).information(origin[0])
    scores = []
    for record in records:
        values = (record.values[:, seen.units.order] - seen.units.offset) / seen.units.scale
        if limits:
            seen.likelihood = band.BandLikelihood(seen._transform(record.time, values))
        else:
            seen.likelihood = ExactLikelihood(record.time, values, 0.1)
        scores.append(ModalPosterior(chart, seen, prior_weight=0).evaluate(origin)[1]()[0])
    white = np.linalg.solve(np.linalg.cholesky(information), np.transpose(scores))
    assert white.var(axis=1).mean() == pytest.approx(1, abs=0.1)
    assert np.abs(np.log(white.var(axis=1))).max() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("sampling", "sinusoids"), [("even", 0), ("gaps", 1)])
def test_a_gain_that_settles_slowly_is_found_by_doubling(sampling, sinusoids, monkeypatch):
    clear = random_model(1, 2, 3, sinusoids)
    faint = replace(
        clear,
        poles=np.array([clear.poles[0], -2e-4 + 5j, -0.2]),
        forcing=clear.forcing * np.outer(*[[1, 1, 0.001, 0.001, 1]] * 2),
    )
    record = sampled(faint, sampling, 40_000)
    used = []
    original = FixedGain.unsettled
    monkeypatch.setattr(FixedGain, "unsettled", lambda *given: used.append(1) or original(*given))
    seen = Observations(record)
    quick = ModalPosterior(Chart(seen.standardised(faint), seen), seen)
    points = 1e-6 * np.random.default_rng(0).normal(size=(2, len(quick.precision)))
    values, gradient = quick.evaluate(points, keep=True)
    assert used
    seen.likelihood = ExactLikelihood(seen.time, seen.values, seen.step, plain=True)
    plain_values, plain_gradient = quick.evaluate(points, keep=True)
    assert values == pytest.approx(plain_values, rel=1e-10)
    scale = np.sqrt(np.diag(quick.information(points[0])) + 1)
    assert gradient() / scale == pytest.approx(plain_gradient() / scale, abs=1e-6)


def test_a_slow_mode_that_a_gap_does_not_disturb_is_not_forgotten():
    model = ModalModel([-0.002, -5], [[0.02, 0], [0, 1]], noise_sd=[1, 0.1])
    record = model.simulate(np.arange(60_000) / 10)
    record.values[30_000, 1] = np.nan
    assert model.log_likelihood(record) == pytest.approx(
        statsmodels_log_likelihood(model, record), 1e-10
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("cheap_switch", [False, True])
def test_stretches_between_gaps_share_one_stand_in(seed, cheap_switch, monkeypatch):
    if cheap_switch:
        monkeypatch.setattr(sweep, "_SWITCHING_COST", 0)
        monkeypatch.setattr(sweep, "_DOUBLING_COST", 0 if seed % 2 else 1e9)
    model, rng = random_model(1, 1, 3), np.random.default_rng(seed)
    record = model.simulate(np.arange(40_000) / 10, seed=seed)
    for first in rng.integers(40_000, size=6):
        record.values[first : first + rng.integers(1, 200)] = np.nan
    for first in rng.integers(40_000, size=2):
        record.values[first : first + 5000, 1] = np.nan
    made = []
    original = lags.stand_in
    monkeypatch.setattr(lags, "stand_in", lambda *given: made.append(1) or original(*given))
    seen = Observations(record)
    posterior = ModalPosterior(Chart(seen.standardised(model), seen), seen)
    points = 0.01 * rng.normal(size=(2, len(posterior.precision)))
    values, gradient = posterior.evaluate(points, keep=True)
    assert 1 <= len(made) <= 2
    seen.likelihood = ExactLikelihood(seen.time, seen.values, seen.step, plain=True)
    plain_values, plain_gradient = posterior.evaluate(points, keep=True)
    assert values == pytest.approx(plain_values, rel=1e-10)
    scale = np.sqrt(np.diag(posterior.information(points[0])) + 1)
    assert gradient() / scale == pytest.approx(plain_gradient() / scale, abs=1e-6)


@pytest.mark.parametrize(
    ("shape", "process", "unaliased"),
    [
        ((3, 2, 2, 2), "free", False),
        ((1, 2, 3, 0), "free", True),
        ((2, 1, 3, 1), "independent", False),
        ((2, 0, 2, 0), "filtered-ou", False),
        ((0, 1, 2, 1), "langevin", False),
        ((0, 0, 2, 1), "free", False),
    ],
)
def test_tangents_equal_differences_one_coordinate_at_a_time(shape, process, unaliased):
    model = random_model(*shape)
    seen = Observations(sampled(model, "even", 500), unaliased=unaliased)
    chart = Chart(seen.standardised(model), seen, process)
    point = 0.1 * np.random.default_rng(0).normal(size=len(chart.precision))
    above, below = (chart.systems(point + x * np.eye(len(point))) for x in (1e-5, -1e-5))
    for slope, high, low in zip(tangents(chart, point)[1], above, below, strict=True):
        expected = (high - low) / 2e-5
        assert slope == pytest.approx(expected, abs=1e-5 * np.abs(expected).max(initial=0))


def test_a_set_that_is_not_finite_does_not_stop_the_doubling_of_the_others():
    move, seen, change = (np.array([x, np.nan]).reshape(2, 1, 1) for x in (0.9, 0.5, 0.1))
    limit = scipy.linalg.solve_discrete_are([[0.9]], [[1.0]], [[0.1]], [[2.0]])
    assert riccati.change_to_come(move, seen, change)[0][0] == pytest.approx(limit)
