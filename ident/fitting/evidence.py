"""A fit's posterior draws, and its evidence beside its rivals'."""

from dataclasses import replace
from functools import partial

import numpy as np

from ident.fitting.likelihood import FilterPosterior
from ident.fitting.problem import Effort
from ident.fitting.result import FitResult
from ident.fitting.uncertainty import Summary
from ident.fitting.unknowns import values_of
from ident.inference.estimate import Estimate
from ident.inference.evidence import probabilities
from ident.text import unique


def sampled(
    result: FitResult, posterior: FilterPosterior, summary: Summary, effort: Effort
) -> tuple[FitResult, list[str]]:
    """The result with intervals from posterior draws and the evidence from bridge sampling, and
    the warnings that this added to it."""
    from ident.inference.bridge import log_mass
    from ident.inference.sampling import Sampler

    assert effort.sampling
    watch = partial(values_of, posterior.unknowns)
    clock, posterior = effort.progress, replace(posterior, watch=effort.progress.unlimited())

    def progress(line: str) -> None:
        clock(line)
        if clock.expired:
            raise TimeoutError

    try:
        progress("Sampling")
        sampler = Sampler(posterior, summary.normal, watch, effort.seed, effort.workers, progress)
        report = sampler.run(*effort.sampling)
    except TimeoutError:
        late = "The time limit ended the sampling, so the intervals are not from posterior draws."
        return replace(result, warnings=(*result.warnings, late)), [late]
    effort.progress("Estimating the evidence")
    evidence, error = log_mass(sampler, summary.normal.root, effort.seed, effort.workers)
    draws = dict(zip(result.parameters, np.moveaxis(watch(sampler.points), 2, 0), strict=True))
    parameters = dict(result.parameters)
    for name, best in result.parameters.items():
        if not np.isnan(best.low):
            drawn = Estimate.from_draws(draws[name])
            parameters[name] = replace(
                best, low=min(drawn.low, best.value), high=max(drawn.high, best.value)
            )
    short = f"Sampling stopped at an effective size of {report.effective_size:.0f}; raise --budget."
    own = replace(
        result.candidates[0], log_evidence=evidence, log_evidence_error=error, method="bridge"
    )
    notes = [] if report.adequate else [short]
    result = replace(
        result,
        parameters=parameters,
        candidates=(own,),
        sampling=report,
        # ArviZ keeps two names for its axes.
        draws=dict(zip(unique(["chain", "draw", *draws])[2:], draws.values(), strict=True)),
        warnings=(*result.warnings, *notes),
    )
    return result, notes


def ranked(result: FitResult, rivals: list[tuple[FitResult, list[str]]]) -> FitResult:
    """The result with every model's log Bayes factor against the best, and its probability when
    all are equally likely beforehand. Each rival comes with the doubts about its evidence."""
    entries = [result.candidates[0], *(each.candidates[0] for each, _ in rivals)]
    evidences, names = [x.log_evidence for x in entries], unique(x.model for x in entries)
    candidates = tuple(
        replace(
            x, model=name, log_bayes_factor=x.log_evidence - max(evidences), probability=float(p)
        )
        for x, name, p in zip(entries, names, probabilities(evidences), strict=True)
    )
    best = max(candidates, key=lambda each: each.probability)
    note = f"The evidence favours {best.model} (probability {best.probability:.2f}); fit that one."
    pairs = zip(names[1:], rivals, strict=True)
    doubts = [f"On the rival {name}: {x}" for name, (_, notes) in pairs for x in notes]
    warnings = (*result.warnings, *doubts, *[note] * (best is not candidates[0]))
    return replace(result, candidates=candidates, warnings=warnings)
