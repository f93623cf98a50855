"""From the search's rough fits to final ones, with effort spent only on those that could win."""

from dataclasses import replace

import numpy as np

from ident.arrays import Progress
from ident.inference.laplace import MANY_PARAMETERS
from ident.inference.workers import Workers
from ident.modes.fit import Fit, confirm, fit
from ident.modes.observations import Observations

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
    close = close[: 2 if _is_huge(close[0]) else 4]
    chosen = close + [x for x in fits if x not in close and x.structure.states <= 4]
    progress(f"Refitting {len(chosen)} candidate(s) to the exact likelihood")
    jobs = [(x.model, seen, x.structure.process, -np.inf, 1, 2.0) for x in chosen]
    refits = workers.run(fit, jobs)
    shifts = [x.log_evidence - y.log_evidence for x, y in zip(refits, close, strict=False) if x]
    rest = [x for x in fits if x not in chosen and shifts]
    shifted = [replace(x, log_evidence=x.log_evidence + min(shifts), converged=False) for x in rest]
    return [each for each in refits if each] + shifted


def confirmed(
    fits: list[Fit], seen: Observations, workers: Workers, progress: Progress
) -> list[Fit]:
    """The fits by falling evidence, with the first few contenders confirmed.

    On curved ridges the exact Hessian gives less evidence than Fisher's, and more states only add
    ridges. So a rough fit is marked down by what the next smaller confirmed fit has lost.
    """
    final: list[Fit] = []
    losses: list[tuple[int, float]] = []
    while True:
        rough = {_marked_down(each, losses): each for each in fits}
        ranked = contenders([*final, *rough])
        close = contenders(ranked, CONTENDING)[: 1 if _is_huge(ranked[0]) else 4]
        waiting = [rough[each] for each in close if each in rough]
        if not waiting:
            return ranked
        progress(f"Confirming {len(waiting)} leading candidate(s)")
        results = workers.run(confirm, [(each, seen) for each in waiting])
        final += results
        fits = [each for each in fits if each not in waiting]
        losses += [
            (before.structure.states, max(0.0, before.log_evidence - after.log_evidence))
            for before, after in zip(waiting, results, strict=True)
        ]


def _marked_down(found: Fit, losses: list[tuple[int, float]]) -> Fit:
    smaller = [(-states, loss) for states, loss in losses if states < found.structure.states]
    _, loss = min(smaller, default=(0, 0.0))
    return replace(found, log_evidence=found.log_evidence - loss)


def _is_huge(found: Fit) -> bool:
    """Exact Hessians of its rivals would take minutes, and Laplace's error would hide the gain."""
    return len(found.normal.mean) > MANY_PARAMETERS
