"""What the rows of a geometry's tables say: points, sensors and lines.

A table is known by its header. With none, seven columns are `channel, x, y, z, dx, dy, dz`, four
are `point, x, y, z`, and two are the ends of a line.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.modes.shapes.sheets import Sheet, key
from ident.records.text.numerals import number

_ID = "(name|id|label|number|num|nr|no)?"
_CHANNEL = f"(channel|chan|ch|sensor|signal|dof)s?{_ID}"
_POINT = f"(point|node|pt|grid|location|station){_ID}"
_NAME = "name|id|label|tag"
_SETUP = f"(setup|file|run|record|dataset){_ID}"
_PLACE = "(pos|position|coord|coordinate|loc)?{0}(pos|position|coord|coordinate|m|mm|cm)?"
_ALONG = "(d|dir|direction|n|u|v|e|cos){0}|{0}(dir|direction)"
_AXIS = "dir|direction|axis|orientation"
_AZIMUTH, _ELEVATION = "(az|azimuth|angle)(deg|rad)?", "(el|elev|elevation)(deg|rad)?"
_LINKS = "to|lines?(to)?|links?(to)?|connects?(to)?|connectedto|connections?|next|neighbou?rs?"
_END = (
    "(from|to|start|end|begin|first|second)(point|node|channel)?"
    f"|{_POINT}(from|to|start|end|[12abij])|(p|n|end|channel|sensor)[12]"
)
_VECTORS = "|".join(form.format(axis) for form in (_PLACE, _ALONG) for axis in "xyz")
_KNOWN = "|".join([_CHANNEL, _POINT, _NAME, _SETUP, _VECTORS, _AXIS, _AZIMUTH, _ELEVATION, _LINKS])
_HEADERLESS = {7: "channel x y z dx dy dz", 4: "point x y z", 2: "from to"}
_SHAPE = "channel, x, y, z, dx, dy, dz"


class Row(NamedTuple):
    """A point, a sensor or both. What the row does not give is empty or None."""

    where: str  # for messages
    channels: tuple[str, ...]  # each cell that may name its channel
    setup: str
    point: str
    position: Array | None
    direction: Array | None
    unit: str


class Line(NamedTuple):
    where: str
    first: str
    second: str

    @property
    def may_be_header(self) -> bool:
        """As "node1, node2" is, unless there are points of those names."""
        return all(re.fullmatch(_END, key(end)) for end in (self.first, self.second))


def is_header(cells: Sequence[str]) -> bool:
    keys = [key(cell) for cell in cells if cell]
    if any(number(cell) is not None for cell in cells if cell.strip()):
        return False
    ends = [x for x in keys if re.fullmatch(_END, x)]
    names_of_points = all(re.fullmatch(r"(p|n|node|point|sensor|channel)\d", x) for x in ends)
    known = sum(bool(re.fullmatch(_KNOWN, x)) for x in keys)
    return known >= 2 or (len(ends) >= 2 and not (names_of_points and len(keys) == 2))


def rows_and_lines(sheet: Sheet) -> tuple[list[Row], list[Line]]:
    sheet = sheet if sheet.header else _with_usual_header(sheet)
    # Under a wider table, rows of two cells are lines that lack a header.
    short = [x for x in sheet.rows if len(sheet.header) > 2 and all(x[1][:2]) and not any(x[1][2:])]
    if short and not sheet.columns(_END) and sheet.rows[-len(short) :] == short != sheet.rows:
        rows, lines = rows_and_lines(replace(sheet, rows=sheet.rows[: -len(short)]))
        if all(row.position is not None for row in rows):
            return rows, lines + rows_and_lines(Sheet(sheet.source, ["from", "to"], short))[1]
    where = [f"{sheet.source}, row {n}" for n, _ in sheet.rows]
    ends, places = sheet.columns(_END), [sheet.column(_PLACE.format(x)) for x in "xyz"]
    if len(ends) >= 2 and places == [None] * 3:
        return [], list(map(Line, where, sheet.texts(ends[0]), sheet.texts(ends[1])))
    directions = _directions(sheet)
    channels, point = sheet.columns(_CHANNEL), sheet.column(_POINT)
    names = sheet.columns(_NAME) or ([] if sheet.header[0] else [0])
    if channels or any(x is not None for x in directions):
        channels = [*channels, *names] or ([] if point is None else [point])
    elif point is None and names:
        point = names[0]
    if point is None and not channels:
        raise InputError(f"{sheet.source} has no column of channels; a geometry has {_SHAPE}")
    rows = list(
        map(
            Row,
            where,
            [tuple(cells[i] for i in channels) for _, cells in sheet.rows],
            sheet.texts(sheet.column(_SETUP)),
            sheet.texts(point),
            _vectors(sheet, places),
            directions,
            sheet.texts(sheet.column("units?")),
        )
    )
    lines = [
        Line(row.where, row.point or next(iter(row.channels), ""), end.strip())
        for column in sheet.columns(_LINKS)
        for row, cell in zip(rows, sheet.texts(column), strict=True)
        for end in re.split("[;,|]", cell)
        if end.strip()
    ]
    return rows, lines


def _with_usual_header(sheet: Sheet) -> Sheet:
    width = len(sheet.rows[0][1])
    if width not in _HEADERLESS:
        raise sheet.fault(0, f"expected a header such as {_SHAPE}")
    return replace(sheet, header=_HEADERLESS[width].split())


def _vectors(sheet: Sheet, columns: Sequence[int | None]) -> list[Array | None]:
    """None where all three are blank. A column that is absent or a cell that is blank is zero."""
    values = np.array([sheet.numbers(column) for column in columns]).T
    return [None if np.isnan(x).all() else np.nan_to_num(x) for x in values]


def _directions(sheet: Sheet) -> list[Array | None]:
    """Unit vectors, from their components, from an axis such as -y, or from two angles."""
    found = _vectors(sheet, [sheet.column(_ALONG.format(x)) for x in "xyz"])
    columns = [sheet.column(_AZIMUTH), sheet.column(_ELEVATION), None]
    scale = [1 if x is not None and "rad" in sheet.header[x] else np.pi / 180 for x in columns]
    axes = sheet.texts(sheet.column(_AXIS))
    for row, (axis, angles) in enumerate(zip(axes, _vectors(sheet, columns), strict=True)):
        if found[row] is None and angles is not None:
            turn, rise, _ = angles * scale
            flat = np.cos(rise)
            found[row] = np.round([flat * np.cos(turn), flat * np.sin(turn), np.sin(rise)], 15)
        elif found[row] is None and axis:
            found[row] = _axis(sheet, row, axis)
    return [x / np.linalg.norm(x) + 0.0 if x is not None and x.any() else None for x in found]


def _axis(sheet: Sheet, row: int, text: str) -> Array:
    """Letters, or the numbers 1 to 3 that universal files use."""
    plain = text.lower().replace("\u2212", "-").replace(" ", "").lstrip("'")
    if not (match := re.fullmatch(r"([+-]?)u?([xyz123])([+-]?)", plain)):
        raise sheet.fault(row, f"the direction {text!r} is not one of x, y, z, -x, -y, -z")
    return np.eye(3)["xyz123".index(match[2]) % 3] * (-1 if "-" in plain else 1)
