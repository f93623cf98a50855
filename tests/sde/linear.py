"""A linear model and its exact answers, from one joint normal distribution."""

import numpy as np
import scipy.linalg
from scipy.stats import multivariate_normal

import ident

DRIFT = np.array([[-0.3, 1.0], [-4.0, -0.5]])
NOISE = np.array([[0.3, 0.1], [0.0, 0.5]])
SEEN = np.array([[1.0, 0.0], [0.5, -1.0]])


def model():
    return ident.Model(
        parameters={"k": {"value": 4, "min": 0}, "c": {"value": 0.5, "min": 0}},
        inputs={"u": 0},
        states={
            "x": {
                "drift": "v - 0.3*x",
                "noise": {"a": 0.3, "b": 0.1},
                "initial": 1,
                "initial_sd": 0.5,
            },
            "v": {"drift": "u - k*x - c*v", "noise": {"b": 0.5}, "initial_sd": 0.8},
        },
        outputs={
            "y": {"value": "x + 0.2*u", "noise_sd": 0.2},
            "z": {"value": "x/2 - v", "noise_intensity": 0.03},
        },
    )


def record(count=40, seed=0):
    """Uneven times, a changing input, and missing outputs."""
    rng = np.random.default_rng(seed)
    time = 3 + np.cumsum(rng.uniform(0.05, 0.5, count))
    u = rng.standard_normal(count)
    mean, covariance = _joint(time, u)
    y, z = rng.multivariate_normal(mean, covariance, method="eigh")[2 * count :].reshape(-1, 2).T
    y[[3, 4, 9]], z[[4, 12]] = np.nan, np.nan
    return {"time": time, "u": u, "y": y, "z": z}


def exact(data, until=None):
    """The states' means and covariances given the first rows, and those rows' log density."""
    count = len(data["time"])
    mean, covariance = _joint(data["time"], data["u"])
    values = np.column_stack([data["y"], data["z"]])[:until].ravel()
    known = np.flatnonzero(~np.isnan(values))
    seen, states = 2 * count + known, np.arange(2 * count)
    spread = covariance[np.ix_(seen, seen)]
    gain = np.linalg.solve(spread, covariance[np.ix_(seen, states)]).T
    means = mean[states] + gain @ (values[known] - mean[seen])
    left = covariance[np.ix_(states, states)] - gain @ spread @ gain.T
    blocks = np.array([left[i : i + 2, i : i + 2] for i in states[::2]])
    return (
        means.reshape(-1, 2),
        blocks,
        multivariate_normal.logpdf(values[known], mean[seen], spread),
    )


def _joint(time, u):
    count, steps = len(time), np.diff(time)
    stationary = scipy.linalg.solve_continuous_lyapunov(DRIFT, -NOISE @ NOISE.T)
    means, root = [np.array([1.0, 0.0])], np.zeros((count, 2, 2 * count))
    root[0, :, :2] = np.diag([0.5, 0.8])
    for k, step in enumerate(steps):
        move = scipy.linalg.expm(DRIFT * step)
        means.append(move @ means[-1] + np.linalg.solve(DRIFT, (move - np.eye(2))[:, 1]) * u[k])
        root[k + 1] = move @ root[k]
        added = stationary - move @ stationary @ move.T
        root[k + 1, :, 2 * k + 2 : 2 * k + 4] = np.linalg.cholesky(added)
    outputs = np.array(means) @ SEEN.T + np.outer(u, [0.2, 0])
    whole = np.concatenate([root, SEEN @ root]).reshape(4 * count, -1)
    noise = np.column_stack([np.full(count, 0.04), 0.03 / np.append(steps[0], steps)])
    extra = np.diag(np.append(np.zeros(2 * count), noise))
    return np.append(means, outputs), whole @ whole.T + extra
