"""A Gaussian filter's log likelihood as a function of the unknowns, with its exact gradient."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import polygamma

from ident.arrays import Array
from ident.filters.rows import Report, as_rows
from ident.fitting.plans import Plan, Planner
from ident.fitting.scans import filter_scan, start_kernel
from ident.fitting.unknowns import PRIOR_SD, values_of
from ident.native import Scan
from ident.sde.model import Model
from ident.sde.output_noise import shapes
from ident.sde.timeline import Timeline, initial_law, timeline

FAINT = 0.005
"""The default priors' weight when values are chosen. It only breaks ties."""
_LANES_GRAPH = 4000
"""Instructions beyond which compiling for vector lanes too costs more than it saves."""


class FilterPosterior(Planner):
    """An `ident.inference.posterior.Posterior`."""

    @property
    def origin(self) -> Array:
        return np.array([each.origin for each in self.unknowns])

    @property
    def precision(self) -> Array:
        return np.full(len(self.unknowns), PRIOR_SD**-2)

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

    def shortened(self, rows: int) -> "FilterPosterior":
        """The posterior of each record's first rows."""
        return replace(self, records=tuple(x.part(slice(rows)) for x in self.records))

    def model_at(self, point: Array, record: int) -> Model:
        """The model with the values at `point`, and that record's own unknowns."""
        pairs = zip(self.unknowns, values_of(self.unknowns, point).tolist(), strict=True)
        values = {x.key: min(max(y, x.low), x.high) for x, y in pairs if x.record in (None, record)}
        return self.model.with_values(values)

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
