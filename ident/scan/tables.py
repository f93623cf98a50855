"""The tables of a scan."""

from typing import Any

from ident.display.tables import Table, with_interval
from ident.inference.estimate import Estimate
from ident.modes.search.quantities import BACKGROUND_DAMPING
from ident.scan.findings import Findings
from ident.text import counted

_TRUST = {"probability_growing": "P growing", "probability": "P exists", "trust": "Trust"}


def headline(result: Findings) -> str:
    """One sentence: how many windows were fitted, and how they were cut."""
    counts = result.summary()
    band = f", {result.band[0]:g} to {result.band[1]:g} Hz" if result.band else ""
    good = counts["windows"] - counts["failed_windows"]
    return (
        f"Fitted {good:,} of {counted(counts['windows'], 'window')} of {result.window_s:g} s, "
        f"one every {result.step_s:g} s, in {counted(counts['files'], 'file')}{band}."
    )


def tables(result: Findings, most: int) -> list[Table]:
    """The modes and the failures. Where there are too many modes, the least damped."""
    table = result.table
    failed = table[table["kind"] == "failed"]
    modes, title = table[(table["kind"] != "failed") & ~table["background"]], "Modes"
    if len(modes) > most:
        title = f"The {most} least damped of {len(modes):,} modes; scan.csv has them all"
        damping = modes["damping_ratio"].mask(modes["kind"] == "sinusoid", 0.0)
        modes = modes.loc[damping.sort_values(kind="stable").index[:most]].sort_index()
    columns = ["File", "Start", "Kind", "Freq Hz", "interval", "Damping %", "interval"]
    rows = [
        [x.file, _start(x), x.kind, *_cells(x, "frequency_hz"), *_cells(x, "damping_ratio", 100)]
        for x in modes.itertuples()
    ]
    if modes["time_constant_s"].notna().any():
        columns += ["Time constant s", "interval"]
        for row, x in zip(rows, modes.itertuples(), strict=True):
            row += _cells(x, "time_constant_s")
    for name, heading in _TRUST.items():  # a result of version 0.1.0 has none of these
        cells = [_judgement(x) for x in modes.get(name, ())]
        if any(cells):
            columns.append(heading)
            rows = [[*row, cell] for row, cell in zip(rows, cells, strict=True)]
    if table["file"].nunique() == 1:
        columns, rows = columns[1:], [row[1:] for row in rows]
    reasons = [[x.file, _start(x), x.reason] for x in failed[:most].itertuples()]
    more = f" (the first {most} of {len(failed):,})" if len(failed) > most else ""
    both = [
        Table(title, columns, rows, ["File", "Kind", "Trust"]),
        Table(f"Not used{more}", ["File", "Start", "Reason"], reasons, ["File", "Reason"]),
    ]
    return [each for each in both if each.rows]


def everything(result: Findings) -> list[str | Table]:
    """What `ident scan` prints."""
    shown: list[str | Table] = [headline(result)]
    hidden = result.table.groupby(["file", "start_s"])["background"].all().sum()
    if hidden:
        shown.append(
            f"Only background modes (damped over {BACKGROUND_DAMPING:.0%}, or outside the band) "
            f"were found in {counted(int(hidden), 'window')}; see scan.csv."
        )
    return shown + [part for table in tables(result, 40) for part in ("", table)]


def _judgement(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.2f}" if value == value else ""


def _start(row: Any) -> str:
    return row.stamp or (f"{row.start_s:.10g} s" if row.start_s == row.start_s else "")


def _cells(row: Any, name: str, scale: float = 1.0) -> tuple[str, str]:
    value, low, high = (getattr(row, name + end) for end in ("", "_low", "_high"))
    return with_interval(Estimate(value, low, high), scale) if value == value else ("", "")
