"""C source for a CasADi SX function, on scalars or on vector lanes.

CasADi's own generator guards each argument against null and assigns scalar constants, which
vector types refuse. Printing its instruction list gives one text for both.
"""

import math
from collections.abc import Collection

import casadi as ca
import numpy as np

from ident.arrays import Array

LANES = 4
"""Parameter sets that one vector instruction works on."""

_ARITHMETIC = {
    ca.OP_ASSIGN: "{0}",
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_DIV: "{0} / {1}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "2.0 * {0}",
    ca.OP_INV: "1.0 / {0}",
}
_UNARY = (
    "exp expm1 log log1p sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh "
    "floor ceil fabs erf"
)
_BINARY = "pow fmod remainder fmin fmax atan2 hypot copysign"
_SCALAR_ONLY = {
    **{getattr(ca, f"OP_{name.upper()}"): f"{name}({{0}})" for name in _UNARY.split()},
    **{getattr(ca, f"OP_{name.upper()}"): f"{name}({{0}}, {{1}})" for name in _BINARY.split()},
    ca.OP_CONSTPOW: "pow({0}, {1})",
    ca.OP_LT: "{0} < {1}",
    ca.OP_LE: "{0} <= {1}",
    ca.OP_EQ: "{0} == {1}",
    ca.OP_NE: "{0} != {1}",
    ca.OP_NOT: "{0} == 0",
    ca.OP_AND: "{0} != 0 && {1} != 0",
    ca.OP_OR: "{0} != 0 || {1} != 0",
    ca.OP_SIGN: "{0} < 0 ? -1.0 : {0} > 0 ? 1.0 : {0}",
    ca.OP_IF_ELSE_ZERO: "{0} != 0 ? {1} : 0.0",
}


def preamble(lanes: int) -> str:
    """Defines `real`, `LANES` and `EXPORT` for the functions and drivers that follow."""
    vector = f" __attribute__((vector_size({8 * lanes}), aligned(8)))" if lanes > 1 else ""
    return f"""#include <math.h>
#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif
#define LANES {lanes}
typedef double real{vector};
typedef long long count;
"""


def function_source(
    function: ca.Function,
    name: str,
    *,
    lanes: int = 1,
    shared: Collection[int] = (),
    added: Collection[int] = (),
) -> str:
    """A static C function with one pointer for each input, then for each output.

    With one lane it is plain C99 on doubles. With more, it works on `real` vectors, except that
    the inputs numbered in `shared` stay doubles. Outputs numbered in `added` are added to what
    their array holds. No two arguments may overlap.
    """
    real = "real" if lanes > 1 else "double"
    spread = " - (real){0}" if lanes > 1 else ""
    lines: list[str] = []
    lane_by_lane: set[int] = set()
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        target = function.instruction_output(k)
        if operation == ca.OP_CONST:
            lines.append(f"w{target[0]} = {_literal(function.instruction_constant(k))}{spread};")
            continue
        source = function.instruction_input(k)
        if operation == ca.OP_INPUT:
            widen = spread if source[0] in shared else ""
            lines.append(f"w{target[0]} = in{source[0]}[{source[1]}]{widen};")
        elif operation == ca.OP_OUTPUT:
            store = "+=" if target[0] in added else "="
            lines.append(f"out{target[0]}[{target[1]}] {store} w{source[0]};")
        else:
            operands = [f"w{i}" for i in source]
            if operation in _ARITHMETIC:
                value = _ARITHMETIC[operation].format(*operands)
            elif lanes == 1:
                value = _SCALAR_ONLY[operation].format(*operands)
            else:
                lane_by_lane.add(operation)
                value = f"{name}_{operation}({operands[0]}, {operands[-1]})"
            lines.append(f"w{target[0]} = {value};")
    helpers = [_lane_by_lane(f"{name}_{op}", _SCALAR_ONLY[op], lanes) for op in lane_by_lane]
    arguments = [
        f"const {'double' if i in shared else real} *restrict in{i}" for i in range(function.n_in())
    ] + [f"{real} *restrict out{i}" for i in range(function.n_out())]
    used = sorted({int(line[1 : line.index(" ")]) for line in lines if line[0] == "w"})
    body = "\n    ".join([f"{real} w{i};" for i in used] + lines)
    return "".join(helpers) + f"static void {name}({', '.join(arguments)})\n{{\n    {body}\n}}\n"


def _lane_by_lane(name: str, expression: str, lanes: int) -> str:
    each = ", ".join(expression.format(f"x[{i}]", f"y[{i}]") for i in range(lanes))
    return f"static real {name}(real x, real y) {{ return (real){{{each}}}; }}\n"


def _literal(value: float) -> str:
    if math.isfinite(value):
        return repr(value)
    return "(double)NAN" if math.isnan(value) else "HUGE_VAL" if value > 0 else "-HUGE_VAL"


def to_lanes(sets: Array, lanes: int) -> Array:
    """Rows of `sets` interleaved as C reads them; the last is repeated to fill its vector."""
    sets = np.asarray(sets, dtype=np.float64)
    if lanes == 1:
        return np.array(sets, order="C")
    if spare := -len(sets) % lanes:
        sets = np.concatenate([sets, np.repeat(sets[-1:], spare, axis=0)])
    return sets.reshape(len(sets) // lanes, lanes, sets.shape[1]).transpose(0, 2, 1).copy()


def from_lanes(packed: Array, sets: int) -> Array:
    """The inverse of `to_lanes`."""
    if packed.ndim == 2:
        return packed
    groups, size, lanes = packed.shape
    return packed.transpose(0, 2, 1).reshape(groups * lanes, size)[:sets]
