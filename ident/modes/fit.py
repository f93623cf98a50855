"""Fitting one candidate, and weighing it."""

from dataclasses import dataclass, replace

import numpy as np

from ident.errors import InputError
from ident.inference.laplace import Normal, expected_normal, laplace
from ident.inference.optimise import maximise
from ident.modes.chart import Chart, structure_of
from ident.modes.copies import log_copies_at_mode
from ident.modes.model import ModalModel
from ident.modes.observations import Observations
from ident.modes.parameters import Structure
from ident.modes.posterior import ModalPosterior

_COSTLIEST_HESSIAN = 1e7
"""Values times parameters beyond which it takes minutes, and Fisher information stands in."""
_STAGE = 16
"""Iterations in one chart. Far from its centre, a chart bends the ridges that IPOPT follows."""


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
        return structure_of(self.model, self.chart.structure.process)


def fit(
    start: ModalModel,
    seen: Observations,
    process: str = "free",
    worth_having: float = -np.inf,
    stages: int = 10,
    enough: float = 0.4,
) -> Fit | None:
    """Climb from `start`, centring a fresh chart for each stage. None if the start is impossible.

    The climb ends when a stage gains less than `enough` nats, or when the log evidence is not
    going to reach `worth_having`.
    """
    found, must_reach = None, -np.inf
    for _ in range(stages):
        try:
            posterior = ModalPosterior(Chart(start, seen, process), seen)
            optimum = maximise(
                posterior,
                np.zeros(len(posterior.precision)),
                tolerance=enough / 40,
                max_iterations=_STAGE,
                must_reach=must_reach,
            )
            if not np.isfinite(optimum.log_density):
                break
            normal = expected_normal(posterior, optimum.point)
            latest = _weighed(posterior.chart, normal, optimum.log_density, optimum.converged)
        except (np.linalg.LinAlgError, InputError):
            break
        if not np.isfinite(latest.log_evidence):
            break
        found, start = latest, latest.model
        must_reach = worth_having - (found.log_evidence - optimum.log_density)
        centred = np.max(optimum.point**2 * posterior.precision, initial=0) < 1
        hopeless = found.log_evidence + 3 * optimum.gain < worth_having
        if optimum.gain < enough or hopeless or (optimum.converged and centred):
            break
    return found


def confirm(found: Fit, seen: Observations) -> Fit:
    """The same fit to full precision, with Laplace's evidence from the exact Hessian."""
    process = found.structure.process
    found = fit(found.model, seen, process, stages=4, enough=0.1) or found
    if seen.band is None and seen.values.size * len(found.normal.mean) > _COSTLIEST_HESSIAN:
        return replace(found, confirmed=True)
    posterior = ModalPosterior(Chart(found.model, seen, process), seen)
    try:
        optimum, normal = laplace(posterior, np.zeros(len(posterior.precision)))
        exact = _weighed(posterior.chart, normal, optimum.log_density, optimum.converged)
    except (np.linalg.LinAlgError, InputError):
        exact = None
    if exact is None or not np.isfinite(exact.log_evidence):
        return replace(found, converged=False, confirmed=True)
    return replace(exact, confirmed=True)


def maximum_log_likelihood(found: Fit, seen: Observations) -> float:
    """The peak of the likelihood next to the posterior mode."""
    posterior = ModalPosterior(found.chart, seen, prior_weight=1e-3)
    point = maximise(posterior, found.normal.mean, tolerance=1e-4, max_iterations=40).point
    points = np.vstack([found.normal.mean, point])
    return float(np.nanmax(replace(posterior, prior_weight=0.0).evaluate(points)[0]))


def _weighed(chart: Chart, normal: Normal, log_density: float, converged: bool) -> Fit:
    with np.errstate(all="ignore"):
        log_evidence = log_density + normal.log_volume + log_copies_at_mode(chart, normal)
    return Fit(chart, normal, chart.model(normal.mean), log_evidence, converged)
