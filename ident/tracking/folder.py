"""Saving what a tracker found, loading it again, and its page."""

from pathlib import Path
from typing import Any

from ident.display.folder import PathLike, write_folder
from ident.display.tables import write_csv
from ident.tracking.findings import Findings
from ident.tracking.snapshot import Snapshot
from ident.tracking.tables import alarm_table

FILES = ("track.csv", "report.html")


def save(result: Findings, folder: PathLike) -> Path:
    """Write result.json, which holds every snapshot, and `FILES`."""
    channels = result.snapshots[0].channels if result.snapshots else ()
    snapshots = [snapshot.to_dict() for snapshot in result.snapshots]
    content = {"channels": channels, "snapshots": snapshots, "command": result.command}
    writers = {
        "track.csv": lambda path: write_csv(result.to_frame(), path),
        "report.html": lambda path: write_report(result, path),
    }
    return write_folder(folder, "track", content, writers)


def load(folder: PathLike, content: dict[str, Any]) -> Findings:
    """The result whose result.json holds `content`."""
    channels = tuple(content["channels"])
    snapshots = (Snapshot.from_dict(each, channels) for each in content["snapshots"])
    return Findings(tuple(snapshots), content["command"])


def write_report(result: Findings, path: Path) -> None:
    """The page: the plot, the alarms and the warnings."""
    from ident.display.page import Section, write_page
    from ident.tracking.plots import plot_track

    table = alarm_table(result, 200)
    alarmed = sum(bool(snapshot.alarms) for snapshot in result.snapshots)
    text = f"{alarmed:,} of {len(result.snapshots):,} snapshot(s) have an alarm. Bands hold 95%."
    answer = Section("Answer", text, [table] if table.rows else [], [plot_track(result)])
    notes = list(dict.fromkeys(x for snapshot in result.snapshots for x in snapshot.warnings))
    write_page(path, "Modes over time", answer, notes, [], result.command or "ident.track")
