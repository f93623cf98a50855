"""Weighing the fitted candidates: by Laplace's evidence, by sampling, and under other priors."""

import copy
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ident.arrays import Array, Progress
from ident.inference.evidence import probabilities
from ident.inference.workers import Workers
from ident.modes.findings import Candidate
from ident.modes.likelihood.observations import Observations
from ident.modes.model.parameters import Structure
from ident.modes.model.symmetries import log_copies_at_mode, log_copies_of_draws
from ident.modes.search.fit import Fit, confirm
from ident.modes.search.forced_lines import Lines
from ident.modes.search.posterior import ModalPosterior
from ident.modes.search.quantities import minor_columns, quantities

if TYPE_CHECKING:
    from ident.inference.sampling import Sampler, SamplingReport

WIDTHS = (0.5, 1.0, 2.0)
MOST_SAMPLED = 3
_WORTH_SAMPLING = 4.0
"""A rival is sampled if it is within this many nats of the leader."""
_RIVALS_PART = 0.25
"""A rival needs only its evidence, so it gets this part of the leader's draws and budget."""


@dataclass
class Weighed:
    fit: Fit
    log_evidence: float
    error: float
    sampler: "Sampler | None" = None
    report: "SamplingReport | None" = None


def by_laplace(fits: list[Fit]) -> list[Weighed]:
    return [Weighed(x, x.log_evidence, x.error) for x in fits]


def by_sampling(
    ranked: list[Weighed],
    seen: Observations,
    effective_size: int,
    budget: int,
    seed: int,
    workers: Workers,
    progress: Progress,
) -> list[Weighed]:
    """Sample the leader and its close rivals. Whichever then leads has been sampled in full."""
    from ident.inference.sampling import Sampler

    def sample(entry: Weighed, part: float) -> None:
        if not entry.sampler and not entry.fit.confirmed:
            entry.fit = confirm(entry.fit, seen)
        found = entry.fit
        name = f"{found.structure.real} real, {found.structure.complex} complex"
        entry.sampler = entry.sampler or Sampler(
            ModalPosterior(found.chart, seen),
            found.normal,
            partial(quantities, found),
            seed,
            workers,
            lambda message: progress(f"{message} ({name})"),
        )
        minor = minor_columns(found, seen.band)
        entry.report = entry.sampler.run(part * effective_size, int(part * budget), minor)
        progress(f"Estimating the evidence ({name})")
        entry.log_evidence, entry.error = _sampled_evidence(found, entry.sampler, seed, workers)

    if not len(ranked[0].fit.normal.mean):
        return ranked
    sample(ranked[0], 1.0)
    first = ranked[0]
    for _ in range(MOST_SAMPLED - 1):
        # Laplace's misses are alike across candidates, so rivals are judged by its ranking too.
        bar = min(first.fit.log_evidence, max(x.log_evidence for x in ranked)) - _WORTH_SAMPLING
        rivals = [x for x in ranked if not x.sampler and x.log_evidence > bar]
        if rivals and len(rivals[0].fit.normal.mean):
            sample(rivals[0], _RIVALS_PART)
    # A rival whose evidence is as uncertain as the leader's was has probably been missed alike.
    miss = max(0.0, first.log_evidence - first.fit.log_evidence)
    for entry in ranked:
        if not entry.sampler and first.fit.undetermined > 1 and entry.error >= first.fit.error:
            entry.log_evidence += miss
    while True:
        ranked = sorted(ranked, key=lambda entry: -entry.log_evidence)
        if ranked[0] is first or not len(ranked[0].fit.normal.mean):
            return ranked
        sample(first := ranked[0], 1.0)


def under_other_priors(ranked: list[Weighed], seen: Observations, workers: Workers) -> list[dict]:
    """Laplace probabilities of the first few candidates, with the priors narrower and wider."""
    leading = [entry.fit for entry in ranked[:6]]
    tables: list[dict] = [{} for _ in ranked]
    for width in WIDTHS:
        other = copy.copy(seen)
        other.scales = seen.scales._replace(width=seen.scales.width * width)
        refits = workers.run(confirm, [(found, other) for found in leading])
        for table, chance in zip(
            tables, probabilities([x.log_evidence for x in refits]), strict=False
        ):
            table[width] = float(chance)
    return tables


def as_candidates(
    ranked: list[Weighed], by_width: list[dict] | None, as_lines: bool
) -> tuple[Candidate, ...]:
    """With `as_lines`, counts are as `Lines` reads them, and the best of equal counts stays."""
    distinct: dict[Structure, tuple[Weighed, dict]] = {}
    for i, entry in enumerate(ranked):
        counts = (Lines.of(entry.fit) if as_lines else Lines()).counted(entry.fit.structure)
        widths = distinct.setdefault(counts, (entry, {}))[1]
        for width, chance in (by_width[i] if by_width else {}).items():
            widths[width] = widths.get(width, 0.0) + chance
    chances = probabilities([entry.log_evidence for entry, _ in distinct.values()])
    return tuple(
        Candidate(
            **vars(counts),
            log_evidence=float(entry.log_evidence),
            log_evidence_error=float(entry.error),
            method="bridge" if entry.sampler else "laplace",
            probability=float(chance),
            converged=bool(entry.fit.converged),
            probability_by_width=widths,
        )
        for (counts, (entry, widths)), chance in zip(distinct.items(), chances, strict=True)
    )


def _sampled_evidence(
    found: Fit, sampler: "Sampler", seed: int, workers: Workers
) -> tuple[float, float]:
    from ident.inference.bridge import log_mass

    mass, error = log_mass(sampler, found.normal.root, seed, workers)
    walkers, steps, size = sampler.points.shape
    points: Array = sampler.points[:, :: max(1, walkers * steps // 1000)].reshape(-1, size)
    weights = log_copies_of_draws(
        found.chart, found.normal.mean, points, np.random.default_rng(seed)
    )
    if np.isfinite(weights).sum() < 3:
        return mass + log_copies_at_mode(found.chart, found.normal), float(np.hypot(error, 1.0))
    means = np.exp(weights - weights.max()).reshape(walkers, -1).mean(axis=1)
    spread = means.std(ddof=1) / np.sqrt(walkers) / means.mean()
    return mass + weights.max() + float(np.log(means.mean())), float(np.hypot(error, spread))
