"""The candidates of an analysis that weighs each mode on its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ident.arrays import Array
from ident.inference.evidence import laplace_error
from ident.modes.findings import Candidate, Mode


def chance(log_odds: float) -> float:
    return float((1 + np.tanh(log_odds / 2)) / 2)


def candidates(
    modes: Sequence[Mode],
    kept: Sequence[float] | Array,
    spurned: Sequence[float],
    log_evidence: float,
    converged: bool,
) -> tuple[Candidate, ...]:
    """The count that was found, and those with the least likely mode less or the likeliest more.

    `kept` and `spurned` hold the log Bayes factors of the peaks that were tried. Peaks stand or
    fall apart, so their probabilities multiply.
    """
    pairs = sum(mode.kind == "complex" for mode in modes)
    certainty = float(np.prod([chance(x) for x in [*kept, *(-x for x in spurned)]]))
    best = Candidate(
        real=0,
        complex=pairs,
        sinusoids=len(modes) - pairs,
        process="free",
        log_evidence=log_evidence,
        log_evidence_error=laplace_error(2 + 4 * min(len(modes[0].shape), 4) if modes else 0),
        method="laplace",
        probability=certainty,
        converged=converged,
    )
    rivals = [(pairs - 1, -float(min(kept)))] if len(kept) and pairs else []
    rivals += [(pairs + 1, min(max(spurned), 0.0))] if spurned else []
    return best, *(
        replace(
            best,
            complex=count,
            log_evidence=log_evidence + behind,
            probability=certainty * float(np.exp(behind)),
        )
        for count, behind in sorted(rivals, key=lambda rival: -rival[1])
    )
