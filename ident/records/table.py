"""What every format is read into, before time and channels are told apart."""

from dataclasses import dataclass, field

from ident.arrays import Array
from ident.errors import InputError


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
class Table:
    """Columns of equal length, with whatever the format itself says about time.

    In a `settled` table the first column is time in seconds, and the rest are the chosen channels.
    """

    columns: list[Column]
    warnings: list[str] = field(default_factory=list)
    text_columns: list[str] = field(default_factory=list)
    lines: Array | None = None
    rate_hz: float | None = None
    origin: str | None = None
    settled: bool = False

    def __len__(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    def row(self, index: int) -> str:
        """A row as a message names it: by its line in the file, where there is one."""
        return f"row {index + 1 if self.lines is None else self.lines[index]}"
