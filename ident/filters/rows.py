"""The rows that every estimator takes in, and the report that it gives of each.

A row is its time, the interval that its continuous outputs were averaged over, the inputs, the
outputs with 0 for those that are missing, and a 1 for each output that is present.
"""

from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ident.arrays import Array
from ident.sde.model import Model
from ident.sde.signals import Signals
from ident.sde.timeline import ADDED, Timeline


class Rows(NamedTuple):
    """Views of the parts of one row, or of many."""

    time: Array
    interval: Array
    inputs: Array
    outputs: Array
    present: Array

    @staticmethod
    def split(rows: Array, model: Model) -> "Rows":
        m = len(model.outputs)
        return Rows(rows[..., 0], rows[..., 1], *_parts(rows, model._timed.schedule.size, m))


class Report(NamedTuple):
    """One row a time. `triangle` is the packed covariance, and `rest` is for the smoother."""

    log_density: Array
    nis: Array
    mean: Array
    triangle: Array
    innovations: Array
    variances: Array
    rest: Array

    @staticmethod
    def split(reports: Array, model: Model) -> "Report":
        n, m = len(model.states), len(model.outputs)
        return Report(reports[:, 0], reports[:, 1], *_parts(reports, n, n * (n + 1) // 2, m, m))

    @property
    def covariance(self) -> Array:
        return symmetric(self.triangle, self.mean.shape[1])


def _parts(rows: Array, *widths: int) -> list[Array]:
    """The blocks of columns after the first two, and the rest. `np.split` would slow a stream."""
    return [rows[..., slice(*ends)] for ends in pairwise([*accumulate(widths, initial=2), None])]


def report_size(states: int, outputs: int) -> int:
    """The numbers in a report, before its `rest`."""
    return 2 + states * (states + 3) // 2 + 2 * outputs


def joined(time: ArrayLike, interval: ArrayLike, inputs: Array, outputs: Array) -> Array:
    """Rows from their parts, in which a missing output is NaN."""
    present = ~np.isnan(outputs)
    return np.column_stack([time, interval, inputs, np.where(present, outputs, 0.0), present])


def as_rows(signals: Signals | Timeline) -> Array:
    """The rows, after a copy of the first from which to start.

    A record's own rows will do only for a model that adds none to them.
    """
    rows = joined(signals.time, signals.intervals, signals.inputs, signals.outputs)
    return np.concatenate([rows[:1], rows])


def bridged(rows: Array, model: Model) -> Array:
    """The rows with outputs drawn straight across those that a timeline added, for the observer."""
    rows = rows.copy()
    parts = Rows.split(rows, model)
    own, added = np.flatnonzero(parts.interval != ADDED), np.flatnonzero(parts.interval == ADDED)
    if len(own) and len(added := added[added < own[-1]]):
        last, then = (own[np.maximum(np.searchsorted(own, added) - back, 0)] for back in (1, 0))
        spans = np.where(
            parts.time[then] > parts.time[last], parts.time[then] - parts.time[last], 1
        )
        first = np.where(parts.present[last], parts.outputs[last], parts.outputs[then])
        share = ((parts.time[added] - parts.time[last]) / spans)[:, None]
        parts.outputs[added] = first + share * (parts.outputs[then] - first)
        parts.present[added] = parts.present[then]
    return rows


def symmetric(triangles: Array, size: int) -> Array:
    """Matrices from rows that hold their lower triangles, column by column."""
    return triangles[:, _places(size)]


@lru_cache(maxsize=8)
def _places(size: int) -> Array:
    place = np.zeros((size, size), dtype=int)
    place[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(place, place.T)
