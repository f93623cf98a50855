"""What a tracker found, as text: a line for each snapshot, and a table of alarms."""

from ident.display.tables import Table, with_interval
from ident.tracking.findings import Findings
from ident.tracking.snapshot import Alarm, Snapshot


def as_line(snapshot: Snapshot) -> str:
    """One line for the terminal: the time, the oscillations, then the alarms."""
    parts = []
    for key, mode in snapshot.modes.items():
        if mode.frequency_hz and not mode.background:
            damping = "sinusoid"
            if mode.damping_ratio:
                damping = "{}% ({})".format(*with_interval(mode.damping_ratio, 100))
            parts.append(f"#{key} {mode.frequency_hz.value:.4g} Hz {damping}")
    parts = parts or ["no oscillation" if snapshot.modes else "no modes"]
    alarms = [f"{x.kind.upper()}{_at(x)}" for x in snapshot.alarms]
    alarms += [f"event at {round(time, 6)} s" for time in snapshot.events]
    return f"{_seconds(snapshot):>10} s  " + "   ".join(parts + alarms)


def alarm_table(result: Findings, most: int) -> Table:
    """A row for each unbroken run of one alarm, up to `most`."""
    rows: list[list[str]] = []
    running: dict[tuple[str, int | None], list[str]] = {}
    for snapshot in result.snapshots:
        earlier, running = running, {}
        for alarm in snapshot.alarms:
            key, now = (alarm.kind, alarm.mode), _seconds(snapshot)
            if key not in earlier:
                rows.append([alarm.kind + _at(alarm), str(alarm.mode or ""), now, now])
            running[key] = earlier.get(key, rows[-1])
            running[key][3] = now
    title = f"Alarms (the first {most} of {len(rows):,})" if len(rows) > most else "Alarms"
    return Table(title, ["Kind", "Mode", "From (s)", "To (s)"], rows[:most], ["Kind"])


def _seconds(snapshot: Snapshot) -> str:
    return str(round(snapshot.time, 6))


def _at(alarm: Alarm) -> str:
    return f" at {alarm.frequency_hz:.4g} Hz" if alarm.frequency_hz else ""
