"""From the search's rough fits to final ones, with effort spent only on those that could win."""

from dataclasses import replace

import numpy as np

from ident.arrays import Progress
from ident.inference.evidence import VAGUE
from ident.inference.workers import Workers
from ident.modes.likelihood.observations import Observations
from ident.modes.search.fit import Fit, confirm, fit

CONTENDING = 6.0
"""Candidates within this many nats of the leader are fitted to full precision."""


def contenders(fits: list[Fit], margin: float = np.inf) -> list[Fit]:
    """Those within `margin` nats of the leader, by falling evidence."""
    ranked = sorted(fits, key=lambda each: -each.log_evidence)
    return [each for each in ranked if each.log_evidence >= ranked[0].log_evidence - margin]


def refitted(
    fits: list[Fit], seen: Observations, workers: Workers, progress: Progress
) -> list[Fit]:
    """From Whittle's likelihood to the exact one.

    Large candidates that are out of the running keep their distance from the leader.
    """
    close = contenders(fits, 2 * CONTENDING)
    close = close[: 2 if is_vague(close[0]) else 4]
    chosen = close + [x for x in fits if x not in close and _is_small(x)]
    progress(f"Refitting {len(chosen)} candidate(s) to the exact likelihood")
    refits = dict(zip(chosen, workers.run(_refit, [(x, seen) for x in chosen]), strict=True))
    shifts = [new.log_evidence - old.log_evidence for old in close if (new := refits[old])]
    rest = [x for x in fits if x not in chosen and shifts]
    shifted = [replace(_moved(x, min(shifts)), converged=False) for x in rest]
    return [each for each in refits.values() if each] + shifted


def confirmed(
    fits: list[Fit], seen: Observations, workers: Workers, progress: Progress
) -> list[Fit]:
    """The fits by falling evidence, with the first few contenders confirmed.

    Where Laplace's error would hide what that adds, only the leader is confirmed. The observed
    Hessian can cost it many nats, and so its rivals keep their distance from it.
    """
    fits = contenders(fits)
    if is_vague(leader := fits[0]):
        progress("Confirming the leading candidate")
        final = confirm(leader, seen)
        shift = min(0.0, final.log_evidence - leader.log_evidence)
        # Small models have little to lose to the observed Hessian.
        far = [x for x in fits[1:] if _is_small(x) and x.log_evidence < final.log_evidence]
        return contenders([final, *far, *(_moved(x, shift) for x in fits[1:] if x not in far)])
    while waiting := [x for x in contenders(fits, CONTENDING)[:4] if not x.confirmed]:
        progress(f"Confirming {len(waiting)} leading candidate(s)")
        results = workers.run(confirm, [(each, seen) for each in waiting])
        fits = contenders(results + [each for each in fits if each not in waiting])
    return fits


def _refit(found: Fit, seen: Observations) -> Fit | None:
    return fit(found.model, seen, found.structure.process, stages=1, enough=2.0)


def _moved(found: Fit, shift: float) -> Fit:
    return replace(found, log_evidence=found.log_evidence + shift)


def _is_small(found: Fit) -> bool:
    return found.structure.states <= 4


def is_vague(rough: Fit) -> bool:
    return rough.error > VAGUE
