"""What `scan_modes` returns."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ident.scan.findings import Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ScanResult(Findings):
    """The modes of every window.

    Attributes:
        table: One row a window and mode, by file and then by time; docs/scan.md lists the
            columns. `kind` is "none" for a window of pure noise, and "failed" for a window or a
            file that could not be used, with its `reason`.
        window_s: The length of a window, in seconds.
        step_s: The seconds from one window's start to the next.
        band: The frequencies that were used, in Hz, or None for all.
        warnings: Sentences about the scan as a whole. Each window's own are in the table.
        computed: How many windows this run fitted, rather than found in its checkpoint.
    """

    def plot(self) -> "Figure":
        """Plot frequency and damping against time, and time constants if there are real modes.

        Returns:
            A Matplotlib figure.
        """
        from ident.scan.plots import plot_trend

        return plot_trend(self)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write result.json, scan.csv, scan.parquet, trend.png and report.html.

        Args:
            folder: A new folder, or one that holds an earlier result of `ident scan`.

        Returns:
            The folder, which `load_result` opens.
        """
        from ident.scan.folder import save

        return save(self, folder)

    def __repr__(self) -> str:
        counts = self.summary()
        return (
            f"ScanResult({counts['windows']:,} windows of {self.window_s:g} s in "
            f"{counts['files']:,} file(s); {counts['failed_windows']:,} window(s) and "
            f"{counts['failed_files']:,} file(s) failed)"
        )
