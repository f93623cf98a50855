"""What estimators are judged by. Each objective has data to tune on, and data that is held out."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.filters.engines import Engine
from ident.filters.rows import Report, Rows, as_rows
from ident.sde.model import Model
from ident.sde.signals import Signals
from ident.sde.simulation import draw
from ident.sde.timeline import ADDED, timeline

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
    rmse: Mapping[str, float] = field(default_factory=dict)
    microseconds: float = math.nan


class Objective(Protocol):
    """`model` is what the estimators are given, and `runs` the tracks that they are judged on.
    The score that is shown is `sign` times the loss."""

    name: str
    description: str
    model: Model
    runs: int
    sign: int

    def loss(self, engine: Engine) -> float:
        """On the data to tune on."""

    def judge(self, engine: Engine) -> Scores:
        """On the data held out."""

    def rounded(self, loss: float) -> float:
        """The loss without the digits that should decide no ranking."""

    def trifle(self, loss: float) -> float:
        """The gain on this loss for which the defaults are not given up."""


class HeldOutLikelihood:
    """The log likelihood of the last 40% of a record, given all that came before."""

    name, runs, sign = "likelihood", 1, -1

    def __init__(self, model: Model, signals: Signals) -> None:
        line = timeline(model, signals)
        self.model, self._rows = signals.completing(model), as_rows(line)
        self._seen = np.isfinite(line.outputs).sum(axis=1)
        self._split = int(np.searchsorted(np.cumsum(self._seen), _TUNED_SHARE * self._seen.sum()))
        if self._seen.sum() < 20:
            raise InputError(f"{signals.source}: tuning needs at least 20 output values.")
        self.description = (
            f"the log likelihood of {signals.source} from {line.time[self._split]:g} "
            f"{model.time_unit} on, with the settings tuned on the part before"
        )

    def rounded(self, loss: float) -> float:
        return round(loss, 1)

    def trifle(self, loss: float) -> float:
        return 1.0

    def loss(self, engine: Engine) -> float:
        report, _ = _filtered(engine, self._rows[: self._split + 1])
        return math.inf if report is None else -float(report.log_density.sum())

    def judge(self, engine: Engine) -> Scores:
        report, cost = _filtered(engine, self._rows)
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

    name, sign = "error", 1

    def __init__(
        self, truth: Model, model: Model, signals: Signals, kept: Array, paths: int, seed: int
    ) -> None:
        self.model, self.runs = signals.completing(model), paths
        self._tuned = max(2, paths // 3)
        run = draw(truth, signals, paths + self._tuned, seed, kept)
        line = timeline(truth, signals)
        self.warnings, self._truth, self._kept = run.warnings, run.states, line.kept[kept]
        outputs = np.full((len(run.states), *line.outputs.shape), np.nan)
        outputs[:, self._kept] = run.outputs
        intervals = np.full(len(line.time), ADDED)
        intervals[self._kept] = signals.part(kept).intervals
        self._rows = [as_rows(replace(line, intervals=intervals, outputs=x)) for x in outputs]
        # A path that leaves for another basin would inflate a plain standard deviation.
        away = np.mean((run.states - np.median(run.states, axis=(0, 1))) ** 2, axis=1)
        self._spread = np.sqrt(np.median(away, axis=0))
        self._spread[self._spread == 0] = 1.0
        per = "Hz" if truth.time_unit == "s" else f"rows per {truth.time_unit}"
        rate = f"{1 / (run.time[1] - run.time[0]):.4g} {per}"
        self.description = (
            f"the error over each state's spread, on {paths} simulated paths of "
            f"{np.ptp(run.time):g} {truth.time_unit} at {rate}, with the settings tuned on "
            f"{self._tuned} others"
        )

    def rounded(self, loss: float) -> float:
        return float(f"{loss:.3g}")

    def trifle(self, loss: float) -> float:
        return 0.01 * loss

    def loss(self, engine: Engine) -> float:
        paths = range(self._tuned)
        reports = (_filtered(engine, self._rows[i])[0] for i in paths)
        return float(np.mean([self._error(i, x) for i, x in zip(paths, reports, strict=True)]))

    def judge(self, engine: Engine) -> Scores:
        losses, costs, tracks = [], [], []
        for i in range(self._tuned, len(self._rows)):
            report, cost = _filtered(engine, self._rows[i])
            losses.append(self._error(i, report))
            if report is not None:
                costs.append(cost)
                tracks.append(self._track(i, report))
        loss, kept = float(np.mean(losses)), [x for x in tracks if x is not None]
        if not kept:
            return Scores(loss, lost=self.runs)
        nis, nees, *rmse = np.mean(kept, axis=0).tolist()
        by_state = dict(zip(self.model.states, rmse, strict=True))
        return Scores(loss, nis, nees, self.runs - len(kept), by_state, float(np.median(costs)))

    def _track(self, path: int, report: Report) -> list[float] | None:
        """NIS, NEES and each state's RMSE, or None if the track ends far from the truth."""
        errors, spread = report.mean[self._kept] - self._truth[path], self._spread
        scaled = errors / spread
        if not (np.abs(scaled[-max(1, len(scaled) // 10) :]).mean(axis=0) < _WORST).all():
            return None
        covariance = report.covariance[self._kept] / np.outer(spread, spread)
        weights = np.linalg.pinv(covariance, hermitian=True)
        nees = np.einsum("ti,tij,tj->t", scaled, weights, scaled).mean() / len(spread)
        nis = report.nis[self._kept].mean() / len(self.model.outputs)
        return [nis, nees, *np.sqrt(np.mean(errors**2, axis=0))]

    def _error(self, path: int, report: Report | None) -> float:
        if report is None:
            return _WORST
        errors = np.clip((report.mean[self._kept] - self._truth[path]) / self._spread, -1e9, 1e9)
        return min(_WORST, math.sqrt(np.mean(errors**2)))


def _filtered(engine: Engine, rows: Array) -> tuple[Report | None, float]:
    """The reports, or None if the filter diverges, and the microseconds that a row took."""
    first = Rows.split(rows[0], engine.model)
    state = engine.start(first.inputs, float(first.time))
    began = time.perf_counter()
    outcome = engine.run(state, rows)
    cost = 1e6 * (time.perf_counter() - began) / (len(rows) - 1)
    return None if outcome.status else Report.split(outcome.reports, engine.model), cost
