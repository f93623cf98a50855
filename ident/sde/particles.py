"""The bootstrap particle filter, resampled systematically when half its sample size is left."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.sde import paths
from ident.sde.engines import Outcome
from ident.sde.method import Method
from ident.sde.model import Model
from ident.sde.stepper import NOT_FINITE, with_memory

_FEW = 10
"""An effective sample size below which the estimate is not to be trusted."""
_REVIEW = 16
"""Rows between choices of the sub-step."""


@dataclass(frozen=True)
class Cloud:
    states: Array
    weights: Array
    step_s: float = np.inf
    rows: int = 0


class ParticleEngine:
    def __init__(self, model: Model, method: Method, seed: int) -> None:
        self._model, self._method, self._rng = model, method, np.random.default_rng(seed)
        self.warnings: list[str] = []

    def start(self, inputs: Array, time: float) -> Cloud:
        count = self._method.particles
        x = paths.initial_states(self._model, inputs, time, count, self._rng)
        return Cloud(with_memory(x), np.full(count, 1 / count))

    def run(self, state: Cloud, rows: Array) -> Outcome:
        n, m = len(self._model.states), len(self._model.outputs)
        reports = np.empty((len(rows) - 1, 2 + n * (n + 3) // 2 + 2 * m))
        inputs = rows[:, 2 : 2 + len(self._model.inputs)]
        for k, row in enumerate(rows[1:]):
            if row[0] > rows[k, 0]:
                state, status = self._moved(state, rows[k : k + 2, 0], inputs[k : k + 2])
                if status:
                    return Outcome(state, reports[:k], status)
            with np.errstate(all="ignore"):
                state, reports[k] = self._weighed(state, row, inputs[k + 1])
            if not np.isfinite(reports[k, 0]):
                return Outcome(state, reports[:k], NOT_FINITE)
        return Outcome(state, reports, 0)

    def _moved(self, cloud: Cloud, time: Array, inputs: Array) -> tuple[Cloud, int]:
        model, count = self._model, len(cloud.weights)
        states, weights, step = cloud.states, cloud.weights, cloud.step_s
        if 1 / (weights @ weights) < count / 2:
            marks = (self._rng.random() + np.arange(count)) / count
            states = states[np.minimum(np.searchsorted(np.cumsum(weights), marks), count - 1)]
            weights = np.full(count, 1 / count)
        if model.noises and (cloud.rows < 4 or cloud.rows % _REVIEW == 0):
            held = np.broadcast_to(inputs[0], (count, inputs.shape[1]))
            x = states[:, : len(model.states)]
            step = paths.noise_step(model, x, held, np.full(count, time[0]))
        span = time[1] - time[0]
        within = min(max(step, span / paths.MOST_SUBSTEPS), span / 2)
        scale = self._method.process_scale
        passage = paths.follow(model, states, time, inputs, within, self._rng, scale)
        return Cloud(passage.states, weights, step, cloud.rows + 1), int(passage.status.max())

    def _weighed(self, cloud: Cloud, row: Array, inputs: Array) -> tuple[Cloud, Array]:
        model, weights = self._model, cloud.weights
        x = cloud.states[:, : len(model.states)]
        outputs, present = np.split(row[2 + len(inputs) :], 2)
        seen, density, nis = present > 0, 0.0, 0.0
        innovations = variances = np.full(len(outputs), np.nan)
        if seen.any():
            expected, noise = paths.observe(model, x, inputs, row[0])
            noise *= self._method.measurement_scale**2
            noise /= np.where(model._equations.continuous, row[1], 1)
            misses = outputs - expected
            innovations = weights @ misses
            variances = weights @ ((misses - innovations) ** 2 + noise)
            nis = float(np.sum((innovations**2 / variances)[seen]))
            logs = -0.5 * np.sum((misses**2 / noise + np.log(2 * np.pi * noise))[:, seen], axis=1)
            logs += np.log(weights)
            weights = np.exp(logs - logs.max())
            density, weights = logs.max() + np.log(weights.sum()), weights / weights.sum()
            if 1 / (weights @ weights) < _FEW and not self.warnings:
                self.warnings.append(
                    f"Fewer than {_FEW} particles carried the weight at {row[0]:g} s, so the "
                    "spread and the likelihood are too low; raise --particles."
                )
        mean = weights @ x
        covariance = ((x - mean).T * weights) @ (x - mean)
        parts: list[Any] = [
            [density, nis],
            mean,
            covariance[np.triu_indices(len(mean))],
            innovations,
            variances,
        ]
        return replace(cloud, weights=weights), np.concatenate(parts)
