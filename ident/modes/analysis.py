"""`find_modes`: from a record to its modes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ident import native
from ident.arrays import Array, Progress, silent
from ident.errors import InputError
from ident.inference.checks import check_residuals, failures
from ident.inference.workers import Workers, one_thread
from ident.modes import diagnostics
from ident.modes.channels import MOST_FITTED, MOST_SEARCHED, Channels
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_model import ModalModel
from ident.modes.model.priors import Priors
from ident.modes.result import ModesResult
from ident.modes.search import moves, ranking
from ident.modes.search.counts import Limits, affordable_states, checked_limits
from ident.modes.search.fit import maximum_log_likelihood
from ident.modes.search.forced_lines import Lines
from ident.modes.search.processes import fit_processes
from ident.modes.summary import checked_thresholds, summarise
from ident.records import read_record


def find_modes(
    source: Any,
    *,
    band: tuple[float, float] | None = None,
    real: int | None = None,
    complex: int | None = None,
    sinusoids: int | None = None,
    process: str | Sequence[str] = "free",
    max_states: int | None = None,
    components: int | None = None,
    noise_sd: float | Sequence[float] | Mapping[str, float] | None = None,
    priors: Priors | None = None,
    start_from: Sequence[float] | ModalModel | None = None,
    sensitivity: bool = False,
    damping_thresholds: Sequence[float] = (0.05, 0.03),
    sample: bool = False,
    effective_size: int = 400,
    budget: int = 150_000,
    seed: int = 0,
    cores: int | None = None,
    progress: Progress = silent,
    **reading: Any,
) -> ModesResult:
    """Find the modes in an ambient record, and choose their number by evidence.

    The model is du = D u dt + dW, y = m + B u + sinusoids + noise, where D holds real modes -a
    and complex modes -a +- i w, and the forcing dW may be correlated between modes.

    Args:
        source: A file, array, DataFrame or Record. Other keywords go to `read_record`.
        band: Fit only the frequencies from `band[0]` to `band[1]` Hz.
        real: The number of real modes. None searches for it.
        complex: The number of complex modes. None searches for it.
        sinusoids: The number of steady sinusoids. None searches for it, unless both other counts
            are given.
        process: One or more of "free", "independent" (uncorrelated forcing), "ou", "filtered-ou"
            and "langevin", to be ranked together.
        max_states: The search's limit. A real mode is one state; other components are two.
            By default it is 40, and down to 24 for long records or many channels.
        components: Fit this many principal components in place of the channels; 0 for never.
            By default a search over more than 12 channels uses 6.
        noise_sd: Known measurement noise: for all channels, for each, or by name for some.
        priors: Bounds on the modes, and the width of the priors.
        start_from: Frequencies in Hz, or a model, to start from.
        sensitivity: Also rank the leading candidates under narrower and wider priors.
        damping_thresholds: Each complex mode gets its probability of damping below these ratios.
        sample: Draw from the leading candidates' posteriors, for intervals and evidence.
        effective_size: The effective sample size wanted for each oscillation's frequency and
            damping ratio. Real and background modes get a quarter of the budget to reach it.
        budget: The gradient evaluations after which a candidate's sampling stops regardless.
        seed: For sampling. The search itself is not random.
        cores: The number of processes. The answer does not depend on it.
        progress: Called with a line of text as the work advances.
    """
    if sinusoids is None and real is not None and complex is not None:
        sinusoids = 0
    limits = checked_limits(real, complex, sinusoids, max_states)
    damping_thresholds = checked_thresholds(damping_thresholds)
    if effective_size < 1 or budget < 1 or (components or 0) < 0 or seed < 0:
        raise InputError(
            "effective_size and budget must be positive, components and seed not negative"
        )
    if components is None and (noise_sd is not None or isinstance(start_from, ModalModel)):
        components = 0
    workers = Workers(cores)
    record = read_record(source, **reading)
    with one_thread():
        channels = Channels(
            record, band, components, MOST_FITTED if limits.fixed else MOST_SEARCHED
        )
        seen = Observations(
            channels.record, band, priors, _known_noise(noise_sd, record.names, channels)
        )
        _check_enough_data(seen, limits, record.source)
        if max_states is None:
            limits = replace(limits, states=max(limits.states, affordable_states(seen)))
        notes = diagnostics.about_record(seen)
        for note in notes if band is None else ():
            progress(f"Note: {note}")
        names = [process] if isinstance(process, str) else process
        start = None if start_from is None else moves.from_user(start_from, seen)
        ranked = ranking.by_laplace(fit_processes(names, seen, limits, start, workers, progress))
        if sample:
            ranked = ranking.by_sampling(
                ranked, seen, effective_size, budget, seed, workers, progress
            )
        by_width = ranking.under_other_priors(ranked, seen, workers) if sensitivity else None
        as_lines = complex is None and sinusoids is None
        candidates, best = ranking.as_candidates(ranked, by_width, as_lines), ranked[0]

        chains = best.sampler.points if best.sampler else None
        points = None if chains is None else chains.reshape(-1, chains.shape[2])
        lines = Lines.of(best.fit) if as_lines else Lines()
        modes, draws, remarks = summarise(
            best.fit, seen, points, damping_thresholds, lines, channels.shape
        )
        errors = diagnostics.prediction_errors(best.fit.model, seen)
        checks = check_residuals(*errors, channels.record.names, "; try `ident track`")
        remarks += diagnostics.about_bursts(best.fit.model, seen)
        log_likelihood = maximum_log_likelihood(best.fit, seen)

    notes += diagnostics.about_ranking(candidates, None if limits.fixed else limits.states)
    notes += remarks + failures(checks) + native.notices()
    if best.sampler and best.report:
        draws = {name: x.reshape(best.sampler.log_density.shape) for name, x in draws.items()}
        draws["log_density"] = best.sampler.log_density
        notes += diagnostics.about_sampling(best.report, draws, budget)
    return ModesResult(
        modes=tuple(modes),
        candidates=candidates,
        log_likelihood=log_likelihood,
        model=seen.units.restore(best.fit.model),
        record=channels.record,
        channels=channels.names,
        band=seen.band,
        checks=tuple(checks),
        warnings=(*channels.record.warnings, *notes),
        sampling=best.report,
        draws=draws if best.sampler else None,
        projection=channels.projection,
    )


def _check_enough_data(seen: Observations, limits: Limits, source: str) -> None:
    if limits.real == limits.complex == 0 and (seen.known_noise == 0).any():
        raise InputError("with no modes and no noise, nothing in the model can vary")
    states = limits.fixed_states
    if 3 * states > seen.likelihood.counts.mean():
        where = " in the band" if seen.band else ""
        raise InputError(
            f"{source}: too few samples{where} for {states} states: there are "
            f"{seen.likelihood.counts.mean():.0f} a channel, and they need at least {3 * states}"
        )


def _known_noise(given: Any, names: tuple[str, ...], channels: Channels) -> Array | None:
    """One standard deviation for each fitted channel, NaN where it is to be fitted."""
    if given is None:
        return None
    if channels.components:
        raise InputError("known noise levels cannot be used with --components")
    if not isinstance(given, Mapping):
        values = np.ravel(given)
        if len(values) not in (1, len(names)):
            raise InputError(f"give one noise level, or one for each of the {len(names)} channels")
        given = dict(zip(names, np.broadcast_to(values, len(names)).tolist(), strict=True))
    for name, value in given.items():
        if name not in names:
            raise InputError(
                f"a noise level is given for {name!r}; the channels are {', '.join(names)}"
            )
        if not 0 <= value < math.inf:
            raise InputError(f"the noise level of {name} must be zero or more, not {value}")
    return np.array([given.get(name, np.nan) for name in channels.record.names], dtype=float)
