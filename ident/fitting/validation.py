"""A fitted model against a record: its free run, and its predictions one row ahead."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Array
from ident.errors import ComputationError
from ident.filters.analysis import estimate, smoothed_start
from ident.filters.estimates import DivergenceError, StateEstimates
from ident.filters.method import Method
from ident.fitting.likelihood import FAINT, FilterPosterior
from ident.fitting.search import search
from ident.fitting.unknowns import Unknown, known, values_of
from ident.inference.workers import Workers
from ident.sde import output_noise, paths
from ident.sde.model import Model
from ident.sde.signals import Signals
from ident.sde.stepper import with_memory
from ident.sde.timeline import initial_law, timeline
from ident.text import listing

STARTING_ROWS = 50
"""The rows whose outputs may set the initial state of a free run."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """A record's outputs beside the model's. Each array is times by `names`.

    `simulated` is the free run without noise. `innovations` are the errors of predicting one row
    ahead, and `residuals` those errors over their expected size.
    """

    source: str
    names: tuple[str, ...]
    time: Array
    measured: Array
    simulated: Array
    innovations: Array
    residuals: Array

    @property
    def simulation_rmse(self) -> dict[str, float]:
        return self._rmse(self.simulated - self.measured)

    @property
    def prediction_rmse(self) -> dict[str, float]:
        return self._rmse(self.innovations)

    def _rmse(self, errors: Array) -> dict[str, float]:
        columns = zip(self.names, errors.T, ~np.isnan(self.measured.T), strict=True)
        with np.errstate(over="ignore"):
            return {x: math.sqrt(np.mean(e[seen] ** 2)) for x, e, seen in columns if seen.any()}


def compare(
    model: Model, signals: Signals, filtered: StateEstimates, start: Array | None = None
) -> Comparison:
    """Where the free run from `start`, or the filter, has diverged, its series are NaN.

    By default it starts at the initial mean or, if that is uncertain, the smoother's.
    """
    line, rng = timeline(model, signals), np.random.default_rng(0)
    start = _fitted_start(model, filtered.method, signals) if start is None else start
    passage = paths.follow(
        model, with_memory(start[None]), line.time, line.inputs, math.inf, rng, 0
    )
    states = np.vstack([start, passage.reports[0]])[line.kept]
    simulated = paths.observe(model, states, line.inputs[line.kept], signals.time)[0]
    simulated[line.kept > passage.rows[0]] = np.nan
    # An angle is put within half a turn of its measurement.
    gaps = np.nan_to_num(simulated - signals.outputs)
    simulated += output_noise.wrapped(model, gaps) - gaps
    innovations, residuals = np.full((2, *simulated.shape), np.nan)
    errors, measured = filtered.innovations, signals.outputs[: len(filtered.time)]
    logged = np.array(model._timed.laws) == "lognormal"
    with np.errstate(over="ignore"):
        innovations[: len(errors)] = np.where(logged, -measured * np.expm1(-errors), errors)
    residuals[: len(errors)] = output_noise.normal_scores(
        model, measured, errors, filtered.innovation_sd
    )
    series = (signals.time, signals.outputs, simulated, innovations, residuals)
    return Comparison(signals.source, model.outputs, *series)


def _fitted_start(model: Model, method: Method, signals: Signals) -> Array:
    mean, sd = initial_law(model, signals)
    return smoothed_start(model, method, signals.part(slice(STARTING_ROWS))) if sd.any() else mean


def validated(
    runs: Sequence[StateEstimates], signals: Signals, seed: int, fixed: Sequence[str]
) -> tuple[Comparison, list[str]]:
    """The first fitted model on another record. `runs` are the filters on the records fitted,
    whose spread bounds the initial state loosely, but for what is known or `fixed`."""
    model, method = runs[0].model, runs[0].method
    held = [known(model, i) or f"{x}.initial" in fixed for i, x in enumerate(model.states)]
    visited = np.concatenate([run.mean for run in runs])
    start, warnings = (
        _initial_state(model, method, signals, visited, held, seed),
        [*signals.warnings],
    )
    if own := [x for x, entry in model._table["parameters"].items() if entry.get("per_record")]:
        warnings.append(f"On {signals.source}, the first record's {listing(own)} was used.")
    pairs = zip(model.states, start.tolist(), strict=True)
    started = model.with_values({f"{name}.initial": value for name, value in pairs})
    try:
        filtered = estimate(started, signals, method)
    except DivergenceError as error:
        assert error.partial
        filtered = error.partial
        warnings.append(f"On {signals.source}, {error}")
    comparison = compare(started, signals, filtered, start)
    if len(lost := np.flatnonzero(np.isnan(comparison.simulated).any(axis=1))):
        warnings.append(
            f"The free run on {signals.source} diverges at {signals.time[lost[0]]:g} "
            f"{model.time_unit}."
        )
    return comparison, warnings


def _initial_state(
    model: Model, method: Method, signals: Signals, visited: Array, held: list[bool], seed: int
) -> Array:
    """The state whose free run best fits the first rows. No later output is looked at."""
    head = signals.part(slice(min(STARTING_ROWS, max(2, len(signals.time) // 2))))
    mean, sd = initial_law(model, head)
    spread = np.maximum(sd, 2 * np.sqrt(np.mean((visited - mean) ** 2, axis=0)))
    spread = np.where(held, sd, spread)
    if np.isnan(head.outputs).all() or not spread.any():
        return mean
    found = _best_start(model, method, head, mean, spread, seed)
    if (np.abs(found - mean) > 2 * spread).any():  # this record starts where no fitted one went
        found = _best_start(model, method, head, found, spread + np.abs(found - mean), seed)
    return found


def _best_start(
    model: Model, method: Method, head: Signals, mean: Array, spread: Array, seed: int
) -> Array:
    mean = mean.copy()
    changes: dict[str, float] = {}
    unknowns, moving = [], np.flatnonzero(spread)
    for i, name in enumerate(model.states):
        key, prior = f"{name}.initial", {"mean": mean[i], "sd": spread[i]}
        changes |= {key: float(mean[i]), f"{key}_sd": 0.0}
        low, high = (bound[i] for bound in model._bounds)
        unknowns.append(Unknown(key, model._equations.slots.index(key), mean[i], low, high, prior))
    chosen = tuple(unknowns[i] for i in moving)
    # Without output noise a free run has no likelihood, and the process noise has to stay.
    for scale in (0.0, method.process_scale):
        quiet = replace(method, process_scale=scale)
        posterior = FilterPosterior(model.with_values(changes), quiet, (head,), chosen, 1.0, FAINT)
        try:
            mean[moving] = values_of(chosen, search(posterior, 8, seed, Workers(1)).point)
            break
        except ComputationError:
            continue
    return mean
