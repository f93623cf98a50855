"""Where the fields of a date-time stamp lie.

A stamp's *shape* is its text with every digit written as 0. A long column has only a few
shapes, so each is analysed once and its digits are then read for all rows together.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ident.arrays import Array

LONGEST = 48
ZEROED = bytes.maketrans(b"123456789", b"0" * 9)

_MONTHS = [
    "january januar janvier enero",
    "february februar fevrier febrero",
    "march marz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
]
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1},
    **{"mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "est": -5, "edt": -4},
    **{"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_FILLER = re.compile(r"t|st|nd|rd|th|at|of|de|(mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}")
_ZONE = (
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>[a-z]{1,4})?"
    r" ?(?:(?P<sign>[-+])(?P<zh>00?)(?::?(?P<zm>00))?)?"
)
_FRACTION = r"(?:[.,:](?P<fraction>0+))?"
_CLOCKS = [
    re.compile(pattern)
    for pattern in (
        rf"(?<!0)(?P<hour>0{{1,4}}):(?P<minute>00?)(?::(?P<second>00?))?{_FRACTION}{_ZONE}(?!0)",
        rf"(?:(?<=^0{{8}}[t _-])|(?<=^0{{8}})|(?<=^0000-00-00[t _]))(?P<hour>00)[-.]?(?P<minute>00)"
        rf"(?:[-.]?(?P<second>00){_FRACTION})?{_ZONE}$",
    )
]


@dataclass(frozen=True)
class Shape:
    """`spans` locate the fields; `first` and `next` are a day and month in unknown order."""

    spans: dict[str, tuple[int, int]] = field(default_factory=dict)
    month: int = 0
    half: str = ""
    zone_hours: int | None = None
    zone_sign: int = 0
    dotted: bool = False

    @property
    def dated(self) -> bool:
        return "year" in self.spans

    @property
    def timed(self) -> bool:
        return "minute" in self.spans


def as_bytes(cells: Sequence[str]) -> Array:
    """Stamp cells as an array of ASCII strings."""
    if not "".join(cells).isascii():
        cells = [_ascii(cell) for cell in cells]
    if max(map(len, cells), default=0) > LONGEST:
        cells = [cell.strip()[:LONGEST] for cell in cells]
    return np.array(cells, dtype="S")


def shape_of(cell: str) -> Shape | None:
    """The shape of one cell, or None if it is not a stamp."""
    text = cell.strip()
    return analyse(_ascii(text).encode().translate(ZEROED)) if len(text) <= LONGEST else None


def _ascii(cell: str) -> str:
    plain = unicodedata.normalize("NFKD", re.sub("[年月日]", " ", cell))
    return re.sub("[\u0300-\u036f]", "", plain).encode("ascii", "replace").decode()


@lru_cache(maxsize=4096)
def analyse(shape: bytes) -> Shape | None:
    """The fields of a shape such as 0000-00-00 00:00, or None if no stamp has it."""
    text = shape.decode().lower()
    spans: dict[str, tuple[int, int]] = {}
    half, zone_hours, zone_sign = "", None, 0
    clock = next(filter(None, (pattern.search(text) for pattern in _CLOCKS)), None)
    if clock:
        fields = ("hour", "minute", "second", "fraction", "zh", "zm")
        spans = {name: clock.span(name) for name in fields if clock[name]}
        if "fraction" in spans and "second" not in spans:  # 25:53.1 is minutes and seconds
            spans["second"], spans["minute"] = spans["minute"], spans.pop("hour")
        if clock["zone"] and clock["zone"] not in _ZONES:
            return None
        half = (clock["half"] or "")[:1]
        zone_sign = {"+": 1, "-": -1}.get(clock["sign"], 0)
        zone_hours = 0 if zone_sign else _ZONES.get(clock["zone"])
        text = text[: clock.start()] + " " * len(clock[0]) + text[clock.end() :]
    elapsed_days = re.fullmatch(r" *(0{1,5}) days?,? *", text)
    if clock and (elapsed_days or not text.strip()):
        spans |= {"days": elapsed_days.span(1)} if elapsed_days else {}
        return Shape(spans, 0, half, zone_hours, zone_sign)
    date = _date(text, bool(clock))
    if date is None:
        return None
    return Shape(spans | date[0], date[1], half, zone_hours, zone_sign, "0.0" in text)


def _date(text: str, has_clock: bool) -> tuple[dict[str, tuple[int, int]], int] | None:
    month = 0
    for word in re.findall(r"[a-z]+", text):
        found = [i for i, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
        if len(word) >= 3 and len(found) == 1 and not month:
            month = found[0]
        elif not _FILLER.fullmatch(word):
            return None
    if re.search(r"[^-a-z0/.,_: ]", text) or text.lstrip().startswith("-"):
        return None
    runs = [match.span() for match in re.finditer("0+", text)]
    sizes = "".join("s" if b - a <= 2 else str(b - a) for a, b in runs)
    if sizes == "8" and has_clock and not month:
        at = runs[0][0]
        return {"year": (at, at + 4), "month": (at + 4, at + 6), "day": (at + 6, at + 8)}, 0
    if month:
        orders = {"s4": "day year", "ss": "day year", "4s": "year day", "4": "year"}
    elif re.search(r"0([-/.]) ?0+\1 ?0|0000 00? 00? ", text):
        orders = {"4ss": "year month day", "ss4": "first next year", "sss": "first next year"}
    else:
        orders = {"4s": "year month"} if text.strip() == "0000-00" else {}
    return (dict(zip(orders[sizes].split(), runs, strict=True)), month) if sizes in orders else None
