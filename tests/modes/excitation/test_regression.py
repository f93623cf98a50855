"""The likelihood with events and inputs, against dense Gaussian algebra and finite differences."""

import numpy as np
import pytest
from scipy import linalg, stats

from ident import ModalModel, Record
from ident.modes.likelihood.driven import DrivenObservations, Event
from ident.modes.likelihood.observations import Observations
from ident.modes.likelihood.regressors import Inputs
from ident.modes.model.coordinates import Chart
from ident.modes.search.posterior import ModalPosterior

STEP = 0.1


def model_with(damping, tone=False):
    return ModalModel(
        [ModalModel.pole(0.7, damping), -0.8],
        [[1, 0.5], [0.4 - 0.3j, -1]],
        forcing=0.02 * (np.eye(3) + 0.3),
        noise_sd=[0.2, 0.3],
        sinusoid_hz=[2.1] * tone,
        phasors=[[0.3j], [0.2]],
    )


def observed(kind, damping=0.05, inputs=False):
    rng = np.random.default_rng(0)
    time = STEP * np.arange(240)
    if kind == "uneven":
        time = time + rng.uniform(0, 0.06, len(time))
    ringing = np.exp(ModalModel.pole(0.7, damping) * (time % 12))
    values = np.outer(ringing, [1, 0.4 - 0.3j]).real + 0.25 * rng.normal(size=(len(time), 2))
    if kind == "holes":
        values[rng.random(values.shape) < 0.1] = np.nan
    seen = Observations(Record(time, values), (0.2, 3.0) if kind == "band" else None)
    pushes = Inputs(STEP * np.arange(241), rng.normal(size=(241, 2)), STEP * np.arange(-1, 2))
    return DrivenObservations(seen, (Event(time[119], time[120]),), pushes if inputs else None)


def dense_log_density(model, seen):
    """Each stretch as one normal vector, its first state, level and ramp given their priors."""
    total, drift, shapes = 0.0, model.drift, model.observation
    for rows, design in zip(seen.rows, seen.likelihood.designs, strict=True):
        time, values = seen.time[rows] - seen.time[rows][0], seen.values[rows].ravel()
        precision = design.own_precision(seen.solve(model).states)
        lead = seen.grid_step or time[-1] / len(time)
        variance, states = np.zeros((3, 3)), []
        for i, step in enumerate(np.diff(time, prepend=-lead)):
            both = linalg.expm(np.block([[-drift, model.forcing], [0 * drift, drift.T]]) * step)
            move = both[3:, 3:].T
            variance = move @ variance @ move.T + move @ both[:3, 3:]
            states.append(variance := variance + (i == 0) * np.eye(3) / precision[0])
        covariance = np.zeros((len(values), len(values)))
        for i, j in zip(*np.tril_indices(len(time)), strict=True):
            block = shapes @ linalg.expm(drift * (time[i] - time[j])) @ states[j] @ shapes.T
            covariance[2 * i : 2 * i + 2, 2 * j : 2 * j + 2] = block
        covariance = np.tril(covariance) + np.tril(covariance, -1).T
        ramp = time / time[-1] - 0.5
        covariance += np.kron(1 / precision[4] + np.outer(ramp, ramp) / precision[6], np.eye(2))
        covariance += np.diag(np.tile(model.noise_sd**2, len(time)))
        known = np.isfinite(values)
        total += stats.multivariate_normal.logpdf(values[known], cov=covariance[known][:, known])
    return total + seen.log_jacobian


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "damping"), [("holes", 0.05), ("uneven", -0.03)])
def test_the_filtered_route_is_the_exact_marginal_density(kind, damping):
    seen, model = observed(kind, damping), model_with(damping)
    assert seen.log_likelihood(model) == pytest.approx(dense_log_density(model, seen), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("damping", [0.05, -0.03])
def test_the_fourier_route_differs_only_by_the_prior_on_the_first_state(damping):
    seen = observed("even", damping)
    model = seen.standardised(model_with(damping))
    assert seen.log_likelihood(model) == pytest.approx(dense_log_density(model, seen), abs=0.1)


@pytest.mark.parametrize("kind", ["even", "band", "holes", "uneven"])
@pytest.mark.parametrize("damping", [0.05, -0.03])
def test_the_profile_has_its_exact_gradient(kind, damping):
    seen = observed(kind, damping, inputs=True)
    posterior = ModalPosterior(Chart(model_with(damping, tone=True), seen), seen, profiled=True)
    steps = 1e-6 * np.eye(len(posterior.precision))
    differences = (posterior.evaluate(steps)[0] - posterior.evaluate(-steps)[0]) / 2e-6
    gradient = posterior.evaluate(0 * steps[:1], keep=True)[1]()[0]
    assert gradient == pytest.approx(differences, rel=1e-4, abs=1e-4)
