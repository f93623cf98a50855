from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

from ident import InputError, ModalModel
from ident.modes.model.forcing_rank import Zeros, fewest_sources
from tests.modes.references import centred, matrices, random_model, signal_covariance


def test_covariance_solves_the_lyapunov_equation():
    model = random_model(2, 2, 3)
    assert model.covariance == pytest.approx(matrices(model)[2], abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("uneven", [False, True])
def test_simulation_has_the_models_covariance(uneven):
    model = random_model(1, 1, 2, noise_sd=0.5)
    time = np.array([0, 0.3, 1.0]) if uneven else np.array([0, 0.5, 1.0])
    draws = [centred(model, model.simulate(time, seed=seed)).ravel() for seed in range(3000)]
    expected = signal_covariance(model, time) + 0.25 * np.eye(6)
    assert np.cov(np.transpose(draws)) == pytest.approx(expected, abs=0.08 * expected.max())


def test_spectrum_matches_welchs_estimate():
    model = random_model(1, 1, 2)
    y = model.simulate(np.arange(400_000) / 5, seed=0).values
    hz, cross = scipy.signal.csd(y[:, 1], y[:, 0], fs=5, nperseg=1024)
    fitted = model.spectrum(hz, 0.2)
    scale = np.sqrt(fitted[:, 0, 0] * fitted[:, 1, 1]).real
    assert np.abs((cross - fitted[:, 0, 1]) / scale)[2:-1].max() < 0.15


def test_smoothing_gap_filling_and_forecasts_equal_gaussian_conditioning():
    model = random_model(1, 1, 2, sinusoids=1)
    record = model.simulate(np.r_[0:2:0.1, 3:4:0.1], seed=0)
    record.values[5, 1] = np.nan
    wanted = np.array([2.5, 0.5, 0.0, 5.0, 30.0])
    smoothed = model.smooth(record, at=wanted)

    covariance = signal_covariance(model, np.concatenate([wanted, record.time]))
    values = centred(model, record).ravel()
    known = 10 + np.flatnonzero(np.isfinite(values))
    gain = covariance[:10, known] @ np.linalg.inv(
        covariance[np.ix_(known, known)] + 0.09 * np.eye(len(known))
    )
    mean = (gain @ values[known - 10]).reshape(5, 2)
    variance = np.diag(covariance[:10, :10] - gain @ covariance[known, :10]).reshape(5, 2)
    tones = (np.exp(2j * np.pi * 0.61 * wanted)[:, None] * model.phasors.T).real
    assert smoothed.signal == pytest.approx(mean + model.mean + tones, abs=1e-8)
    assert smoothed.signal_sd**2 == pytest.approx(variance, abs=1e-8)
    assert (smoothed.amplitudes @ model.shapes.T).real == pytest.approx(mean, abs=1e-8)
    assert smoothed.to_frame().loc[2.5, "ch1_sd"] == smoothed.signal_sd[0, 1]


def test_fewer_sources_and_mirrored_zeros_leave_the_spectrum_alone():
    model = random_model(2, 2, 2)
    hz = np.linspace(0.01, 2, 40)
    factor = fewest_sources(model.drift, model.observation, model.forcing)
    zeros = Zeros.of(model.drift, model.observation, factor)
    assert factor.shape == (6, 2)
    assert (zeros.values.real < 0).all()
    image = zeros.mirrored(factor, zeros.groups()[0])[0]
    mirrored = Zeros.of(model.drift, model.observation, image).values
    assert (mirrored.real > 0).sum() == len(zeros.groups()[0])
    for each in (factor, image):
        same = replace(model, forcing=each @ each.T)
        assert same.spectrum(hz, 0.1) == pytest.approx(model.spectrum(hz, 0.1), abs=1e-7)


def test_the_jacobian_of_mirroring_matches_finite_differences():
    model = random_model(1, 1, 1)
    factor = fewest_sources(model.drift, model.observation, model.forcing)

    def mirror(given):
        zeros = Zeros.of(model.drift, model.observation, given)
        first = max(zeros.groups(), key=lambda group: abs(zeros.values[group[0]]))
        return zeros.mirrored(given, first)

    steps = 1e-6 * np.eye(3)[:, :, None]
    jacobian = np.hstack([mirror(factor + h)[0] - mirror(factor - h)[0] for h in steps]) / 2e-6
    assert np.linalg.slogdet(jacobian)[1] == pytest.approx(mirror(factor)[1], abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.1], [[1]]), "each pole"),
        (([-1], [[1, 2]]), "shapes must have shape"),
        (([-1 + 1j], [[1]], [[1]]), "forcing must have shape"),
        (([-1 + 1j], [[1]], [[1, 2], [2, 1]]), "forcing must be a covariance"),
        (([-1], [[np.nan]]), "finite"),
    ],
)
def test_an_impossible_model_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        ModalModel(*arguments)
