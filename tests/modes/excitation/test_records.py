"""Records with events, inputs and gusts, from the record to its modes, with no counts given."""

import json
from functools import cache

import numpy as np
import pytest
from click.testing import CliRunner

import ident
from ident.cli.main import main
from scripts.studies import transients
from scripts.studies.excitation import dampings, told_least_squares
from scripts.studies.transients import CASES, decay, noisy

pytestmark = pytest.mark.slow


@cache
def fitted(name):
    case = CASES[name](0)
    return case, ident.find_modes(case.record, cores=1, **case.options)


def assert_near_truth(result, case, half_widths=1.5):
    for found, truth in zip(dampings(result, case), case.truth.values(), strict=True):
        assert abs(found.value - truth) < half_widths * (found.high - found.low) / 2


@pytest.mark.parametrize("name", ["ringdown", "growing", "pretrigger", "one_hit", "hammer"])
def test_a_decay_agrees_with_least_squares_that_is_told_the_event(name):
    case, result = fitted(name)
    assert [mode.kind for mode in result.modes] == ["complex"] * len(case.truth)
    assert all(mode.trust == "clear" for mode in result.modes)
    assert result.event_s == pytest.approx([case.free_s], abs=4 * case.record.step_s)
    assert_near_truth(result, case)
    for found, told in zip(dampings(result, case), told_least_squares(case), strict=True):
        assert abs(found.value - told) < (found.high - found.low) / 4 < 0.02 * abs(told)


def test_growth_is_the_first_thing_said():
    result = fitted("growing")[1]
    assert result.modes[0].probability_growing > 0.999
    assert "growing" in str(result).splitlines()[0].lower()
    assert "growing" in result.warnings[0]
    assert fitted("ringdown")[1].modes[0].probability_growing < 1e-3


def test_a_record_with_no_noise_gives_its_poles():
    case, result = fitted("simulator")
    assert [x.value for x in dampings(result, case)] == pytest.approx([0.034, 0.08], abs=2e-4)
    assert result.modes[2].time_constant_s.value == pytest.approx(4, rel=0.02)


def test_a_trip_sharpens_the_estimate():
    case, result = fitted("trip")
    (damping,) = dampings(result, case)
    assert result.event_s == pytest.approx([300], abs=0.15)
    assert_near_truth(result, case)
    assert damping.high - damping.low < 0.02  # the ambient part alone gives 0.033


def test_a_given_event_in_a_record_with_holes():
    case = transients.pretrigger(1)
    time, values = case.record.time, case.record.values
    kept = (np.random.default_rng(0).random(len(time)) > 0.05) & ((time < 3) | (time > 4))
    result = ident.find_modes(ident.Record(time[kept], values[kept]), events=[0.5], cores=1)
    assert (result.best.real, result.best.complex) == (0, 1)
    assert_near_truth(result, case)


def test_a_steady_record_gets_exactly_the_steady_model():
    case, result = fitted("steady")
    plain = ident.find_modes(case.record, events="none", forcing="steady", cores=1)
    assert result.to_dict() == plain.to_dict()


def test_the_level_of_gusts_is_recovered():
    time = np.arange(6000) / 10
    spread = np.exp(1.2 * np.sin(time / 20))
    case = transients.steady(0, spread)
    result = ident.find_modes(case.record, cores=1)
    assert (result.forcing, len(result.modes)) == ("varying", 1)
    assert_near_truth(result, case)
    level = result.model.excitation.level_at(time)
    assert np.polyfit(np.log(spread**2), np.log(level), 1)[0] == pytest.approx(1, abs=0.2)
    assert result.plot("level").axes


def test_the_onset_of_a_gust_is_no_event():
    result = fitted("gusts")[1]
    assert (result.forcing, result.event_s, len(result.modes)) == ("varying", (), 1)


def test_a_tone_that_swells_a_little_beside_a_trip_is_no_growing_mode():
    record = transients.trip(0).record
    tone = np.exp(record.time / 600) * np.sin(2 * np.pi * 2.3 * record.time)
    result = ident.find_modes(ident.Record(record.time, record.values[:, 0] + tone), cores=1)
    assert [x.kind for x in result.modes] == ["complex", "sinusoid"]
    assert "growing" not in str(result)


def test_a_drifting_frequency_widens_the_interval():
    case, result = fitted("drifting")
    assert result.robust
    assert any("changes over the record" in x for x in result.warnings)
    assert_near_truth(result, case, 1)


def test_a_shakers_own_mode_is_left_out_and_the_response_is_the_true_one():
    case = transients.shaker(0, force_noise_sd=0)
    result = ident.find_modes(case.record, inputs="force", cores=1)
    assert len(result.modes) == 1
    assert_near_truth(result, case)
    hz = np.array([1.0, 3.0, 6.9, 7.0, 9.0])
    ratio = 2j * np.pi * hz / abs(ident.ModalModel.pole(7, 0.02))
    truth = np.outer(1 / (1 + 0.04 * ratio + ratio**2), [1, 0.6])
    assert result.frequency_response(hz)[:, :, 0] == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("first_row", [0, 20])
def test_a_hammers_response_is_the_true_one_with_or_without_rows_before_the_blow(first_row):
    case, result = fitted("hammer")
    if first_row:
        result = ident.find_modes(case.record, inputs="force", start=first_row / 512, cores=1)
    time, shapes = case.record.time, [[0.5, 1], [1, -0.6], [1, 0.8]]
    impulse = np.transpose([decay(time, *mode) for mode in case.truth.items()]) @ shapes / 100
    truth = np.exp(-2j * np.pi * np.outer(list(case.truth), time)) @ impulse
    assert result.frequency_response(list(case.truth))[:, :, 0] == pytest.approx(truth, rel=0.02)


def test_smoothing_and_simulation_follow_the_event():
    case, result = fitted("pretrigger")
    time = case.record.time
    truth = decay(time, 5, 0.01, 0.5)[:, None]
    after = time > 0.55
    assert np.std((result.model.smooth(case.record).signal - truth)[after]) < 0.002
    twin = result.model.simulate(time, seed=1).values
    assert np.std((twin - truth)[after]) == pytest.approx(0.01, rel=0.1)


def test_a_saved_driven_result_opens_whole(tmp_path):
    result = fitted("hammer")[1]
    result.save(tmp_path)
    loaded = ident.load_result(tmp_path)
    assert loaded.event_s == result.event_s
    assert loaded.inputs.names == ("force",)
    assert loaded.frequency_response([20, 70]) == pytest.approx(result.frequency_response([20, 70]))
    assert "Frequency response" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_command_takes_event_times(tmp_path):
    time = 100 + np.arange(600) / 30
    noisy(0, time, decay(time, 1, 0.05, 104), 0.01).to_frame().to_csv(tmp_path / "a.csv")
    done = CliRunner().invoke(main, ["modes", str(tmp_path / "a.csv"), "--events", "104", "--json"])
    content = json.loads(done.stdout)
    assert content["events"] == [{"time_s": pytest.approx(104, abs=0.04)}]
    assert content["modes"][0]["damping_ratio"]["value"] == pytest.approx(0.05, abs=0.001)
