"""Tables of text, which the terminal and the HTML page both show, and CSV files."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ident.inference.estimate import Estimate
from ident.text import printable, spreadsheet_cell

if TYPE_CHECKING:
    import pandas as pd

    from ident.inference.checks import Check


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[str] = ()  # aligned left, and free to wrap

    def __rich__(self) -> Any:
        from rich import box, table
        from rich.text import Text

        shown = table.Table(
            title=Text(printable(self.title), "bold") if self.title else None,
            title_justify="left",
            box=box.SIMPLE_HEAD,
            pad_edge=False,
            collapse_padding=True,
            show_edge=False,
            min_width=len(self.title),
        )
        for name in self.columns:
            side: Any = "left" if name in self.text_columns else "right"
            shown.add_column(Text(printable(name)), justify=side, overflow="fold")
        for row in self.rows:
            shown.add_row(*(Text(printable(cell)) for cell in row))
        return shown


def as_plain_text(parts: Sequence[str | Table]) -> str:
    """What the terminal would show, for a result's repr."""
    from rich.console import Console

    text = io.StringIO()
    console = Console(
        file=text, width=100, markup=False, emoji=False, force_jupyter=False, color_system=None
    )
    for part in parts:
        console.print(part)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def with_interval(estimate: Estimate, scale: float = 1.0) -> tuple[str, str]:
    """The value and "low to high", with as many digits as the interval warrants."""
    value, low, high = (scale * x for x in (estimate.value, estimate.low, estimate.high))
    spread = high - low if low < 0 < high else min(high - low, 3 * abs(value) or math.inf)
    if not (math.isfinite(high - low) and spread > 0):
        return f"{value:.6g}", "" if low == high else f"{low:.3g} to {high:.3g}"
    places = max(0, 1 - math.floor(math.log10(spread / 2)))
    size = max(abs(low), abs(high))
    form = f".{places}f"
    if not 1e-4 < size < 1e7:
        form = f".{max(1, math.ceil(math.log10(size / spread)) + 1)}e"
    return f"{value:{form}}", f"{low:{form}} to {high:{form}}"


def write_csv(frame: "pd.DataFrame", path: Path) -> None:
    """Numbers at full precision, and text that a spreadsheet will not run."""
    safe = frame.rename(columns=lambda name: spreadsheet_cell(str(name)))
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(lambda x: spreadsheet_cell(x) if isinstance(x, str) else x)
    safe.to_csv(path, index=False, encoding="utf-8", lineterminator="\n")


def check_table(checks: Sequence["Check"]) -> Table:
    measures = {
        "whiteness": "largest autocorrelation",
        "normality": "excess kurtosis",
        "variance": "loudest stretch over the usual",
        "outliers": "number",
    }
    rows = [
        [
            x.kind,
            "passed" if x.passed else "FAILED",
            x.channel,
            measures[x.kind],
            f"{x.statistic:.3g}",
        ]
        for x in checks
    ]
    columns = ["Check", "Outcome", "Worst channel", "Measure", "Value"]
    return Table("", columns, rows, columns[:-1])
