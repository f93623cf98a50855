"""`fit`: from a model and records to parameters, their uncertainty and the checks."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ident.arrays import Progress, silent
from ident.errors import InputError
from ident.filters.analysis import estimate
from ident.filters.method import GAUSSIAN, MethodLike, as_method
from ident.fitting.evidence import ranked, sampled
from ident.fitting.findings import Rival
from ident.fitting.likelihood import FilterPosterior
from ident.fitting.problem import Effort, observed, pose
from ident.fitting.result import FitResult
from ident.fitting.search import Found, search, simplified
from ident.fitting.uncertainty import Summary, summarise
from ident.fitting.unknowns import free_names, uncertain_starts
from ident.fitting.validation import compare, fitted_start, validated
from ident.inference.checks import check_residuals, failures
from ident.inference.evidence import laplace_error
from ident.inference.workers import Workers, one_thread
from ident.native import notices
from ident.sde.model_files import ModelLike, load_model
from ident.sde.signals import Columns, Signals, read_signals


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
    **reading: Any,
) -> FitResult:
    """Maximise a Gaussian filter's likelihood, times any priors that the model states.

    Args:
        records: One record, or a list of them, as for `estimate`. Several share the parameters
            and have their own initial states.
        free: Names to fit besides those that the model marks `free`: parameters, and fields that
            are numbers, such as "x.initial", "x.noise.w" or "y.noise_sd".
        fix: Names to hold all the same.
        validate: Another record, on which to measure the free-run and the one-step error. Its
            outputs set the initial state, from at most its first 50 rows. `start` and `stop` do
            not apply to it.
        against: Rival models to fit to the same records, for Bayes factors.
        starts: The most climbs, from the model's values and from points scattered around them.
        profile: Take every interval from a profile likelihood, not only the wide ones.
        sample: Take the intervals and the evidence from posterior draws, until they are worth
            `effective_size` independent ones or `budget` gradients are spent.

    Raises:
        InputError: The model, a record or an option is unusable.
        ComputationError: The filter diverges from every start.
    """
    method, models = as_method(method), [load_model(each) for each in (model, *against)]
    if method.name not in GAUSSIAN:
        raise InputError(f"--method must be one of {', '.join(GAUSSIAN)}, not {method.name}.")
    if starts < 1:
        raise InputError(f"--starts must be at least 1, not {starts}.")
    several = isinstance(records, list | tuple) and not any(
        isinstance(x, Real | list) for x in records
    )
    sources = list(records) if several else [records]
    if not sources:
        raise InputError("there is no record to fit.")
    free, fix = (
        x.replace(",", " ").split() if isinstance(x, str) else list(x) for x in (free, fix)
    )
    problems = []
    for i, each in enumerate(models):
        # A rival need not have every name that the first model has.
        known = [*free_names(each), *each.inputs, *each.outputs, *each.states]
        mapped = {x: y for x, y in (columns or {}).items() if not i or x in known}
        signals = tuple(read_signals(each, source, mapped, **reading) for source in sources)
        freed, held = ([x for x in names if not i or x in known] for names in (free, fix))
        plain = pose(each, method, signals, freed, held)
        starts_too = [*freed, *uncertain_starts(each, signals, held)]
        problems.append((plain, pose(each, method, signals, starts_too, held)))
        if observed(plain) != observed(problems[0][0]):
            raise InputError(
                f"--against: {each.name} explains other outputs than {models[0].name}."
            )
    whole = {name: value for name, value in reading.items() if name not in ("start", "stop")}
    other = None if validate is None else read_signals(models[0], validate, columns, **whole)
    sampling = (effective_size, budget) if sample else None
    effort = Effort(starts, profile, sampling, seed, Workers(cores), progress)
    with one_thread():
        result, _ = _fitted(*problems[0], other, effort)
        rivals = [_fitted(*each, None, replace(effort, profile=False)) for each in problems[1:]]
    return ranked(result, rivals)


def _fitted(
    plain: FilterPosterior, full: FilterPosterior, other: Signals | None, effort: Effort
) -> tuple[FitResult, list[str]]:
    """The result, and those of its warnings that put its evidence in doubt.

    `full` also gives each record its own initial means, which are kept only if needed.
    """
    found = search(full, effort.starts, effort.seed, effort.workers, effort.progress)
    if len(full.unknowns) > len(plain.unknowns):
        found = simplified(found, plain)
    posterior = found.posterior
    summary = summarise(posterior, found.point, effort.profile, effort.workers, effort.progress)
    method = posterior.method
    models = [posterior.model_at(summary.point, r) for r in range(len(posterior.records))]
    pairs = list(zip(models, posterior.records, strict=True))
    runs = [estimate(model, signals, method) for model, signals in pairs]
    comparisons = [
        compare(model, signals, run, fitted_start(model, method, signals))
        for (model, signals), run in zip(pairs, runs, strict=True)
    ]
    checks = [
        check
        for r, x in enumerate(comparisons)
        for check in check_residuals(
            x.time, x.residuals, [f"{y}{f' in record {r + 1}' * (len(runs) > 1)}" for y in x.names]
        )
    ]
    warnings = [*(x for each in posterior.records for x in each.warnings), *notices()]
    doubts = _doubts(found, summary)
    warnings += [*summary.warnings, *doubts, *failures(checks)]
    if not 0.5 < (nis := float(np.mean([run.nis for run in runs]))) < 2 and checks:
        warnings.append(
            f"The prediction errors are {nis**0.5:.2g} times the size that the noise levels imply, "
            "so the intervals are wrong too; free the noise levels."
        )
    validation = None
    if other is not None:
        effort.progress("Validating")
        visited = np.concatenate([run.mean for run in runs])
        validation, notes = validated(models[0], method, other, visited, effort.seed)
        warnings += notes
    log_likelihood, count = sum(run.log_likelihood for run in runs), len(summary.point)
    evidence = summary.mode.log_density + summary.normal.log_volume
    result = FitResult(
        model=models[0],
        method=method,
        parameters=summary.estimates,
        log_likelihood=log_likelihood,
        inseparable=summary.inseparable,
        profiles=summary.profiles,
        candidates=(
            Rival(models[0].name, count, log_likelihood, evidence, laplace_error(count), "laplace"),
        ),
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


def _doubts(found: Found, summary: Summary) -> list[str]:
    doubts = []
    if found.agreeing == 1 < len(found.heights):
        doubts.append(
            f"Only one of {len(found.heights)} starts reached this fit, so there may be a better "
            "one; raise --starts."
        )
    if not summary.mode.converged:
        doubts.append(
            "The optimiser stopped short of a smooth peak, so the intervals and the evidence are "
            "rough. A switch in the model (min, max, where) can cause this."
        )
    if not found.step_error < 1:
        doubts.append(
            "The model is too stiff or too abrupt for the fit's steps, which may bias it."
        )
    return doubts
