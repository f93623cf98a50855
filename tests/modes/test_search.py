import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from time import sleep

import numpy as np
import pytest
import scipy.signal

import ident
from ident import InputError, ModalModel, find_modes
from ident.inference.sampling import SamplingReport
from ident.inference.workers import Workers
from ident.modes.diagnostics import about_sampling
from ident.modes.likelihood.observations import Observations
from ident.modes.model.coordinates import Chart
from ident.modes.model.symmetries import labels
from tests.modes.references import random_model, statsmodels_log_likelihood

TIME = np.arange(2000) / 5
ONE_MODE = ModalModel([ModalModel.pole(0.5, 0.05)], [[1.0], [-0.6]], noise_sd=0.3)


def counts(result):
    return result.best.real, result.best.complex, result.best.sinusoids


def holds(estimate, truth, slack=1.5):
    """Inside the interval widened to about three standard deviations."""
    below, above = estimate.value - estimate.low, estimate.high - estimate.value
    return estimate.value - slack * below < truth < estimate.value + slack * above


@pytest.fixture(scope="module")
def record():
    return random_model(1, 1, 3).simulate(TIME, seed=0)


@pytest.fixture(scope="module")
def result(record):
    return find_modes(record, cores=1)


@pytest.mark.slow
def test_finds_the_counts_and_the_modes(result):
    swing, decay = result.modes
    assert counts(result) == (1, 1, 0)
    assert result.best.converged
    assert holds(swing.frequency_hz, 0.35)
    assert holds(swing.damping_ratio, 0.05)
    assert holds(decay.time_constant_s, 5)
    truth = random_model(1, 1, 3).shapes[:, 0]
    assert abs(np.vdot(truth, swing.shape)) > 0.99 * np.linalg.norm(truth) * np.linalg.norm(
        swing.shape
    )
    assert result.model.noise_sd == pytest.approx([0.3] * 3, rel=0.15)
    assert sum(x.probability for x in result.candidates) == pytest.approx(1)
    assert (0, 0) in [(x.real, x.complex) for x in result.candidates]
    assert result.warnings == ()


def test_log_likelihood_is_the_maximum_in_the_users_units(result, record):
    at_mode = statsmodels_log_likelihood(result.model, record)
    assert at_mode <= result.log_likelihood < at_mode + 2
    assert result.log_likelihood > statsmodels_log_likelihood(random_model(1, 1, 3), record)


@pytest.mark.slow
def test_units_offsets_and_channel_order_change_nothing(result, record):
    values = (record.values * [1e6, 1, -1e-3] + [0, 1e4, 0])[:, [2, 0, 1]]
    other = find_modes(ident.Record(record.time, values), cores=1)
    assert other.modes[0].frequency_hz.value == pytest.approx(
        result.modes[0].frequency_hz.value, 1e-6
    )
    assert other.modes[0].damping_ratio.low == pytest.approx(
        result.modes[0].damping_ratio.low, 1e-4
    )
    factors = [
        {
            (x.real, x.complex, x.sinusoids): x.log_evidence - each.best.log_evidence
            for x in each.candidates
        }
        for each in (result, other)
    ]
    assert factors[1] == pytest.approx(factors[0], abs=1e-4)
    slower = find_modes(ident.Record(1000 * record.time, values), real=1, complex=1)
    assert slower.best.log_evidence == pytest.approx(other.best.log_evidence, abs=0.05)


@pytest.mark.slow
def test_two_cores_give_the_same_answer(result, record, monkeypatch):
    monkeypatch.setattr("ident.inference.workers._START_UP_S", -1)
    Workers(2).run(sleep, [(0.1,)] * 20)  # so that the other process is ready
    other = find_modes(record, cores=2)
    assert [x.log_evidence for x in other.candidates] == pytest.approx(
        [x.log_evidence for x in result.candidates], abs=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(("channels", "band"), [(1, None), (2, None), (2, (0.2, 2))])
def test_white_noise_has_no_mode(channels, band):
    noise = np.random.default_rng(channels).normal(size=(2000, channels))
    assert find_modes(noise, rate_hz=5, band=band, cores=1).modes == ()


@pytest.mark.slow
@pytest.mark.parametrize("band", [None, (0.1, 1.5)])
def test_uneven_times_and_missing_values(band):
    rng = np.random.default_rng(0)
    jittered = ONE_MODE.simulate(np.delete(TIME + rng.uniform(0, 0.1, len(TIME)), np.r_[900:1000]))
    jittered.values[rng.uniform(size=jittered.values.shape) < 0.03] = np.nan
    (mode,) = find_modes(jittered, band=band, real=0, complex=1).modes
    assert holds(mode.frequency_hz, 0.5)
    assert holds(mode.damping_ratio, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("band", [None, (0.2, 1)])
def test_a_sinusoid_beside_a_mode_is_told_from_it(band):
    forced = replace(ONE_MODE, sinusoid_hz=[0.52], phasors=[[1.0], [0.5j]])
    found = find_modes(forced.simulate(np.arange(3000) / 5, seed=1), band=band, cores=1)
    mode, tone = found.modes
    assert (mode.kind, tone.kind) == ("complex", "sinusoid")
    assert holds(mode.damping_ratio, 0.05)
    assert holds(tone.frequency_hz, 0.52)
    assert tone.shape * np.sqrt(2) == pytest.approx([1, 0.5j], abs=0.4)


@pytest.mark.slow
def test_a_line_that_comes_and_goes_is_a_sinusoid():
    time = np.arange(8000.0)
    line = np.where(time % 3000 < 2000, np.cos(2 * np.pi * 0.3 * time + 2 * (time // 3000)), 0)
    found = find_modes(
        line + np.random.default_rng(0).normal(size=8000), rate_hz=1, band=(0.25, 0.35)
    )
    assert {mode.kind for mode in found.modes} == {"sinusoid"}
    assert counts(found) == (0, 0, len(found.modes))
    assert any("comes and goes" in warning for warning in found.warnings)


@pytest.mark.slow
def test_a_loud_short_segment_makes_no_comb_of_lines():
    values = np.random.default_rng(0).normal(size=3000)
    values[2000:2100] = np.nan
    values[2300:2400] = np.nan
    values[2100:2300] *= 12
    found = find_modes(values, rate_hz=10, band=(0.5, 2), clean=False)
    assert all(
        x.damping_ratio and x.damping_ratio.high > 0.005 for x in found.modes if x.frequency_hz
    )
    assert any("amplitude of ch0 changes" in warning for warning in found.warnings)


@pytest.mark.slow
def test_a_band_withstands_a_red_spectrum():
    walk = ModalModel([-0.002, -0.05], [[300, -300]], np.full((2, 2), 0.004)).simulate(TIME, seed=2)
    swing = ONE_MODE.simulate(TIME, seed=3).values[:, :1]
    found = find_modes(replace(walk, values=walk.values + 0.3 * swing), band=(0.2, 1.5), cores=1)
    mode = max((x for x in found.modes if not x.background), key=lambda x: x.share)
    assert holds(mode.frequency_hz, 0.5)
    assert holds(mode.damping_ratio, 0.05)


@pytest.mark.slow
def test_a_steep_roll_off_gets_a_band_proposed(record):
    filtered = scipy.signal.sosfilt(
        scipy.signal.butter(8, 1.0, fs=5, output="sos"), record.values - 2, axis=0
    )
    (warning,) = [
        x
        for x in find_modes(filtered, rate_hz=5, real=0, complex=1).warnings
        if "--band" in x and "rolls" in x
    ]
    low, high = map(float, warning.rstrip(".").split()[-2:])
    assert low < 0.35 < high < 1.3


def test_a_fit_that_is_cut_short_says_so(record, monkeypatch):
    monkeypatch.setattr("ident.inference.ipopt.minimise", lambda *given: None)
    found = find_modes(record, real=1, complex=1, cores=1)
    assert not found.best.converged
    assert any("did not converge" in warning for warning in found.warnings)


@pytest.mark.slow
def test_many_similar_channels_are_reduced_and_shapes_cover_them_all():
    truth = random_model(0, 1, 30)
    wide = truth.simulate(TIME)
    wide = ident.Record(TIME, np.column_stack([wide.values, wide.values[:, 0], np.ones(len(TIME))]))
    found = find_modes(wide, max_states=4, cores=1)
    assert found.channels == tuple(f"ch{i}" for i in range(31))
    assert len(found.record.names) == 6
    shape, expected = found.modes[0].shape, np.append(truth.shapes, truth.shapes[0])
    assert abs(np.vdot(expected, shape)) > 0.995 * np.linalg.norm(expected) * np.linalg.norm(shape)
    assert holds(found.modes[0].damping_ratio, 0.05)


@pytest.mark.slow
def test_a_channel_that_is_the_sum_of_others_does_no_harm():
    values = ONE_MODE.simulate(TIME).values
    found = find_modes(np.column_stack([values, values.sum(axis=1)]), rate_hz=5, real=0, complex=1)
    assert holds(found.modes[0].damping_ratio, 0.05)
    assert found.modes[0].shape[2] == pytest.approx(found.modes[0].shape[:2].sum(), abs=1e-6)


def test_known_noise_bounds_and_starting_values(record):
    bounds = ident.Priors(frequency_hz=(0.3, 0.4), damping_ratio=(0.08, 0.5))
    found = find_modes(
        record, real=1, complex=1, noise_sd={"ch1": 0.25}, priors=bounds, start_from=[0.33]
    )
    assert found.model.noise_sd[1] == pytest.approx(0.25)
    assert found.model.noise_sd[0] == pytest.approx(0.3, rel=0.15)
    assert 0.08 <= found.modes[0].damping_ratio.low < found.modes[0].damping_ratio.high < 0.12
    assert found.modes[0].probability_damping_below == {0.05: 0, 0.03: 0}
    again = find_modes(record, real=1, complex=1, start_from=random_model(1, 1, 3))
    assert holds(again.modes[0].damping_ratio, 0.05)


@pytest.mark.slow
def test_sensitivity_ranks_under_three_widths():
    found = find_modes(ONE_MODE.simulate(TIME[:600]), sensitivity=True, cores=1)
    for width in (0.5, 1.0, 2.0):
        assert sum(x.probability_by_width.get(width, 0) for x in found.candidates) == pytest.approx(
            1
        )
    assert found.best.probability_by_width[1.0] == pytest.approx(found.best.probability, abs=0.05)
    assert found.best.probability_by_width[0.5] != found.best.probability_by_width[2.0]


@pytest.mark.slow
@pytest.mark.parametrize("damping", [0.3, 1.0, 3.0])
def test_a_langevin_process_is_fitted_through_critical_damping(damping):
    system = scipy.signal.cont2discrete(([1], [1, 2 * damping, 1]), 0.02)
    fine = scipy.signal.lfilter(
        system[0][0], system[1], np.random.default_rng(1).normal(size=60_000)
    )
    values = fine[::10] + 0.02 * fine.std() * np.random.default_rng(2).normal(size=6000)
    found = find_modes(values, rate_hz=5, process=["ou", "langevin"], cores=1)
    drift = found.model.drift
    assert found.best.process == "langevin"
    assert np.linalg.det(drift) == pytest.approx(1, rel=0.35)
    assert -np.trace(drift) / 2 == pytest.approx(damping, rel=0.2)
    assert found.model.log_likelihood(found.record) == pytest.approx(found.log_likelihood, abs=2)


@pytest.mark.slow
def test_independent_forcing_wins_only_where_it_is_true():
    poles, shapes = [-0.3, -3.0], [[1, 0.5], [0.4, -1]]
    for forcing, winner in ((np.diag([0.6, 6]), "independent"), ([[0.6, 1.7], [1.7, 6]], "free")):
        data = ModalModel(poles, shapes, forcing, 0.1).simulate(TIME)
        assert (
            find_modes(data, real=2, complex=0, process=["free", "independent"]).best.process
            == winner
        )


@pytest.mark.slow
def test_sampling_agrees_with_laplace_and_repeats(record, result):
    options = {"real": 1, "complex": 1, "sample": True, "seed": 5, "cores": 1}
    sampled = find_modes(record, **options)
    assert sampled.sampling.adequate
    assert sampled.sampling.effective_size >= 400
    assert sampled.best.log_evidence == pytest.approx(result.best.log_evidence, abs=1.5)
    drawn, normal = sampled.modes[0].damping_ratio, result.modes[0].damping_ratio
    assert [drawn.low, drawn.high] == pytest.approx([normal.low, normal.high], rel=0.08)
    draws = sampled.posterior.posterior["damping_ratio_1"]
    assert float(draws.median()) == pytest.approx(drawn.value)
    assert sampled.modes[0].probability_damping_below[0.05] == pytest.approx(
        float((draws < 0.05).mean())
    )
    assert find_modes(record, **options).to_dict() == sampled.to_dict()


@pytest.mark.slow
def test_sampling_says_when_its_budget_ran_out():
    found = find_modes(
        ONE_MODE.simulate(TIME[:500]),
        real=0,
        complex=1,
        sample=True,
        effective_size=10**5,
        budget=9000,
    )
    assert not found.sampling.adequate
    assert any("budget of 9,000" in warning for warning in found.warnings)


def test_draws_with_swapped_labels_are_matched_back():
    model = random_model(0, 2, 1)
    seen = Observations(model.simulate(TIME[:200]))
    chart = Chart(seen.standardised(model), seen)
    swapped = np.zeros(len(chart.precision))
    swapped[:2] = np.diff(chart.origin[chart.at.omega[:, 0]]) * [1, -1]
    assert labels(chart, 0 * swapped, np.vstack([0 * swapped, swapped])).tolist() == [
        [0, 1],
        [1, 0],
    ]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.arange(5.0) ** 2, {}, "too few samples"),
        (np.ones(100), {}, "constant: ch0"),
        (None, {"band": (1, 3)}, "Nyquist frequency of 2.5 Hz"),
        (None, {"band": (1, 0.5)}, "low < high"),
        (None, {"band": (1, 1.01)}, "too narrow"),
        (None, {"channels": "speed"}, "speed"),
        (None, {"real": 0, "complex": 40}, "too few samples for 80 states"),
        (None, {"real": -1}, "real must be"),
        (None, {"noise_sd": [1, 2]}, "one noise level"),
        (None, {"start_from": [9]}, "starting frequencies"),
        (None, {"process": "arma"}, "unknown process"),
        (None, {"damping_thresholds": [5]}, "fractions"),
    ],
)
def test_bad_input_is_named(values, options, message):
    values = np.random.default_rng(0).normal(size=100) if values is None else values
    with pytest.raises(InputError, match=message):
        find_modes(values, rate_hz=5, **options)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["short", "apart", "clustered", "noiseless", "sine", "ramp"])
def test_awkward_records_get_an_answer(case):
    rng = np.random.default_rng(0)
    time = TIME[:400]
    if case == "clustered":
        time = np.sort(
            np.concatenate([start + rng.uniform(0, 2, 8) for start in 500.0 * np.arange(50)])
        )
    values = replace(ONE_MODE, noise_sd=0.3 * (case != "noiseless")).simulate(time).values
    if case == "apart":
        values[:200, 0] = values[200:, 1] = np.nan
    if case == "sine":
        values = np.sin(np.pi * time)[:, None]
    if case == "ramp":
        values += time[:, None]
    count = 16 if case == "short" else 400
    found = find_modes(ident.Record(time[:count], values[:count]), max_states=5, cores=1)
    assert np.isfinite([found.log_likelihood, found.best.log_evidence]).all()
    if case not in ("short", "clustered"):
        assert any(x.frequency_hz and abs(x.frequency_hz.value - 0.5) < 0.04 for x in found.modes)


@pytest.mark.slow
def test_a_burst_is_one_line_but_close_modes_of_one_shape_are_two():
    time = np.arange(1500) / 5
    burst = np.exp(-(((time - 150) / 30) ** 2)) * np.cos(2 * np.pi * 0.8 * time)
    noise = 0.02 * np.random.default_rng(0).normal(size=(1500, 2))
    found = find_modes(np.outer(burst, [1, -0.5]) + noise, rate_hz=5, max_states=4, cores=1)
    assert counts(found) == (0, 1, 0)
    assert found.modes[0].frequency_hz.value == pytest.approx(0.8, abs=0.003)
    assert any("one line" in warning for warning in found.warnings)
    assert any(
        re.search(r"0\.\d+ Hz changes \d+-fold between [\d.]+ and", x) for x in found.warnings
    )

    poles = [ModalModel.pole(0.8, 0.01), ModalModel.pole(0.85, 0.01)]
    pair = ModalModel(poles, [[1, 1], [-0.5, -0.5]], noise_sd=0.1).simulate(np.arange(4000) / 5)
    assert counts(find_modes(pair, max_states=4, cores=1)) == (0, 2, 0)


@pytest.mark.slow
def test_a_spectrum_that_spans_twenty_decades():
    sections = scipy.signal.butter(16, 0.8, fs=5, output="sos")
    values = scipy.signal.sosfilt(sections, ONE_MODE.simulate(np.arange(9000) / 5).values, axis=0)
    found = find_modes(values[1000:], rate_hz=5, max_states=4, cores=1)
    assert any("rolls off steeply" in warning for warning in found.warnings)


@pytest.mark.slow
def test_a_mode_that_is_not_there_widens_laplaces_error_to_cover_the_sampled_evidence():
    record = ONE_MODE.simulate(TIME[:1000], seed=4).values[:, :1]
    right, spare, sampled = (
        find_modes(record, rate_hz=5, real=0, complex=pairs, cores=1, **options).best
        for pairs, options in ((1, {}), (2, {}), (2, {"sample": True, "budget": 20_000}))
    )
    assert right.log_evidence_error < 1
    miss = sampled.log_evidence - spare.log_evidence
    assert 2 * right.log_evidence_error < miss < 2 * spare.log_evidence_error


@pytest.mark.slow
def test_threads_take_turns_and_get_the_same_answer(record):
    def height(_):
        return find_modes(record, real=1, complex=1, cores=1).log_likelihood

    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(height, range(6))) == [height(0)] * 6


@pytest.mark.slow
def test_with_counts_given_a_weak_mode_is_found_as_well_as_from_the_truth():
    shapes = [[-0.17 + 0.09j, 0.75], [0.06 + 0.11j, 0.29], [-0.06 - 0.13j, -0.14]]
    truth = ModalModel([-0.18 + 2.2j, -0.19], shapes, noise_sd=0.4)
    for seed in (0, 12, 80, 85):  # in the last three, the first fits miss the oscillation
        record = truth.simulate(np.arange(726) / 10, seed=seed)
        blind, helped = (
            find_modes(record, real=1, complex=1, start_from=start, cores=1).best.log_evidence
            for start in (None, truth)
        )
        assert blind > helped - 1


def test_a_mode_that_was_sampled_roughly_is_named():
    rng = np.random.default_rng(0)
    free = rng.normal(size=(16, 100))
    draws = {"frequency_hz_1": free, "time_constant_s_2": free.cumsum(axis=1)}
    report = SamplingReport(1600, 1.0, 16, 100, 5000, adequate=True)
    (warning,) = about_sampling(report, draws, 10_000)
    assert warning.startswith("Number 2: sampled only roughly")
    assert about_sampling(report, {"frequency_hz_1": free}, 10_000) == []
