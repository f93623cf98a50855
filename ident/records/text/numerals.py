"""Numbers as people and programs write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from ident.arrays import Array

_MISSING = re.compile(
    r"|[-–—?*._]+|[-+]?nan(\(\w*\))?|<?n[./]?a\.?>?|nat|n\.?d\.?|null|\\n|none|nil|missing|undefined"  # noqa: RUF001
    r"|no ?data|bad( input)?|invalid|err(or)?|#(n/?a|nv|div/0|value|wert|ref|num|null|name)[!?]?"
    r"|-?1\.#(ind|qnan)0*",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?([eE][-+]?[0-9]{1,3})?")
_TRUTH = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:,\d\d)*(?:,\d{3})+|(?:[ '’]\d{3})+)(?:\.\d*)?"),  # noqa: RUF001
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:\.\d{3})+|(?:[ '’]\d{3})+)(?:,\d*)?"),  # noqa: RUF001
}
_EITHER = re.compile(r"[-+(−]?[1-9]\d{0,2}[.,]\d{3}[-)]?")  # noqa: RUF001
_WITH_UNIT = re.compile(r"(.{0,40}?\d)\s?((?:[^\W\d_]|[%°℃€$])[^\s,;:\d]{0,7}\d?)")


@lru_cache(maxsize=8192)
def is_missing(cell: str) -> bool:
    """Whether a cell is blank or says that it has no value, as NaN, n/a and #DIV/0! do."""
    return bool(_MISSING.fullmatch(cell.strip()))


@lru_cache(maxsize=8192)
def number(cell: str, decimal: str = "", suffix: str = "") -> float | None:
    """The value of a cell: NaN if it says missing, None if it is not a number.

    With no `decimal` mark given, a lone point or comma is the decimal mark.
    """
    if decimal != "," and not suffix and _PLAIN.fullmatch(cell):
        return float(cell)
    text = cell.strip().removesuffix(suffix).strip(" \x00'")
    if is_missing(text):
        return math.nan
    if len(text) > 400 or "_" in text:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip()
    if text.endswith("-") or (text.startswith("(") and text.endswith(")")):
        text = "-" + text[:-1].removeprefix("(")
    mark = decimal or decimal_mark(text) or ("," if "," in text else ".")
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-+\d{mark}]", "", text)
    try:
        return float(re.sub(r"(?<=\d)[dD](?=[-+]\d)", "e", text.replace(",", ".")))
    except ValueError:
        return _TRUTH.get(text.lower())


def numbers(cells: Sequence[str], decimal: str, suffix: str) -> tuple[Array, list[int]]:
    """The values of many cells, and the positions of those that are not numbers."""
    plain = cells
    joined = "\n".join(cells)
    if "_" in joined or (decimal == "," and "." in joined):
        plain = ["?"] * len(cells)  # float() would take what these cells do not mean
    elif decimal != "." and "," in joined and joined.count("\n") == len(cells) - 1:
        plain = joined.replace(",", ".").split("\n")
    try:
        return np.fromiter(map(float, plain), np.float64, len(cells)), []
    except ValueError:
        pass
    values, unreadable = [], []
    for position, cell in enumerate(plain):
        try:
            values.append(float(cell) if cell else math.nan)
        except ValueError:
            value = number(cells[position], decimal, suffix)
            values.append(math.nan if value is None else value)
            if value is None:
                unreadable.append(position)
    return np.array(values), unreadable


def decimal_mark(cell: str) -> str:
    """The decimal mark that a number proves; empty for 1234, 1,234 and 1.234."""
    last, other = (".", ",") if cell.rfind(".") > cell.rfind(",") else (",", ".")
    if last not in cell or _EITHER.fullmatch(cell):
        return ""
    return other if cell.count(last) > 1 else last


def looks_grouped(cells: Iterable[str]) -> bool:
    """Whether 1.230 stands beside 987, as no fixed or shortest decimal format writes them."""
    texts = list(cells)
    padded = any(_EITHER.fullmatch(cell) and cell.endswith("0") for cell in texts)
    return padded and any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in texts)


def unit_suffix(cell: str) -> str:
    """The unit typed after a number, as in "50.01 Hz"; empty if there is none."""
    match = _WITH_UNIT.fullmatch(cell)
    return match[2] if match and number(cell) is None and number(match[1]) is not None else ""
