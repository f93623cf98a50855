"""The split analysis of ambient records, against the truth that they were simulated from."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ident
from ident import ModalModel, find_modes
from ident.modes import sizes
from ident.modes.groups.posterior import Caution, Freedom, WindowPosterior
from ident.modes.groups.survey import Survey
from ident.modes.groups.window import Stretch, Window
from scripts.studies.structures import KINDS, MANY, Score, Structure

SIX = Structure(np.array([3.1, 7.9, 13.6, 17.0, 21.5, 28.4]), channels=3, samples=8000)


def scored(structure, seed=0, **options):
    record, shapes = structure.with_shapes(seed)
    result, score = structure.analysed(record, **options), Score()
    score.add(result, structure, shapes)
    return result, score


def widths(result):
    return np.array([x.damping_ratio.high - x.damping_ratio.low for x in result.modes])


@pytest.fixture(scope="module")
def six():
    return scored(SIX)[0]


def test_a_windows_gradient_is_that_of_its_density():
    survey = Survey.of(SIX.record(0), None)
    group, others = survey.peaks[2:4], survey.peaks[:2] + survey.peaks[4:]
    window = Window(Stretch.around(group, others, survey.spectrum), group)
    posterior = WindowPosterior(window, Caution(), Freedom())
    rng = np.random.default_rng(0)
    point = posterior.start() + 1e-3 * rng.normal(size=len(posterior.precision))
    steps = 1e-6 * np.eye(len(point))
    differences = posterior.evaluate(point + steps)[0] - posterior.evaluate(point - steps)[0]
    gradient = posterior.evaluate(point[None])[1]()[0]
    np.testing.assert_allclose(gradient, differences / 2e-6, rtol=1e-4, atol=1e-3)


@pytest.mark.slow
def test_twenty_four_modes_are_all_clear_with_honest_intervals():
    score = Score()
    for record, shapes in map(MANY.with_shapes, range(3)):
        score.add(result := MANY.analysed(record), MANY, shapes)
        assert result.settled and result.best.converged
    assert score.perfect == 3
    # The least possible error is 1 / sqrt(2 pi frequency damping duration) of the damping.
    least = np.sqrt(np.mean(1 / (2 * np.pi * MANY.hz * 0.01 * 200)))
    assert np.sqrt(np.mean(np.square(score.errors))) < 2 * least
    assert np.mean(score.damping_held + score.frequency_held) > 0.88
    assert 0.9 < np.mean(score.shape_held) < 0.99


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["repeated", "weak_local", "recorder", "gaps", "lost_channels"])
def test_awkward_structures_give_their_modes_and_no_other(kind):
    assert scored(KINDS[kind])[1].perfect


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hum", "wandering_hum"])
def test_a_machines_lines_are_sinusoids(kind):
    result, score = scored(KINDS[kind])
    lines = [x.frequency_hz.value for x in result.modes if x.kind == "sinusoid"]
    assert score.perfect
    assert lines == pytest.approx([12, 24, 36], rel=2e-3)


@pytest.mark.slow
def test_split_and_joint_agree(monkeypatch):
    poles = [ModalModel.pole(0.9, 0.02), ModalModel.pole(2.3, 0.01)]
    model = ModalModel(poles, [[1, 0.5], [-0.4, 1j]], noise_sd=0.3)
    record = model.simulate(np.arange(6000) / 10, seed=1)
    joint = find_modes(record, real=0, complex=2, cores=1)
    monkeypatch.setattr(sizes, "MANY_PEAKS", 1)
    split = find_modes(record, cores=1)
    assert split.band and not joint.band
    for one, other in zip(split.modes, joint.modes, strict=True):
        for name in ("frequency_hz", "damping_ratio"):
            a, b = getattr(one, name), getattr(other, name)
            assert abs(a.value - b.value) < 0.3 * (b.high - b.low)
            assert 0.9 < (a.high - a.low) / (b.high - b.low) < 1.5
        np.testing.assert_allclose(one.shape, other.shape, atol=0.08)


@pytest.mark.slow
def test_a_varying_level_is_found_and_narrows_the_intervals():
    gusty = replace(KINDS["gusts"], samples=12_000)
    (result, score), steady = scored(gusty), scored(gusty, forcing="steady")[0]
    truth = gusty.level(np.random.default_rng(0), 2 * gusty.samples)[: gusty.samples] ** 2
    fitted = result.model.excitation.level_at(result.record.time)
    assert score.perfect and np.mean(score.damping_held) >= 0.8
    assert np.corrcoef(np.log(fitted), np.log(truth))[0, 1] > 0.9
    assert steady.model.excitation is None
    assert np.median(widths(result) / widths(steady)) < 0.85


@pytest.mark.slow
def test_the_model_smooths_and_simulates_like_the_record(six):
    record, clean = SIX.record(0), replace(SIX, noise_sd=0.0).record(0).values
    holed = record.values.copy()
    holed[1000:1500, 0] = np.nan
    poles = [ModalModel.pole(hz, 0.01) for hz in SIX.hz]
    truth = ModalModel(poles, SIX.with_shapes(0)[1].T, noise_sd=SIX.noise_sd)
    smoothed, best = (x.smooth(holed[:2000], rate_hz=100) for x in (six.model, truth))
    misses, least = ((x.signal - clean[:2000])[1000:1500, 0] for x in (smoothed, best))
    assert misses.std() < 1.2 * least.std()
    assert 0.5 < np.std(misses / smoothed.signal_sd[1000:1500, 0]) < 2
    made = six.model.simulate(record.time, seed=1).values
    np.testing.assert_allclose(made.std(axis=0), clean.std(axis=0), rtol=0.2)


@pytest.mark.slow
def test_a_saved_result_loads_unchanged(six, tmp_path):
    loaded = ident.load_result(six.save(tmp_path / "six"))
    assert repr(loaded) == repr(six)
    pd.testing.assert_frame_equal(loaded.shapes(), six.shapes())
    np.testing.assert_allclose(loaded.model.covariance, six.model.covariance)


@pytest.mark.slow
def test_sampling_each_group_agrees_with_laplace(six):
    sampled = SIX.analysed(SIX.record(0), sample=True, effective_size=200)
    assert sampled.sampling.adequate and len(sampled.draws) == 12
    np.testing.assert_allclose(widths(sampled), widths(six), rtol=0.3)
    for number, mode in enumerate(six.modes, 1):
        middle = np.median(sampled.draws[f"frequency_hz_{number}"])
        assert mode.frequency_hz.low < middle < mode.frequency_hz.high


@pytest.mark.slow
def test_a_limit_on_states_is_said_and_unsettles_the_count():
    result = SIX.analysed(SIX.record(0), max_states=8)
    assert len(result.modes) == 4 and not result.settled
    assert any("leaves out peaks" in warning for warning in result.warnings)


def test_a_broad_peak_is_seen_under_a_sharp_one():
    poles = [ModalModel.pole(2, 0.08), ModalModel.pole(2.02, 0.0005)]
    record = ModalModel(poles, [[1, 0.8]], noise_sd=0.5).simulate(np.arange(40_000) / 10, seed=0)
    rates = sorted(-Survey.of(record, None, seek_tones=False).poles.real)
    assert len(rates) == 2 and rates[1] > 10 * rates[0]


@pytest.mark.slow
def test_a_thousand_channels_are_all_fitted_or_refused_at_once():
    shape = np.random.default_rng(0).normal(size=(1000, 1))
    model = ModalModel([ModalModel.pole(0.4, 0.05)], shape, noise_sd=0.3)
    record = model.simulate(np.arange(600) / 10, seed=0)
    (mode,) = find_modes(record, components=0, cores=1).modes
    assert mode.damping_ratio.low < 0.05 < mode.damping_ratio.high
    assert abs(np.corrcoef(mode.shape.real, shape[:, 0])[0, 1]) > 0.99
    with pytest.raises(ident.InputError, match="at most 100 channels"):
        find_modes(record, components=0, real=1, cores=1)
