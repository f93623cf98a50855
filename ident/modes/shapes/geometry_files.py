"""`read_geometry`: from tables and universal files to a geometry on the records' channels."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.modes.shapes import universal
from ident.modes.shapes.geometry import Geometry, Sensor, node_and_direction
from ident.modes.shapes.geometry_tables import Line, Row, is_header, rows_and_lines
from ident.modes.shapes.sheets import read_sheets
from ident.records.vocabulary import name_and_unit
from ident.text import counted, listing


class Wiring(NamedTuple):
    """One set-up: its label, and from each channel's name in its file to that in the result."""

    label: str
    sensors: dict[str, str]


def read_geometry(sources: Any, setups: Sequence[Wiring]) -> tuple[Geometry | None, list[str]]:
    """The geometry in a file, a folder, a DataFrame or a list of them, and warnings."""
    if sources is None:
        return None, []
    built, lines = _Builder(), []
    tables: dict[str, list[Row]] = {}
    for source in _files(sources):
        if universal.is_universal(source):
            lines += built.add_mesh(universal.read_mesh(source), str(source))
            continue
        for sheet in read_sheets(source, is_header):
            rows, more = rows_and_lines(sheet)
            lines += more
            tables[sheet.source] = tables.get(sheet.source, []) + rows
    everything = [row for rows in tables.values() for row in rows]
    for row in everything:
        if row.position is not None:
            built.point_of(row)
    with_sensors = {name: x for name, rows in tables.items() if (x := _sensor_rows(rows))}
    notes: list[str] = []
    for name, among in _setups_of_tables(with_sensors, setups, notes).items():
        for row, sensor in _matched(with_sensors[name], among, notes):
            built.add_sensor(sensor, row)
    channels = list(dict.fromkeys(x for setup in setups for x in setup.sensors.values()))
    built.add_sensors_by_name(channels)
    if not built.sensors:
        given = listing(row.channels[0] for rows in with_sensors.values() for row in rows)
        raise InputError(
            f"the geometry places none of the channels {listing(channels)}: it has "
            + (given or "no sensor. It needs a table of channel, x, y, z, dx, dy, dz")
        )
    if unplaced := [name for name in channels if name not in built.sensors]:
        notes.append(f"The geometry has no place for {listing(unplaced)}, which are not drawn.")
    return built.finished(lines, everything), notes


def _files(sources: Any) -> Iterator[Any]:
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if hasattr(source, "to_csv"):
            yield source
        elif not isinstance(source, str | os.PathLike):
            raise InputError("a geometry is a file, a folder or a DataFrame, or a list of them")
        elif Path(source).is_dir():
            files = [x for x in Path(source).iterdir() if x.is_file()]
            files = [x for x in files if not re.match(r"[.~]|readme|licen", x.name.lower())]
            yield from sorted(files, key=lambda x: (_last_number(x.name) or 0, x.name))
        elif Path(source).exists():
            yield Path(source)
        else:
            raise InputError(f"the geometry {source} does not exist")


def _sensor_rows(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if any(row.channels)]


def _last_number(name: str) -> int | None:
    digits = re.findall(r"\d+", Path(name).stem)
    return int(digits[-1]) if digits else None


def _setups_of_tables(
    tables: dict[str, list[Row]], setups: Sequence[Wiring], notes: list[str]
) -> dict[str, Sequence[Wiring]]:
    """The set-ups that each table of sensors speaks of.

    Tables that list the same channels are one for each set-up. They are paired by the numbers
    that end their names, and then in order.
    """
    cells = [x for rows in tables.values() for x in {row.channels[0] for row in rows}]
    if len(cells) == len(set(cells)) or any(row.setup for x in tables.values() for row in x):
        return dict.fromkeys(tables, setups)
    paired: dict[str, Sequence[Wiring]] = {}
    left = []
    for setup in setups:
        number = _last_number(f"{setup.label}.")
        alike = [x for x in tables if number is not None and _last_number(x) == number]
        if len(alike) == 1 and alike[0] not in paired:
            paired[alike[0]] = [setup]
        else:
            left.append(setup)
    spare = [name for name in tables if name not in paired]
    if left and len(left) != len(spare):
        raise InputError(
            f"the geometry has {len(tables)} tables of the same channels, for "
            f"{counted(len(setups), 'set-up')}. Give --geometry once for each file that applies"
        )
    paired |= {name: [setup] for name, setup in zip(spare, left, strict=False)}
    pairs = (f"{Path(name).name} for {setup.label}" for name, (setup,) in paired.items())
    notes.append(f"Took the sensors from {listing(pairs)}.")
    return paired


def _matched(rows: list[Row], setups: Sequence[Wiring], notes: list[str]) -> list[tuple[Row, str]]:
    """Rows with their channels, by whichever column and way of counting places the most."""
    trials = [
        (first, [(row, x) for row in rows for x in _sensors(row, column, first, setups)])
        for first in (None, 0, 1)
        for column in range(min(len(row.channels) for row in rows))
    ]
    first, best = max(trials, key=lambda trial: len({sensor for _, sensor in trial[1]}))
    if first == 1:
        notes.append("The geometry's channel numbers were taken to start at 1.")
    return best


def _sensors(row: Row, column: int, first: int | None, setups: Sequence[Wiring]) -> set[str]:
    """The channels that a cell names or, with `first`, numbers from there."""
    cell, found = row.channels[column], set()
    if first is None and any(cell in x.sensors.values() for x in setups) and not row.setup:
        return {cell}
    for setup in _named_setups(row, setups):
        names = list(setup.sensors)
        if first is None:
            plain = name_and_unit(cell)[0].casefold()
            alike = [cell] if cell in names else [x for x in names if x.casefold() == plain]
        elif not cell.isdecimal():
            alike = []
        elif all(re.fullmatch(r"ch\d+", name) for name in names):
            alike = [x for x in names if x == f"ch{int(cell) - first}"]
        else:
            alike = [x for i, x in enumerate(names, first) if i == int(cell)]
        found |= {setup.sensors[name] for name in alike[:1]}
    if len(found) > 1 and first is None:
        raise InputError(
            f"{row.where}: {cell} is another sensor in each set-up. Add a setup column, or "
            f"write {listing(sorted(found), 2)}"
        )
    return found if len(found) == 1 else set()


def _named_setups(row: Row, setups: Sequence[Wiring]) -> Sequence[Wiring]:
    """By label, by the number that ends a label, or by position from 1."""
    if row.setup.casefold() in ("", "all", "*"):
        return setups
    if named := [x for x in setups if x.label in (row.setup, Path(row.setup).stem)]:
        return named
    numbers = [_last_number(f"{x.label}.") for x in setups]
    if None in numbers or len(set(numbers)) < len(numbers):
        numbers = list(range(1, len(setups) + 1))
    return [x for x, number in zip(setups, numbers, strict=True) if str(number) == row.setup]


@dataclass
class _Builder:
    names: list[str] = field(default_factory=list)
    positions: list[Array] = field(default_factory=list)
    by_name: dict[str, int] = field(default_factory=dict)
    by_position: dict[tuple[float, ...], int] = field(default_factory=dict)
    axes: dict[int, Array] = field(default_factory=dict)
    sensors: dict[str, Sensor] = field(default_factory=dict)

    def add_mesh(self, mesh: universal.Mesh, source: str) -> list[Line]:
        if not mesh.positions:
            raise InputError(f"{source} holds no nodes (dataset 15 or 2411)")
        for node, position in mesh.positions.items():
            point = self.point_of(Row(source, (), "", str(node), position, None, ""))
            self.axes[point] = mesh.axes.get(node, np.eye(3))
        known = [ends for ends in mesh.lines if all(x in mesh.positions for x in ends)]
        return [Line(source, str(first), str(second)) for first, second in known]

    def point_of(self, row: Row) -> int:
        """The row's point, added if it is new. Rows that name none share a point by position."""
        if row.point in self.by_name:
            point = self.by_name[row.point]
            if row.position is not None and not np.allclose(row.position, self.positions[point]):
                raise InputError(f"{row.where}: point {row.point} is already somewhere else")
            return point
        if row.position is None:
            what = f"point {row.point}" if row.point else "the sensor"
            raise InputError(f"{row.where}: {what} has no x, y and z, here or in another table")
        place = tuple(row.position.tolist())
        if not row.point and place in self.by_position:
            return self.by_position[place]
        point = len(self.names)
        self.names.append(row.point or next(filter(None, row.channels), f"point {point + 1}"))
        self.positions.append(row.position)
        self.by_position.setdefault(place, point)
        if row.point:
            self.by_name[row.point] = point
        return point

    def add_sensor(self, name: str, row: Row) -> None:
        if row.direction is None:
            raise InputError(f"{row.where}: {name} has no direction; give dx, dy and dz")
        sensor = Sensor(self.point_of(row), tuple(row.direction.tolist()), row.unit)
        earlier = self.sensors.setdefault(name, sensor)
        if earlier.point != sensor.point or row.direction @ earlier.direction < 0.999:
            raise InputError(
                f"{row.where}: {name} already has another place or direction. If it moved between "
                "set-ups, name the channels that stayed with --reference"
            )

    def add_sensors_by_name(self, channels: Sequence[str]) -> None:
        for name in channels:
            node, direction = node_and_direction(name) or ("", np.zeros(3))
            if name not in self.sensors and str(node) in self.by_name:
                point = self.by_name[str(node)]
                turned = direction @ self.axes.get(point, np.eye(3))
                self.sensors[name] = Sensor(point, tuple(turned.tolist()))

    def finished(self, lines: Sequence[Line], rows: Sequence[Row]) -> Geometry:
        """A line's end is a point, a channel, or failing those the number of a row from 1."""
        placed = [row for row in rows if row.position is not None or row.point in self.by_name]
        known = {} if self.by_name else {str(n): self.point_of(x) for n, x in enumerate(placed, 1)}
        known |= {name: self.point_of(row) for row in placed for name in row.channels if name}
        known |= {name: sensor.point for name, sensor in self.sensors.items()} | self.by_name
        pairs = set()
        for line in lines:
            where, *ends = line
            if unknown := [end for end in ends if end not in known]:
                if len(unknown) == 2 and line.may_be_header:
                    continue
                raise InputError(f"{where}: a line ends at {unknown[0]!r}, which is not a point")
            pairs.add(tuple(sorted(known[end] for end in ends)))
        own = [int(x) if re.fullmatch(r"[1-9][0-9]{0,8}", x) and x in self.by_name else 0
               for x in self.names]  # fmt: skip
        spare = max(own) + np.cumsum(np.equal(own, 0))
        return Geometry(
            tuple(self.names),
            np.where(own, own, spare),
            np.array(self.positions),
            np.array(sorted(x for x in pairs if x[0] != x[1]), int).reshape(-1, 2),
            self.sensors,
        )
