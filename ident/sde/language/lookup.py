"""A model's tables: checking their points, reading them from files, and interpolating."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.names import positions
from ident.records.options import Options
from ident.records.sources import open_table
from ident.text import listing, naming

MOST_POINTS = 2000


class Lookup:
    """A curve through the points (x, y), where x rises and y may hold parameters.

    It is straight between them or, if `smooth`, a cubic spline that is monotone wherever they are.
    Past each end it keeps the last value or, if `extend`, the last slope.
    """

    def __init__(self, x: Sequence[float], y: ca.SX, smooth: bool, extend: bool) -> None:
        self._x, self._smooth, self._extend = np.array(x), smooth, extend
        widths = ca.DM(np.diff(x))
        secants = ca.diff(y) / widths
        self._powers = [y[:-1], secants]
        if smooth:
            slopes = _spline_slopes(self._x, y, secants)
            left, right = slopes[:-1], slopes[1:]
            self._powers[1:] = [
                left,
                (3 * secants - 2 * left - right) / widths,
                (left + right - 2 * secants) / widths**2,
            ]
            secants = slopes
        self._end_slopes = secants[0], secants[-1]

    def __call__(self, at: ca.SX) -> ca.SX:
        first, last = self._x[[0, -1]].tolist()
        within = ca.if_else(at < first, first, ca.if_else(at > last, last, at))
        piece = self._piece(at, self._x[1:-1])
        offset, value = within - ca.dot(piece, self._x[:-1]), ca.SX(0)
        for coefficients in reversed(self._powers):
            value = value * offset + ca.dot(piece, coefficients)
        if self._extend:
            value += ca.if_else(at < first, *self._end_slopes) * (at - within)
        return value

    def around(self, at: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The points on each side of `at`. Past an end, both are that end."""
        piece, padded = self._piece(at, self._x), np.pad(self._x, 1, "edge")
        return ca.dot(piece, padded[:-1]), ca.dot(piece, padded[1:])

    @property
    def ends(self) -> tuple[float, float]:
        return float(self._x[0]), float(self._x[-1])

    @staticmethod
    def _piece(at: ca.SX, edges: Array) -> ca.SX:
        """A 1 for the piece that holds `at`, and 0 for the others. A graph cannot index."""
        return -ca.diff(ca.vertcat(1, *(at >= edge for edge in edges.tolist()), 0))


def _spline_slopes(x: Array, y: ca.SX, secants: ca.SX) -> ca.SX:
    """Those of the not-a-knot spline, limited by Hyman's rule so that it cannot overshoot.

    The limit applies at a turning point too, or the curve would jump as a fitted point moved.
    """
    from scipy.interpolate import CubicSpline

    if y.is_constant():
        slopes = ca.SX(ca.DM(CubicSpline(x, ca.evalf(y).full().ravel())(x, 1)))
    else:
        slopes = ca.DM(CubicSpline(x, np.eye(len(x)))(x, 1)) @ y
    left, right = ca.vertcat(secants[0], secants), ca.vertcat(secants, secants[-1])
    most = 3 * ca.fmin(ca.fabs(left), ca.fabs(right))
    low, high = -most * (ca.fmin(left, right) < 0), most * (ca.fmax(left, right) > 0)
    return ca.fmin(ca.fmax(slopes, low), high)


def inlined(entry: Mapping[str, Any], folder: Path | None = None) -> dict[str, Any]:
    """The table with the points of its `file`, in which `x` and `y` may name the columns.

    The file of a model that is in `folder` must be in that folder too, or below it.
    """
    name = entry["file"]
    if not isinstance(name, str | Path):
        raise InputError("file must be text in quotes.")
    path = Path(folder or "", str(name).replace("\\", "/")).absolute()
    if folder and not path.parent.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"the file {name} must be in the model's own folder, or below it.")
    if not path.is_file():
        raise InputError(f"there is no file {path}.")
    with naming(str(name)):
        columns = [x for x in open_table(path, Options()).columns if x.numeric]
        names, units = [x.name for x in columns], [x.unit for x in columns]
        wanted = [entry.get(axis) for axis in "xy"]
        if wanted == [None, None] and len(columns) == 2:
            chosen = [0, 1]
        elif all(isinstance(each, str) for each in wanted):
            chosen = [positions(str(x), names, units, "the column")[0] for x in wanted]
        else:
            raise InputError(
                'it must have two columns of numbers, or else x = "NAME" and y = "NAME" must '
                f"choose them; it has {listing(names) or 'none'}."
            )
        points = np.column_stack([columns[i].cells for i in chosen]).astype(float)
        points = points[~np.isnan(points).all(axis=1)]
        for row in np.flatnonzero(~np.isfinite(points).all(axis=1)):
            raise InputError(f"point {row + 1} is blank, or not a number.")
    rest = {key: value for key, value in entry.items() if key != "file"}
    return rest | dict(zip("xy", points.T.tolist(), strict=True))


def in_order(x: list[float], y: list[Any]) -> tuple[list[float], list[Any]]:
    """The points by rising x. They may be given by falling x."""
    if len(x) != len(y):
        raise InputError(f"x has {len(x)} points and y has {len(y)}.")
    if not 2 <= len(x) <= MOST_POINTS:
        raise InputError(
            f"it has {len(x):,} points, and needs 2 to {MOST_POINTS:,}. A longer series in time "
            "belongs in the record, as an input."
        )
    step = 1 if x[-1] > x[0] else -1
    for i in np.flatnonzero(step * np.diff(x) <= 0):
        raise InputError(f"x must rise or fall throughout, but {x[i + 1]:g} follows {x[i]:g}.")
    return x[::step], y[::step]
