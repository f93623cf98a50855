"""Every estimator behind one interface: a sample at a time, a whole record, or no data at all."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.filters import smoother
from ident.filters.diagnosis import bent_start, beyond_tables, failure, require_noise, surprise
from ident.filters.engines import Engine, GaussianEngine, run_from_start
from ident.filters.estimates import DivergenceError, StateEstimates
from ident.filters.method import GAUSSIAN, Method, MethodLike, as_method
from ident.filters.particles import ParticleEngine
from ident.filters.rows import Report, Rows, as_rows, joined
from ident.native import notices
from ident.sde.language.expressions import nearest
from ident.sde.language.schema import number
from ident.sde.model import Model
from ident.sde.model_files import ModelLike, load_model
from ident.sde.output_noise import screen
from ident.sde.signals import Columns, Signals, on_grid, read_signals
from ident.sde.timeline import ADDED, missed, timeline

_SMOOTHER_BYTES = 2 << 30
_gaussian_engine = lru_cache(maxsize=8)(GaussianEngine)


class Filter:
    """An estimator that takes one sample at a time. `run` takes a whole record instead.

    The initial state belongs to the model's `start`, or else to the first time given. An input
    keeps its value until another is given, unless it is an impulse.

    Args:
        model: A `Model`, a built-in name, a model file, or the folder of a saved fit.
        method: A method's name, a `Method`, or a file that one was saved in.
        seed: For the particle filter.

    Attributes:
        time: The time reached, in the model's unit; None before the first step.
        mean: The estimate of each state at that time.
        covariance: That of the estimate's error.
        log_likelihood: The log density of all the outputs so far.

    Example:
        ```python
        import ident

        live = ident.Filter(ident.load_model("swing", case="sampled"))
        live.predict(0.02)
        print(live.update({"power": 4.1}))
        ```
    """

    def __init__(self, model: ModelLike, method: MethodLike = "ekf", *, seed: int = 0) -> None:
        self.model, self.method, self._seed = load_model(model), as_method(method), seed
        self._engine = _engine(self.model, self.method, seed)
        self._state: Any = None
        self._row = np.empty(0)
        self._earlier: tuple[Any, Array] = (None, self._row)
        self._past = np.empty(0), np.empty((0, len(self.model.inputs)))
        self._inputs, self._sampled = self.model._input_values, np.nan
        size = len(self.model.states)
        self.time: float | None = None
        self.mean: Array = np.full(size, np.nan)
        self.covariance: Array = np.full((size, size), np.nan)
        self.log_likelihood = np.nan if self.method.name == "observer" else 0.0

    def predict(self, time: float, inputs: Mapping[str, float] | None = None) -> Array:
        """Move forward without a measurement.

        Args:
            time: The time to move to, in the model's unit.
            inputs: The inputs at that time, by name.

        Returns:
            The state's mean there.
        """
        time, held = number(time, "time"), self.model._held(inputs, self._inputs)
        if self.time is not None and time < self.time:
            raise InputError(f"time {time:g} is before the filter's own, {self.time:g}.")
        rows = self._rows_until(time, held)
        first = Rows.split(rows[0], self.model)
        state = self._state
        if self.time is None:
            state = self._engine.start(first.inputs, float(first.time))
        self._take(state, rows)
        self._remember(time, held)
        self._earlier, self._inputs = (state, rows), self._spent(held)
        return self.mean

    def update(self, outputs: Mapping[str, float], interval_s: float | None = None) -> Array:
        """Take in the outputs that were measured at the current time.

        Args:
            outputs: Their values, by name. One that is NaN or left out is missing.
            interval_s: The time over which an output with a `noise_intensity` was averaged. By
                default it is the time since the last update, so the first update must give it.

        Returns:
            The state's new mean.
        """
        names = self.model.outputs
        for name in outputs.keys() - set(names):
            raise InputError(f"{self.model.name} has no output {name!r}.{nearest(name, names)}")
        values = np.array([outputs.get(name, np.nan) for name in names], dtype=float)
        if np.isinf(values).any():
            raise InputError("an output is infinite; give NaN for a missing one.")
        screen(self.model, values[None])
        if self.time is None:
            self.predict(self.model._table.get("start", 0.0))
        present, observer = ~np.isnan(values), self.method.name == "observer"
        interval = self._row[0] - self._sampled if interval_s is None else interval_s
        if not interval > 0 and not observer and (present & self.model._equations.continuous).any():
            raise InputError("give interval_s, the time over which this sample was averaged.")
        inputs = self._spent(Rows.split(self._row, self.model).inputs)
        row = joined(self._row[0], interval if interval > 0 else 1, inputs[None], values[None])[0]
        if observer:  # which needs the output all through the interval, so goes over that again
            state, rows = self._earlier
            whole = row.copy()
            Rows.split(whole, self.model).inputs[:] = Rows.split(rows[-1], self.model).inputs
            self._take(state, np.vstack([rows[:-1], whole]))
        else:
            self._take(self._state, np.array([self._row, row]))
        self._sampled = row[0]
        return self.mean

    def run(
        self, source: Any, *, smooth: bool = False, columns: Columns | None = None, **reading: Any
    ) -> StateEstimates:
        """Run `estimate` on a whole record, from the initial state. This filter stays as it is.

        Args:
            source: Anything that `read_record` reads.
            smooth: Use the later rows too for each row's estimate.
            columns: The record's column for each input or output whose name differs.
            **reading: Options of `read_record`, such as `start` and `stop`.

        Returns:
            The state's mean and covariance at each row.
        """
        options: dict[str, Any] = {"smooth": smooth, "columns": columns, "seed": self._seed}
        return estimate(self.model, source, self.method, **options, **reading)

    def _rows_until(self, time: float, held: Array) -> Array:
        """From the filter's own time, or from the beginning, to a row without outputs at `time`."""
        model, begun = self.model, self.time is not None
        blank = np.full((1 + begun, len(model.outputs)), np.nan)
        if begun and model._timed.schedule.plain:
            return np.array([self._row, joined(time, 1, held[None], blank[:1])[0]])
        times, inputs = self._past
        recent = Signals(np.append(times[-1:], time), np.vstack([inputs[-1:], held]), blank)
        line = timeline(model, replace(recent, earlier=(times[:-1], inputs[:-1])), begun=begun)
        outputs = line.outputs.copy()
        if begun:
            last = Rows.split(self._row, model)
            outputs[0] = np.where(last.present, last.outputs, np.nan)
        rows = joined(line.time, np.where(line.intervals == ADDED, ADDED, 1), line.inputs, outputs)
        return rows if begun else np.vstack([rows[:1], rows])

    def _remember(self, time: float, held: Array) -> None:
        """Keep the inputs for as long as a delay needs them."""
        schedule = self.model._timed.schedule
        if schedule.plain:
            return
        lags = schedule.times(self.model._vector).full().ravel()[: len(schedule.channels)]
        first = max(0, np.searchsorted(self._past[0], time - lags.max(initial=0)) - 2)
        self._past = (
            np.append(self._past[0][first:], time),
            np.vstack([self._past[1][first:], held]),
        )

    def _spent(self, inputs: Array) -> Array:
        """The inputs once their impulses have been given."""
        impulses = self.model._timed.schedule.impulses
        return (
            np.where(np.isin(np.arange(len(inputs)), impulses), 0, inputs) if impulses else inputs
        )

    def _take(self, state: Any, rows: Array) -> None:
        outcome, time = self._engine.run(state, rows), float(rows[-1, 0])
        if outcome.status:
            message = failure(self.method, time, self.model.time_unit, outcome.status)
            raise DivergenceError(message, time)
        report = Report.split(outcome.reports[-1:], self.model)
        self._state, self._row, self.time = outcome.state, rows[-1], time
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
    """Estimate the state at each row of a record.

    Args:
        model: A `Model`, a built-in name, a model file, or the folder of a saved fit.
        source: Anything that `read_record` reads. It is not cleaned unless `clean=True`, and its
            inputs never are.
        method: A method's name, a `Method`, or a file that one was saved in.
        smooth: Use the whole record for each row's estimate, and not only the rows up to it.
        columns: The record's column for each input or output whose name differs.
        seed: For the particle filter.
        **reading: Options of `read_record`, such as `start` and `stop`.

    Returns:
        The state's mean and covariance at each row, and the record's log likelihood.

    Raises:
        DivergenceError: The filter could not go on. It holds the rows computed until then.

    Example:
        ```python
        import ident

        model = ident.load_model("building", case="example")
        print(ident.estimate(model, "data/greybox/building.csv").to_frame().tail())
        ```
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
    """Predict the state from time 0 to `duration_s` inclusive, without any measurement.

    Args:
        model: A `Model`, a built-in name, a model file, or the folder of a saved fit.
        duration_s: In seconds, or in the model's `time_unit` if it has one.
        rate_hz: Rows in each such unit.
        method: A method's name, a `Method`, or a file that one was saved in.
        inputs: A record of the inputs. By default they keep the model's values.
        columns: That record's column for each input whose name differs.
        seed: For the particle filter.
        **reading: Options of `read_record`, for `inputs`.

    Returns:
        The state's mean and covariance at each row.

    Example:
        ```python
        import ident

        ahead = ident.predict("building", duration_s=24, rate_hz=1)  # 24 hours
        print(ahead.mean[-1], ahead.sd[-1])
        ```
    """
    model = load_model(model)
    signals, kept = on_grid(model, duration_s, rate_hz, inputs, columns, **reading)
    return _run(model, as_method(method), signals, "predicted", seed, kept)


def smoothed_start(model: Model, method: Method, signals: Signals) -> Array:
    """The initial state's mean, given the whole record."""
    engine = _gaussian_engine(signals.completing(model), method, True)
    report, _ = run_from_start(engine, as_rows(timeline(model, signals)))
    change = smoother.smoothed(report.rest, engine.graphs.size)[0]
    return np.clip(report.mean[0] + change[0, : len(model.states)], *model._bounds)


def _engine(model: Model, method: Method, seed: int, smoothing: bool = False) -> Engine:
    if method.name == "particle":
        return ParticleEngine(model, method, seed)
    return _gaussian_engine(model, method, smoothing)


def _run(
    model: Model, method: Method, signals: Signals, kind: str, seed: int, kept: Array | None = None
) -> StateEstimates:
    engine = _engine(signals.completing(model), method, seed, kind == "smoothed")
    size = engine.graphs.size if isinstance(engine, GaussianEngine) else 0
    line = timeline(model, signals)
    if kind == "smoothed" and 64 * size**2 * len(line.time) > _SMOOTHER_BYTES:
        raise InputError("--smooth would need over 2 GB; smooth it in parts with --from and --to.")
    whole, status = run_from_start(engine, as_rows(line))
    done = int(np.searchsorted(line.kept, len(whole.mean)))
    rows = slice(done) if kept is None else kept[kept < done]
    own = rows if len(line.time) == len(signals.time) else line.kept[rows]
    report, shown = Report(*(part[own] for part in whole)), signals.part(rows)
    missing, observer = np.isnan(shown.outputs), method.name == "observer"
    counts, n = (~missing).sum(axis=1), len(model.states)
    warnings = [*signals.warnings, *missed(model, signals), *engine.warnings, *notices()]
    warnings += beyond_tables(model, line, whole.mean) + bent_start(model, method, line, whole)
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
        warnings=(*warnings, *surprise(shown.time, model.time_unit, report.nis, counts)),
    )
    if status:
        time = float(signals.time[done])
        if not observer:
            require_noise(model, signals.part(slice(done, done + 1)))
        raise DivergenceError(failure(method, time, model.time_unit, status), time, result)
    if kind != "smoothed":
        return result
    change, covariance = (part[own] for part in smoother.smoothed(whole.rest, size))
    mean = np.clip(result.mean + change[:, :n], *model._bounds)
    return replace(
        result, kind=kind, mean=mean, covariance=smoother.semidefinite(covariance[:, :n, :n])
    )
