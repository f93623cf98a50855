"""A tracker's snapshots, kept together for a table, a plot or a report."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ident.modes.findings import ESTIMATE_COLUMNS
from ident.tracking.snapshot import Snapshot

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, init=False, repr=False)
class TrackResult:
    """`TrackResult(track(source))` runs a source to its end."""

    snapshots: tuple[Snapshot, ...]
    command: str

    def __init__(self, snapshots: Iterable[Snapshot], command: str = "") -> None:
        vars(self).update(snapshots=tuple(snapshots), command=command)

    def to_frame(self) -> "pd.DataFrame":
        """One row a time and mode. `alarms` has those of that mode and of the whole stream."""
        import pandas as pd

        rows: list[dict[str, Any]] = []
        for snapshot in self.snapshots:
            for key in snapshot.modes or [None]:
                kinds = [alarm.kind for alarm in snapshot.alarms if alarm.mode in (None, key)]
                row = {} if key is None else snapshot.modes[key].to_row()
                rows.append({"time": snapshot.time, "id": key, "alarms": " ".join(kinds), **row})
        return pd.DataFrame(rows, columns=["time", "id", *ESTIMATE_COLUMNS, "alarms"])

    def plot(self) -> "Figure":
        """Frequency and damping over time, with intervals and alarms."""
        from ident.tracking.plots import plot_track

        return plot_track(self)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write result.json, track.csv and report.html."""
        from ident.tracking.folder import save

        return save(self, folder)

    def __repr__(self) -> str:
        alarmed = sum(bool(snapshot.alarms) for snapshot in self.snapshots)
        return f"TrackResult({len(self.snapshots)} snapshots, {alarmed} with alarms)"
