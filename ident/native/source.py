"""C source for a CasADi SX function, on scalars or on vector lanes.

CasADi's own generator guards each argument against null and assigns scalar constants, which
vector types refuse. Printing its instruction list gives one text for both.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import casadi as ca
import numpy as np

from ident.arrays import Array

LANES = 4
"""Parameter sets that one vector instruction works on."""

_PIECE = 400
"""Statements in each part of a long function. A compiler's time grows faster than the length."""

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


class _Statement(NamedTuple):
    text: str
    reads: tuple[int, ...]
    writes: int | None


def function_source(
    function: ca.Function,
    name: str,
    *,
    lanes: int = 1,
    shared: Collection[int] = (),
    added: Collection[int] = (),
    portable: bool = False,
) -> str:
    """A static C function with one pointer for each input, then for each output.

    With one lane it works on doubles. With more, it works on `real` vectors, except that the
    inputs numbered in `shared` stay doubles. Outputs numbered in `added` are added to what their
    array holds. No two arguments may overlap. `portable` keeps it to one plain C99 function.
    """
    real = "real" if lanes > 1 else "double"
    statements, lane_by_lane = _statements(function, name, lanes, shared, added)
    inputs, outputs = range(function.n_in()), range(function.n_out())
    arguments = [f"const {'double' if i in shared else real} *restrict in{i}" for i in inputs]
    signature = ", ".join(arguments + [f"{real} *restrict out{i}" for i in outputs])
    text = "".join(_lane_by_lane(f"{name}_{op}", _SCALAR_ONLY[op], lanes) for op in lane_by_lane)
    if portable or len(statements) <= 4 * _PIECE:
        return text + _definition(f"static void {name}({signature})", real, statements)

    passed = ", ".join([f"in{i}" for i in inputs] + [f"out{i}" for i in outputs])
    calls = []
    for number, piece in enumerate(_pieces(statements)):
        head = f"static __attribute__((noinline)) void {name}_part{number}"
        text += _definition(f"{head}({signature}, {real} *restrict kept)", real, piece)
        calls.append(f"    {name}_part{number}({passed}, kept);\n")
    body = f"    {real} kept[{function.sz_w()}];\n{''.join(calls)}"
    return text + f"static void {name}({signature})\n{{\n{body}}}\n"


def _statements(
    function: ca.Function, name: str, lanes: int, shared: Collection[int], added: Collection[int]
) -> tuple[list[_Statement], set[int]]:
    """One statement an instruction, and the operations that have no vector form."""
    spread = " - (real){0}" if lanes > 1 else ""
    statements: list[_Statement] = []
    lane_by_lane: set[int] = set()
    for k in range(function.n_instructions()):
        operation, target = function.instruction_id(k), function.instruction_output(k)
        source = () if operation == ca.OP_CONST else tuple(function.instruction_input(k))
        if operation == ca.OP_OUTPUT:
            store = "+=" if target[0] in added else "="
            text = f"out{target[0]}[{target[1]}] {store} w{source[0]};"
            statements.append(_Statement(text, source, None))
            continue
        operands = [f"w{i}" for i in source]
        if operation == ca.OP_CONST:
            value = _literal(function.instruction_constant(k)) + spread
        elif operation == ca.OP_INPUT:
            value, source = f"in{source[0]}[{source[1]}]{spread * (source[0] in shared)}", ()
        elif operation in _ARITHMETIC:
            value = _ARITHMETIC[operation].format(*operands)
        elif lanes == 1:
            value = _SCALAR_ONLY[operation].format(*operands)
        else:
            lane_by_lane.add(operation)
            value = f"{name}_{operation}({operands[0]}, {operands[-1]})"
        statements.append(_Statement(f"w{target[0]} = {value};", source, target[0]))
    return statements, lane_by_lane


def _pieces(statements: list[_Statement]) -> list[list[_Statement]]:
    """Short runs of statements, which hand their values on through the array `kept`."""
    wanted: set[int] = set()
    pieces = []
    for first in reversed(range(0, len(statements), _PIECE)):
        backwards: list[_Statement] = []
        for statement in reversed(statements[first : first + _PIECE]):
            if (i := statement.writes) in wanted:
                backwards.append(_Statement(f"kept[{i}] = w{i};", (), None))
                wanted.discard(i)
            backwards.append(statement)
        piece, held = [], set()
        for statement in reversed(backwards):
            for i in dict.fromkeys(statement.reads):
                if i not in held:
                    piece.append(_Statement(f"w{i} = kept[{i}];", (), i))
                    wanted.add(i)
            piece.append(statement)
            held |= {*statement.reads, statement.writes}
        pieces.append(piece)
    return pieces[::-1]


def _definition(head: str, real: str, statements: list[_Statement]) -> str:
    used = sorted({each.writes for each in statements if each.writes is not None})
    body = "\n    ".join([f"{real} w{i};" for i in used] + [each.text for each in statements])
    return f"{head}\n{{\n    {body}\n}}\n"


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
