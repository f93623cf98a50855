"""Fitting one candidate, and weighing it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ident.errors import InputError
from ident.inference.evidence import laplace_error
from ident.inference.laplace import Normal, expected_normal, laplace
from ident.inference.optimise import Optimum, maximise
from ident.modes.likelihood.observations import Observations
from ident.modes.model.coordinates import Chart, structure_of
from ident.modes.model.modal_form import ModalForm
from ident.modes.model.parameters import Structure
from ident.modes.model.symmetries import log_copies_at_mode
from ident.modes.search.posterior import ModalPosterior
from ident.modes.sizes import COSTLIEST_HESSIAN, response_is_costly

_STAGE = 16
"""Iterations in one chart. Far from its centre, a chart bends the ridges that IPOPT follows."""
_IMPOSSIBLE = (np.linalg.LinAlgError, InputError)
"""What a model at the edge of the arithmetic raises."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A candidate at its posterior mode. `model` is standardised."""

    chart: Chart
    normal: Normal
    model: ModalForm
    log_evidence: float
    converged: bool
    confirmed: bool = False  # fitted to full precision
    observed_hessian: bool = False

    @property
    def structure(self) -> Structure:
        return structure_of(self.model, self.chart.structure.process)

    @cached_property
    def undetermined(self) -> float:
        """In how many directions the posterior is as wide as the prior."""
        return self.normal.undetermined(self.chart.precision)

    @property
    def error(self) -> float:
        """The typical miss of `log_evidence`. Fisher information adds a miss of its own."""
        count = len(self.normal.mean)
        error = laplace_error(count, self.undetermined)
        return error if self.observed_hessian else round(error + laplace_error(count), 2)


def fit(
    start: ModalForm,
    seen: Observations,
    process: str = "free",
    worth_having: float = -np.inf,
    stages: int = 10,
    enough: float = 0.4,
    iterations: int = _STAGE,
) -> Fit | None:
    """Climb from `start`, centring a fresh chart for each stage. None if the start is impossible.

    The climb ends when a stage gains less than `enough` nats, or when the log evidence is not
    going to reach `worth_having`.
    """
    if seen.signed and response_is_costly(seen.values.size, len(start.forcing)):
        stages, enough, iterations = 1, max(enough, 20.0), min(iterations, 10)
    done: list[_Stage] = []
    occam = 0.0  # log evidence less log density, when it was last worked out
    for _ in range(stages):
        must_reach = worth_having - occam if done else -np.inf
        if not (stage := _Stage.climbed(start, seen, process, enough, must_reach, iterations)):
            break
        done.append(stage)
        optimum, start = stage.optimum, stage.model
        centred = np.max(optimum.point**2 * stage.posterior.precision, initial=0) < 1
        if optimum.gain < enough or (optimum.converged and centred):
            break
        hope = optimum.log_density + 3 * optimum.gain
        if np.isfinite(worth_having) and (len(done) == 1 or hope + occam < worth_having):
            occam = stage.fit.log_evidence - optimum.log_density if stage.fit else -np.inf
            if hope + occam < worth_having:
                break
    return next((stage.fit for stage in reversed(done) if stage.fit), None)


@dataclass
class _Stage:
    """A climb in one chart. Weighing it costs several steps, so that waits until it is needed."""

    posterior: ModalPosterior
    optimum: Optimum
    model: ModalForm

    @staticmethod
    def climbed(
        start: ModalForm,
        seen: Observations,
        process: str,
        enough: float,
        must_reach: float,
        iterations: int,
    ) -> "_Stage | None":
        try:
            posterior = ModalPosterior(Chart(start, seen, process), seen, profiled=True)
            optimum = maximise(
                posterior,
                np.zeros(len(posterior.precision)),
                tolerance=enough / 40,
                max_iterations=iterations,
                must_reach=must_reach,
            )
            if np.isfinite(optimum.log_density):
                return _Stage(posterior, optimum, posterior.chart.model(optimum.point))
        except _IMPOSSIBLE:
            pass
        return None

    @cached_property
    def fit(self) -> Fit | None:
        try:
            normal = expected_normal(self.posterior, self.optimum.point)
            return _weighed(self.posterior, normal, self.optimum)
        except _IMPOSSIBLE:
            return None


def confirm(found: Fit, seen: Observations) -> Fit:
    """The same fit to full precision, with Laplace's evidence from the observed Hessian."""
    process = found.structure.process
    found = fit(found.model, seen, process, stages=4, enough=0.1) or found
    costly = seen.band is None and seen.values.size * len(found.normal.mean) > COSTLIEST_HESSIAN
    if costly or seen.signed:  # as in least squares, a response's own curvature needs no check
        return replace(found, confirmed=True)
    posterior = ModalPosterior(Chart(found.model, seen, process), seen)
    try:
        optimum, normal = laplace(posterior, np.zeros(len(posterior.precision)))
        exact = _weighed(posterior, normal, optimum)
    except _IMPOSSIBLE:
        exact = None
    if exact is None:
        return replace(found, converged=False, confirmed=True)
    return replace(exact, confirmed=True, observed_hessian=True)


def maximum_log_likelihood(found: Fit, seen: Observations) -> float:
    """The peak of the likelihood next to the posterior mode, if that was reached."""
    posterior = ModalPosterior(found.chart, seen, prior_weight=1e-3, profiled=True)
    steps = 40 if found.converged else 5
    point = maximise(posterior, found.normal.mean, tolerance=1e-4, max_iterations=steps).point
    points = np.vstack([found.normal.mean, point])
    return float(np.nanmax(replace(posterior, prior_weight=0.0).evaluate(points)[0]))


def _weighed(posterior: ModalPosterior, normal: Normal, optimum: Optimum) -> Fit | None:
    chart = posterior.chart
    with np.errstate(all="ignore"):
        log_evidence = optimum.log_density + normal.log_volume + log_copies_at_mode(chart, normal)
        log_evidence += posterior.log_volume(normal.mean)
    if not np.isfinite(log_evidence):
        return None
    model = posterior.seen.completed(chart.model(normal.mean))
    return Fit(chart, normal, model, log_evidence, optimum.converged)
