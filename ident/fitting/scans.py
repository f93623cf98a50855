"""A filter as a loop of fixed steps, through which its likelihood can be differentiated.

There are three rules, those of `ident.sde.steps`: explicit, implicit, and exact for linear models.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.filters.covariance import packed, unpacked
from ident.filters.graphs import Graphs
from ident.filters.rows import as_rows
from ident.native import Kernel, Scan
from ident.sde import steps
from ident.sde.stepper import fastest_rate, graph
from ident.sde.timeline import Timeline

_LARGEST_GRAPH = 60_000
_DOUBLINGS = (12, 24, 44)
"""Of an exact step. Each count is a graph to compile, and the last suits a stiffness of 1e12."""
_PARTS = np.array(
    [
        [1 / count, 1 - k / count, weight * (k == count), k == steps.COUNTS[-1]]
        for count, weight in zip(steps.COUNTS, steps.WEIGHTS, strict=True)
        for k in range(1, count + 1)
    ]
)
"""An implicit step takes a row for each of Euler's, which keeps its graph small. A row holds its
share of the step, the share left after it, its weight if it ends a way, and whether it is last."""


class Rule(NamedTuple):
    """`certain` says that the covariance stays zero, which leaves most of the graph out."""

    name: str
    certain: bool
    doublings: int = 0


def stiff_rule(graphs: Graphs, certain: bool, reach: float) -> Rule | None:
    """The rule for steps that are too long to be explicit, or None if no graph is small enough.

    `reach` is the longest step times the sum of the sizes of the Jacobian's entries.
    """
    doublings = next((x for x in _DOUBLINGS if reach <= 2**x * 4 * steps.SHORT), None)
    cube = graphs.size**3 * (4 if certain else 8)
    if graphs.linear and doublings and (doublings + 6) * cube <= 16_000:
        return Rule("exact", certain, doublings)
    return Rule("implicit", certain) if graphs.size <= (30 if certain else 9) else None


@lru_cache(maxsize=16)
def filter_scan(graphs: Graphs, rule: Rule) -> Scan:
    """The state is y, the log likelihood, the last row's innovations and their variances, and an
    implicit step's working values. The rows are those of `scan_rows`.

    After the filter's parameters comes a zero for each of the schedule's `timing`. The rows' times
    move with these, so their gradient is what those parameters gain by moving the rows.
    """
    y, row, m, held = graphs.y, graphs.row, graphs.row.outputs.numel(), graphs.before.inputs
    length, total, seen = ca.SX.sym("length"), ca.SX.sym("total"), ca.SX.sym("seen", 2 * m)
    timing = len(graphs.q.schedule.timing)
    nudge, earlier, later = (ca.SX.sym(name, timing) for name in ("nudge", "earlier", "later"))
    step, end = length + ca.dot(later - earlier, nudge), row.time + ca.dot(later, nudge)
    live = graphs.size if rule.certain else y.numel()

    def whole(vector: ca.SX) -> ca.SX:
        return ca.vertcat(vector[:live], ca.SX.zeros(y.numel() - live))

    flow = [graphs.rate(hold=False), graphs.slope]
    flow.append(ca.jacobian(flow[0][: graphs.size], graphs.q.t) if rule.name == "exact" else y)
    function = ca.Function("flow", [y, graphs.q.t, held, graphs.p], flow)

    def at(state: ca.SX, left: ca.SX | float) -> list[ca.SX]:
        return function(whole(state), end - left * step, held, graphs.p)

    part, working, kept, last = ca.SX(0, 1), ca.SX(0, 1), ca.SX(0, 1), 1
    if rule.name == "explicit":
        moved = steps.runge_kutta(steps.CLASSICAL, lambda x, c: at(x, 1 - c)[0], y, step)[0]
    elif rule.name == "exact":
        rate, slope, ramp = at(y, 1)
        moved = whole(y) + whole(_exact_change(rate, slope, ramp, step, rule))
    else:
        part, working = ca.SX.sym("part", 4), ca.SX.sym("working", 2 * live)
        (share, left, weight, last), (way, ways) = ca.vertsplit(part), ca.vertsplit(working, live)
        way = way + _implicit_change(lambda x: at(y[:live] + way + x, left), live, share * step)
        ways = ways + weight * way
        moved, kept = y[:live] + last * ways, ca.vertcat((weight == 0) * way, (1 - last) * ways)
    moved = whole(ca.substitute(graphs.confined(), y, whole(moved)))
    if graphs.q.resets:
        reset = ca.substitute([graphs.reset()], [y, row.time], [moved, end])[0]
        moved = whole(ca.if_else(last, reset, moved))
    following, report = _jump(graphs, moved)
    scan = Scan(
        ca.vertcat(y, total, seen, working),
        ca.vertcat(length, held, *row, earlier, later, part),
        ca.vertcat(graphs.p, nudge),
        ca.cse(ca.densify(ca.vertcat(whole(following), total + report[0], report[-2 * m :], kept))),
    )
    if scan.step.n_instructions() > _LARGEST_GRAPH:
        raise InputError(
            "this filter is too large to differentiate; lower --order, use the EKF, or give the "
            "tables fewer points."
        )
    return scan


def scan_rows(line: Timeline, rule: Rule) -> tuple[Array, Array]:
    """One step to each row of the timeline, and the places of those that are the record's.

    A step's row is its length, the inputs during it, the filter's row, and the derivatives of the
    times at which it begins and ends.
    """
    rows, before = as_rows(line)[1:], np.maximum(np.arange(len(line.time)) - 1, 0)
    lengths = line.time - line.time[before]
    table = np.column_stack([lengths, line.inputs[before], rows, line.shifts[before], line.shifts])
    if rule.name != "implicit":
        return table, line.kept
    parts = np.empty((len(table), len(_PARTS), table.shape[1] + 4))
    parts[:, :, :-4], parts[:, :, -4:] = table[:, None], _PARTS
    end = 1 + line.inputs.shape[1] + rows.shape[1]
    parts[:, :-1, end - line.outputs.shape[1] : end] = 0  # no output is present until the last
    return parts.reshape(-1, parts.shape[2]), len(_PARTS) * (line.kept + 1) - 1


@lru_cache(maxsize=8)
def start_kernel(graphs: Graphs) -> Kernel:
    """(p, time, inputs) -> y."""
    q = graphs.q
    return Kernel(ca.vertcat(graphs.p, q.t, q.u), graphs.start(q.u, q.t, graphs.p))


@lru_cache(maxsize=8)
def pace_kernel(graphs: Graphs) -> Kernel:
    """(p, time, inputs, state) -> the fastest rate, and the sum of the Jacobian's sizes."""
    q = graphs.q
    arguments = ca.vertcat(graphs.p, q.t, q.u, q.x)
    both = ca.vertcat(fastest_rate(q.jacobian), ca.sum1(ca.sum2(ca.fabs(q.jacobian))))
    return Kernel(arguments, graph("pace", [arguments], both)(arguments))


def _exact_change(rate: ca.SX, slope: ca.SX, ramp: ca.SX, step: ca.SX, rule: Rule) -> ca.SX:
    n = slope.size1()
    spread = ca.SX(n, n) if rule.certain else unpacked(rate[n:], n)
    whole, risen, added = steps.exponential(slope, ca.SX.eye(n), step, rule.doublings, ramp, spread)
    return ca.vertcat(whole @ rate[:n] + risen, packed(added))


def _implicit_change(flow: Callable[[ca.SX], list[ca.SX]], size: int, step: ca.SX) -> ca.SX:
    """One of Euler's steps: the mean's, with the slope J, then a covariance's at the new mean, with
    the slope P -> J P + P J'. `flow` gives the rate and J after a change."""
    rate, slope, _ = flow(ca.SX(size, 1))
    n = slope.size1()
    mean = _damped(slope, step, rate[:n])
    if size == n:
        return mean
    rate, slope, _ = flow(ca.vertcat(mean, ca.SX(size - n, 1)))
    triangle = ca.SX.sym("triangle", size - n)
    turned = slope @ unpacked(triangle, n)
    return ca.vertcat(
        mean, _damped(ca.jacobian(packed(turned + turned.T), triangle), step, rate[n:])
    )


def _damped(slope: ca.SX, step: ca.SX, rate: ca.SX) -> ca.SX:
    """inv(I - step slope) step rate, by Gauss's elimination on the entries that are there.

    A graph cannot choose its pivots, so a fit checks its steps against the filter's own.
    """
    matrix = ca.SX.eye(rate.numel()) - step * slope
    rows: list[dict[int, ca.SX]] = [{} for _ in range(rate.numel())]
    for i, j, entry in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
        rows[i][j] = entry
    change = ca.vertsplit(ca.densify(step * rate))
    for k, pivot_row in enumerate(rows):
        inverse = 1 / pivot_row.pop(k)
        pivot_row.update({j: entry * inverse for j, entry in pivot_row.items()})
        change[k] *= inverse
        for i in (i for i in range(k + 1, len(rows)) if k in rows[i]):
            factor = rows[i].pop(k)
            rows[i].update({j: rows[i].get(j, 0) - factor * x for j, x in pivot_row.items()})
            change[i] -= factor * change[k]
    for k in reversed(range(len(rows))):
        change[k] -= sum(entry * change[j] for j, entry in rows[k].items())
    return ca.vertcat(*change)


def _jump(graphs: Graphs, moved: ca.SX) -> list[ca.SX]:
    """The filter's update. On an empty row, no derivative passes back through the outputs.

    They may have no slope at that state, and zero times an infinite slope would be NaN.
    """
    jump, present = list(graphs.jump(repair=False)), graphs.row.present
    measured = ca.sum1(present) > 0
    gated = [ca.if_else(measured, x, 0) for x in (moved, graphs.p)]
    full = ca.substitute(jump, [graphs.y, graphs.p], gated)
    return [ca.if_else(measured, full[0], moved), ca.if_else(measured, full[1], 0)]
