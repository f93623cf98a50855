"""Fitting one candidate, and weighing it."""

from dataclasses import dataclass, replace

import numpy as np

from ident.inference.laplace import Normal, expected_normal, laplace
from ident.inference.optimise import maximise
from ident.modes.chart import Chart
from ident.modes.copies import log_copies_at_mode
from ident.modes.model import ModalModel
from ident.modes.observations import Observations
from ident.modes.parameters import Structure
from ident.modes.posterior import ModalPosterior


@dataclass(frozen=True, eq=False)
class Fit:
    """A candidate at its posterior mode. `model` is standardised."""

    chart: Chart
    normal: Normal
    model: ModalModel
    log_evidence: float
    converged: bool
    confirmed: bool = False  # with the exact Hessian

    @property
    def structure(self) -> Structure:
        return self.chart.structure


def fit(
    start: ModalModel,
    seen: Observations,
    process: str = "free",
    worth_having: float = -np.inf,
    stages: tuple[int, ...] = (15, 30, 60, 100),
) -> Fit | None:
    """Climb from `start`, centring a fresh chart at each stage. None if the start is impossible.

    The climb is abandoned when the log evidence is not going to reach `worth_having`.
    """
    found, must_reach = None, -np.inf
    for iterations in stages:
        posterior = ModalPosterior(Chart(start, seen, process), seen)
        origin = np.zeros(len(posterior.precision))
        optimum = maximise(
            posterior, origin, tolerance=0.01, max_iterations=iterations, must_reach=must_reach
        )
        if not np.isfinite(optimum.log_density):
            break
        try:
            normal = expected_normal(posterior, optimum.point)
            found = _weighed(posterior.chart, normal, optimum.log_density, optimum.converged)
        except (np.linalg.LinAlgError, ValueError):
            break
        start = found.model
        must_reach = worth_having - (found.log_evidence - optimum.log_density)
        finished = optimum.converged or optimum.iterations < iterations
        centred = np.max(optimum.point**2 * posterior.precision, initial=0) < 1
        if finished and (centred or found.log_evidence < worth_having - 5):
            break
    return found if found and np.isfinite(found.log_evidence) else None


def confirm(found: Fit, seen: Observations) -> Fit:
    """The same fit to full precision, with Laplace's evidence from the exact Hessian."""
    posterior = ModalPosterior(Chart(found.model, seen, found.structure.process), seen)
    try:
        optimum, normal = laplace(posterior, np.zeros(len(posterior.precision)))
        exact = _weighed(posterior.chart, normal, optimum.log_density, optimum.converged)
    except (np.linalg.LinAlgError, ValueError):
        exact = None
    if exact is None or not np.isfinite(exact.log_evidence):
        return replace(found, converged=False, confirmed=True)
    return replace(exact, confirmed=True)


def maximum_log_likelihood(found: Fit, seen: Observations) -> float:
    """The peak of the likelihood next to the posterior mode."""
    posterior = ModalPosterior(found.chart, seen, prior_weight=1e-3)
    point = maximise(posterior, found.normal.mean, tolerance=1e-5, max_iterations=100).point
    points = np.vstack([found.normal.mean, point])
    return float(np.nanmax(replace(posterior, prior_weight=0.0).evaluate(points)[0]))


def _weighed(chart: Chart, normal: Normal, log_density: float, converged: bool) -> Fit:
    with np.errstate(all="ignore"):
        log_evidence = log_density + normal.log_volume + log_copies_at_mode(chart, normal)
    return Fit(chart, normal, chart.model(normal.mean), log_evidence, converged)
