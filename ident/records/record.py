"""The one form every analysis takes its data in."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ident.arrays import Array
from ident.errors import InputError
from ident.records.clock.grid import even_grid
from ident.records.clock.window import window
from ident.records.names import Channels, positions
from ident.records.options import Moment, Options
from ident.records.table import as_array
from ident.text import listing, naming, unique

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Record:
    """Channels sampled at common times.

    `read_record` makes one from a file, and cleans it. To make one from arrays with no cleaning,
    give the attributes below in order; only `time` and `values` are needed.

    Attributes:
        time: Seconds, strictly increasing. Times that were merely rounded are put on their grid.
        values: Samples by channels; NaN where missing.
        names: One a channel, unique.
        units: One a channel; empty where unknown.
        warnings: A sentence for each thing that reading changed, left out or doubts.
        origin: The ISO stamp of time 0, if the source had stamps.
        source: What messages call this record.
        step_s: The step of the even grid that all times sit on, gaps allowed; else None.
        time_unit_s: The seconds in the unit that a numeric time column stated, such as 3600. It is
            None if the column stated none and was taken as seconds, and 1 for any other source.

    Example:
        ```python
        record = ident.Record([0, 0.1, 0.2], [[1, 5], [2, 6], [1, 7]], names=["a", "b"])
        print(record.rate_hz, record.select("b").values)
        ```
    """

    time: Array
    values: Array
    names: tuple[str, ...]
    units: tuple[str, ...]
    warnings: tuple[str, ...]
    origin: str | None
    source: str
    time_unit_s: float | None
    step_s: float | None = field(init=False)

    def __init__(
        self,
        time: ArrayLike,
        values: ArrayLike,
        names: Sequence[str] | None = None,
        units: Sequence[str] | None = None,
        warnings: Sequence[str] = (),
        origin: str | None = None,
        source: str = "record",
        time_unit_s: float | None = 1.0,
    ) -> None:
        times, table = _real(time, "time", source), _real(values, "values", source)
        table = table[:, None] if table.ndim == 1 else table
        _check(times, table, source)
        count = table.shape[1]
        names = [f"ch{i}" for i in range(count)] if names is None else names
        units = [""] * count if units is None else units
        for label, given in (("names", names), ("units", units)):
            if isinstance(given, str) or len(given) != count:
                raise InputError(f"{source}: {label} must list one entry a channel, {count} here.")
        times, step_s = even_grid(times)
        vars(self).update(
            time=times,
            values=table,
            names=unique(map(str, names)),
            units=tuple(map(str, units)),
            warnings=tuple(warnings),
            origin=origin,
            source=source,
            time_unit_s=time_unit_s,
            step_s=step_s,
        )

    @property
    def rate_hz(self) -> float:
        """One over the grid step, or over the median interval. NaN for a single sample."""
        if len(self.time) < 2:
            return float("nan")
        return float(f"{1 / (self.step_s or np.median(np.diff(self.time))):.15g}")

    @property
    def duration_s(self) -> float:
        """The seconds from the first sample to the last."""
        return float(self.time[-1] - self.time[0])

    def select(self, channels: Channels) -> "Record":
        """Choose channels.

        Args:
            channels: Names, 0-based positions, ranges ("0-4") or globs.

        Returns:
            A record of those channels, in the order asked.
        """
        with naming(self.source):
            chosen = positions(channels, self.names, self.units, "--channels")
        return replace(
            self,
            values=self.values[:, chosen],
            names=tuple(self.names[i] for i in chosen),
            units=tuple(self.units[i] for i in chosen),
        )

    def between(
        self,
        start: Moment = None,
        stop: Moment = None,
        *,
        day_first: bool | None = None,
        timezone: str | None = None,
    ) -> "Record":
        """Choose a stretch of time.

        Args:
            start: The first time to keep, in seconds or as a stamp.
            stop: The last time to keep.
            day_first: Whether a stamp such as 01/02/2024 is in February.
            timezone: The zone of a stamp that has no offset, such as "Europe/Paris".

        Returns:
            A record of those samples, whose times are unchanged.
        """
        options = Options(start=start, stop=stop, day_first=day_first, timezone=timezone)
        with naming(self.source):
            rows = window(self.time, self.origin, options)
        return replace(self, time=self.time[rows], values=self.values[rows])

    def to_frame(self) -> "pd.DataFrame":
        """The samples as a DataFrame.

        Returns:
            One column for each channel, indexed by time in seconds.
        """
        import pandas as pd

        index = pd.Index(self.time, name="time")
        return pd.DataFrame(self.values, index=index, columns=list(self.names))

    def summary(self) -> dict[str, Any]:
        """What `ident inspect --json` prints.

        Returns:
            The counts and timing of the samples, and each channel's mean and standard deviation.
        """
        channels = []
        for name, unit, column in zip(self.names, self.units, self.values.T, strict=True):
            valid = column[~np.isnan(column)]
            with np.errstate(over="ignore", invalid="ignore"):
                mean = float(valid.mean()) if len(valid) else None
                sd = float(valid.std(ddof=1)) if len(valid) > 1 else None
            channels.append(dict(name=name, unit=unit, valid=len(valid), mean=mean, sd=sd))
        return {
            "samples": len(self.time),
            "rate_hz": self.rate_hz,
            "duration_s": self.duration_s,
            "start_s": float(self.time[0]),
            "origin": self.origin,
            "even": self.step_s is not None,
            "gaps": int(np.count_nonzero(np.diff(self.time) * self.rate_hz > 1.5)),
            "channels": channels,
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        pace = f"{'' if self.step_s else 'about '}{self.rate_hz:.6g} Hz"
        return (
            f"Record({self.source}: {len(self.time):,} samples at {pace} over "
            f"{self.duration_s:.6g} s; channels {listing(self.names)})"
        )


def _real(given: ArrayLike, label: str, source: str) -> Array:
    try:
        array = as_array(given)
        if array.dtype.kind in "cmM":
            raise TypeError
        real = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{source}: {label} must be an array of real numbers.") from None
    return np.where(array.mask, np.nan, real) if isinstance(array, np.ma.MaskedArray) else real


def _check(time: Array, values: Array, source: str) -> None:
    if time.ndim != 1 or values.ndim != 2 or len(time) != len(values):
        raise InputError(
            f"{source}: values must have one row a time, but time has shape {time.shape} "
            f"and values {values.shape}."
        )
    if values.size == 0:
        raise InputError(f"{source}: there are no samples.")
    if not np.isfinite(time).all():
        raise InputError(f"{source}: time is missing at sample {np.argmin(np.isfinite(time))}.")
    backward = np.flatnonzero(np.diff(time) <= 0)
    if len(backward):
        raise InputError(f"{source}: time does not increase at sample {backward[0] + 1}.")
    if np.isinf(values).any():
        row = np.argmax(np.isinf(values).any(axis=1))
        raise InputError(f"{source}: sample {row} is infinite; write NaN for a missing value.")
