"""The probability that each component of a fit exists, from dropping it and refitting the rest."""

from collections.abc import Sequence

import numpy as np

from ident.arrays import Array
from ident.inference.evidence import LAPLACE_UNSHARED, probabilities
from ident.inference.workers import Workers
from ident.modes.likelihood.observations import Observations
from ident.modes.model.parameters import SECOND_ORDER
from ident.modes.search import pruning
from ident.modes.search.fit import Fit, fit

_HOPELESS = 30.0
"""Nats behind, at which a simpler fit is given up."""


def existence(
    found: Fit, seen: Observations, workers: Workers, rivals: Sequence[Fit] = ()
) -> Array:
    """For each pole of `found` and then each sinusoid, the probability of the fits that hold it.

    The fits are `found`, its `rivals`, and a refit without each component that the record might
    do without, unless a rival is that already. The errors of their evidences are allowed for.
    """
    others = [(x, x.log_evidence - found.log_evidence) for x in rivals if x is not found]
    others += _simpler(found, pruning.untried(found, rivals, seen), seen, workers)
    chances = probabilities(
        [0.0, *(gain for _, gain in others)],
        [LAPLACE_UNSHARED * x.error for x in (found, *(x for x, _ in others))],
    )
    lacking = np.zeros(len(found.model.poles) + len(found.model.sinusoid_hz))
    for (other, _), chance in zip(others, chances[1:], strict=True):
        if chance > 1e-9:
            lacking += chance * ~pruning.held(found, other, seen)
    return 1 - lacking


def _simpler(
    found: Fit, components: list[int], seen: Observations, workers: Workers
) -> list[tuple[Fit, float]]:
    """The fit without each of these components, and its log evidence less that of `found`."""
    if not components:
        return []
    process, sketch = found.structure.process, seen.sketch()
    whole = fit(found.model, sketch, process, stages=1) or found
    process = "free" if process in SECOND_ORDER else process
    bar = whole.log_evidence - _HOPELESS
    jobs = [(pruning.dropped(found.model, j), sketch, process, bar, 4) for j in components]
    return [(x, x.log_evidence - whole.log_evidence) for x in workers.run(fit, jobs) if x]
