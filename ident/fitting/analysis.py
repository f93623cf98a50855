"""`fit`: from a model and records to parameters, their uncertainty and the checks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ident.arrays import Progress, silent
from ident.errors import InputError
from ident.filters.analysis import estimate
from ident.filters.diagnosis import ITERATIONS
from ident.filters.estimates import StateEstimates
from ident.filters.method import GAUSSIAN, MethodLike, as_method
from ident.fitting.evidence import ranked, sampled
from ident.fitting.findings import Rival
from ident.fitting.likelihood import FilterPosterior
from ident.fitting.problem import Effort, Problem, problems
from ident.fitting.remedies import (
    Chaos,
    about_holds,
    any_bent_start,
    watch_for_chaos,
)
from ident.fitting.result import FitResult
from ident.fitting.search import Found, search, simplified
from ident.fitting.uncertainty import Summary, beside_rivals, summarise
from ident.fitting.validation import Comparison, compare, validated
from ident.fitting.watch import Watch
from ident.inference.checks import Check, check_residuals, failures
from ident.inference.evidence import laplace_error
from ident.inference.workers import Workers, one_thread
from ident.sde.model import Model
from ident.sde.model_files import ModelLike, load_model
from ident.sde.signals import Columns, Signals, read_signals
from ident.text import listing

_SEEN_TO = ("From ", "The output ")
"""How a filter's warnings begin where the fit has a check or a remedy of its own."""


def fit(
    model: ModelLike,
    records: Any,
    *,
    free: str | Sequence[str] = (),
    fix: str | Sequence[str] = (),
    method: MethodLike = "ekf",
    validate: Any = None,
    against: Sequence[ModelLike] = (),
    columns: Columns | None = None,
    starts: int = 12,
    profile: bool = False,
    sample: bool = False,
    effective_size: int = 400,
    budget: int = 150_000,
    seed: int = 0,
    cores: int | None = None,
    progress: Progress = silent,
    time_limit_s: float | None = None,
    **reading: Any,
) -> FitResult:
    """Fit a model's unknowns to records, with intervals and checks.

    It maximises a Gaussian filter's likelihood, times any priors that the model states.

    Args:
        model: A `Model`, a built-in name, a model file, or the folder of a saved fit.
        records: One record, or a list of them, as for `estimate`. Several share the parameters,
            but for those marked `per_record`, and have their own initial states.
        free: Names to fit besides those that the model marks `free`: parameters, and fields that
            are numbers, such as "x.initial", "x.noise.w" or "y.noise_sd".
        fix: Names to hold all the same.
        method: The filter: "ekf", "cubature", "kushner" or "carleman", or such a `Method`.
        validate: Another record, on which to measure the free-run and the one-step error. Its
            outputs set the initial state, from at most its first 50 rows. `start` and `stop` do
            not apply to it.
        against: Rival models to fit to the same records, for Bayes factors.
        columns: The record's column for each input or output whose name differs.
        starts: The most climbs, from the model's values and from points scattered around them.
        profile: Take every interval from a profile likelihood, not only the doubtful ones.
        sample: Take the intervals and the evidence from posterior draws.
        effective_size: The number of independent draws that those must be worth.
        budget: The gradient evaluations after which sampling stops regardless.
        seed: For the scattered starts and the draws.
        cores: The number of processes.
        progress: Called with a line of text as the work advances.
        time_limit_s: Seconds after which to stop searching, profiling and sampling, and report the
            best fit so far with a warning.
        **reading: Options of `read_record`, such as `start` and `stop`.

    Returns:
        Each unknown's value and 95% interval, the fitted model, and any warnings.

    Raises:
        InputError: The model, a record or an option is unusable.
        ComputationError: The filter cannot follow the record from any start.

    Example:
        ```python
        import ident

        result = ident.fit("dead_time", "data/greybox/dead_time.csv")
        print(result.parameters["lag"], result.warnings)
        ```
    """
    method, models = as_method(method), [load_model(each) for each in (model, *against)]
    if method.name not in GAUSSIAN:
        raise InputError(f"--method must be one of {', '.join(GAUSSIAN)}, not {method.name}.")
    if starts < 1:
        raise InputError(f"--starts must be at least 1, not {starts}.")
    if time_limit_s is not None and not time_limit_s > 0:
        raise InputError(f"--time-limit must be a positive number of seconds, not {time_limit_s}.")
    watch = Watch(time_limit_s or math.inf, progress)
    first, *others = problems(models, method, records, (free, fix), columns, reading)
    whole = {name: value for name, value in reading.items() if name not in ("start", "stop")}
    other = None if validate is None else read_signals(models[0], validate, columns, **whole)
    sampling = (effective_size, budget) if sample else None
    effort = Effort(starts, profile, sampling, seed, Workers(cores), watch)
    with one_thread():
        result, _ = _fitted(first, other, effort)
        rivals = [_fitted(each, None, replace(effort, profile=False)) for each in others]
    return ranked(result, rivals)


def _fitted(problem: Problem, other: Signals | None, effort: Effort) -> tuple[FitResult, list[str]]:
    """The result, and those of its warnings that put its evidence in doubt."""
    found, remedied = _searched(problem, effort)
    summary = summarise(
        found.posterior, found.point, found.agreeing > 1, effort.profile, effort.workers
    )
    summary = beside_rivals(summary, found.rivals)
    posterior, doubts = summary.posterior, _doubts(found, summary)
    models = [posterior.model_at(summary.point, r) for r in range(len(posterior.records))]
    pairs = list(zip(models, posterior.records, strict=True))
    runs = [estimate(model, signals, posterior.method) for model, signals in pairs]
    comparisons = [compare(*pair, run) for pair, run in zip(pairs, runs, strict=True)]
    checks = _checks(comparisons, models[0])
    warnings = [*(x for run in runs for x in run.warnings if not x.startswith(_SEEN_TO)), *remedied]
    warnings += [*summary.warnings, *doubts, *about_holds(posterior, summary), *failures(checks)]
    warnings += [*_about_noise(runs, checks), *_about_starts(problem, posterior)]
    validation = None
    if other is not None:
        effort.progress("Validating")
        validation, notes = validated(runs, other, effort.seed, problem.fix)
        warnings += notes
    log_likelihood, count = sum(run.log_likelihood for run in runs), len(summary.point)
    evidence = summary.mode.log_density + summary.normal.log_volume
    own = Rival(models[0].name, count, log_likelihood, evidence, laplace_error(count), "laplace")
    result = FitResult(
        model=models[0],
        method=posterior.method,
        parameters=summary.estimates,
        log_likelihood=log_likelihood,
        inseparable=summary.inseparable,
        profiles=summary.profiles,
        candidates=(own,),
        records=tuple(comparisons),
        validation=validation,
        starts=(len(found.heights), found.agreeing),
        checks=tuple(checks),
        warnings=tuple(dict.fromkeys(warnings)),
    )
    if effort.sampling:
        result, notes = sampled(result, posterior, summary, effort)
        doubts += notes
    return result, doubts


def _searched(problem: Problem, effort: Effort) -> tuple[Found, list[str]]:
    """The best peak, and a sentence for each change to the model or the method that it took."""

    def climbed(posterior: FilterPosterior) -> Found:
        timed = replace(posterior, watch=effort.progress)
        return search(timed, effort.starts, effort.seed, effort.workers, watch_for_chaos)

    notes = []
    try:
        found = climbed(problem.full)
    except Chaos as chaos:
        problem, notes = replace(problem, model=chaos.model), [chaos.warning]
        found = climbed(problem.full)
    if any_bent_start(found.posterior, found.point) and not effort.progress.expired:
        iterated = replace(problem, method=replace(problem.method, iterations=ITERATIONS))
        if (again := climbed(iterated.full)).heights[0] > found.heights[0] + 1:
            problem, found = iterated, again
    if len(problem.full.unknowns) > len(problem.plain.unknowns):
        found = simplified(found, problem.plain)
    return found, notes


def _checks(comparisons: list[Comparison], model: Model) -> list[Check]:
    return [
        check
        for r, x in enumerate(comparisons, 1)
        for check in check_residuals(
            x.time,
            x.residuals,
            [f"{y}{f' in record {r}' * (len(comparisons) > 1)}" for y in x.names],
            unit=model.time_unit,
        )
    ]


def _about_noise(runs: list[StateEstimates], checks: list[Check]) -> list[str]:
    nis, laws = float(np.mean([run.nis for run in runs])), runs[0].model._timed.laws
    if 0.5 < nis < 2 or not checks:
        return []
    cure = "give the counted states process noise" if "poisson" in laws else "free the noise levels"
    return [
        f"The prediction errors are {nis**0.5:.2g} times the size that the noise levels imply, "
        f"so the intervals are wrong too; {cure}."
    ]


def _about_starts(problem: Problem, posterior: FilterPosterior) -> list[str]:
    """A warning that names the initial states which were freed without being asked for."""
    keys = (
        x.key for x in posterior.unknowns if x.record is not None and x.key.endswith(".initial")
    )
    freed = [key for key in dict.fromkeys(keys) if key not in problem.free]
    note = (
        f"Each record was given its own {listing(freed, 20)}. To keep one as the model has it, "
        "name it in --fix, or give that state initial_sd = 0."
    )
    return [note] * bool(freed)


def _doubts(found: Found, summary: Summary) -> list[str]:
    if summary.hurried:
        return [
            "The time limit ended the search, so there may be a much better fit, and any intervals "
            "are rough; raise --time-limit."
        ]
    lonely = found.agreeing == 1 < len(found.heights)
    doubts = {
        f"Only one of {len(found.heights)} starts reached this fit, so there may be a better "
        "one; raise --starts.": lonely,
        "The optimiser stopped short of a smooth peak, so the intervals and the evidence are "
        "rough. A switch in the model (min, max, where) can cause this.": not summary.settled,
        "The model is too stiff or too abrupt for the fit's steps, which may bias it.": (
            not found.step_error < 1
        ),
    }
    return [text for text, holds in doubts.items() if holds]
