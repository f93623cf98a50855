"""Modes from a table that another program, or a person, has written.

A table has a row for each mode and a column for each channel; or a row for each mode and channel;
or a column for each mode, with the frequency, the damping and the channels down its first column.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.inference.estimate import Estimate
from ident.modes.shapes.sheets import Sheet, key, read_sheets
from ident.records.text.numerals import number
from ident.records.vocabulary import name_and_unit

_NATURAL = "(natural|undamped|eigen)(freq|frequency)(hz)?|(fn|f0|wn|omegan)(hz|rads)?"
_FREQUENCY = f"(damped|modal)?(f|fd|freq|frequency|frequencies|hz|omega)(hz|rads)?|{_NATURAL}"
_PERIOD = "periods?"
_DAMPING = "(modal)?(damping|damp|zeta|xi|ζ|ξ)(ratio|factor)?(percent|pct)?"
_MODE = "(mode|modes|no|nr|number|index|id|order)(no|nr|number|id)?"
_CHANNEL = "(channel|sensor|dof)(name|id)?"
_NODE = "(node|point)(name|id|number|no|nr)?"
_PARTS = {
    "size": "amplitude|amp|magnitude|mag|abs|value|shape|phi|real|re|displacement",
    "imaginary": "imaginary|imag|im",
    "phase": "(phase|angle)(deg|rad)?",
}
_HIGHEST_FRACTION = 0.3
"""Where most damping ratios exceed this and no unit is given, they are percentages."""


@dataclass(frozen=True)
class Listed:
    """A mode to compare. An estimate that came without an interval has one of no width.

    `shape` is by channel, and `motion` by the name or number of a point, in x, y and z.
    """

    position: int  # in its list, from 0
    frequency_hz: Estimate
    damping_ratio: Estimate | None
    shape: dict[str, complex] = field(default_factory=dict)
    motion: dict[str, Array] = field(default_factory=dict)


def exact(value: float) -> Estimate:
    return Estimate(float(value), float(value), float(value))


def read_mode_table(source: Any, channels: Sequence[str]) -> tuple[list[Listed], list[str]]:
    """The oscillations in a table, with their shapes on any of `channels`; and warnings."""
    sheets = [_with_modes_in_rows(sheet) for sheet in read_sheets(source, _is_header)]
    sheet = next((x for x in sheets if x.columns(f"{_FREQUENCY}|{_PERIOD}")), None)
    if sheet is None:
        name = sheets[0].source if sheets else source
        raise InputError(
            f"{name} has no column of frequencies. A table of modes has frequency_hz, and may "
            "have damping_ratio and a column for each channel"
        )
    notes: list[str] = []
    dampings = _dampings(sheet, notes)
    frequencies = _frequencies(sheet, dampings)
    shapes, motions = _shapes(sheet, channels), _motions(sheet)
    long = sheet.columns(f"{_CHANNEL}|{_NODE}")
    names = sheet.texts(sheet.column(_MODE) or 0 if sheet.columns(_MODE) else None)
    background = sheet.texts(sheet.column("background"))
    kinds = sheet.texts(sheet.column("kind"))
    modes: dict[Any, Listed | None] = {}
    label: Any = None
    for row, hz in enumerate(frequencies):
        label = (names[row] or (hz.value if hz else label)) if long else row
        if label not in modes:
            swings = hz and background[row].lower() != "true" and kinds[row] != "sinusoid"
            modes[label] = Listed(len(modes), hz, dampings[row]) if hz and swings else None
        if mode := modes[label]:
            mode.shape.update(shapes[row])
            mode.motion.update(motions[row])
    return [mode for mode in modes.values() if mode], notes


def _is_header(cells: Sequence[str]) -> bool:
    named = any(re.fullmatch(f"{_FREQUENCY}|{_PERIOD}", key(cell)) for cell in cells)
    numbers = [cell for cell in cells[1:] if cell.strip() and number(cell) is not None]
    return named and all(cell.strip().isdecimal() for cell in numbers) and not (
        numbers and len(numbers) == len(cells) - 1 and cells[1].strip() not in ("0", "1")
    )  # fmt: skip


def _with_modes_in_rows(sheet: Sheet) -> Sheet:
    firsts = sheet.texts(0)
    if sheet.header or not any(re.fullmatch(_FREQUENCY, key(cell)) for cell in firsts):
        return sheet
    columns = list(zip(*(cells for _, cells in sheet.rows), strict=True))
    start = next(i for i, cell in enumerate(firsts) if re.fullmatch(_FREQUENCY, key(cell)))
    keep = [i for i in range(len(firsts)) if i >= start or _value(columns[1][i]) is not None]
    rows = [(n, [column[i] for i in keep]) for n, column in enumerate(columns[1:], 2)]
    return Sheet(f"{sheet.source}, on its side", [firsts[i] for i in keep], rows)


def _estimates(sheet: Sheet, column: int | None, scale: float) -> list[Estimate | None]:
    if column is None:
        return [None] * len(sheet.rows)
    values = np.array(sheet.numbers(column))
    name = re.escape(key(sheet.header[column]))
    ends = [np.array(sheet.numbers(sheet.column(name + end))) for end in ("low", "high")]
    table = scale * np.column_stack([values, *(np.where(np.isnan(x), values, x) for x in ends)])
    return [None if np.isnan(row[0]) else Estimate(*row) for row in table.tolist()]


def _dampings(sheet: Sheet, notes: list[str]) -> list[Estimate | None]:
    if (column := sheet.column(_DAMPING)) is None:
        return [None] * len(sheet.rows)
    title, sizes = sheet.header[column], np.abs(sheet.numbers(column))
    percent = bool(re.search("%|percent|pct", " ".join([title.lower(), *sheet.texts(column)])))
    sizes = sizes[np.isfinite(sizes)]
    ours = title == "damping_ratio" and sheet.columns("dampingratiolow")
    if not (percent or ours) and len(sizes):
        percent = bool(sizes.max() >= 1 or np.median(sizes) > _HIGHEST_FRACTION)
        notes += [f"The column {title} was taken to be in percent."] * percent
    return _estimates(sheet, column, 0.01 if percent else 1.0)


def _frequencies(sheet: Sheet, dampings: Sequence[Estimate | None]) -> list[Estimate | None]:
    """Damped, in Hz."""
    if (column := sheet.column(_FREQUENCY)) is None:
        return [exact(1 / x) if x > 0 else None for x in sheet.numbers(sheet.column(_PERIOD))]
    title = sheet.header[column].lower()
    angular = "rad" in title or (key(title) in ("omega", "omegan", "wn") and "hz" not in title)
    scale = 1 / (2 * np.pi) if angular else 1e3 if "khz" in title else 1.0
    natural, found = re.fullmatch(_NATURAL, key(title)), []
    for hz, damping in zip(_estimates(sheet, column, scale), dampings, strict=True):
        if hz and natural and damping and abs(damping.value) < 1:
            factor = (1 - damping.value**2) ** 0.5
            hz = replace(hz, **{name: factor * x for name, x in vars(hz).items()})
        found.append(hz if hz and hz.value > 0 else None)
    return found


def _shapes(sheet: Sheet, channels: Sequence[str]) -> list[dict[str, complex]]:
    """Each row's entries, by channel."""
    if (named := sheet.column(_CHANNEL)) is not None:
        values = _entries(sheet, {part: sheet.column(form) for part, form in _PARTS.items()})
        known = {x.casefold(): x for x in channels} | {x: x for x in channels}
        cells = [cell.removeprefix("'") for cell in sheet.texts(named)]
        return [
            {known.get(cell) or known.get(cell.casefold(), cell): value}
            if np.isfinite(value)
            else {}
            for cell, value in zip(cells, values, strict=True)
        ]
    columns: dict[str, dict[str, int | None]] = {}
    for column, title in enumerate(sheet.header):
        if found := _channel_and_part(title.removeprefix("'"), channels):
            columns.setdefault(found[0], {}).setdefault(found[1], column)
    table = {name: _entries(sheet, parts) for name, parts in columns.items()}
    return [
        {name: x[row] for name, x in table.items() if np.isfinite(x[row])}
        for row in range(len(sheet.rows))
    ]


def _channel_and_part(title: str, channels: Sequence[str]) -> tuple[str, str] | None:
    """From a title such as "roof", "phase_deg roof" or "roof_im"."""
    if title in channels:
        return title, "size"
    for name in sorted(channels, key=len, reverse=True):
        if name_and_unit(title)[0].casefold() == name.casefold():
            return name, "size"
        before, found, after = title.casefold().rpartition(name.casefold())
        if title.casefold().startswith(name.casefold()) and before:
            before, after = "", title[len(name) :]
        for part, form in _PARTS.items() if found else ():
            if re.fullmatch(form, key(before + after)):
                return name, part
    return None


def _entries(sheet: Sheet, parts: dict[str, int | None]) -> Array:
    """Complex numbers, from one column or from two. NaN where blank."""
    values = [_value(text) for text in sheet.texts(parts.get("size"))]
    if None in values:
        row = values.index(None)
        raise sheet.fault(row, f"{sheet.texts(parts['size'])[row]!r} is not a number")
    imaginary, phase = (np.nan_to_num(sheet.numbers(parts.get(x))) for x in ("imaginary", "phase"))
    column = parts.get("phase")
    turn = phase if column is not None and "rad" in sheet.header[column] else np.radians(phase)
    return (np.array(values) + 1j * imaginary) * np.exp(1j * turn)


def _value(text: str) -> complex | None:
    if not re.search(r"[\d.][ij]\)?$", text):
        return number(text)
    try:
        return complex(text.replace(" ", "").replace("i", "j").replace(",", "."))
    except ValueError:
        return None


def _motions(sheet: Sheet) -> list[dict[str, Array]]:
    """Each row's motion of a point, as a finite-element program lists it."""
    axes = [sheet.column(f"(u|d|t|phi){letter}|(u|t){n}") for n, letter in enumerate("xyz", 1)]
    if (node := sheet.column(_NODE)) is None or axes == [None] * 3:
        return [{} for _ in sheet.rows]
    vectors = np.nan_to_num([_entries(sheet, {"size": column}) for column in axes]).T
    return [{name: x} for name, x in zip(sheet.texts(node), vectors, strict=True)]
