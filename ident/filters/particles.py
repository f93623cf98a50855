"""The bootstrap particle filter, resampled systematically when half its sample size is left."""

from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Array
from ident.filters.engines import Outcome
from ident.filters.method import Method
from ident.filters.rows import Rows, report_size
from ident.sde import output_noise, paths
from ident.sde.interpreted import NOT_FINITE
from ident.sde.model import Model
from ident.sde.stepper import with_memory

_FEW = 10
"""An effective sample size below which the estimate is not to be trusted."""
_REVIEW = 16
"""Rows between choices of the sub-step."""


@dataclass(frozen=True)
class Cloud:
    """The particles, as `Stepper.run` holds them, after `rows` moves with noise every `step_s`."""

    states: Array
    weights: Array
    step_s: float = np.inf
    rows: int = 0


class ParticleEngine:
    """An `ident.filters.engines.Engine` whose state is a `Cloud`."""

    def __init__(self, model: Model, method: Method, seed: int) -> None:
        self.model, self._method, self._rng = model, method, np.random.default_rng(seed)
        self.warnings: list[str] = []

    def start(self, inputs: Array, time: float) -> Cloud:
        count = self._method.particles
        x = paths.initial_states(self.model, inputs, time, count, self._rng)
        return Cloud(with_memory(x), np.full(count, 1 / count))

    def run(self, state: Cloud, rows: Array) -> Outcome:
        model, whole = self.model, Rows.split(rows, self.model)
        reports = np.empty((len(rows) - 1, report_size(len(model.states), len(model.outputs))))
        for k, row in enumerate(rows[1:]):
            if whole.time[k + 1] > whole.time[k] or model._timed.resets:
                state, status = self._moved(state, whole.time[k : k + 2], whole.inputs[k : k + 2])
                if status:
                    return Outcome(state, reports[:k], status)
            with np.errstate(all="ignore"):
                state, reports[k] = self._weighed(state, Rows.split(row, model))
            if not np.isfinite(reports[k, 0]):
                return Outcome(state, reports[:k], NOT_FINITE)
        return Outcome(state, reports, 0)

    def _moved(self, cloud: Cloud, time: Array, inputs: Array) -> tuple[Cloud, int]:
        model, count = self.model, len(cloud.weights)
        states, weights, step = cloud.states, cloud.weights, cloud.step_s
        if resampled := 1 / (weights @ weights) < count / 2:
            marks = (self._rng.random() + np.arange(count)) / count
            states = states[np.minimum(np.searchsorted(np.cumsum(weights), marks), count - 1)]
            weights = np.full(count, 1 / count)
        span = time[1] - time[0]
        if model.noises and span and (cloud.rows < 4 or cloud.rows % _REVIEW == 0):
            held = np.broadcast_to(inputs[0], (count, inputs.shape[1]))
            x = states[:, : len(model.states)]
            step = paths.noise_step(model, x, held, np.full(count, time[0]), span)
        within = min(max(step, span / paths.MOST_SUBSTEPS), span / 2) or 1.0
        scale = self._method.process_scale
        passage = paths.follow(model, states, time, inputs, within, self._rng, scale)
        if resampled and not self.warnings and _copies(passage.reports[:, 0]):
            self.warnings.append(
                f"Fewer than {_FEW} distinct particles were left at {time[1]:g} "
                f"{model.time_unit}, so the spread and the likelihood are too low; this method "
                "needs process noise."
            )
        return Cloud(passage.states, weights, step, cloud.rows + 1), int(passage.status.max())

    def _weighed(self, cloud: Cloud, row: Rows) -> tuple[Cloud, Array]:
        model, weights = self.model, cloud.weights
        x = cloud.states[:, : len(model.states)]
        seen, density, nis = row.present > 0, 0.0, 0.0
        innovations = variances = np.full(len(seen), np.nan)
        if seen.any():
            expected, noise = paths.observe(model, x, row.inputs, row.time)
            counted = np.array(model._timed.laws) == "poisson"
            noise *= np.where(counted, 1, self._method.measurement_scale**2)
            noise /= np.where(model._equations.continuous, row.interval, 1)
            misses = output_noise.errors(model, row.outputs, expected)
            innovations = weights @ misses
            variances = weights @ ((misses - innovations) ** 2 + noise)
            squares = innovations**2 / variances
            if "student" in model._timed.laws:
                dof = output_noise.shapes(model)[0]
                squares = np.where(dof, squares * (dof + 1) / (dof + squares), squares)
            nis = float(np.sum(squares[seen]))
            logs = output_noise.log_densities(model, row.outputs, misses, noise)[:, seen].sum(
                axis=1
            )
            logs += np.log(weights)
            weights = np.exp(logs - logs.max())
            density, weights = logs.max() + np.log(weights.sum()), weights / weights.sum()
            if 1 / (weights @ weights) < _FEW and not self.warnings:
                self.warnings.append(
                    f"Fewer than {_FEW} particles carried the weight at {row.time:g} "
                    f"{model.time_unit}, so the spread and the likelihood are too low; raise "
                    "--particles."
                )
        mean = weights @ x
        covariance = ((x - mean).T * weights) @ (x - mean)
        triangle = covariance[np.triu_indices(len(mean))]
        report = np.hstack([density, nis, mean, triangle, innovations, variances])
        return replace(cloud, weights=weights), report


def _copies(x: Array) -> bool:
    """Whether the particles are many copies of a few, as when no noise parts them."""
    return len(np.unique(x.sum(axis=1))) < min(_FEW, len(x) // 2)
