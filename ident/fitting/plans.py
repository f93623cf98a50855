"""The steps by which a fit integrates its filter.

A gradient needs steps that stay put, so each evaluation first makes a `Plan` of them. Where they
can be, they are explicit and even. Where the model is stiff they are exact if it is linear, and
else implicit, at the times that the error control chooses for those very parameters.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.filters.engines import GaussianEngine
from ident.filters.method import Method
from ident.filters.rows import as_rows
from ident.fitting.scans import Rule, pace_kernel, scan_rows, start_kernel, stiff_rule
from ident.fitting.unknowns import Unknown
from ident.fitting.watch import Watch
from ident.sde.model import Model
from ident.sde.signals import Signals
from ident.sde.timeline import Timeline, beginning, initial_law, timeline

SLACK = "(slack)"
"""The key of an unknown that adds noise to a state."""
MOST_STEPS = 4_000_000
"""In one pass over the records."""
_STABLE = 2.5
"""The step times the fastest rate up to which the explicit rule is stable."""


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
class Planner:
    """A filter on some records, and the settings by which its steps are chosen.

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

    @cached_property
    def usual_interval(self) -> float:
        """The least of the records' median times between rows."""
        return min(float(np.median(x.intervals)) for x in self.records)

    @property
    def steps(self) -> float:
        """About how many explicit ones there are in one pass."""
        return sum((x.time[-1] - beginning(self.model, x)) / self.step_s + 1 for x in self.records)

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

    @cached_property
    def _latest(self) -> dict[int, Plan | None]:
        """Each record's last implicit plan, which the information at that point asks for again."""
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
            last = self._latest.get(record)
            if not (last and last.rule == rule and np.array_equal(last.p, p)):
                self._latest[record] = self._controlled(rule, p, record)
            return self._latest[record]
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

    def _controlled(self, rule: Rule, p: Array, record: int) -> Plan | None:
        """The implicit steps that the error control takes at `p`."""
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

    def _moved(self, plan: Plan | None, p: Array, record: int) -> Plan | None:
        """The plan with its switches, delays and events where `p` puts them."""
        if plan is None or not (moves := (p - plan.p)[self.model._timed.schedule.timing]).any():
            return plan
        grid = plan.grid.copy()
        grid[:, 0] += grid[:, 1:] @ moves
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

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}
