"""The forward and reverse loops around a step, in C and in CasADi's interpreter."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import accumulate
from typing import Protocol

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.native.calls import Interpreted, address, entry_point
from ident.native.source import from_lanes, function_source, preamble, to_lanes

_FORWARD = """
EXPORT count run(count groups, count length, count watch,
                 real *states, const ROW_TYPE *rows, const real *parameters, real *tape)
{
    const count block = watch < 0 ? length : 8;
    count done = 0;
    for (int going = 1; going && done < length;) {
        const count end = done + block < length ? done + block : length;
        going = 0;
        for (count g = 0; g < groups; g++) {
            real x[STATE], next[STATE];
            EACH(i) x[i] = states[g * STATE + i];
            for (count t = done; t < end; t++) {
                if (tape) { EACH(i) tape[(g * length + t) * STATE + i] = x[i]; }
                step(x, rows + t * ROW, parameters + g * PARAMETERS, next);
                EACH(i) x[i] = next[i];
            }
            EACH(i) states[g * STATE + i] = x[i];
            for (int lane = 0; watch >= 0 && lane < LANES; lane++)
                going |= ((double *)states)[(g * STATE + watch) * LANES + lane] > 0;
        }
        done = end;
    }
    return done;
}
"""
_REVERSE = """
EXPORT count run(count groups, count length, count stride, const real *tape, const ROW_TYPE *rows,
                 const real *parameters, real *states_bar, real *parameters_bar, real *rows_bar)
{
    for (count g = 0; g < groups; g++) {
        real bar[STATE], earlier[STATE];
        EACH(i) bar[i] = states_bar[g * STATE + i];
        for (count t = length - 1; t >= 0; t--) {
            step(tape + (g * stride + t) * STATE, rows + t * ROW, parameters + g * PARAMETERS,
                 bar, earlier, parameters_bar + g * PARAMETERS ROW_BAR);
            EACH(i) bar[i] = earlier[i];
        }
        EACH(i) states_bar[g * STATE + i] = bar[i];
    }
    return length;
}
"""


class Loop(Protocol):
    def forward(
        self, state: Array, rows: Array, parameters: Array, watch: int, keep: bool
    ) -> tuple[Array, int, Array | None]:
        """The last state, the rows used and, with `keep`, the tape of states before each row."""

    def reverse(
        self, tape: Array, rows: Array, parameters: Array, state_bar: Array, rows_bar: Array | None
    ) -> tuple[Array, Array]:
        """The gradients by the first state and the parameters. Those by the rows, for a single
        set, are written to `rows_bar` if it is given."""


def _adjoint(step: ca.Function, by_row: bool) -> ca.Function:
    state, row, parameters = step.sx_in()
    bar = ca.SX.sym("bar", state.numel())
    wanted = [state, parameters, row][: 2 + by_row]
    whole = ca.densify(ca.jtimes(step(state, row, parameters), ca.vertcat(*wanted), bar, True))
    parts = ca.vertsplit(whole, [0, *accumulate(each.numel() for each in wanted)])
    return ca.Function("adjoint", [state, row, parameters, bar], parts)


class CompiledLoop:
    def __init__(self, step: ca.Function, lanes: int, row_lanes: bool) -> None:
        self._step, self._lanes, self._row_lanes = step, lanes, row_lanes
        self._forward = self._compile(_FORWARD, lambda: step, arrays=4)
        self._reverses: dict[bool, Callable[..., int] | None] = {}
        self.available = self._forward is not None

    def forward(
        self, state: Array, rows: Array, parameters: Array, watch: int, keep: bool
    ) -> tuple[Array, int, Array | None]:
        assert self._forward
        packed, values = to_lanes(state, self._lanes), to_lanes(parameters, self._lanes)
        tape = np.empty((len(packed), len(rows), packed[0].size)) if keep else None
        arrays = map(address, (packed, rows, values, tape))
        used = self._forward(len(packed), len(rows), watch, *arrays)
        return from_lanes(packed, len(state)), used, tape

    def reverse(
        self, tape: Array, rows: Array, parameters: Array, state_bar: Array, rows_bar: Array | None
    ) -> tuple[Array, Array]:
        if (by_row := rows_bar is not None) not in self._reverses:
            driver = _REVERSE.replace(" ROW_BAR", ", rows_bar + t * ROW" * by_row)
            self._reverses[by_row] = self._compile(driver, lambda: _adjoint(self._step, by_row), 6)
        if (run := self._reverses[by_row]) is None:
            raise OSError("the C compiler failed on a derivative; set IDENT_INTERPRET=1")
        bar, values = to_lanes(state_bar, self._lanes), to_lanes(parameters, self._lanes)
        values_bar = np.zeros_like(values)
        arrays = map(address, (tape, rows, values, bar, values_bar, rows_bar))
        run(len(bar), len(rows), tape.shape[1], *arrays)
        return from_lanes(bar, len(state_bar)), from_lanes(values_bar, len(state_bar))

    def _compile(
        self, driver: str, graph: Callable[[], ca.Function], arrays: int
    ) -> Callable[..., int] | None:
        def source() -> str:
            state, row, parameters = (self._step.numel_in(i) for i in range(3))
            unroll = '_Pragma("GCC unroll 64")' if state <= 64 else ""
            macros = (
                f"#define STATE {state}\n#define ROW {row}\n#define PARAMETERS {parameters}\n"
                f"#define ROW_TYPE {'real' if self._row_lanes else 'double'}\n"
                f"#define EACH(i) {unroll} for (int i = 0; i < STATE; i++)\n"
            )
            shared = () if self._row_lanes else (1,)
            step = function_source(graph(), "step", lanes=self._lanes, shared=shared, added=(1,))
            return preamble(self._lanes) + macros + step + driver

        variant = (driver, self._lanes, self._row_lanes)
        return entry_point(self._step, variant, source, counts=3, arrays=arrays)


class InterpretedLoop:
    """CasADi fixes a loop's length when it is built, so rows go through in a few set lengths."""

    def __init__(self, step: ca.Function) -> None:
        self._step = step
        self._forwards: dict[int, Interpreted] = {}
        self._reverses: dict[int, Interpreted] = {}

    def forward(
        self, state: Array, rows: Array, parameters: Array, watch: int, keep: bool
    ) -> tuple[Array, int, Array | None]:
        tape = np.empty((len(state), len(rows) + 1, state.shape[1]))
        tape[:, 0] = state
        end = 0
        for first, end in _pieces(len(rows), 512 if watch < 0 else 32):
            if end - first not in self._forwards:
                self._forwards[end - first] = _accumulating(self._step, end - first)
            loop = self._forwards[end - first]
            for states, values in zip(tape, parameters, strict=True):
                states[first + 1 : end + 1] = loop(states[first], rows[first:end], values)[0]
            if watch >= 0 and not (tape[:, end, watch] > 0).any():
                break
        return tape[:, end].copy(), end, tape[:, :-1] if keep else None

    def reverse(
        self, tape: Array, rows: Array, parameters: Array, state_bar: Array, rows_bar: Array | None
    ) -> tuple[Array, Array]:
        bars = np.concatenate([state_bar, np.zeros_like(parameters)], axis=1)
        size, no_row = bars.shape[1], np.zeros(rows.shape[1])
        for first, end in reversed(list(_pieces(len(rows), 512))):
            if end - first not in self._reverses:
                self._reverses[end - first] = _accumulating(self._back_step, end - first)
            for bar, states, values in zip(bars, tape, parameters, strict=True):
                inputs = np.concatenate([states[first:end], rows[first:end]], axis=1)[::-1]
                path = self._reverses[end - first](np.append(bar, no_row), inputs, values)[0]
                bar[:] = path[-1, :size]
                if rows_bar is not None:
                    rows_bar[first:end] = path[::-1, size:]
        return bars[:, : state_bar.shape[1]], bars[:, state_bar.shape[1] :]

    @cached_property
    def _back_step(self) -> ca.Function:
        adjoint = _adjoint(self._step, by_row=True)
        state, row, parameters, bar = adjoint.sx_in()
        total, later = ca.SX.sym("total", parameters.numel()), ca.SX.sym("later", row.numel())
        earlier, part, row_bar = adjoint(state, row, parameters, bar)
        inputs = [ca.vertcat(bar, total, later), ca.vertcat(state, row), parameters]
        return ca.Function("back_step", inputs, [ca.vertcat(earlier, total + part, row_bar)])


def _accumulating(step: ca.Function, length: int) -> Interpreted:
    state, parameters = ca.MX.sym("x", step.numel_in(0)), ca.MX.sym("p", step.numel_in(2))
    rows = ca.MX.sym("rows", step.numel_in(1), length)
    states = step.mapaccum(length)(state, rows, ca.repmat(parameters, 1, length))
    return Interpreted(ca.Function("loop", [state, rows, parameters], [states]))


def _pieces(rows: int, longest: int) -> Iterator[tuple[int, int]]:
    first = 0
    while first < rows:
        end = first + min(longest, 1 << (rows - first).bit_length() - 1)
        yield first, end
        first = end
