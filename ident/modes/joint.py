"""The joint analysis: one model of all the modes, fitted to the whole record at once."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ident.arrays import Array, Progress
from ident.errors import InputError
from ident.inference.checks import check_residuals
from ident.inference.workers import Workers
from ident.modes import diagnostics, sizes
from ident.modes.channels import Channels
from ident.modes.excitation.causes import Causes, Chooser
from ident.modes.excitation.robust import widening
from ident.modes.findings import Findings
from ident.modes.likelihood.observations import Observations
from ident.modes.modal_model import as_model
from ident.modes.model.modal_form import ModalForm
from ident.modes.options import Options
from ident.modes.search import moves, ranking
from ident.modes.search.counts import Limits
from ident.modes.search.fit import maximum_log_likelihood
from ident.modes.search.forced_lines import Lines
from ident.modes.search.ranking import Weighed
from ident.modes.summary import as_candidates, summarise
from ident.modes.trust.doubts import judged
from ident.modes.trust.existence import existence
from ident.records import Record


def analyse(record: Record, options: Options, workers: Workers, progress: Progress) -> Findings:
    """Prepare the record, search for the counts, weigh the candidates and describe the best."""
    channels, seen = _prepared(record, options)
    options = _with_affordable_limit(options, seen)
    for note in () if options.band or options.inputs else diagnostics.about_record(seen):
        progress(f"Note: {note}")
    start = None if options.start_from is None else moves.from_user(options.start_from, seen)
    causes = Chooser(seen, options, workers, progress).choose(start)
    ranked, seen = ranking.by_laplace(causes.fits), causes.seen
    if options.sample:
        ranked = ranking.by_sampling(
            ranked, seen, options.effective_size, options.budget, options.seed, workers, progress
        )
    return _described(ranked, channels, causes, options, workers)


def _prepared(record: Record, options: Options) -> tuple[Channels, Observations]:
    components = options.components
    if components is None and (
        options.noise_sd is not None or isinstance(options.start_from, ModalForm)
    ):
        components = 0
    most = sizes.MOST_FITTED if options.limits.fixed else sizes.MOST_SEARCHED
    channels = Channels(record, options.band, components, most)
    noise_sd = _known_noise(options.noise_sd, record.names, channels)
    seen = Observations(channels.record, options.band, options.priors, noise_sd)
    _check_enough_data(seen, options.limits, record.source)
    return channels, seen


def _with_affordable_limit(options: Options, seen: Observations) -> Options:
    if options.limit_given:
        return options
    states = sizes.affordable_states(seen.likelihood.counts.sum(), seen.channels)
    limits = replace(options.limits, states=max(options.limits.states, states))
    return replace(options, limits=limits)


def _described(
    ranked: list[Weighed],
    channels: Channels,
    causes: Causes,
    options: Options,
    workers: Workers,
) -> Findings:
    best, limits, seen = ranked[0], options.limits, causes.seen
    errors = diagnostics.prediction_errors(best.fit.model, seen)
    checks = check_residuals(*errors, channels.record.names, "; try `ident track`")
    wider = widening(best.fit, seen, causes.level, not all(x.passed for x in checks))
    by_width = ranking.under_other_priors(ranked, seen, workers) if options.sensitivity else None
    most_states = None if limits.fixed else limits.states
    candidates = as_candidates(ranked, by_width, options.as_lines, seen, most_states)
    chains = best.sampler.points if best.sampler else None
    points = None if chains is None else wider.of_draws(chains.reshape(-1, chains.shape[2]))
    lines = Lines.of(best.fit, seen) if options.as_lines else Lines()
    chances = existence(best.fit, seen, workers, ranking.rivals(ranked))
    modes, draws, remarks = summarise(
        wider.of_fit(best.fit),
        seen,
        points,
        options.damping_thresholds,
        lines,
        channels.shape_with_error,
        chances,
    )
    coloured = any(x.kind == "whiteness" and not x.passed for x in checks)
    shown = channels.shown
    modes = judged(modes, shown, seen.band, not seen.signed, seen.level is None, coloured)
    notes = [*diagnostics.about_record(seen), *causes.notes, *wider.notes(best.fit)]
    notes += diagnostics.about_ranking(candidates, most_states, modes)
    notes += remarks
    if not best.fit.model.excitation:
        notes += diagnostics.about_bursts(best.fit.model, seen, modes)
    notes += diagnostics.about_checks(checks, modes, shown)
    if best.sampler and best.report:
        draws = {name: x.reshape(best.sampler.log_density.shape) for name, x in draws.items()}
        draws["log_density"] = best.sampler.log_density
        notes += diagnostics.about_sampling(best.report, draws, options.budget)
    return Findings(
        modes=tuple(modes),
        candidates=candidates,
        log_likelihood=maximum_log_likelihood(best.fit, seen),
        model=as_model(seen.units.restore(causes.model(best.fit))),
        record=channels.record,
        channels=channels.names,
        band=seen.band,
        checks=tuple(checks),
        warnings=(*channels.record.warnings, *notes),
        sampling=best.report,
        draws=draws if best.sampler else None,
        projection=channels.projection,
        inputs=options.inputs,
        robust=wider.robust,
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
