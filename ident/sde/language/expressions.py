"""The arithmetic of model files, parsed into CasADi expressions. Nothing is run as code."""

import difflib
import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import casadi as ca

from ident.errors import InputError
from ident.sde.language.symbols import Symbols
from ident.text import listing

LONGEST = 10_000
"""Characters in one expression."""
DEEPEST = 50
"""Levels of brackets, signs and powers in one expression."""

NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|[<>=!]=|\S")
_COMPARISONS = {"<": ca.lt, "<=": ca.le, ">": ca.gt, ">=": ca.ge, "==": ca.eq, "!=": ca.ne}
_LEVELS: tuple[dict[str, Callable[[Any, Any], Any]], ...] = (
    {"or": ca.logic_or},
    {"and": ca.logic_and},
    _COMPARISONS,
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.truediv},
)
_SMOOTH = [
    "sin",
    "cos",
    "tan",
    "tanh",
    "exp",
    "log",
    "log10",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
]
FUNCTIONS = {
    **dict.fromkeys([*_SMOOTH, "sqrt", "abs", "sign", "floor", "not"], 1),
    **dict.fromkeys(["atan2", "min", "max", "mod", "pow", "and", "or", "delay"], 2),
    "where": 3,
}
"""How many arguments each takes. A model may use these words as its own names too."""
_HINTS = {
    "%": "; write mod(a, b)",
    "&": "; write and",
    "|": "; write or",
    "^": "; write powers as **",
    "=": "; compare with ==",
    ",": "; the decimal mark is .",
}


def nearest(name: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    names = list(valid)
    close = [x for x in names if x.lower() == name.lower()]
    close = close or difflib.get_close_matches(name[:100], names, n=1)
    if close:
        return f" Did you mean {close[0]!r}?"
    return f" The choices are {listing(names, 20)}." if names else ""


def names_in(text: str) -> list[str]:
    """The names that an expression reads, leaving out those of the functions it calls."""
    tokens = _tokens(text)
    pairs = zip(tokens, [*tokens[1:], ""], strict=False)
    return [token for token, after in pairs if after != "(" and re.fullmatch(NAME, token)]


def parse(text: str, scope: Mapping[str, ca.SX], symbols: Symbols | None = None) -> ca.SX:
    """The value of `text`, whose names are those of `scope`.

    A root or a fractional power of anything that depends on a state is zero below zero, with zero
    derivatives: an empty tank has no outflow.
    """
    parser = _Parser(_tokens(text), scope, symbols or Symbols.none())
    value = parser.binary(0)
    parser.expect("")
    if value.is_constant() and not math.isfinite(float(value)):
        raise InputError(f"{text[:60]!r} is not a finite number.")
    return value


def root(x: ca.SX) -> ca.SX:
    """The square root, or zero, with finite derivatives everywhere."""
    return where_positive(x, ca.sqrt)


def where_positive(x: ca.SX, function: Callable[[ca.SX], ca.SX]) -> ca.SX:
    """`function(x)` for positive x, and zero for the rest. NaN stays NaN."""
    return ca.if_else(x <= 0, 0, function(ca.if_else(x <= 0, 1, x)))


def _tokens(text: str) -> list[str]:
    if len(text) > LONGEST:
        raise InputError(
            f"the expression has {len(text):,} characters and the limit is {LONGEST:,}; "
            "move parts of it to [define]."
        )
    return _TOKEN.findall(re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", text))


class _Parser:
    def __init__(self, tokens: list[str], scope: Mapping[str, ca.SX], symbols: Symbols) -> None:
        self._left, self._scope, self._symbols = ["", *reversed(tokens)], scope, symbols
        self._depth = 0

    def expect(self, token: str) -> None:
        if self._left[-1] != token:
            raise self._unexpected(self._left[-1], repr(token) if token else "an operator")
        self._left.pop()

    def binary(self, level: int) -> ca.SX:
        if level == len(_LEVELS):
            return self._signed()
        comparing = _LEVELS[level] is _COMPARISONS
        negations = 0
        while comparing and self._negates():
            negations += bool(self._left.pop())
        value, count = self.binary(level + 1), 0
        while self._left[-1] in _LEVELS[level]:
            if (count := count + 1) > 1 and comparing:
                raise InputError("comparisons cannot be chained; write a < x and x < b.")
            function, pair = _LEVELS[level][self._left.pop()], (value, self.binary(level + 1))
            value = self._symbols.jumping(function, pair) if comparing else function(*pair)
        for _ in range(negations):
            value = value == 0
        return value

    def _negates(self) -> bool:
        """Whether the next word is the operator `not`. Before a bracket it is a function."""
        return self._left[-1] == "not" and "not" not in self._scope and self._left[-2] != "("

    def _signed(self) -> ca.SX:
        self._depth += 1
        if self._depth > DEEPEST:
            raise InputError(f"the expression is nested more than {DEEPEST} deep; use [define].")
        if self._left[-1] in ("+", "-"):
            value = -self._signed() if self._left.pop() == "-" else self._signed()
        else:
            value = self._atom()
            if self._left[-1] == "**":
                self._left.pop()
                value = self._power(value, self._signed())
        self._depth -= 1
        return value

    def _power(self, base: ca.SX, exponent: ca.SX) -> ca.SX:
        whole = exponent.is_constant() and float(exponent).is_integer()
        if whole or not self._symbols.guarded(base):
            return base**exponent
        if exponent.is_constant():
            positive = float(exponent) > 0
            return where_positive(base, lambda x: x**exponent) if positive else base**exponent
        # A parameter may hold a whole exponent, under which a negative base has a power.
        size = where_positive(ca.fabs(base), lambda x: ca.exp(exponent * ca.log(x)))
        even, whole = (exponent == k * ca.floor(exponent / k) for k in (2, 1))
        return size * ca.if_else(base > 0, 1, 2 * even - whole) + (base == 0) * (exponent == 0)

    def _atom(self) -> ca.SX:
        token = self._left.pop()
        if token == "(":
            value = self.binary(0)
            self.expect(")")
            return value
        if re.fullmatch(_NUMBER, token):
            if not math.isfinite(float(token)):
                raise InputError(f"{token[:60]} is not a finite number.")
            return ca.SX(float(token))
        if not re.fullmatch(NAME, token):
            raise self._unexpected(token, "a number, a name or '('")
        if self._left[-1] == "(":
            return self._call(token)
        if token == "pi":
            return ca.SX(math.pi)
        if token in self._symbols.tables:
            raise InputError(f"{token} is a table; look a value up in it as {token}(x).")
        if token not in self._scope:
            raise InputError(f"unknown name {token[:60]!r}.{nearest(token, self._scope)}")
        return self._scope[token]

    def _call(self, name: str) -> ca.SX:
        counts = FUNCTIONS | dict.fromkeys(self._symbols.tables, 1)
        if name not in counts:
            raise InputError(f"unknown function {name[:60]!r}.{nearest(name, counts)}")
        arguments: list[ca.SX] = []
        while self._left[-1] == ("," if arguments else "("):
            self._left.pop()
            arguments.append(self.binary(0))
        self.expect(")")
        while name in ("min", "max", "and", "or") and len(arguments) > 2:
            arguments.append(self._applied(name, [arguments.pop(), arguments.pop()]))
        if len(arguments) != counts[name]:
            raise InputError(f"{name} takes {counts[name]} argument(s), not {len(arguments)}.")
        return self._applied(name, arguments)

    def _applied(self, name: str, arguments: list[ca.SX]) -> ca.SX:
        symbols, first, last = self._symbols, arguments[0], arguments[-1]
        match name:
            case _ if name in symbols.tables:
                return symbols.looked_up(name, first)
            case "sqrt" if symbols.guarded(first):
                return root(first)
            case "pow":
                return self._power(first, last)
            case "mod":
                return first - last * symbols.jumping(ca.floor, [first / last])
            case "sign" | "floor":
                return symbols.jumping(getattr(ca, name), arguments)
            case "abs" | "min" | "max":
                return symbols.bending(getattr(ca, f"f{name}"), arguments)
            case "and" | "or" | "not":
                return getattr(ca, f"logic_{name}")(*arguments)
            case "where":
                return ca.if_else(*arguments)
            case "delay":
                return symbols.delayed(first, last)
        return getattr(ca, name)(*arguments)

    @staticmethod
    def _unexpected(token: str, wanted: str) -> InputError:
        found = repr(token[:60]) if token else "the end"
        return InputError(f"expected {wanted} but found {found}{_HINTS.get(token, '')}.")
