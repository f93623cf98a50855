"""CasADi expressions as the text of a model file."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import casadi as ca

from ident.errors import InputError

_SAME = "sin cos tan tanh exp log sqrt asin acos atan sinh cosh sign floor"
_FORMS = {
    **{getattr(ca, f"OP_{name.upper()}"): f"{name}({{0}})" for name in _SAME.split()},
    ca.OP_ASSIGN: "{0}",
    ca.OP_ADD: "({0} + {1})",
    ca.OP_SUB: "({0} - {1})",
    ca.OP_MUL: "({0}*{1})",
    ca.OP_DIV: "({0}/{1})",
    ca.OP_NEG: "(-{0})",
    ca.OP_SQ: "({0}**2)",
    ca.OP_TWICE: "(2*{0})",
    ca.OP_INV: "(1/{0})",
    ca.OP_POW: "({0}**{1})",
    ca.OP_CONSTPOW: "({0}**{1})",
    ca.OP_FABS: "abs({0})",
    ca.OP_FMIN: "min({0}, {1})",
    ca.OP_FMAX: "max({0}, {1})",
    ca.OP_ATAN2: "atan2({0}, {1})",
    ca.OP_HYPOT: "sqrt({0}**2 + {1}**2)",
    ca.OP_CEIL: "(-floor(-{0}))",
    ca.OP_FMOD: "(sign({0})*mod(abs({0}), abs({1})))",
    ca.OP_EXPM1: "(exp({0}) - 1)",
    ca.OP_LOG1P: "log(1 + {0})",
    ca.OP_LT: "({0} < {1})",
    ca.OP_LE: "({0} <= {1})",
    ca.OP_EQ: "({0} == {1})",
    ca.OP_NE: "({0} != {1})",
    ca.OP_NOT: "({0} == 0)",
    ca.OP_AND: "(({0} != 0)*({1} != 0))",
    ca.OP_OR: "max({0} != 0, {1} != 0)",
    ca.OP_IF_ELSE_ZERO: "where({0}, {1}, 0)",
}
_LONG = 80
"""A longer part gets a name of its own, which also bounds the nesting."""


def as_text(expressions: Sequence[Any], taken: Collection[str]) -> tuple[list[str], dict[str, str]]:
    """Each scalar SX or MX as text, and the definitions of shared parts, named outside `taken`."""
    whole = ca.densify(ca.vertcat(*map(_scalar, expressions)))
    symbols = ca.symvar(whole)
    function = ca.Function("printed", [ca.vertcat(ca.SX(0, 1), *symbols)], [whole])
    nodes: list[tuple[str, list[int]]] = []
    holder: dict[int, int] = {}
    results: dict[int, int] = {}
    for k in range(function.n_instructions()):
        operation, target = function.instruction_id(k), function.instruction_output(k)
        source = function.instruction_input(k)
        if operation == ca.OP_OUTPUT:
            results[target[1]] = holder[source[0]]
            continue
        if operation == ca.OP_CONST:
            nodes.append((_number(function.instruction_constant(k)), []))
        elif operation == ca.OP_INPUT:
            nodes.append((symbols[source[1]].name(), []))
        elif operation in _FORMS:
            nodes.append((_FORMS[operation], [holder[i] for i in source]))
        else:
            name = next(x for x in dir(ca) if x.startswith("OP_") and getattr(ca, x) == operation)
            raise InputError(f"a model cannot hold the CasADi operation {name[3:].lower()}.")
        holder[target[0]] = len(nodes) - 1
    uses = Counter([*(i for _, operands in nodes for i in operands), *results.values()])
    texts: list[str] = []
    definitions: dict[str, str] = {}
    for i, (form, operands) in enumerate(nodes):
        text = form.format(*(texts[j] for j in operands)) if operands else form
        if operands and len(text) > (_LONG if uses[i] == 1 else _LONG // 4):
            name = f"part{len(definitions) + 1}"
            while name in taken:
                name += "_"
            definitions[name], text = _bare(text), name
        texts.append(text)
    return [_bare(texts[results[i]]) for i in range(len(expressions))], definitions


def _scalar(expression: Any) -> ca.SX:
    if expression.numel() != 1:
        raise InputError(f"each expression must be a scalar, not of shape {expression.shape}.")
    if isinstance(expression, ca.SX):
        return expression
    symbols = ca.symvar(expression)
    twins = [ca.SX.sym(symbol.name(), *symbol.shape) for symbol in symbols]
    return ca.SX(ca.Function("scalar", symbols, [expression]).call(twins)[0])


def _number(value: float) -> str:
    if not math.isfinite(value):
        raise InputError(
            "an expression holds NaN or infinity. The math module turns a symbol into NaN: "
            "use casadi.sin and its kin."
        )
    text = repr(value).removesuffix(".0")
    return f"({text})" if text.startswith("-") else text


def _bare(text: str) -> str:
    return text[1:-1] if text.startswith("(") else text
