"""A Gaussian filter's log likelihood as a smooth function of the unknowns, with its gradient.

The filter's own graphs are stepped by the classical Runge-Kutta rule. Steps chosen by their
error would change with the parameters, so here they are fixed, and checked against those.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.filters.engines import GaussianEngine, run_from_start
from ident.filters.graphs import Graphs
from ident.filters.method import Method
from ident.filters.rows import Rows, as_rows
from ident.fitting.unknowns import PRIOR_SD, Unknown, values_of
from ident.native import Kernel, Scan
from ident.sde.model import Model
from ident.sde.signals import Signals
from ident.sde.steps import CLASSICAL, runge_kutta

SLACK = "(slack)"
"""The key of an unknown that adds noise to a state."""
FAINT = 0.005
"""The default priors' weight when values are chosen. It only breaks ties."""
MOST_STEPS = 4_000_000
"""In one pass over the records."""
_LARGEST_GRAPH = 60_000
_LANES_GRAPH = 4000
"""Instructions beyond which compiling for vector lanes too costs more than it saves."""


@lru_cache(maxsize=8)
def _scan(graphs: Graphs, certain: bool) -> Scan:
    """The state is y, the log likelihood, and the last row's innovations and their variances.

    A row is one step, the inputs held during it, and a row of the filter, which may be empty.
    `certain` says that the covariance stays zero, which leaves most of the graph out.
    """
    y, row, m = graphs.y, graphs.row, graphs.row.outputs.numel()
    step, total, held = ca.SX.sym("step"), ca.SX.sym("total"), graphs.before.inputs

    def pruned(vector: ca.SX) -> ca.SX:
        zeros = ca.SX.zeros(y.numel() - graphs.size)
        return ca.vertcat(vector[: graphs.size], zeros) if certain else vector

    rate = ca.Function("rate", [y, graphs.q.t, held, graphs.p], [graphs.rate(hold=False)])

    def slope(at: ca.SX, share: float) -> ca.SX:
        # Times just inside the step keep a switch at its very end out of it.
        time = row.time - step * min(max(1 - share, 1e-7), 1 - 1e-7)
        return rate(pruned(at), time, held, graphs.p)

    moved = runge_kutta(CLASSICAL, slope, y, step)[0]
    moved = pruned(ca.substitute(graphs.confined(), y, moved))
    following, report = _jump(graphs, moved)
    state = ca.vertcat(y, total, ca.SX.sym("seen", 2 * m))
    result = ca.cse(ca.vertcat(pruned(following), total + report[0], report[-2 * m :]))
    scan = Scan(state, ca.vertcat(step, held, *row), graphs.p, result)
    if scan.step.n_instructions() > _LARGEST_GRAPH:
        raise InputError("this filter is too large to differentiate; lower --order or use the EKF.")
    return scan


def _jump(graphs: Graphs, moved: ca.SX) -> list[ca.SX]:
    """The filter's update. On an empty row, no derivative passes back through the outputs.

    They may have no slope at that state, and zero times an infinite slope would be NaN.
    """
    jump, present = list(graphs.jump(repair=False)), graphs.row.present
    measured = ca.sum1(present) > 0
    gated = [ca.if_else(measured, x, 0) for x in (moved, graphs.p)]
    full = ca.substitute(jump, [graphs.y, graphs.p], gated)
    (empty,) = ca.substitute(jump[:1], [graphs.y, present], [moved, ca.SX.zeros(present.numel())])
    return [ca.if_else(measured, full[0], empty), ca.if_else(measured, full[1], 0)]


@lru_cache(maxsize=8)
def _start(graphs: Graphs) -> Kernel:
    q = graphs.q
    rest = ca.SX(1 + 2 * q.output.numel(), 1)
    return Kernel(
        ca.vertcat(graphs.p, q.t, q.u), ca.vertcat(graphs.start(q.u, q.t, graphs.p), rest)
    )


@dataclass(frozen=True, eq=False)
class FilterPosterior:
    """An `ident.inference.posterior.Posterior`. A small `prior_weight` leaves the likelihood, and
    the priors that the model states."""

    model: Model
    method: Method
    records: tuple[Signals, ...]
    unknowns: tuple[Unknown, ...]
    step_s: float
    prior_weight: float = 1.0

    @property
    def origin(self) -> Array:
        return np.array([each.origin for each in self.unknowns])

    @property
    def precision(self) -> Array:
        return np.full(len(self.unknowns), PRIOR_SD**-2)

    @property
    def usual_interval(self) -> float:
        """The least of the records' median times between rows (s)."""
        return min(float(np.median(x.intervals)) for x in self.records)

    @property
    def steps(self) -> float:
        """About how many there are in one pass."""
        return sum(np.ptp(x.time) / self.step_s + 1 for x in self.records)

    def evaluate(
        self, points: Array, *, keep: bool = False, lanes: bool = False
    ) -> tuple[Array, Callable[[], Array]]:
        scan, start = self._loop, _start(self.engine.graphs)
        lanes = lanes and scan.step.n_instructions() < _LANES_GRAPH
        size, runs = self.engine.graphs.y.numel(), []
        priors = [
            x.log_prior(z, self.prior_weight) for x, z in zip(self.unknowns, points.T, strict=True)
        ]
        for record, (rows, _) in enumerate(self._rows):
            p = self.parameters(points, record)
            first = self._first(p, record)
            runs.append((first, scan.run(start(first), rows, p, keep=keep, lanes=lanes)))

        def gradient() -> Array:
            slopes = np.column_stack([prior[1] for prior in priors])
            for record, (first, run) in enumerate(runs):
                bar = np.zeros_like(run.state)
                bar[:, size] = 1
                state_bar, p_bar = run.pullback(bar)
                p_bar = p_bar + start.pullback(first, state_bar)[:, : p_bar.shape[1]]
                for i, each in enumerate(self.unknowns):
                    if each.record in (None, record):
                        slopes[:, i] += p_bar[:, each.slot] * each.value(points[:, i])[1]
            return slopes

        terms = [*(run.state[:, size] for _, run in runs), *(prior[0] for prior in priors)]
        return np.sum(terms, axis=0), gradient

    def information(self, point: Array, central: bool = False) -> Array:
        """The sum of (d innovation)^2 / variance + (d log variance)^2 / 2, by differences."""
        pairs = zip(self.unknowns, point[:, None], strict=True)
        total = np.diag([each.log_prior(z, 1.0)[2][0] for each, z in pairs])
        step = 1e-5 if central else 1e-7
        for record in range(len(self.records)):
            own = [i for i, each in enumerate(self.unknowns) if each.record in (None, record)]
            shifts = step * np.eye(len(point))[own]
            ahead = self._innovations(np.vstack([point, point + shifts]), record)
            behind, base = self._innovations(point - shifts, record), next(ahead)
            slopes = np.empty((len(own), base.size))
            for slope, each in zip(slopes, ahead, strict=True):
                change = each - (next(behind) if central else base)
                slope[:] = _standardised(change, base) / (step * (1 + central))
            total[np.ix_(own, own)] += slopes @ slopes.T
        return total

    def step_error(self, point: Array) -> tuple[float, float]:
        """The squared distance, in standard errors, from the filter whose steps are chosen by
        their error; and that filter's sum of squared innovations. Both NaN if it diverges."""
        error = misfit = 0.0
        for record, signals in enumerate(self.records):
            engine = self.engine.with_parameters(self.parameters(point[None], record)[0])
            report, status = run_from_start(engine, as_rows(signals))
            if status:
                return np.nan, np.nan
            seen = ~np.isnan(signals.outputs)
            exact = np.array([report.innovations[seen], report.variances[seen]])
            stepped = next(self._innovations(point[None], record))
            error += np.sum(_standardised(stepped - exact, exact) ** 2)
            misfit += max(report.nis.sum(), seen.sum())
        return float(error) if np.isfinite(error) else np.inf, float(misfit)

    def parameters(self, points: Array, record: int) -> Array:
        """The filter's parameter vector for each point."""
        p = np.repeat(self.engine.p[None], len(points), axis=0)
        for each, z in zip(self.unknowns, points.T, strict=True):
            if each.record in (None, record):
                p[:, each.slot] = each.value(z)[0]
        return p

    def shortened(self, rows: int) -> "FilterPosterior":
        """The posterior of each record's first rows."""
        return replace(self, records=tuple(x.part(slice(rows)) for x in self.records))

    def model_at(self, point: Array, record: int) -> Model:
        """The model with the values at `point`, and that record's own unknowns."""
        pairs = zip(self.unknowns, values_of(self.unknowns, point).tolist(), strict=True)
        values = {x.key: min(max(y, x.low), x.high) for x, y in pairs if x.record in (None, record)}
        return self.model.with_values(values)

    @cached_property
    def engine(self) -> GaussianEngine:
        return GaussianEngine(self.records[0].completing(self.model), self.method)

    @cached_property
    def _loop(self) -> Scan:
        q, graphs = self.model._equations, self.engine.graphs
        noisy = any(
            x.key == SLACK or ca.depends_on(q.initial_sd, q.p[x.slot]) for x in self.unknowns
        )
        noisy = noisy or any(
            self.model._start(x.inputs[0], x.time[0])[1].any() for x in self.records
        )
        return _scan(graphs, not (noisy or q.noises or graphs.form.fixed))

    @cached_property
    def _rows(self) -> list[tuple[Array, Array]]:
        """Each record's steps, and which of them end at its rows."""
        found = []
        for signals in self.records:
            whole = as_rows(signals)
            given = Rows.split(whole, self.model)
            spans = np.diff(given.time)
            counts = np.maximum(np.ceil(spans / self.step_s - 1e-3), 1).astype(int)
            ends, of = np.cumsum(counts) - 1, np.repeat(np.arange(len(counts)), counts)
            lengths, left, rows = (spans / counts)[of], ends[of] - np.arange(len(of)), whole[1:][of]
            parts = Rows.split(rows, self.model)
            parts.time[:] -= left * lengths
            parts.present[left > 0] = 0
            found.append((np.column_stack([lengths, given.inputs[of], rows]), ends))
        return found

    def _first(self, p: Array, record: int) -> Array:
        signals = self.records[record]
        return np.hstack([p, np.tile([signals.time[0], *signals.inputs[0]], (len(p), 1))])

    def _innovations(self, points: Array, record: int) -> Iterator[Array]:
        """For each point, two rows: the innovation of each output value, and its variance."""
        graphs, (rows, ends) = self.engine.graphs, self._rows[record]
        p, seen = self.parameters(points, record), ~np.isnan(self.records[record].outputs)
        for state, values in zip(_start(graphs)(self._first(p, record)), p, strict=True):
            traced = self._loop.trace(state, rows, values, slice(graphs.y.numel() + 1, None))[ends]
            yield np.array([traced[:, : seen.shape[1]][seen], traced[:, seen.shape[1] :][seen]])

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def _standardised(change: Array, base: Array) -> Array:
    return np.concatenate([change[0] / np.sqrt(base[1]), change[1] / (np.sqrt(2) * base[1])])
