"""Where the sensors are, and how their readings combine into the motion of points."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ident.arrays import Array

_NODE_AND_AXIS = re.compile(r"(\d{1,9})([+-])([XYZ])\b")
_LENGTHS = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254, "ft": 0.3048}
_RATES = {"": 0, "/s": 1, "s-1": 1, "/s2": 2, "/s/s": 2, "s-2": 2}
_G = 9.80665
_MOTIONS = {
    length + per: (float(metres), order)
    for length, metres in _LENGTHS.items()
    for per, order in _RATES.items()
} | {"g": (_G, 2), "mg": (_G / 1e3, 2), "ug": (_G / 1e6, 2), "gal": (0.01, 2), "ips": (0.0254, 1)}
"""Each unit of motion in metres, and how many times it is differentiated."""
_DISTINCT = 0.03
"""Directions that differ by less than about twice this, in radians, count as one."""
_BETWEEN_UNITS = (1000, 100, 10, 25.4, 0.0254, 0.3048, 12)
_NEAR = 0.05
"""How far another program's node may lie from a sensor, over the size of the structure."""


class Sensor(NamedTuple):
    point: int
    direction: tuple[float, float, float]  # of unit length
    unit: str = ""  # where the geometry gives one


@dataclass(frozen=True, eq=False)
class Geometry:
    """The points of a structure, the lines between them, and its sensors.

    Attributes:
        names: One a point.
        numbers: Each point's node number in a universal file.
        positions: Points by x, y, z. NaN where only the numbers are known.
        lines: Pairs of points, as positions in `names`.
        sensors: For each channel that has a place, its point and direction.
    """

    names: tuple[str, ...]
    numbers: Array
    positions: Array
    lines: Array
    sensors: Mapping[str, Sensor]

    @property
    def measured(self) -> Array:
        """The points that have a sensor."""
        return np.unique([sensor.point for sensor in self.sensors.values()]).astype(int)

    def motion(self, shape: Array, channels: Sequence[str], factors: Array) -> Array:
        """Points by x, y, z: the least motion that gives each sensor its reading.

        Sensors at one point may lie at any angles. Where there are more than directions, the
        readings are fitted by least squares. `factors` come from `to_common_unit`.
        """
        readings: dict[int, list[tuple[Any, complex]]] = {}
        for name, value in zip(channels, shape * factors, strict=True):
            if sensor := self.sensors.get(name):
                readings.setdefault(sensor.point, []).append((sensor.direction, value))
        motion = np.zeros((len(self.names), 3), complex)
        for point, pairs in readings.items():
            directions, values = zip(*pairs, strict=True)
            motion[point] = np.linalg.pinv(directions, _DISTINCT) @ values
        return motion

    def to_common_unit(self, channels: Sequence[str], units: Sequence[str], pole: complex) -> Array:
        """What turns each channel's entry in a mode's shape into the first sensor's unit.

        A velocity is the displacement times the pole. Entries in other units stay as they are.
        """
        kinds = [
            unit_of_motion(self.sensors[name].unit or unit) if name in self.sensors else None
            for name, unit in zip(channels, units, strict=True)
        ]
        metres, order = next(filter(None, kinds), (1.0, 0))
        return np.array(
            [x[0] / metres * pole ** (order - x[1]) if x else 1 for x in kinds], complex
        )

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"sensors": {name: x._asdict() for name, x in self.sensors.items()}}

    @staticmethod
    def from_dict(content: dict[str, Any]) -> "Geometry":
        sensors = content["sensors"].items()
        return Geometry(
            tuple(content["names"]),
            np.array(content["numbers"], int),
            np.array(content["positions"], float),
            np.array(content["lines"], int).reshape(-1, 2),
            {name: Sensor(x["point"], tuple(x["direction"]), x["unit"]) for name, x in sensors},
        )


def node_and_direction(channel: str) -> tuple[int, Array] | None:
    """What a name such as 12+Z says, as the channels of a universal file are named."""
    if not (match := _NODE_AND_AXIS.match(channel)):
        return None
    return int(match[1]), np.eye(3)["XYZ".index(match[3])] * float(match[2] + "1") + 0.0


def with_every_channel(
    geometry: Geometry | None, channels: Sequence[str], axis: int = 0
) -> Geometry:
    """The geometry with a node for each channel that it does not place, for a universal file.

    A name such as 12+Z gives node and direction. Other channels lie along `axis` at nodes of their
    own, numbered in order after all the others.
    """
    given = geometry or Geometry((), np.empty(0, int), np.empty((0, 3)), np.empty((0, 2), int), {})
    names, numbers, sensors = list(given.names), given.numbers.tolist(), dict(given.sensors)
    named = {} if geometry else {x: place for x in channels if (place := node_and_direction(x))}
    spare = max([*numbers, *(node for node, _ in named.values())], default=0)
    for channel in channels:
        if channel in sensors:
            continue
        spare += channel not in named
        node, direction = named.get(channel, (spare, np.eye(3)[axis]))
        if node not in numbers:
            numbers.append(node)
            names.append(str(node) if channel in named else channel)
        sensors[channel] = Sensor(numbers.index(node), tuple(direction.tolist()))
    nowhere = np.full((len(names) - len(given.names), 3), np.nan)
    positions = np.vstack([given.positions, nowhere])
    return Geometry(tuple(names), np.array(numbers), positions, given.lines, sensors)


def at_sensors(
    geometry: Geometry, nodes: Collection[str], positions: Mapping[str, Array]
) -> tuple[dict[str, str], list[str]]:
    """Which of another program's nodes stands for each channel, and warnings.

    Where both sides have positions, it is the nearest node, in whichever usual unit of length
    fits. Otherwise it has the point's name or number.
    """
    points, notes = geometry.measured.tolist(), []
    labels = {i: (geometry.names[i], str(geometry.numbers[i])) for i in points}
    found = {i: x for i in points for x in reversed(labels[i]) if x in nodes}
    placed = [i for i in points if np.isfinite(geometry.positions[i]).all()]
    others = [name for name in positions if name in nodes]
    if placed and others:
        near = _nearest(geometry, placed, {name: positions[name] for name in others}, found)
        if 2 * len(near) > len(placed):
            found = {i: x for i, x in found.items() if i not in placed} | near
        else:
            notes.append("The two geometries do not coincide, so nodes were paired by number.")
    channels = {name: found[x.point] for name, x in geometry.sensors.items() if x.point in found}
    return channels, notes


def _nearest(
    geometry: Geometry, points: list[int], nodes: dict[str, Array], namesakes: dict[int, str]
) -> dict[int, str]:
    """Nodes may coincide, so a point's namesake wins a tie."""
    names, places = list(nodes), np.array(list(nodes.values()))
    size = np.linalg.norm(np.nanmax(geometry.positions, 0) - np.nanmin(geometry.positions, 0))
    best: dict[int, str] = {}
    least = np.inf
    for ratio in [1, *(x**sign for x in _BETWEEN_UNITS for sign in (1, -1))]:
        gaps = np.array(
            [np.linalg.norm(places * ratio - geometry.positions[i], axis=1) for i in points]
        )
        for row, point in enumerate(points):
            if namesakes.get(point) in nodes:
                gaps[row, names.index(namesakes[point])] -= 1e-5 * size
        if (typical := np.minimum(gaps.min(axis=1), _NEAR * size).mean()) < least / 2:
            close = zip(points, gaps.argmin(axis=1), gaps.min(axis=1), strict=True)
            best, least = {i: names[j] for i, j, gap in close if gap <= _NEAR * size}, typical
        if least <= 1e-4 * size:
            break
    return best


def unit_of_motion(unit: str) -> tuple[float, int] | None:
    """A unit's length in metres, and 0, 1 or 2 for displacement, velocity or acceleration."""
    plain = unit.casefold().translate(str.maketrans("²⁻¹μ", "2-1u", " ^*·()")).replace("sec", "s")
    return _MOTIONS.get(plain)
