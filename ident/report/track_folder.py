"""Showing, saving and loading what a tracker found."""

from pathlib import Path
from typing import Any

from ident.modes.result import Mode
from ident.modes.tracking.history import TrackResult
from ident.modes.tracking.snapshot import Alarm, Snapshot
from ident.report.folder import PathLike, write_folder
from ident.report.tables import Table, with_interval, write_csv

FILES = ("track.csv", "report.html")


def as_line(snapshot: Snapshot) -> str:
    """One line for the terminal: the oscillations, then the alarms."""
    parts = []
    for key, mode in snapshot.modes.items():
        if mode.frequency_hz and not mode.background:
            damping = "sinusoid"
            if mode.damping_ratio:
                damping = "{}% ({})".format(*with_interval(mode.damping_ratio, 100))
            parts.append(f"#{key} {mode.frequency_hz.value:.4g} Hz {damping}")
    alarms = [f"{x.kind.upper()}{_at(x)}" for x in snapshot.alarms]
    return f"{snapshot.time:10.1f} s  " + "   ".join((parts or ["no oscillation"]) + alarms)


def save(result: TrackResult, folder: PathLike) -> Path:
    channels = result.snapshots[0].channels if result.snapshots else ()
    snapshots = [snapshot.to_dict() for snapshot in result.snapshots]
    content = {"channels": channels, "snapshots": snapshots, "command": result.command}
    writers = {
        "track.csv": lambda path: write_csv(result.to_frame(), path),
        "report.html": lambda path: write_report(result, path),
    }
    return write_folder(folder, "track", content, writers)


def load(folder: PathLike, content: dict[str, Any]) -> TrackResult:
    snapshots = (
        Snapshot(
            each["time"],
            {mode["id"]: Mode.from_dict(mode) for mode in each["modes"]},
            tuple(Alarm(**alarm) for alarm in each["alarms"]),
            tuple(content["channels"]),
            tuple(each["warnings"]),
        )
        for each in content["snapshots"]
    )
    return TrackResult(snapshots, content["command"])


def write_report(result: TrackResult, path: Path) -> None:
    from ident.report.page import Section, write_page

    episodes = _episodes(result)
    text = f"{len(episodes)} alarm(s) in {len(result.snapshots)} snapshots. Bands hold 95%."
    table = Table("Alarms", ["Kind", "Mode", "From (s)", "To (s)"], episodes[:200], ["Kind"])
    answer = Section("Answer", text, [table] if episodes else [], [result.plot()])
    notes = list(dict.fromkeys(x for snapshot in result.snapshots for x in snapshot.warnings))
    write_page(path, "Modes over time", answer, notes, [], result.command or "ident.track")


def _episodes(result: TrackResult) -> list[list[str]]:
    """Each unbroken run of one alarm."""
    rows: list[list[str]] = []
    running: dict[tuple[str, int | None], list[str]] = {}
    for snapshot in result.snapshots:
        earlier, running = running, {}
        for alarm in snapshot.alarms:
            key, now = (alarm.kind, alarm.mode), f"{snapshot.time:.10g}"
            if key not in earlier:
                rows.append([alarm.kind + _at(alarm), str(alarm.mode or ""), now, now])
            running[key] = earlier.get(key, rows[-1])
            running[key][3] = now
    return rows


def _at(alarm: Alarm) -> str:
    return f" at {alarm.frequency_hz:.4g} Hz" if alarm.frequency_hz else ""
