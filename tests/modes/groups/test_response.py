"""The split analysis of responses to blows and measured inputs."""

from dataclasses import replace

import numpy as np
import pytest

from scripts.studies.structures import KINDS, Score

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", ["ringdown", "blows", "hammer", "shaker"])
def test_twenty_four_driven_modes_are_all_clear(kind):
    structure, score = KINDS[kind], Score()
    record, shapes = structure.with_shapes(0)
    score.add(result := structure.analysed(record), structure, shapes)
    assert score.perfect and result.best.converged
    assert np.abs(score.errors).max() < 0.02
    assert np.mean(score.damping_held + score.frequency_held) > 0.85


@pytest.mark.parametrize(("kind", "first"), [("hammer", 0), ("hammer", 78), ("shaker", 0)])
def test_the_frequency_response_is_the_transform_of_the_true_impulse_response(kind, first):
    structure = KINDS[kind]
    record, exact = structure.record(0), replace(structure, noise_sd=0.0).record(0).values
    result = structure.analysed(record.between(first / 100))
    _, shapes = structure.with_shapes(0)
    poles = 2 * np.pi * structure.hz * complex(-0.01, np.sqrt(1 - 0.01**2))
    impulses = np.exp(np.outer(np.arange(40_000) / 100, poles)).imag
    paths = np.transpose([np.convolve(exact[:, -1], x[:4000])[:4000] for x in impulses.T])
    truth = np.fft.rfft(impulses / paths.std(axis=0) @ shapes, axis=0)[400:16_000:10]
    fitted = result.frequency_response(np.arange(400, 16_000, 10) / 400)[..., 0]
    assert np.linalg.norm(fitted - truth) < 0.02 * np.linalg.norm(truth)


def test_the_model_of_a_hammer_test_follows_the_record():
    structure = KINDS["hammer"]
    result = structure.analysed(structure.record(0), sample=True)
    exact = replace(structure, noise_sd=0.0).record(0).values[:, :-1]
    misses = (result.model.smooth(result.record).signal - exact)[100:1390]
    assert misses.std() < 0.5 * structure.noise_sd
    assert any("--sample was not used" in warning for warning in result.warnings)


def test_an_input_that_random_forcing_drowns_is_set_aside_with_a_warning():
    structure = KINDS["shaker_in_wind"]
    result = structure.analysed(structure.record(2))
    assert sum(x.trust == "clear" for x in result.modes) >= 20
    assert "inputs were not used" in result.warnings[0]
