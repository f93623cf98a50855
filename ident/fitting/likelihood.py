"""A Gaussian filter's log likelihood as a function of the unknowns, with its exact gradient.

A gradient needs steps that stay put, so each evaluation first makes a `Plan` of them. Where they
can be, they are explicit and even. Where the model is stiff they are exact if it is linear, and
else implicit, at the times that the error control chooses for those very parameters.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.special import polygamma

from ident.arrays import Array, Progress, silent
from ident.errors import InputError
from ident.filters.engines import GaussianEngine
from ident.filters.method import Method
from ident.filters.rows import Report, as_rows
from ident.fitting.scans import Rule, filter_scan, pace_kernel, scan_rows, start_kernel, stiff_rule
from ident.fitting.unknowns import PRIOR_SD, Unknown, values_of
from ident.native import Scan
from ident.sde.model import Model
from ident.sde.output_noise import shapes
from ident.sde.signals import Signals
from ident.sde.timeline import Timeline, beginning, initial_law, timeline

SLACK = "(slack)"
"""The key of an unknown that adds noise to a state."""
FAINT = 0.005
"""The default priors' weight when values are chosen. It only breaks ties."""
MOST_STEPS = 4_000_000
"""In one pass over the records."""
_LANES_GRAPH = 4000
"""Instructions beyond which compiling for vector lanes too costs more than it saves."""
_STABLE = 2.5
"""The step times the fastest rate up to which the explicit rule is stable."""
_QUIET_S = 5.0
"""The longest that a fit goes without a word."""


class Watch:
    """A fit's clock. It passes progress on, and repeats the last line through a long silence."""

    def __init__(self, limit_s: float = math.inf, progress: Progress = silent) -> None:
        self._began = self._spoke = time.time()
        self._deadline, self._progress, self._line = self._began + limit_s, progress, ""

    def __call__(self, line: str) -> None:
        self._line, self._spoke = line, time.time()
        self._progress(line)

    @property
    def expired(self) -> bool:
        now = time.time()
        if now > self._spoke + _QUIET_S:
            self._spoke = now
            self._progress(f"{self._line} ({now - self._began:.0f} s so far)")
        return now > self._deadline

    def unlimited(self) -> "Watch":
        """The same clock without its limit, for work that must be finished."""
        other = Watch(math.inf, self._progress)
        other._began, other._line = self._began, self._line
        return other

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_progress": silent}


class Plan(NamedTuple):
    """A record's steps. `grid` is the `extra` rows of its timeline at the parameters `p`, `rows`
    and `ends` are those of `scan_rows`, and `first` is the time and inputs of the initial state."""

    rule: Rule
    grid: Array
    p: Array
    rows: Array
    ends: Array
    first: Array


@dataclass(frozen=True, eq=False)
class FilterPosterior:
    """An `ident.inference.posterior.Posterior`.

    Attributes:
        step_s: The longest explicit step, in the model's unit of time.
        prior_weight: A small one leaves the likelihood, and the priors that the model states.
        sites: Rows of a time, inputs and a state, at which stiffness is judged. Without any, the
            steps are explicit.
        stiff: Whether to take the model for stiff whatever the sites say.
        tolerance: That of the error control which places implicit steps.
        anchor: A point whose plans serve for all, which makes the likelihood smooth around it.
        watch: Once it has expired, every point is impossible, so that climbs end where they are.
    """

    model: Model
    method: Method
    records: tuple[Signals, ...]
    unknowns: tuple[Unknown, ...]
    step_s: float
    prior_weight: float = 1.0
    sites: Array | None = None
    stiff: bool = False
    tolerance: float = 1e-4
    anchor: Array | None = None
    watch: Watch = field(default_factory=Watch)

    @property
    def origin(self) -> Array:
        return np.array([each.origin for each in self.unknowns])

    @property
    def precision(self) -> Array:
        return np.full(len(self.unknowns), PRIOR_SD**-2)

    @cached_property
    def usual_interval(self) -> float:
        """The least of the records' median times between rows."""
        return min(float(np.median(x.intervals)) for x in self.records)

    @property
    def steps(self) -> float:
        """About how many explicit ones there are in one pass."""
        return sum((x.time[-1] - beginning(self.model, x)) / self.step_s + 1 for x in self.records)

    @cached_property
    def rough(self) -> list[int]:
        """The unknowns along which the likelihood may have corners or jumps."""
        slots = {*self.model._timed.schedule.timing, *self.model._timed.stepped}
        return [i for i, each in enumerate(self.unknowns) if each.slot in slots]

    def evaluate(
        self, points: Array, *, keep: bool = False, lanes: bool = False
    ) -> tuple[Array, Callable[[], Array]]:
        if self.watch.expired:
            return np.full(len(points), -np.inf), lambda: np.zeros_like(points)
        pairs = zip(self.unknowns, points.T, strict=True)
        priors = [each.log_prior(z, self.prior_weight) for each, z in pairs]
        values, size, runs = (
            np.sum([x[0] for x in priors], axis=0),
            self.engine.graphs.y.numel(),
            [],
        )
        for record in range(len(self.records)):
            p = self.parameters(points, record)
            for sets, plan in self._plans(p, record):
                if plan is None:
                    values[sets] = -np.inf
                    continue
                scan, first, state, nudged = self._prepared(plan, p[sets])
                wide = lanes and len(state) > 1 and scan.step.n_instructions() < _LANES_GRAPH
                run = scan.run(state, plan.rows, nudged, keep=keep, lanes=wide)
                values[sets] += run.state[:, size]
                runs.append((record, sets, first, run))

        def gradient() -> Array:
            slopes, count = np.column_stack([x[1] for x in priors]), len(self.engine.p)
            for record, sets, first, run in runs:
                bar = np.zeros_like(run.state)
                bar[:, size] = 1
                state_bar, p_bar = run.pullback(bar)
                started = start_kernel(self.engine.graphs).pullback(first, state_bar[:, :size])
                p_bar[:, :count] += started[:, :count]
                p_bar[:, self.model._timed.schedule.timing] += p_bar[:, count:]
                for i, each in enumerate(self.unknowns):
                    if each.record in (None, record):
                        slopes[sets, i] += p_bar[:, each.slot] * each.value(points[sets, i])[1]
            return slopes

        return values, gradient

    def information(self, point: Array, central: bool = False) -> Array:
        """The sum of (d innovation)^2 / variance + (d log variance)^2 / 2, by differences."""
        pairs = zip(self.unknowns, point[:, None], strict=True)
        total = np.diag([each.log_prior(z, 1.0)[2][0] for each, z in pairs])
        step = 1e-5 if central else 1e-7
        for record in range(len(self.records)):
            own = [i for i, each in enumerate(self.unknowns) if each.record in (None, record)]
            shifts, plan = step * np.eye(len(point))[own], self.plan(point, record)
            if plan is None:
                return total * np.nan
            ahead = self._innovations(np.vstack([point, point + shifts]), record, plan)
            behind, base = self._innovations(point - shifts, record, plan), next(ahead)
            weights = self._weights(record, base)
            slopes = np.empty((len(own), base.size))
            for slope, each in zip(slopes, ahead, strict=True):
                change = each - (next(behind) if central else base)
                slope[:] = (change * weights).ravel() / (step * (1 + central))
            total[np.ix_(own, own)] += slopes @ slopes.T
        return total

    def step_error(self, point: Array) -> tuple[float, float]:
        """The squared distance, in standard errors, from the filter whose steps are chosen by
        their error; and that filter's sum of squared innovations. Both NaN if it diverges."""
        error = misfit = 0.0
        for record, signals in enumerate(self.records):
            line, report, status = self.filtered(point, record)
            if status:
                return np.nan, np.nan
            seen, plan = ~np.isnan(signals.outputs), self.plan(point, record)
            misfit += max(report.nis.sum(), seen.sum())
            if plan is None:
                return np.inf, misfit
            stepped = next(self._innovations(point[None], record, plan))
            exact = stepped.copy()
            exact[:2] = report.innovations[line.kept][seen], report.variances[line.kept][seen]
            error += np.sum(((stepped - exact) * self._weights(record, exact)) ** 2)
        return float(error) if np.isfinite(error) else np.inf, float(misfit)

    def filtered(self, point: Array, record: int) -> tuple[Timeline, Report, int]:
        """The rows, the reports and the status of the filter that `estimate` runs."""
        p = self.parameters(point[None], record)[0]
        line = timeline(self.model, self.records[record], p)
        engine = self.engine.with_parameters(p)
        outcome = engine.run(engine.start(line.inputs[0], line.time[0]), as_rows(line))
        return line, Report.split(outcome.reports, self.model), outcome.status

    def sited(self, point: Array) -> "FilterPosterior":
        """The posterior that judges stiffness where the filter goes at this point."""
        line, report, _ = self.filtered(point, 0)
        path = (
            report.mean if len(report.mean) else initial_law(self.model, self.records[0])[0][None]
        )
        rows = np.unique(np.linspace(0, len(path) - 1, 9).astype(int))
        return replace(
            self, sites=np.column_stack([line.time[rows], line.inputs[rows], path[rows]])
        )

    def pace(self, p: Array) -> tuple[Array, Array]:
        """For each row of `p`: the fastest rate at most sites, and the largest sum of slopes."""
        if self.sites is None:
            return np.zeros(len(p)), np.zeros(len(p))
        count = len(self.sites)
        rows = np.hstack([np.repeat(p, count, axis=0), np.tile(self.sites, (len(p), 1))])
        found = pace_kernel(self.engine.graphs)(rows).reshape(len(p), count, 2)
        found[np.isnan(found)] = 0
        return np.sort(found[:, :, 0])[:, count // 2] * (2 - self._certain), found[:, :, 1].max(
            axis=1
        )

    def stiff_rule(self, slopes: float = 0.0) -> Rule | None:
        """The rule for a model that is stiff, with this sum of slopes, if it has one."""
        return stiff_rule(self.engine.graphs, self._certain, slopes * self._longest)

    def plan(self, point: Array, record: int) -> Plan | None:
        """The steps at one point. None if the filter cannot be followed there."""
        return next(self._plans(self.parameters(point[None], record), record))[1]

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
    def _certain(self) -> bool:
        q = self.model._timed
        noisy = any(
            x.key == SLACK or ca.depends_on(q.initial_sd, q.p[x.slot]) for x in self.unknowns
        )
        noisy = noisy or any(initial_law(self.model, x)[1].any() for x in self.records)
        return not (noisy or q.noises or self.engine.graphs.form.fixed)

    @cached_property
    def _longest(self) -> float:
        return max(np.diff(x.time, prepend=beginning(self.model, x)).max() for x in self.records)

    @cached_property
    def _timed(self) -> bool:
        """Whether the rows move with the unknowns."""
        return any(x.slot in self.model._timed.schedule.timing for x in self.unknowns)

    @cached_property
    def _made(self) -> dict[tuple[int, Rule | None], Plan | None]:
        """The plans that serve again, by record and rule. The anchor's have no rule."""
        return {}

    def _plans(self, p: Array, record: int) -> Iterator[tuple[slice, Plan | None]]:
        """Runs of the rows of `p` that share a plan."""
        if self.anchor is not None:
            if (record, None) not in self._made:
                at = self.parameters(self.anchor[None], record)
                self._made[record, None] = self._planned(self.rules(at)[0], at[0], record)
            plans = (self._moved(self._made[record, None], x, record) for x in p)
            shared = not self._timed
        else:
            rules = self.rules(p)
            plans = (self._planned(*pair, record) for pair in zip(rules, p, strict=True))
            shared = not self._timed and len(set(rules)) == 1 and rules[0].name != "implicit"
        if shared:
            yield slice(None), next(plans)
        else:
            yield from ((slice(i, i + 1), plan) for i, plan in enumerate(plans))

    def rules(self, p: Array) -> list[Rule]:
        """The rule that suits each row of `p`."""
        explicit, step = Rule("explicit", self._certain), min(self.step_s, self._longest)
        return [
            (self.stiff_rule(slopes) or explicit)
            if self.stiff or rate * step > _STABLE
            else explicit
            for rate, slopes in zip(*self.pace(p), strict=True)
        ]

    def _planned(self, rule: Rule, p: Array, record: int) -> Plan | None:
        signals = self.records[record]
        if (record, rule) in self._made:
            return self._moved(self._made[record, rule], p, record)
        if rule.name == "implicit":
            if (line := self._timeline(p, record, None)) is None:
                return None
            graphs, most = self.engine.graphs, 5000 + 50 * len(line.time)
            state = start_kernel(graphs)(np.hstack([p, line.time[0], line.inputs[0]])[None])
            grid = graphs.stepper.implicit_steps(state, as_rows(line), p, self.tolerance, most)
            if grid is None:
                return None
            # The short steps that follow a switch or an event move with it.
            shifts = (np.interp(grid, line.time, column) for column in line.shifts.T)
            return self._laid(rule, np.column_stack([grid, *shifts]), p, record)
        times = np.append(beginning(self.model, signals), signals.time)
        spans = np.diff(times)
        inner = np.maximum(np.ceil(spans / self.step_s - 1e-3) - 1, 0).astype(int)
        inner *= rule.name == "explicit"
        of = np.repeat(np.arange(len(inner)), inner)
        left = np.cumsum(inner)[of] - np.arange(len(of))
        grid = np.zeros((len(of), 1 + len(self.model._timed.schedule.timing)))
        grid[:, 0] = times[of + 1] - left * (spans / (inner + 1))[of]
        plan = self._laid(rule, grid, p, record)
        if plan is not None:
            self._made[record, rule] = plan
        return plan

    def _moved(self, plan: Plan | None, p: Array, record: int) -> Plan | None:
        """The plan with its switches, delays and events where `p` puts them."""
        if plan is None or not self._timed:
            return plan
        grid = plan.grid.copy()
        grid[:, 0] += grid[:, 1:] @ (p - plan.p)[self.model._timed.schedule.timing]
        return self._laid(plan.rule, grid, p, record)

    def _laid(self, rule: Rule, grid: Array, p: Array, record: int) -> Plan | None:
        line = self._timeline(p, record, grid)
        if line is None:
            return None
        return Plan(rule, grid, p, *scan_rows(line, rule), np.append(line.time[0], line.inputs[0]))

    def _timeline(self, p: Array, record: int, grid: Array | None) -> Timeline | None:
        """None where a delay is negative, or the model switches without end."""
        schedule = self.model._timed.schedule
        if self._timed:
            times = schedule.times(p[: len(self.model._vector)]).full().ravel()
            if not np.isfinite(times).all() or (times[: len(schedule.channels)] < 0).any():
                return None
        try:
            return timeline(self.model, self.records[record], p, grid)
        except InputError:
            return None

    def _prepared(self, plan: Plan, p: Array) -> tuple[Scan, Array, Array, Array]:
        """The plan's scan, the arguments of the initial state, and the scan's state and numbers."""
        scan = filter_scan(self.engine.graphs, plan.rule)
        first = np.hstack([p, np.tile(plan.first, (len(p), 1))])
        state, nudged = np.zeros((len(p), scan.sizes[0])), np.zeros((len(p), scan.sizes[2]))
        state[:, : self.engine.graphs.y.numel()] = start_kernel(self.engine.graphs)(first)
        nudged[:, : p.shape[1]] = p
        return scan, first, state, nudged

    def _innovations(self, points: Array, record: int, plan: Plan) -> Iterator[Array]:
        """For each point, rows with an entry for each output value: its innovation, the variance
        of that and, if any noise is Student's, its degrees of freedom."""
        seen, after = ~np.isnan(self.records[record].outputs), self.engine.graphs.y.numel() + 1
        m = seen.shape[1]
        for p in self.parameters(points, record):
            own = self._moved(plan, p, record) or plan
            scan, _, state, nudged = self._prepared(own, p[None])
            traced = scan.trace(state[0], own.rows, nudged[0], slice(after, after + 2 * m))[
                own.ends
            ]
            found = [traced[:, :m][seen], traced[:, m:][seen]]
            if "student" in self.model._timed.laws:
                found.append(shapes(self.model, p)[0][np.nonzero(seen)[1]])
            yield np.array(found)

    def _weights(self, record: int, base: Array) -> Array:
        """The root of the information in each entry of `_innovations`."""
        weights, laws = np.zeros_like(base), self.model._timed.laws
        weights[:2] = base[1] ** -0.5, 1 / (np.sqrt(2) * base[1])
        if "poisson" in laws:  # a count's variance says nothing that its mean does not
            output = np.nonzero(~np.isnan(self.records[record].outputs))[1]
            weights[1, np.array(laws)[output] == "poisson"] = 0
        for dof in np.unique(base[2:][base[2:] > 0]):
            tails = (polygamma(1, dof / 2) - polygamma(1, (dof + 1) / 2)) / 4
            tails = max(tails - (dof + 5) / (2 * dof * (dof + 1) * (dof + 3)), 0)
            own = base[2] == dof
            weights[:2, own] *= np.sqrt([[dof + 1], [dof]] / (dof + 3))
            weights[2, own] = np.sqrt(tails)
        return weights

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}
