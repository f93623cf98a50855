"""Models for the tests, and likelihoods computed with no code of ident's."""

import numpy as np
import scipy.linalg
import scipy.stats

from ident import ModalModel


def random_model(real, pairs, channels, sinusoids=0, seed=0, noise_sd=0.3):
    """Clear, well separated modes with correlated forcing."""
    rng = np.random.default_rng(seed)
    poles = [ModalModel.pole(0.35 + 0.45 * i, 0.05) for i in range(pairs)]
    poles += [-0.2 * 8**i for i in range(real)]
    size = (channels, real + pairs)
    shapes = rng.uniform(0.6, 1.4, size) * np.exp(2j * np.pi * rng.uniform(size=size))
    shapes[:, pairs:] = np.abs(shapes[:, pairs:]) * np.sign(shapes[:, pairs:].real)
    factor = 0.4 * (np.eye(real + 2 * pairs) + 0.3 * rng.normal(size=(real + 2 * pairs,) * 2))
    phasors = rng.normal(size=(channels, sinusoids)) * (1 + 1j)
    tones = 0.61 + np.arange(sinusoids)
    return ModalModel(np.array(poles), shapes, factor @ factor.T, noise_sd, 2.0, tones, phasors)


def matrices(model):
    blocks, columns = [], []
    for pole, shape in zip(model.poles, model.shapes.T, strict=True):
        a, w = pole.real, pole.imag
        blocks.append([[a, -w], [w, a]] if w else [[a]])
        columns += [shape.real, -shape.imag] if w else [shape.real]
    drift = scipy.linalg.block_diag(*blocks)
    return drift, np.array(columns).T, scipy.linalg.solve_continuous_lyapunov(drift, -model.forcing)


def centred(model, record):
    turns = np.exp(2j * np.pi * np.outer(record.time - model.epoch_s, model.sinusoid_hz))
    return record.values - model.mean - (turns @ model.phasors.T).real


def signal_covariance(model, time):
    drift, observation, stationary = matrices(model)
    lags = time[:, None] - time
    moves = scipy.linalg.expm(np.abs(lags)[:, :, None, None] * drift)
    blocks = observation @ moves @ stationary @ observation.T
    blocks = np.where((lags >= 0)[:, :, None, None], blocks, blocks.swapaxes(2, 3))
    return blocks.swapaxes(1, 2).reshape(len(time) * len(observation), -1)


def dense_log_likelihood(model, record):
    noise = np.diag(np.tile(model.noise_sd**2, len(record.time)))
    covariance, values = (
        signal_covariance(model, record.time) + noise,
        centred(model, record).ravel(),
    )
    known = np.isfinite(values)
    return scipy.stats.multivariate_normal(cov=covariance[known][:, known]).logpdf(values[known])


def statsmodels_log_likelihood(model, record):
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    drift, observation, stationary = matrices(model)
    steps = np.diff(record.time, append=record.time[-1] + 1)
    moves = scipy.linalg.expm(
        (steps[:1] if np.ptp(steps[:-1]) < 1e-9 else steps)[:, None, None] * drift
    )
    peer = KalmanFilter(len(observation), len(drift), tolerance=0)
    peer.bind(np.ascontiguousarray(centred(model, record)))
    peer["design"], peer["obs_cov"] = observation, np.diag(model.noise_sd**2)
    peer["selection"] = np.eye(len(drift))
    peer["transition"] = moves.transpose(1, 2, 0)
    peer["state_cov"] = (stationary - moves @ stationary @ moves.swapaxes(1, 2)).transpose(1, 2, 0)
    peer.initialize_known(np.zeros(len(drift)), stationary)
    return peer.loglike()
