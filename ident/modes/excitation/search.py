"""The search for the counts on a record with events or inputs.

A response stands so far above the noise that modes are found many at a time, and the search for
steady records would spend most of its fits on the way there. So the model is first built up from
the strongest peaks, and that search only tries its neighbours.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ident.arrays import Array, Progress
from ident.errors import ComputationError
from ident.inference.workers import Workers
from ident.modes import sizes
from ident.modes.likelihood.driven import DrivenObservations
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_form import ModalForm
from ident.modes.search import moves, pruning
from ident.modes.search.counts import Limits, Search
from ident.modes.search.fit import Fit, fit
from ident.modes.search.peaks import Peak
from ident.modes.search.quantities import quantiles
from ident.modes.search.refinement import confirmed, contenders
from ident.modes.search.residuals import Residuals

_WEAKEST = 1 / 50
"""Of the strongest peak's gain. A weaker one may be only its side lobe, and waits a round."""


def built_up(
    seen: Observations, limits: Limits, start: ModalForm | None, progress: Progress
) -> list[Fit]:
    """Fits of ever more modes, the best first. Their forcing is independent, which is quickest."""
    first = fit(start or moves.noise_only(seen), seen, "independent", stages=3)
    if not (first := first or fit(moves.noise_only(seen), seen, "independent")):
        raise ComputationError("no model could be fitted to this record; try --events none")
    fits = [leader := first]
    while peaks := _promising(leader, seen, limits):
        for added in dict.fromkeys([len(peaks), 1]):
            model = moves.adding(leader.model, peaks[:added])
            found = _rough(model, seen, sum(x.gain for x in peaks[:added]))
            if (
                found
                and (found := _without_idle(found, seen)).log_evidence > leader.log_evidence + 3
            ):
                break
        else:
            break
        fits.append(leader := found)
        counts = leader.structure
        progress(f"Response: {counts.real} real and {counts.complex} complex mode(s) so far")
    return contenders(fits)


def searched(
    built: list[Fit],
    seen: DrivenObservations,
    limits: Limits,
    processes: Sequence[str],
    workers: Workers,
    progress: Progress,
) -> list[Fit]:
    """The candidates around the best of `built`, by falling evidence.

    Independent forcing is a special case of free forcing, and stays unless the evidence is against.
    """
    leader, process = built[0], "independent"
    if limits.sinusoids is None and limits.complex is None:
        leader = _steadied(leader, seen)
    if "free" in processes and leader.structure.states > 1 and _is_forced(leader, seen):
        free = fit(leader.model, seen, "free", leader.log_evidence, stages=3)
        if free and free.log_evidence > leader.log_evidence + 3:
            leader, process = free, "free"
    search = Search(seen, limits, process, workers, progress)
    if sizes.response_is_cheap(seen.values.size, leader.structure.states) or limits.fixed_states:
        fits = search.run(leader.model)
    else:
        fits = search.prune(leader.model)
    if not fits:
        raise ComputationError("no model with these counts could be fitted to this record")
    return confirmed(fits, seen, workers, progress)


def _rough(start: ModalForm, seen: Observations, gain: float = 0.0) -> Fit | None:
    """Far enough to show what is left. A large model is polished by the rounds that follow."""
    cheap = sizes.response_is_cheap(seen.values.size, len(start.forcing))
    stages, iterations = (2, 16) if cheap or seen.values.size < 3000 else (1, 8)
    return fit(
        start, seen, "independent", stages=stages, enough=2 + gain / 10, iterations=iterations
    )


def _steadied(found: Fit, seen: Observations) -> Fit:
    """With the modes that may as well be undamped as sinusoids, unless the evidence is against."""
    model, pairs = found.model, found.structure.complex
    low, high = np.quantile(quantiles(found)[:, pairs : 2 * pairs], [0.01, 0.99], axis=0)
    turns = model.poles.imag[:pairs] * seen.duration
    chosen = np.flatnonzero((low < 0) & (high > 0) & ((high - low) * turns < 6) & (turns > 40))
    if not len(chosen):
        return found
    rest = moves.without(model, *chosen)
    residuals = Residuals(rest, seen)
    start = moves.adding(rest, [residuals.sinusoid(model.poles[j].imag) for j in chosen])
    steady = _rough(start, seen)
    return steady if steady and steady.log_evidence > found.log_evidence - 3 else found


def _promising(leader: Fit, seen: Observations, limits: Limits) -> list[Peak]:
    """The peaks that should pay for their parameters, as far as the limits allow."""
    residuals, counts = Residuals(leader.model, seen), leader.structure
    peaks = sorted(residuals.complex_peaks(12) + residuals.real_peaks()[:1], key=lambda x: -x.gain)
    bar = max(8 + 4 * seen.channels, _WEAKEST * peaks[0].gain)
    most = min(max(limits.states, limits.fixed_states + 4), seen.likelihood.counts.mean() / 6)
    room, chosen = most - counts.states - 2 * counts.sinusoids, []
    for peak in peaks:
        if peak.gain > bar and (room := room - 1 - (peak.pole.imag > 0)) >= 0:
            chosen.append(peak)
    return chosen


def _without_idle(found: Fit, seen: Observations) -> Fit:
    """Refitted without the modes that the likelihood does not miss, and then without twins."""
    price, modes = 2 + 2 * seen.channels, len(found.model.poles)
    idle = np.flatnonzero(pruning.losses(found.model, seen, price)[:modes] < price)
    found = _without(found, idle, seen)
    twins = pruning.twins(found.model, seen)
    return _without(found, twins[twins < len(found.model.poles)], seen)


def _without(found: Fit, modes: Array, seen: Observations) -> Fit:
    """Unless the evidence is against."""
    simpler = _rough(moves.without(found.model, *modes), seen) if len(modes) else None
    return simpler if simpler and simpler.log_evidence > found.log_evidence else found


def _is_forced(found: Fit, seen: DrivenObservations) -> bool:
    """Whether random forcing makes a fair part of the motion."""
    model = found.model
    random, whole = (
        pruning.Components.of(x, seen).power for x in (replace(model, excitation=None), model)
    )
    least = 0.01 if sizes.response_is_cheap(seen.values.size, found.structure.states) else 0.3
    ringing = np.minimum(1, np.abs(model.poles.real) * seen.duration)
    return bool(
        random[: len(ringing)] @ ringing > least * whole.sum() or (seen.inputs and least < 0.1)
    )
