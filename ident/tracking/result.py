"""`TrackResult`: a whole run of a tracker."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from ident.tracking.findings import Findings
from ident.tracking.snapshot import Snapshot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TrackResult(Findings):
    """A run's snapshots, with a table, a plot and a report.

    Args:
        snapshots: From `track`, which is then run to its end, or from a `Tracker`.
        command: What the report says that it was made by.

    Example:
        ```python
        result = ident.TrackResult(ident.track("data/three_pmus.csv", stop=100))
        print(result.to_frame())
        ```
    """

    def __init__(self, snapshots: Iterable[Snapshot], command: str = "") -> None:
        super().__init__(tuple(snapshots), command)

    def plot(self) -> "Figure":
        """Plot frequency and damping over time, with intervals, events and alarms.

        Returns:
            A Matplotlib figure.
        """
        from ident.tracking.plots import plot_track

        return plot_track(self)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write result.json, track.csv and report.html, for `load_result` to open.

        Args:
            folder: A new folder, or one that holds an earlier result of `ident track`.

        Returns:
            The folder.
        """
        from ident.tracking.folder import save

        return save(self, folder)

    def __repr__(self) -> str:
        alarmed = sum(bool(snapshot.alarms) for snapshot in self.snapshots)
        return f"TrackResult({len(self.snapshots)} snapshots, {alarmed} with alarms)"
