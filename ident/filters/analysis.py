"""Every estimator behind one interface: a sample at a time, a whole record, or no data at all."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.filters import smoother
from ident.filters.diagnosis import failure, require_noise, surprise
from ident.filters.engines import Engine, GaussianEngine, run_from_start
from ident.filters.estimates import DivergenceError, StateEstimates
from ident.filters.method import GAUSSIAN, Method, MethodLike, as_method
from ident.filters.particles import ParticleEngine
from ident.filters.rows import Report, as_rows, joined
from ident.native import notices
from ident.sde.language.expressions import nearest
from ident.sde.language.schema import number
from ident.sde.model import Model
from ident.sde.model_files import ModelLike, load_model
from ident.sde.signals import Columns, Signals, on_grid, read_signals

_SMOOTHER_BYTES = 2 << 30
_gaussian_engine = lru_cache(maxsize=8)(GaussianEngine)


class Filter:
    """An estimator that takes one sample at a time. `run` takes a whole record instead.

    The model's initial state belongs to the first time given. An input holds its value until
    another is given. `mean`, `covariance`, `time` and `log_likelihood` are the latest.
    """

    def __init__(self, model: ModelLike, method: MethodLike = "ekf", *, seed: int = 0) -> None:
        self.model, self.method, self._seed = load_model(model), as_method(method), seed
        self._engine = _engine(self.model, self.method, seed)
        self._state: Any = None
        self._row = np.empty(0)
        self._earlier: tuple[Any, Array] = (None, self._row)
        self._inputs, self._sampled = self.model._input_values, np.nan
        size = len(self.model.states)
        self.time: float | None = None
        self.mean: Array = np.full(size, np.nan)
        self.covariance: Array = np.full((size, size), np.nan)
        self.log_likelihood = np.nan if self.method.name == "observer" else 0.0

    def predict(self, time: float, inputs: Mapping[str, float] | None = None) -> Array:
        """Move to `time` (s), from which `inputs` hold, and return the mean."""
        time, held = number(time, "time"), self.model._held(inputs, self._inputs)
        if self.time is not None and time < self.time:
            raise InputError(f"time {time:g} is before the filter's own, {self.time:g}.")
        row = joined(time, 1, held[None], np.full((1, len(self.model.outputs)), np.nan))[0]
        first = self.time is None
        earlier = (self._engine.start(held, time), row) if first else (self._state, self._row)
        self._take(earlier, row)
        self._earlier, self._inputs = earlier, held
        return self.mean

    def update(self, outputs: Mapping[str, float], interval_s: float | None = None) -> Array:
        """Take in outputs measured at the current time, and return the mean. NaN is missing.

        An output with a `noise_intensity` is an average over `interval_s`, by default the time
        since the last update. The first update must give it.
        """
        names = self.model.outputs
        for name in outputs.keys() - set(names):
            raise InputError(f"{self.model.name} has no output {name!r}.{nearest(name, names)}")
        values = np.array([outputs.get(name, np.nan) for name in names], dtype=float)
        if np.isinf(values).any():
            raise InputError("an output is infinite; give NaN for a missing one.")
        if self.time is None:
            self.predict(0.0)
        present, observer = ~np.isnan(values), self.method.name == "observer"
        interval = self._row[0] - self._sampled if interval_s is None else interval_s
        if not interval > 0 and not observer and (present & self.model._equations.continuous).any():
            raise InputError("give interval_s, the time over which this sample was averaged.")
        row = joined(
            self._row[0], interval if interval > 0 else 1, self._inputs[None], values[None]
        )[0]
        # The observer needs the output all through the interval, so it goes over that again.
        self._take(self._earlier if observer else (self._state, self._row), row)
        self._sampled = row[0]
        return self.mean

    def run(
        self, source: Any, *, smooth: bool = False, columns: Columns | None = None, **reading: Any
    ) -> StateEstimates:
        """`estimate` on a whole record, from the initial state. It leaves this filter as it is."""
        options: dict[str, Any] = {"smooth": smooth, "columns": columns, "seed": self._seed}
        return estimate(self.model, source, self.method, **options, **reading)

    def _take(self, start: tuple[Any, Array], row: Array) -> None:
        state, before = start
        outcome = self._engine.run(state, np.array([before, row]))
        if outcome.status:
            raise DivergenceError(failure(self.method, row[0], outcome.status), row[0])
        report = Report.split(outcome.reports, self.model)
        self._state, self._row, self.time = outcome.state, row, float(row[0])
        self.mean, self.covariance = report.mean[0], report.covariance[0]
        self.log_likelihood += float(report.log_density[0])

    def __repr__(self) -> str:
        return f"Filter({self.model.name}, {self.method}, at time {self.time})"


def estimate(
    model: ModelLike,
    source: Any,
    method: MethodLike = "ekf",
    *,
    smooth: bool = False,
    columns: Columns | None = None,
    seed: int = 0,
    **reading: Any,
) -> StateEstimates:
    """The state at each row of a record, given the rows up to it or, with `smooth`, all of them.

    Args:
        source: Anything that `read_record` reads, with `reading`. It is not cleaned unless
            `clean=True`, and its inputs never are.
        method: A name, a `Method`, or a file that one was saved in.
        columns: The record's column for each input or output whose name differs.

    Raises:
        DivergenceError: The filter could not go on. It holds the rows computed until then.
    """
    model, method = load_model(model), as_method(method)
    if smooth and method.name not in GAUSSIAN:
        raise InputError(f"--smooth is for {', '.join(GAUSSIAN)}, not {method.name}.")
    signals = read_signals(model, source, columns, **reading)
    return _run(model, method, signals, "smoothed" if smooth else "filtered", seed)


def predict(
    model: ModelLike,
    duration_s: float,
    rate_hz: float,
    method: MethodLike = "ekf",
    *,
    inputs: Any = None,
    columns: Columns | None = None,
    seed: int = 0,
    **reading: Any,
) -> StateEstimates:
    """The state's mean and covariance from time 0 to `duration_s` inclusive, without any data.

    `inputs` is a record of the inputs, as for `simulate`.
    """
    model = load_model(model)
    signals, kept = on_grid(model, duration_s, rate_hz, inputs, columns, **reading)
    return _run(model, as_method(method), signals, "predicted", seed, kept)


def _engine(model: Model, method: Method, seed: int, smoothing: bool = False) -> Engine:
    if method.name == "particle":
        return ParticleEngine(model, method, seed)
    return _gaussian_engine(model, method, smoothing)


def _run(
    model: Model, method: Method, signals: Signals, kind: str, seed: int, kept: Array | None = None
) -> StateEstimates:
    engine = _engine(signals.completing(model), method, seed, kind == "smoothed")
    size = engine.graphs.size if isinstance(engine, GaussianEngine) else 0
    if kind == "smoothed" and 64 * size**2 * len(signals.time) > _SMOOTHER_BYTES:
        raise InputError("--smooth would need over 2 GB; smooth it in parts with --from and --to.")
    whole, status = run_from_start(engine, as_rows(signals))
    done = len(whole.mean)
    rows = slice(done) if kept is None else kept[kept < done]
    report, shown = Report(*(part[rows] for part in whole)), signals.part(rows)
    missing, observer = np.isnan(shown.outputs), method.name == "observer"
    counts, n = (~missing).sum(axis=1), len(model.states)
    warnings = [*signals.warnings, *engine.warnings, *notices()]
    result = StateEstimates(
        model=model,
        method=method,
        kind="filtered" if kind == "smoothed" else kind,
        time=shown.time,
        mean=report.mean,
        covariance=report.covariance,
        innovations=np.where(missing, np.nan, report.innovations),
        innovation_sd=np.where(missing | observer, np.nan, np.sqrt(np.abs(report.variances))),
        log_likelihood=np.nan if observer else float(report.log_density.sum()),
        nis=float(report.nis.sum() / counts.sum()) if counts.any() and not observer else np.nan,
        truth=shown.truth,
        warnings=(*warnings, *surprise(shown.time, report.nis, counts)),
    )
    if status:
        time = float(signals.time[done])
        if not observer:
            require_noise(model, signals.part(slice(done, done + 1)))
        raise DivergenceError(failure(method, time, status), time, result)
    if kind != "smoothed":
        return result
    change, covariance = smoother.smoothed(report.rest, size)
    mean = np.clip(result.mean + change[:, :n], *model._bounds)
    return replace(
        result, kind=kind, mean=mean, covariance=smoother.semidefinite(covariance[:, :n, :n])
    )
