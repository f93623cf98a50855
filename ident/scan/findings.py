"""A scan's table and its counts."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ident.modes.findings import ESTIMATES

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What a `ScanResult` holds, and documents."""

    table: "pd.DataFrame"
    window_s: float
    step_s: float
    band: tuple[float, float] | None
    computed: int
    warnings: tuple[str, ...]
    command: str = ""

    def summary(self) -> dict[str, Any]:
        """The settings, and counts of the files and windows.

        Returns:
            A dict. Its `windows` includes failed ones, and a run of empty windows counts once.
        """
        windows = self.table[["file", "start_s", "kind"]].drop_duplicates(["file", "start_s"])
        whole, failed = windows["start_s"].isna(), windows["kind"] == "failed"
        return {
            "window_s": self.window_s,
            "step_s": self.step_s,
            "band_hz": self.band,
            "files": windows["file"].nunique(),
            "failed_files": int(whole.sum()),
            "windows": int((~whole).sum()),
            "failed_windows": int((failed & ~whole).sum()),
            "computed": self.computed,
            "warnings": list(self.warnings),
        }

    def to_dict(self) -> dict[str, Any]:
        """What `ident scan --json` prints.

        Returns:
            The keys of `summary`, and the table as `rows`.
        """
        rows = self.table.to_dict("records")
        for row in rows:
            for name in ESTIMATES:
                value, low, high = row[name], row.pop(f"{name}_low"), row.pop(f"{name}_high")
                row[name] = {"value": value, "low": low, "high": high} if value == value else None
        return {"format": 1, **self.summary(), "rows": rows}

    def to_frame(self) -> "pd.DataFrame":
        """The table, to change freely.

        Returns:
            A copy of `table`.
        """
        return self.table.copy()
