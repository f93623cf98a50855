"""What every format is read into, before time and channels are told apart."""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.limits import MAX_CHANNELS
from ident.text import listing


class NoNumbersError(InputError):
    """The source holds no table at all, so that another sheet may be tried."""

    def __init__(self, message: str = "there are no rows of numbers.") -> None:
        super().__init__(message)


class SpectraError(InputError):
    """The source holds functions of frequency, or the like, where time series are needed."""

    def __init__(self, found: str) -> None:
        advice = "Export the time records that they came from."
        super().__init__(
            found if advice in found else f"it holds no time series, but {found}. {advice}"
        )


@dataclass
class Column:
    """`cells` are float64 numbers, datetime64 stamps, or stamps still in bytes.

    datetime64 stamps are on the wall clock, and `offset_s` gives their zone if they have one.
    """

    name: str
    unit: str
    cells: Array
    named: bool = True
    offset_s: Array | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def numeric(self) -> bool:
        return self.cells.dtype.kind == "f"


@dataclass
class Labels:
    """A column of text with few distinct values. `codes` gives each row's place in `names`."""

    names: dict[str, int] = field(default_factory=dict)
    codes: array = field(default_factory=lambda: array("H"))

    @staticmethod
    def of(cells: Sequence[str]) -> "Labels | None":
        """The labels of these cells; None if too many differ."""
        labels = Labels()
        return labels if labels.extend(cells) else None

    def extend(self, cells: Sequence[str]) -> bool:
        """Add rows. False if that makes more distinct values than there may be channels."""
        places = {
            cell: self.names.setdefault(cell.strip(), len(self.names))
            for cell in dict.fromkeys(cells)
        }
        if len(self.names) > MAX_CHANNELS:
            return False
        self.codes.extend(map(places.__getitem__, cells))
        return True


@dataclass
class Table:
    """Columns of equal length, with whatever the format itself says about time.

    Attributes:
        text_columns: The columns of text, which may say what channel a row belongs to.
        lines: Each row's line in the file.
        rate_hz, start_s: The rate and first time that the source states.
        rate_source: Where the rate was found, if that is a matter of interpretation.
        timed: The first column is time.
        settled: It is also in seconds, and the other columns are the chosen channels.
        time_unit_s: The unit that a settled time was written in; None if it stated none.
        unread: The reason for each variable that cannot be a channel.
        doubt: What was not understood, to be said if no time is found.
    """

    columns: list[Column]
    warnings: list[str] = field(default_factory=list)
    text_columns: dict[str, Labels | None] = field(default_factory=dict)
    lines: Array | None = None
    rate_hz: float | None = None
    start_s: float = 0.0
    rate_source: str = ""
    origin: str | None = None
    timed: bool = False
    settled: bool = False
    time_unit_s: float | None = 1.0
    unread: dict[str, str] = field(default_factory=dict)
    doubt: str = ""

    def __len__(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    def part(self, rows: slice) -> "Table":
        """Only these rows."""
        columns = [
            replace(
                x,
                cells=x.cells[rows],
                offset_s=x.offset_s if x.offset_s is None else x.offset_s[rows],
            )
            for x in self.columns
        ]
        lines = np.arange(1, len(self) + 1) if self.lines is None else self.lines
        return replace(self, columns=columns, lines=lines[rows])

    def row(self, index: int) -> str:
        """A row as a message names it: by its line in the file, where there is one."""
        return f"row {index + 1 if self.lines is None else self.lines[index]}"


def reasons(unread: Mapping[str, str]) -> str:
    """Why variables were not read, in brackets for a message; empty if there are none."""
    kinds = dict.fromkeys(unread.values())
    parts = (f"{listing(x for x in unread if unread[x] == kind)}: {kind}" for kind in kinds)
    return f" ({'; '.join(parts)})" if unread else ""


def refuse_unread(wanted: Any, unread: Mapping[str, str]) -> None:
    """Refuse a request that names a variable which was not read."""
    for name in wanted.split(",") if isinstance(wanted, str) else np.ravel(wanted).tolist():
        if reason := unread.get(str(name).strip()):
            advice = " Give its real and imaginary parts, or its magnitude." * (reason == "complex")
            raise InputError(f"{name} is {reason}.{advice}")


def as_array(given: Any) -> Array:
    """`given` as an array that keeps its mask, or those of the arrays in a list."""
    masked = isinstance(given, list | tuple) and any(
        isinstance(x, np.ma.MaskedArray) for x in given
    )
    return np.ma.stack(given) if masked else np.asanyarray(given)
