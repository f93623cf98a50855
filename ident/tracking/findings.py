"""A tracker's snapshots, kept together for a table, a plot or a report."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ident.modes.findings import ESTIMATE_COLUMNS
from ident.tracking.snapshot import Snapshot

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What a `TrackResult` holds."""

    snapshots: tuple[Snapshot, ...]
    command: str

    def to_frame(self) -> "pd.DataFrame":
        """The run as a table.

        Returns:
            One row for each `time` (s) and mode `id`, with the estimates and their 95% intervals.
            The column `alarms` has those of that mode and those of the whole stream.
        """
        import pandas as pd

        rows: list[dict[str, Any]] = []
        for snapshot in self.snapshots:
            for key in snapshot.modes or [None]:
                kinds = [alarm.kind for alarm in snapshot.alarms if alarm.mode in (None, key)]
                row = {} if key is None else snapshot.modes[key].to_row()
                row["probability_growing"] = key and snapshot.modes[key].probability_growing
                rows.append({"time": snapshot.time, "id": key, "alarms": " ".join(kinds), **row})
        columns = ["time", "id", *ESTIMATE_COLUMNS, "alarms", "probability_growing"]
        return pd.DataFrame(rows, columns=columns).astype({"probability_growing": float})
