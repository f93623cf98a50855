"""Nodes, lines and modes in universal files, through pyuff."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.modes.shapes.geometry import Geometry

_NORMAL, _COMPLEX, _SECOND_ORDER = 2, 3, 7
"""The analysis types that hold modes."""
_CYLINDRICAL, _SPHERICAL = 1, 2
_LONGEST_TRACE = 83
"""Lines in one dataset 82, which holds 250 entries."""
_BEAMS = range(11, 33)
_SOLID_EDGES = {
    111: "01 12 20 03 13 23",
    112: "01 12 20 34 45 53 03 14 25",
    115: "01 12 23 30 45 56 67 74 04 15 26 37",
}
Dataset = dict[str, Any]


class NodalMode(NamedTuple):
    """`damping_ratio` is NaN where the file gives none. `motion` is by node number, in x, y, z."""

    frequency_hz: float
    damping_ratio: float
    motion: dict[str, Array]


@dataclass(frozen=True)
class Mesh:
    """By node number: positions, and each node's own x, y and z as rows where those are turned."""

    positions: dict[int, Array]
    axes: dict[int, Array]
    lines: list[tuple[int, int]]


def is_universal(source: Any) -> bool:
    if not isinstance(source, str | Path) or not Path(source).is_file():
        return False
    with Path(source).open("rb") as file:
        lines = [line.strip() for line in file.read(400).lstrip().splitlines()]
    return len(lines) > 1 and lines[0] == b"-1" and lines[1][:2].isdigit()


def read_mesh(path: str | Path) -> Mesh:
    """Datasets 15 and 2411 (nodes), 18 and 2420 (their axes), 82 (lines) and 2412 (elements)."""
    with _reading(path):
        systems = _coordinate_systems(_datasets(path, 18, 2420))
        mesh = Mesh({}, {}, [])
        for nodes in _datasets(path, 15, 2411):
            columns = (nodes[x] for x in ("node_nums", "def_cs", "disp_cs", "x", "y", "z"))
            for node, defining, moving, *place in zip(*columns, strict=True):
                own = systems.get(int(defining)) if nodes["type"] == 15 else None
                mesh.positions[int(node)] = own.to_global(place) if own else np.array(place)
                if int(moving) in systems:
                    mesh.axes[int(node)] = systems[int(moving)].axes_at(mesh.positions[int(node)])
        for trace in _datasets(path, 82):
            mesh.lines.extend(x for x in pairwise(map(int, trace["nodes"])) if all(x))
        for elements in _datasets(path, 2412, optional=True):
            mesh.lines.extend(_edges(elements))
        return mesh


def read_modes(path: str | Path, mesh: Mesh) -> list[NodalMode]:
    """Real and complex modes from datasets 55 and 2414, turned from each node's axes to x, y, z."""
    modes = []
    with _reading(path):
        for each in _datasets(path, 55, 2414):
            nodal = each.get("dataset_location", 1) == 1
            vector = each.get("data_ch", each.get("data_characteristic")) not in (4, 5)
            if each["analysis_type"] in (_NORMAL, _COMPLEX, _SECOND_ORDER) and nodal and vector:
                hz, damping, values = (_from_55 if each["type"] == 55 else _from_2414)(each)
                motion = {
                    str(int(node)): value @ mesh.axes.get(int(node), np.eye(3))
                    for node, value in zip(each["node_nums"], values, strict=True)
                }
                modes.append(NodalMode(hz, damping, motion))
    return modes


def write_modes(
    path: Path, geometry: Geometry, modes: Iterable[tuple[int, complex, Array]]
) -> None:
    """The nodes and lines, then for each (number, pole, motion) a complex mode in dataset 55."""
    import pyuff

    placed, measured = np.isfinite(geometry.positions).all(axis=1), geometry.measured
    datasets: list[Dataset] = []
    if placed.any():
        x, y, z = geometry.positions[placed].T
        datasets.append({"type": 15, "node_nums": geometry.numbers[placed], "x": x, "y": y, "z": z})
    for first in range(0, len(geometry.lines), _LONGEST_TRACE):
        ends = geometry.numbers[geometry.lines[first : first + _LONGEST_TRACE]]
        trace = np.pad(ends, [(0, 0), (0, 1)]).ravel()[:-1]  # a zero lifts the pen
        datasets.append({"type": 82, "trace_num": first // _LONGEST_TRACE + 1, "nodes": trace})
    for number, pole, motion in modes:
        hz, damping = _frequency_and_damping(pole)
        values = np.round(motion[measured] / (np.abs(motion).max() or 1), 12)
        datasets.append(
            {"type": 55, "id1": f"Mode {number}: {hz:.6g} Hz, damping {100 * damping:.4g}%"}
            | {"id2": "Unscaled: the largest entry has size 1", "analysis_type": _COMPLEX}
            | {"data_ch": 2, "spec_data_type": 8, "load_case": 1, "mode_n": number, "eig": pole}
            | {"node_nums": geometry.numbers[measured]}
            | dict(zip(("r1", "r2", "r3"), values.T, strict=True))
        )
    path.write_bytes(b"")
    if datasets:
        pyuff.UFF(str(path)).write_sets(datasets)


@contextmanager
def _reading(path: str | Path) -> Iterator[None]:
    try:
        yield
    except (InputError, OSError):
        raise
    except (ValueError, KeyError, IndexError) as error:
        raise InputError(f"{path} is a damaged universal file: {error}") from None


def _datasets(path: str | Path, *types: int, optional: bool = False) -> Iterator[Dataset]:
    import pyuff

    file = pyuff.UFF(str(path))
    for position in np.flatnonzero(np.isin(file.get_set_types(), types)).tolist():
        try:
            yield file.read_sets(position)
        except Exception:  # pyuff raises nothing more specific
            if not optional:
                kind = file.get_set_types()[position]
                raise InputError(
                    f"{path}: dataset {position + 1}, of type {kind}, is damaged or in a form that "
                    "pyuff cannot read, such as complex modes with rotations"
                ) from None


def _frequency_and_damping(pole: complex) -> tuple[float, float]:
    return abs(pole.imag) / (2 * np.pi), -pole.real / (abs(pole) or 1)


def _damped(natural_hz: float, damping: float) -> tuple[float, float]:
    """A normal mode's damping of zero means that none was computed."""
    known = 0 < damping < 1
    return (natural_hz * (1 - damping**2) ** 0.5, damping) if known else (natural_hz, np.nan)


def _from_55(dataset: Dataset) -> tuple[float, float, Array]:
    values = np.column_stack([dataset[name] for name in ("r1", "r2", "r3")])
    if dataset["analysis_type"] == _NORMAL:
        return *_damped(dataset["freq"], dataset.get("modal_damp_vis", 0)), values
    return *_frequency_and_damping(dataset["eig"]), values


def _from_2414(dataset: Dataset) -> tuple[float, float, Array]:
    values = np.array(dataset["data_at_node"])
    if dataset["data_type"] in (5, 6):
        values = values[:, 0::2] + 1j * values[:, 1::2]
    if dataset["analysis_type"] == _NORMAL:
        return *_damped(dataset["record12_field2"], dataset["record12_field5"]), values[:, :3]
    pole = complex(dataset["record13_field1"], dataset["record13_field2"])
    return *_frequency_and_damping(pole), values[:, :3]


def _edges(elements: dict[Any, Any]) -> Iterator[tuple[int, int]]:
    """Of beams, of faces, and of solids that have no nodes between their corners."""
    for kind, members in elements.items():
        for member in members if isinstance(kind, int) else []:
            nodes = member["nodes_nums"]
            if kind in _SOLID_EDGES:
                yield from (
                    (nodes[int(x[0])], nodes[int(x[1])]) for x in _SOLID_EDGES[kind].split()
                )
            elif kind < 100:
                yield from pairwise(nodes if kind in _BEAMS else [*nodes, nodes[0]])


@dataclass(frozen=True)
class _System:
    """A coordinate system. The rows of `axes` are its x, y and z, and angles are in degrees."""

    kind: int
    origin: Array
    axes: Array

    def to_global(self, place: Any) -> Array:
        r, first, second = place[0], np.radians(place[1]), np.radians(place[2])
        if self.kind == _CYLINDRICAL:
            place = [r * np.cos(first), r * np.sin(first), place[2]]
        elif self.kind == _SPHERICAL:
            flat = r * np.sin(first)
            place = [flat * np.cos(second), flat * np.sin(second), r * np.cos(first)]
        return self.origin + place @ self.axes

    def axes_at(self, position: Array) -> Array:
        if self.kind not in (_CYLINDRICAL, _SPHERICAL):
            return self.axes
        x, y, z = self.axes @ (position - self.origin)
        turn, tilt = np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)
        out, up = np.array([np.cos(turn), np.sin(turn), 0]), np.eye(3)[2]
        if self.kind == _CYLINDRICAL:
            return np.array([out, np.cross(up, out), up]) @ self.axes
        radial = np.sin(tilt) * out + np.cos(tilt) * up
        around = np.cross(up, out)
        return np.array([radial, np.cross(around, radial), around]) @ self.axes


def _coordinate_systems(datasets: Iterable[Dataset]) -> dict[int, _System]:
    systems: dict[int, _System] = {}
    for each in datasets:
        if each["type"] == 2420:
            columns = (each[name] for name in ("CS_sys_labels", "CS_types", "CS_matrices"))
            for label, kind, rows in zip(*columns, strict=True):
                systems[label] = _System(kind, rows[3], rows[:3])
            continue
        names = ("cs_num", "cs_type", "ref_cs_num", "ref_o", "x_point", "xz_point")
        for label, kind, within, *points in zip(*(each[x] for x in names), strict=True):
            outer = systems.get(int(within))
            origin, on_x, in_xz = (outer.to_global(x) if outer else x for x in points)
            y = np.cross(in_xz - origin, on_x - origin)
            axes = np.array([on_x - origin, y, np.cross(on_x - origin, y)])
            axes /= np.linalg.norm(axes, axis=1, keepdims=True)
            systems[int(label)] = _System(int(kind), origin, axes)
    return systems
