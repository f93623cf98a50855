"""The CasADi graphs of a Gaussian filter or the observer, for running, fitting and export."""

import math
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import casadi as ca

from ident.errors import InputError
from ident.filters import closures, updates
from ident.filters.carleman.lifting import lifted_moments, lifted_size
from ident.filters.covariance import deviations, packed, semidefinite, thinness, unpacked
from ident.filters.rows import report_size
from ident.sde.language.equations import Equations
from ident.sde.stepper import Rules, Sizes, Stepper, entries, error_scale, fastest_rate, graph

LARGEST_STATE = 100
"""Monomials about a fixed centre, whose whole covariance the filter carries."""
_LARGEST_REPAIR = 20
"""The cost of checking that a covariance is semidefinite grows with the cube of its size."""


class Form(NamedTuple):
    """The settings that change a filter's graphs. `fixed` says that the centre stays put."""

    name: str
    order: int = 1
    fixed: bool = False
    raw: bool = False
    powers: int = 1
    curvature: bool = False
    smoothing: bool = False
    iterations: int = 1


class Row(NamedTuple):
    """`interval` is the time over which continuous outputs were averaged."""

    time: ca.SX
    interval: ca.SX
    inputs: ca.SX
    outputs: ca.SX
    present: ca.SX


class Tuning(NamedTuple):
    """The settings that are numbers. They follow the model's own in the parameter vector.

    `extra` is more noise intensity on each state. The last three are the observer's Q, P(0), L.
    """

    process_scale: ca.SX
    measurement_scale: ca.SX
    extra: ca.SX
    centre: ca.SX
    q: ca.SX
    p0: ca.SX
    gains: ca.SX


class Update(NamedTuple):
    z: ca.SX
    covariance: ca.SX
    log_density: ca.SX
    nis: ca.SX
    innovations: ca.SX
    variances: ca.SX


@lru_cache(maxsize=32)
def filter_graphs(q: Equations, form: Form) -> "Graphs":
    """The graphs, shared by all models with these equations."""
    return Graphs(q, form)


class Graphs:
    """The state y is the mean z, its packed covariance S and, for smoothing, the covariance of z
    with z at the last row.

    Rows and reports are those of `ident.filters.rows`. For smoothing, a report ends with y before
    the row's outputs, and z and S after them. A log-normal output is filtered as its logarithm.
    """

    def __init__(self, q: Equations, form: Form) -> None:
        _check_support(q, form)
        self._logged = [law == "lognormal" and form.name != "observer" for law in q.laws]
        if any(self._logged):
            pairs = zip(ca.vertsplit(q.output), self._logged, strict=True)
            logs = (ca.log(ca.if_else(x < 1e-300, 1e-300, x)) if yes else x for x, yes in pairs)
            q = replace(q, output=ca.vertcat(*logs))
        self.q, self.form = q, form
        n, m = q.x.numel(), q.output.numel()
        size = self.size = lifted_size(n, form.order, LARGEST_STATE) if form.fixed else n
        self.observer = form.name == "observer"
        triangle = size * (size + 1) // 2
        self.y = ca.SX.sym("y", size + triangle + size**2 * form.smoothing)
        self.z, self.covariance, self.cross = self._parts(self.y)
        self.before, self.row = (Row(*_symbols(1, 1, q.u.numel(), m, m)) for _ in range(2))
        weights = (triangle, triangle, m * form.powers) if self.observer else (0, 0, 0)
        self.tuning = Tuning(*_symbols(1, 1, n, n, *weights))
        self.p = ca.vertcat(q.p, *self.tuning)

    @property
    def first_extra(self) -> int:
        """The place in `p` of the first state's `Tuning.extra`."""
        return self.q.p.numel() + Tuning._fields.index("extra")

    @cached_property
    def closure(self) -> closures.Closure:
        form, given = self.form, (self.q, self.z, self.covariance)
        if form.fixed:
            return closures.lifted(*given, self.tuning.centre, form.order, form.raw, form.powers)
        if form.name in ("carleman", "kushner"):
            return closures.recentred(*given, form.order, form.name == "kushner")
        if form.name == "cubature":
            return closures.cubature(*given)
        return closures.extended(*given, form.powers)

    @cached_property
    def start(self) -> ca.Function:
        """(u, t, p) -> y."""
        q = self.q
        spread = ca.SX(q.x.numel(), q.x.numel()) if self.observer else ca.diag(q.initial_sd**2)
        z, covariance = q.inside(q.initial), spread
        if self.form.fixed:
            z, covariance = lifted_moments(z - self._origin, covariance, self.form.order)
        covariance = unpacked(self.tuning.p0, self.size) if self.observer else covariance
        return graph("start", [q.u, q.t, self.p], self._joined(z, covariance, covariance))

    def rate(self, hold: bool = True) -> ca.SX:
        """dy/dt, in the symbols of `y`, `before`, `row`, `p` and the model's time."""
        closure, tuning, n = self.closure, self.tuning, self.q.x.numel()
        change, turned = closure.rate, closure.slope @ self.covariance
        spread = tuning.process_scale**2 * closure.spread
        spread += ca.diagcat(ca.diag(tuning.extra), ca.SX(self.size - n, self.size - n))
        if self.observer:
            present = ca.repmat(self.row.present, self.form.powers, 1)
            miss, gains = _masked(self._miss(), present), tuning.gains * present
            cross = self.covariance @ _masked(closure.sensitivity, present).T
            change = change + cross @ (gains * miss) / 2
            spread = unpacked(tuning.q, self.size) - cross @ ca.diag(gains) @ cross.T
        if hold and not self.form.fixed:
            change = self.q.held(self.z, change)
        rate = self._joined(change, turned + turned.T + spread, closure.slope @ self.cross)
        return ca.substitute(rate, self.q.u, self.before.inputs)

    @cached_property
    def slope(self) -> ca.SX:
        """That of the mean's rate. The tangent is a cheap stand-in for a closure that averages."""
        q = self.q
        rough = self.closure if self.form.fixed else closures.extended(q, self.z, self.covariance)
        return ca.substitute(rough.slope, q.u, self.before.inputs)

    @property
    def linear(self) -> bool:
        return self.q.linear and not (self.observer or self.form.fixed)

    def reset(self) -> ca.SX:
        """y after the events and impulses of `row`. The covariance follows their tangent."""
        q = self.q
        if not q.resets:
            return self.y
        z, slope = ca.substitute(
            [q.inside(q.reset), ca.jacobian(q.reset, q.x)],
            [q.x, q.u, q.t],
            [self.z, self.row.inputs, self.row.time],
        )
        return self._joined(z, slope @ self.covariance @ slope.T, slope @ self.cross)

    def jump(self, repair: bool = True) -> tuple[ca.SX, ca.SX]:
        """y after taking in the outputs of `row`, and the report."""
        q, row, closure = self.q, self.row, self.closure
        n, m = q.x.numel(), q.output.numel()
        mend = semidefinite if repair and self.size <= _LARGEST_REPAIR else lambda x: x
        point, update = self.z, self._update(closure)
        for left in reversed(range(1, self.form.iterations)):
            # Half steps at first, lest an overshoot land where the output has no slope.
            point += (update.z - point) / (2 if left > 2 else 1)
            update = self._update(closures.relinearised(q, closure, self.z, point))
        innovations, variances = update.innovations, update.variances
        z, covariance = update.z, unpacked(packed(update.covariance), self.size)
        for i in range(m) if self.form.curvature else ():
            hessian = q.at(ca.hessian(q.output[i], q.x)[0], self._estimate(self.z))
            weight = ca.if_else(row.present[i], innovations[i] / variances[i], 0)
            hessian = _masked(hessian, ca.repmat(row.present[i], n, 1))
            covariance += weight * update.covariance @ hessian @ update.covariance
        z, covariance = z if self.form.fixed else q.inside(z), mend(covariance)
        report = [update.log_density, update.nis, self._estimate(z), packed(covariance[:n, :n])]
        report += [innovations, variances]
        report += [self.y, z, packed(covariance)] if self.form.smoothing else []
        results = [self._joined(z, covariance, covariance), ca.vertcat(*report)]
        following, whole = ca.substitute(results, [q.u, q.t], [row.inputs, row.time])
        if repair and self.size <= _LARGEST_REPAIR:
            sound = self._joined(self.z, semidefinite(self.covariance), self.cross)
            following, whole = ca.substitute([following, whole], [self.y], [sound])
        return following, whole

    def confined(self) -> ca.SX:
        """y with its mean within the bounds. Monomials about a fixed centre are left alone."""
        z = self.z if self.form.fixed else self.q.inside(self.z)
        return ca.vertcat(z, self.y[self.size :])

    @cached_property
    def stepper(self) -> Stepper:
        n, m, state = self.q.x.numel(), self.q.output.numel(), self.y.numel()
        report = report_size(n, m)
        report += (state + self.size * (self.size + 3) // 2) * self.form.smoothing
        sizes = Sizes(state, ca.vertcat(*self.row).numel(), 0, self.p.numel(), report, self.size)
        return Stepper(self.q, self.form, sizes, self._rules)

    def _rules(self) -> Rules:
        q, size = self.q, self.size
        following, peak, step = _symbols(self.y.numel(), self.y.numel(), 1)
        row = ca.vertcat(*self.row)
        context = [ca.vertcat(q.t, step), ca.vertcat(*self.before), row, self.p]
        slope = self.slope
        larger = ca.fmax(ca.fabs(self.y), ca.fabs(following))
        sizes, covariance, cross = self._parts(larger)
        if not self.form.fixed:
            sizes = q.sizes(self.z, following[:size], peak[:size])
        sizes = error_scale(sizes, slope, step, 1e-4)
        # A spread far below the rounding of the mean needs no accuracy.
        sd = error_scale(deviations(covariance), slope, step, 1e-2) + 1e-9 * sizes
        # After a vague start, what is known lies in the last digits of a nearly singular matrix.
        care = ca.SX(1)
        if size <= _LARGEST_REPAIR and not self.form.fixed:
            care = ca.fmin(1, 1e-6 + 10 * thinness(self._parts(following)[1]))
            care = ca.if_else(step < 0, ca.fmax(care, 1e-2), care)  # more is beyond implicit steps
        jump = ca.substitute(list(self.jump()), [self.y], [self.reset()])
        nonzeros, places = entries(slope)
        scale = self._joined(sd + 0.02 * sizes, care * sd @ sd.T, care * (sd @ sd.T + cross))
        return Rules(
            rate=graph("rate", [self.y, *context], self.rate()),
            gauge=graph(
                "gauge", [self.y, following, peak, *context], ca.vertcat(scale, fastest_rate(slope))
            ),
            confine=graph("confine", [self.y, self.p], self.confined()),
            jump=graph("jump", [self.y, row, ca.SX.sym("draws", 0), self.p], *jump),
            slope=graph("slope", [self.y, *context], nonzeros),
            places=places,
            linear=self.linear,
        )

    @property
    def _origin(self) -> ca.SX | int:
        """The state at which z is zero."""
        return self.tuning.centre if self.form.fixed and not self.form.raw else 0

    def _estimate(self, z: ca.SX) -> ca.SX:
        return self.q.inside(self._origin + z[: self.q.x.numel()])

    def _measured(self, closure: closures.Closure) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
        """Which outputs count, their values, their innovations, and their noises' variances."""
        q, row, columns = self.q, self.row, []
        variances = q.at(q.variance, self._estimate(self.z))
        for i, (law, period) in enumerate(zip(q.laws, q.period, strict=True)):
            present, value = row.present[i], row.outputs[i]
            if self._logged[i]:
                present, value = present * (value != 0), ca.log(ca.if_else(value == 0, 1, value))
            miss = value - closure.output[i]
            miss -= 0 if period is None else period * ca.floor(miss / period + 0.5)
            noise = variances[i] * (1 if law == "poisson" else self.tuning.measurement_scale**2)
            noise /= row.interval if q.continuous[i] else 1
            columns.append(ca.horzcat(present, value, miss, noise))
        return tuple(ca.horzsplit(ca.vertcat(ca.SX(0, 4), *columns)))

    def _update(self, closure: closures.Closure) -> Update:
        """One output at a time, in Joseph's form. What the outputs' regression on the state
        leaves over is correlated between them, so it joins the state for the while."""
        seen, values, innovations, noise = self._measured(closure)
        m, covariance, size = seen.numel(), self.covariance, self.size
        sensitivity = closure.sensitivity[:m, :]
        variances = ca.sum2(sensitivity @ covariance * sensitivity) + noise
        variances += ca.vertcat(ca.SX(0, 1), *(closure.residual[i, i] for i in range(m)))
        if self.observer:
            return Update(self.z, covariance, ca.SX(0), ca.SX(0), innovations, variances)
        sensitivity, noise = _masked(sensitivity, seen), _masked(noise, seen)
        residual, leftover = _masked(_masked(closure.residual, seen).T, seen), ca.SX(0)
        if m > 1 and residual.nnz():
            sensitivity = ca.horzcat(sensitivity, ca.SX.eye(m))
            covariance = ca.diagcat(covariance, residual)
        elif m == 1:
            leftover = ca.fmax(residual, 0)
        shift, density, nis = ca.SX(covariance.size1(), 1), ca.SX(0), ca.SX(0)
        for i, law in enumerate(self.q.laws):
            present, along = seen[i], sensitivity[i, :].T
            cross = covariance @ along
            miss = ca.if_else(present, innovations[i] - along.T @ shift, 0)
            if law in ("student", "poisson"):
                spread = ca.if_else(present, along.T @ cross + leftover, 1)
                spread = ca.if_else(spread < 0, 0, spread)
                lesson = (
                    updates.student(miss, spread, ca.if_else(present, noise[i], 1), self.q.dof[i])
                    if law == "student"
                    else updates.poisson(miss, spread, ca.if_else(present, values[i], 1))
                )
                shift += cross * (present * lesson.pull)
                covariance = covariance - cross @ cross.T * (present * lesson.tightening)
                density, nis = density + present * lesson.log_density, nis + lesson.nis
                continue
            own = noise[i] + leftover
            variance = ca.if_else(present, along.T @ cross + own, 1)
            gain = cross * (present / variance)
            shift += gain * miss
            covariance = covariance - gain @ cross.T
            covariance = covariance - (covariance @ along - gain * own) @ gain.T
            covariance = unpacked(packed(covariance), covariance.size1())
            nis += miss**2 / variance
            density -= (ca.log(variance) + present * math.log(2 * math.pi) + miss**2 / variance) / 2
            density -= present * values[i] if self._logged[i] else 0
        z, covariance = self.z + shift[:size], covariance[:size, :size]
        return Update(z, covariance, density, nis, innovations, variances)

    def _miss(self) -> ca.SX:
        """In each power of the outputs, which are drawn straight between rows."""
        before, row, powers = self.before, self.row, self.form.powers
        share = (self.q.t - before.time) / (row.time - before.time)
        first = ca.if_else(before.present, before.outputs, row.outputs)
        measured = first + share * (row.outputs - first)
        return ca.vertcat(*(measured ** (r + 1) for r in range(powers))) - self.closure.output

    def _parts(self, y: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        size = self.size
        z, triangle, cross = ca.vertsplit(y, [0, size, size * (size + 3) // 2, y.numel()])
        cross = cross.reshape((size, size)) if self.form.smoothing else ca.SX(size, size)
        return z, unpacked(triangle, size), cross

    def _joined(self, z: ca.SX, covariance: ca.SX, cross: ca.SX) -> ca.SX:
        rest = [ca.vec(cross)] if self.form.smoothing else []
        return ca.densify(ca.vertcat(z, packed(covariance), *rest))


def _check_support(q: Equations, form: Form) -> None:
    if form.fixed and q.resets:
        raise InputError(
            "events and impulses cannot act on monomials about a fixed centre; use --centre mean."
        )
    if form.name == "observer" and any(x is not None for x in q.period):
        raise InputError("the observer cannot follow an output that wraps; use --method ekf.")


def _masked(matrix: ca.SX, present: ca.SX) -> ca.SX:
    """The matrix with zeros for what varies in the rows of missing outputs.

    Such an output may have no value at this state, and NaN times a gain of zero is still NaN.
    """
    rows, entries = matrix.sparsity().row(), matrix.nonzeros()
    pairs = zip(rows, entries, strict=True)
    kept = (x if x.is_constant() else ca.if_else(present[i], x, 0) for i, x in pairs)
    return ca.SX(matrix.sparsity(), ca.vertcat(ca.SX(0, 1), *kept))


def _symbols(*sizes: int) -> list[ca.SX]:
    return [ca.SX.sym("s", size) for size in sizes]
