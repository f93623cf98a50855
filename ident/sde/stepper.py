"""Carrying a state through the rows of a record: a flow between rows, and a jump at each.

Simulation and every filter are such systems. The flow's steps are chosen by their error, by
stepper.c, which exported filters contain too. They are explicit until the equations prove stiff,
and then implicit. Linear equations take one exact step.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.native.calls import Interpreted, address, checked, entry_point
from ident.native.source import function_source, preamble
from ident.sde import steps
from ident.sde.interpreted import NOT_FINITE, Interval
from ident.sde.language.equations import Equations
from ident.version import __version__

TOLERANCE = 1e-6
"""The estimated error of a step, over the scale that `gauge` gives."""
MOST_STEPS = 5_000_000
"""Between two rows."""
_SMALL = 12
"""States up to which an exact step costs no more than a few explicit ones."""
_HUGE_GRAPH = 25_000
"""Instructions beyond which optimising takes the compiler minutes."""
_UNOPTIMISED = '#pragma GCC optimize ("O0")\n#pragma clang optimize off\n'
_INLINE = """
static inline double larger(double a, double b) { return a > b || b != b ? a : b; }
static inline double smaller(double a, double b) { return a < b || b != b ? a : b; }
#define fmax larger
#define fmin smaller
"""
"""A compiler calls the library for these two, which costs a small filter 7% of its time."""

_DRIVER = """
EXPORT count run(count sets, count length, double *states, const double *rows,
                 const double *draws, const double *p, double *reports, double *stops,
                 double *restrict work, double *trail)
{
    for (count s = 0; s < sets; s++) {
        double *y = states + s * (2 * SIZE + 1), *next = work;
        int status = 0;
        count t = 0;
        for (; t < length; t++) {
            const double *before = rows + t * ROW, *row = before + ROW;
            double *report = reports + (s * length + t) * REPORT;
            if ((status = advance_in(work, y, before, row, p, trail))) break;
            jump(y, row, draws + (s * length + t) * DRAWS, p, next, report);
            status = !isfinite(report[0]);
            for (int i = 0; i < SIZE; i++) status |= !isfinite(next[i]);
            if (status) break;
            for (int i = 0; i < SIZE; i++) y[i] = next[i];
        }
        stops[2 * s] = t, stops[2 * s + 1] = status;
    }
    return sets;
}
"""


def _package_digest() -> str:
    package = Path(__file__).parents[1]
    files = (x for name in ("sde", "filters") for x in (package / name).rglob("*.[pc]*"))
    files = (x for x in files if x.suffix in (".py", ".c"))
    contents = sorted(file.read_bytes() for file in files)
    return hashlib.sha256(b"".join([__version__.encode(), *contents])).hexdigest()


_BUILDER = _package_digest()
"""The code that builds the graphs, as it was when it was imported."""


class Passage(NamedTuple):
    """For each set: its last state, a report a row, the rows completed, and why it stopped."""

    states: Array
    reports: Array
    rows: Array
    status: Array


class Rules(NamedTuple):
    """Five graphs. A row begins with its time. `clock` is (time, step, negated if implicit).

    rate(y, clock, before, row, p) is dy/dt between the rows `before` and `row`.
    slope(y, clock, before, row, p) is, roughly, the Jacobian of the mean's rate.
    gauge(y, next, peak, clock, before, row, p) is each entry's error scale, then the fastest rate.
    confine(y, p) puts the state within its bounds.
    jump(y, row, draws, p) is the state after the row, and what to report of it.

    `places` says where in its matrix each entry of `slope` is, and `linear` that the slope is exact
    and constant between two rows, where the rate may only rise steadily.
    """

    rate: ca.Function
    gauge: ca.Function
    confine: ca.Function
    jump: ca.Function
    slope: ca.Function
    places: list[int]
    linear: bool

    @property
    def graphs(self) -> dict[str, ca.Function]:
        return {name: getattr(self, name) for name in self._fields[:5]}


class Sizes(NamedTuple):
    """Those of `jump`'s four arguments, of its report, and of the mean that leads the state."""

    state: int
    row: int
    draws: int
    parameters: int
    report: int
    order: int


@dataclass(frozen=True, eq=False)
class Stepper:
    """Runs the rules that `build` gives, which `equations` and `variant` must determine.

    The compiled library is cached under those two, so a run that finds it builds no graphs. For a
    large filter they would take seconds.
    """

    equations: Equations
    variant: object
    sizes: Sizes
    build: Callable[[], Rules]

    @cached_property
    def rules(self) -> Rules:
        rules = self.build()
        built = (*map(rules.jump.numel_in, range(4)), rules.jump.numel_out(1))
        if built != self.sizes[:5]:
            raise ValueError(f"the graphs have {built}, not {self.sizes}")
        return rules

    @property
    def jump(self) -> ca.Function:
        return self.rules.jump

    def run(
        self,
        states: Array,
        rows: Array,
        p: Array,
        draws: Array | None = None,
        trail: Array | None = None,
    ) -> Passage:
        """Take each state from the time of `rows[0]` through `rows[1:]`.

        The states come from `with_memory` or an earlier run. `draws` has axes (set, row, draw).
        """
        sizes = self.sizes
        states = checked(states, 2 * sizes.state + 1, "states").copy()
        rows, p = checked(rows, sizes.row, "rows"), checked(p[None], sizes.parameters, "p")[0]
        sets, length = len(states), len(rows) - 1
        shape = (sets, length, sizes.draws)
        draws = np.zeros(shape) if draws is None else np.ascontiguousarray(draws).reshape(shape)
        reports = np.empty((sets, length, sizes.report))
        stops = np.zeros((sets, 2))
        if self._compiled:
            # A large filter's working values would overflow a thread's stack.
            arrays = (states, rows, draws, p, reports, stops, np.empty(self._work), trail)
            self._compiled(sets, length, *map(address, arrays))
        else:
            with np.errstate(all="ignore"):
                for s in range(sets):
                    stops[s] = self._interpret(states[s], rows, draws[s], p, reports[s], trail)
        return Passage(states, reports, *stops.T.astype(int))

    def implicit_steps(
        self, state: Array, rows: Array, p: Array, tolerance: float, most: int
    ) -> Array | None:
        """The times between rows at which implicit steps of this tolerance would end.

        `state` is one row, without its memory. The result is None if it stops being finite,
        or `most` steps are not enough.
        """
        trail = np.empty(most + 3)
        trail[:3] = tolerance, len(trail), 0
        failed = self.run(with_memory(state), rows, p, trail=trail).status[0]
        return None if failed else trail[3 : 3 + int(trail[2])].copy()

    def source(self) -> str:
        """C99 for the graphs and `advance`."""
        rule = {name: getattr(steps, name) for name in ("COUNTS", "WEIGHTS", "MISSES", "CORNERS")}
        macros = self._settings | rule | _stages(steps.DORMAND_PRINCE)
        functions = (function_source(graph, name) for name, graph in self.rules.graphs.items())
        loop = resources.files("ident.sde").joinpath("stepper.c").read_text(encoding="utf-8")
        return "\n".join([_defined(macros), *functions, loop])

    @property
    def _work(self) -> int:
        state, order = self.sizes.state, self.sizes.order
        return 1 + max(10 * state, 6 * state + 7 * order**2 + 3 * order)

    @cached_property
    def _settings(self) -> dict[str, Any]:
        """WORTH is the explicit steps left to go that are worth an implicit one's dense algebra,
        and SETTLED the time constants after which a decay is complete."""
        state, order = self.sizes.state, self.sizes.order
        return {
            "TOLERANCE": TOLERANCE,
            "MOST_STEPS": MOST_STEPS,
            "SIZE": state,
            "ORDER": order,
            "MOMENTS": int(state > order),
            "LINEAR": int(self.rules.linear),
            "SMALL": _SMALL,
            "SETTLED": 64,
            "WORTH": 30 + order**2 * (3 if state > order else 0.1),
            "WORK": self._work,
            "PLACES": self.rules.places,
        }

    @cached_property
    def _compiled(self) -> Callable[..., int] | None:
        def source() -> str:
            huge = sum(graph.n_instructions() for graph in self.rules.graphs.values()) > _HUGE_GRAPH
            macros = {"ROW": self.sizes.row, "DRAWS": self.sizes.draws, "REPORT": self.sizes.report}
            head = preamble(1) + _UNOPTIMISED * huge + _INLINE + _defined(macros)
            return head + self.source() + _DRIVER

        q = self.equations
        variant = (_BUILDER, q.shape, self.variant, TOLERANCE, MOST_STEPS)
        return entry_point(q.function(q.drift), variant, source, counts=2, arrays=8)

    @cached_property
    def _calls(self) -> dict[str, Interpreted]:
        return {name: Interpreted(graph) for name, graph in self.rules.graphs.items()}

    def _interpret(
        self, state: Array, rows: Array, draws: Array, p: Array, reports: Array, trail: Array | None
    ) -> tuple[int, int]:
        y = state[: len(state) // 2]
        for t in range(len(rows) - 1):
            flow = Interval(self._calls, self._settings, rows[t], rows[t + 1], p)
            if status := flow.advance(state, trail):
                return t, status
            following, report = self._calls["jump"](y, rows[t + 1], draws[t], p)
            if not (np.isfinite(following).all() and np.isfinite(report[0, 0])):
                return t, NOT_FINITE
            y[:], reports[t] = following[0], report[0]
        return len(rows) - 1, 0


def with_memory(states: Array) -> Array:
    """Rows of states, each followed by room for what `advance` remembers."""
    return np.pad(states, ((0, 0), (0, states.shape[1] + 1)))


def graph(name: str, inputs: list[ca.SX], *outputs: ca.SX) -> ca.Function:
    """A function with dense outputs, in which nothing is computed twice."""
    return ca.Function(name, inputs, [ca.densify(x) for x in outputs], {"cse": True})


def entries(slope: ca.SX) -> tuple[ca.SX, list[int]]:
    """A sparse matrix's entries, and their places among its columns. C needs at least one."""
    return (slope.nz[:], list(slope.sparsity().find())) if slope.nnz() else (ca.SX(0), [0])


def error_scale(sizes: ca.SX, slope: ca.SX, step: ca.SX, share: float) -> ca.SX:
    """`sizes`, raised by a share of what the other entries feed into each over a step.

    An entry that is zero but for rounding then asks for no accuracy that it cannot have. Of an
    implicit step, only as much counts as the fastest motion takes.
    """
    reach = ca.if_else(step < 0, -step / (1 - step * fastest_rate(slope)), step)
    return sizes + share * reach * (ca.fabs(slope) @ sizes)


def fastest_rate(slope: ca.SX) -> ca.SX:
    """Roughly the largest eigenvalue's size, whatever the states' units."""
    return ca.sqrt(ca.sum1(ca.sum2(ca.fabs(slope * slope.T))))


def _defined(macros: dict[str, Any]) -> str:
    def text(value: Any) -> str:
        return ", ".join(map(repr, value)) if isinstance(value, list | tuple) else str(value)

    return "".join(f"#define {name} {text(value)}\n" for name, value in macros.items())


def _stages(rule: steps.Tableau) -> dict[str, str]:
    """The macros through which stepper.c takes the explicit rule."""

    def weighed(weights: tuple[float, ...]) -> str:
        return " + ".join(f"{x!r} * k[{s}][i]" for s, x in enumerate(weights) if x)

    later = list(enumerate(zip(rule.nodes, rule.stages, strict=True)))[1:]
    stages = " ".join(f"STAGE({s}, {node!r}, {weighed(x)});" for s, (node, x) in later)
    return {"STAGES": stages, "MISS": f"({weighed(rule.miss)})"}
