"""Weighing the fitted candidates: by Laplace's evidence, by sampling, and under other priors."""

import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ident.arrays import Array, Progress
from ident.inference.evidence import LAPLACE_UNSHARED, laplace_shortfall, probabilities
from ident.inference.workers import Workers
from ident.modes.likelihood.binned import binned
from ident.modes.likelihood.observations import Observations
from ident.modes.model.parameters import Structure
from ident.modes.model.symmetries import log_copies_at_mode, log_copies_of_draws
from ident.modes.search.fit import Fit, confirm
from ident.modes.search.posterior import ModalPosterior
from ident.modes.search.quantities import minor_columns, quantities

if TYPE_CHECKING:
    from ident.inference.sampling import Sampler, SamplingReport

WIDTHS = (0.5, 1.0, 2.0)
MOST_SAMPLED = 3
_WORTH_SAMPLING = 4.0
"""A rival is sampled if it is within this many nats of the leader."""
_GUIDED = 24
"""Parameters beyond which paths are long enough for a guide to pay."""
_RIVALS_PART = 0.25
"""A rival needs only its evidence, so it gets this part of the leader's draws and budget."""


@dataclass
class Weighed:
    """The best fit of one choice of counts. `others` are the further optima with those counts."""

    fit: Fit
    log_evidence: float
    error: float
    sampler: "Sampler | None" = None
    report: "SamplingReport | None" = None
    others: list[Fit] = field(default_factory=list)

    @property
    def unshared_error(self) -> float:
        return self.error if self.sampler else LAPLACE_UNSHARED * self.error


def by_laplace(fits: list[Fit]) -> list[Weighed]:
    """From fits by falling evidence. Each gets back what Laplace's method typically misses.

    None gets more than the leader, since that estimate is too rough to overturn a ranking.
    """
    most, ranked = _shortfall(fits[0]), dict[Structure, Weighed]()
    for found in fits:
        if found.structure in ranked:
            ranked[found.structure].others.append(found)
        else:
            evidence = found.log_evidence + min(_shortfall(found), most)
            ranked[found.structure] = Weighed(found, evidence, found.error)
    return sorted(ranked.values(), key=lambda entry: -entry.log_evidence)


def rivals(ranked: list[Weighed]) -> list[Fit]:
    """Every fit but the leader's, as far behind that one in evidence as it was weighed to be."""
    lead = ranked[0].log_evidence - ranked[0].fit.log_evidence
    return [
        replace(x, log_evidence=x.log_evidence + entry.log_evidence - entry.fit.log_evidence - lead)
        for entry in ranked
        for x in (entry.fit, *entry.others)
    ][1:]


def _shortfall(found: Fit) -> float:
    return laplace_shortfall(len(found.normal.mean), found.undetermined)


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
            _guide(found, seen),
        )
        minor = minor_columns(found, seen.band)
        entry.report = entry.sampler.run(part * effective_size, int(part * budget), minor)
        progress(f"Estimating the evidence ({name})")
        entry.log_evidence, entry.error = _sampled_evidence(found, entry.sampler, seed, workers)

    if not len(ranked[0].fit.normal.mean):
        return ranked
    first, expected = ranked[0], ranked[0].log_evidence
    sample(first, 1.0)
    for _ in range(MOST_SAMPLED - 1):
        # Laplace's misses are alike across candidates, so rivals are judged by its ranking too.
        bar = min(expected, max(x.log_evidence for x in ranked)) - _WORTH_SAMPLING
        close = [x for x in ranked if not x.sampler and x.log_evidence > bar]
        if close and len(close[0].fit.normal.mean):
            sample(close[0], _RIVALS_PART)
    # A rival whose evidence is as uncertain as the leader's was has probably been missed alike.
    miss = first.log_evidence - expected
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
        most = _shortfall(max(refits, key=lambda x: x.log_evidence))
        chances = probabilities(
            [x.log_evidence + min(_shortfall(x), most) for x in refits],
            [entry.unshared_error for entry in ranked[:6]],
        )
        for table, chance in zip(tables, chances, strict=False):
            table[width] = float(chance)
    return tables


def _guide(found: Fit, seen: Observations) -> ModalPosterior | None:
    """A quick stand-in for the posterior, for the sampler's paths to follow."""
    plain = type(seen) is Observations and not found.structure.sinusoids
    rough = binned(seen, found.model) if plain and len(found.normal.mean) > _GUIDED else None
    return ModalPosterior(found.chart, rough) if rough else None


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
