"""The search for the counts on a record with events or inputs.

A response stands so far above the noise that modes are found many at a time, and the search for
steady records would spend most of its fits on the way there. So the model is first built up from
the strongest peaks, and that search only tries its neighbours.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ident.arrays import Progress
from ident.errors import ComputationError
from ident.inference.workers import Workers
from ident.modes import sizes
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_form import ModalForm
from ident.modes.search import moves, pruning
from ident.modes.search.counts import Limits, Search
from ident.modes.search.fit import Fit, fit
from ident.modes.search.peaks import Peak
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
            found = fit(model, seen, "independent", leader.log_evidence, stages=2, enough=2.0)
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
    seen: Observations,
    limits: Limits,
    processes: Sequence[str],
    workers: Workers,
    progress: Progress,
) -> list[Fit]:
    """The candidates around the best of `built`, by falling evidence.

    Independent forcing is a special case of free forcing, and stays unless the evidence is against.
    """
    leader, process = built[0], "independent"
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
    """Refitted without the modes that the likelihood does not miss."""
    idle = np.flatnonzero(
        pruning.losses(found.model, seen)[: len(found.model.poles)] < 2 * seen.channels
    )
    if not len(idle):
        return found
    simpler = fit(moves.without(found.model, *idle), seen, "independent", stages=2, enough=2.0)
    return simpler if simpler and simpler.log_evidence > found.log_evidence else found


def _is_forced(found: Fit, seen: Observations) -> bool:
    """Whether random forcing matters to the fit, and more than the response does for some mode."""
    model = found.model
    random = replace(model, excitation=None)
    ratios = pruning.Components.of(random, seen).power / pruning.Components.of(model, seen).power
    calm = replace(model, forcing=1e-6 * model.forcing)
    return bool(ratios.max() > 0.05 and seen.log_likelihood(model) - seen.log_likelihood(calm) > 30)
