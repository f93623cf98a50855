"""What estimators are judged by. Each objective has data to tune on, and data that is held out."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.sde.engines import Engine, Report, as_rows, symmetric
from ident.sde.model import Model
from ident.sde.signals import Signals
from ident.sde.simulation import draw

_TUNED_SHARE = 0.6
_WORST = 3.0
"""An error, over the state's own spread, at which a track counts as lost."""


@dataclass(frozen=True)
class Scores:
    """`loss` is lower for better. `nis` and `nees` are near 1 for a consistent filter."""

    loss: float
    nis: float = math.nan
    nees: float = math.nan
    lost: int = 0
    rmse: Mapping[str, float] | None = None
    microseconds: float = math.nan


class HeldOutLikelihood:
    """The log likelihood of the last 40% of a record, given all that came before."""

    name, runs = "likelihood", 1

    def __init__(self, model: Model, signals: Signals) -> None:
        self.model, self._signals, self._rows = signals.completing(model), signals, as_rows(signals)
        self._seen = np.isfinite(signals.outputs).sum(axis=1)
        self._split = int(np.searchsorted(np.cumsum(self._seen), _TUNED_SHARE * self._seen.sum()))
        if self._seen.sum() < 20:
            raise InputError(f"{signals.source}: tuning needs at least 20 output values.")
        self.description = (
            f"the log likelihood of {signals.source} from {signals.time[self._split]:g} s on, "
            "with the settings tuned on the part before"
        )

    def loss(self, engine: Engine) -> float:
        report, _ = _filtered(engine, self.model, self._rows[: self._split + 1])
        return math.inf if report is None else -float(report.log_density.sum())

    def judge(self, engine: Engine) -> Scores:
        report, cost = _filtered(engine, self.model, self._rows)
        if report is None:
            return Scores(math.inf, lost=1)
        held = slice(self._split, None)
        nis = float(report.nis[held].sum() / self._seen[held].sum())
        return Scores(
            -float(report.log_density[held].sum()), nis, lost=int(nis > 9), microseconds=cost
        )


class EnsembleError:
    """The error against simulated truth, over each state's spread: its root mean square over
    states and times, capped at 3, and averaged over paths."""

    name = "error"

    def __init__(
        self, truth: Model, model: Model, signals: Signals, kept: Array, paths: int, seed: int
    ) -> None:
        self.model, self.runs = signals.completing(model), paths
        self._tuned = max(2, paths // 3)
        run = draw(truth, signals, paths + self._tuned, seed, kept)
        self.warnings, self._truth, self._kept = run.warnings, run.states, kept
        outputs = np.full((len(run.states), *signals.outputs.shape), np.nan)
        outputs[:, kept] = run.outputs
        self._rows = [as_rows(replace(signals, outputs=each)) for each in outputs]
        for rows in self._rows:
            rows[1 + kept, 1] = signals.part(kept).intervals
        # A path that leaves for another basin would inflate a plain standard deviation.
        away = np.mean((run.states - np.median(run.states, axis=(0, 1))) ** 2, axis=1)
        self._spread = np.sqrt(np.median(away, axis=0))
        self._spread[self._spread == 0] = 1.0
        self.description = (
            f"the error over each state's spread, on {paths} simulated paths of {run.time[-1]:g} s "
            f"at {1 / run.time[1]:.4g} Hz, with the settings tuned on {self._tuned} others"
        )

    def loss(self, engine: Engine) -> float:
        paths = range(self._tuned)
        reports = (_filtered(engine, self.model, self._rows[i])[0] for i in paths)
        return float(np.mean([self._error(i, x) for i, x in zip(paths, reports, strict=True)]))

    def judge(self, engine: Engine) -> Scores:
        losses, costs, kept = [], [], []
        for i in range(self._tuned, len(self._rows)):
            report, cost = _filtered(engine, self.model, self._rows[i])
            losses.append(self._error(i, report))
            if report is None:
                continue
            costs.append(cost)
            errors = report.mean[self._kept] - self._truth[i]
            if (
                np.abs(errors[-max(1, len(errors) // 10) :]).mean(axis=0) < _WORST * self._spread
            ).all():
                covariance = symmetric(report.triangle[self._kept], len(self._spread))
                weights = np.linalg.pinv(
                    covariance / np.outer(self._spread, self._spread), hermitian=True
                )
                scaled = errors / self._spread
                nees = np.einsum("ti,tij,tj->t", scaled, weights, scaled).mean() / len(self._spread)
                nis = report.nis[self._kept].mean() / len(self.model.outputs)
                kept.append([nis, nees, *np.sqrt(np.mean(errors**2, axis=0))])
        if not kept:
            return Scores(float(np.mean(losses)), lost=self.runs)
        nis, nees, *rmse = np.mean(kept, axis=0).tolist()
        by_state = dict(zip(self.model.states, rmse, strict=True))
        return Scores(
            float(np.mean(losses)),
            nis,
            nees,
            self.runs - len(kept),
            by_state,
            float(np.median(costs)),
        )

    def _error(self, path: int, report: Report | None) -> float:
        if report is None:
            return _WORST
        errors = np.clip((report.mean[self._kept] - self._truth[path]) / self._spread, -1e9, 1e9)
        return min(_WORST, math.sqrt(np.mean(errors**2)))


def _filtered(engine: Engine, model: Model, rows: Array) -> tuple[Report | None, float]:
    """The reports, or None if the filter diverges, and the microseconds that a row took."""
    state = engine.start(rows[0, 2 : 2 + len(model.inputs)], rows[0, 0])
    began = time.perf_counter()
    outcome = engine.run(state, rows)
    cost = 1e6 * (time.perf_counter() - began) / (len(rows) - 1)
    return None if outcome.status else Report.split(outcome.reports, model), cost
