"""The table of a scan: one row a window and mode."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta
from itertools import islice
from typing import TYPE_CHECKING, Any

from ident.modes.findings import ESTIMATES
from ident.records.clock.window import origin_moment
from ident.scan.checkpoint import Checkpoint
from ident.scan.windows import TRUST
from ident.scan.work import Plan
from ident.text import counted, listing

if TYPE_CHECKING:
    import pandas as pd

_TEXT = (
    "file",
    "stamp",
    "kind",
    "channel",
    "unit",
    "reason",
    "warnings",
    "trust",
    "doubts",
    "events_s",
)
_MOST_NOTES = 20
_OLD = (
    "Some windows were fitted by an earlier release, which allowed for no events, growth or gusts. "
    "--restart fits them again."
)


def assemble(
    plans: Iterable[tuple[str, Plan]], done: Checkpoint, thresholds: Sequence[float]
) -> "tuple[pd.DataFrame, tuple[str, ...]]":
    """The table, and the warnings about the scan as a whole."""
    import pandas as pd

    columns = ["file", "start_s", "stop_s", "stamp", "samples", "kind"]
    columns += [name + end for name in ESTIMATES for end in ("", "_low", "_high")]
    columns += dict.fromkeys(f"p_damping_below_{x:g}" for x in thresholds)
    columns += ["share", "background", "channel", "sd", "unit", "reason", "warnings"]
    columns += [*TRUST, "doubts", "events_s"]
    types = {name: "string[pyarrow]" if name in _TEXT else "float64" for name in columns}
    types |= {"samples": "int64", "background": "bool"}
    blank = {**dict.fromkeys(_TEXT, ""), "samples": 0, "background": False}
    notes: dict[str, list[str]] = {}
    rows = (blank | row for name, plan in plans for row in _rows(name, plan, done, notes))
    parts = []
    while some := list(islice(rows, 2000)):
        parts.append(pd.DataFrame(some, columns=columns).astype(types))
    table = pd.concat(parts, ignore_index=True)
    return table, (*_growth(table), *_failures(table), *_about_files(notes))


def _rows(name: str, plan: Plan, done: Checkpoint, notes: dict[str, list[str]]) -> Iterator[dict]:
    if "reason" in plan:
        yield {"file": name, "kind": "failed", "reason": plan["reason"]}
        return
    for note in plan["warnings"]:
        notes.setdefault(note, []).append(name)
    for start, stop, samples, key in plan["windows"]:
        outcome: dict[str, Any] = done.get(key) if key else {"reason": "there are no samples"}
        row = {"file": name, "start_s": start, "stop_s": stop, "samples": samples}
        row["stamp"] = _stamp(plan["origin"], start)
        if "reason" in outcome:
            yield row | {"kind": "failed", "reason": outcome["reason"]}
            continue
        row["warnings"] = " ".join(outcome["warnings"])
        row["events_s"] = " ".join(f"{x:.10g}" for x in outcome.get("events", ()))
        if "events" not in outcome and name not in notes.setdefault(_OLD, []):
            notes[_OLD].append(name)
        for mode in outcome["modes"] or [{"kind": "none"}]:
            yield row | mode


def _stamp(origin: str | None, seconds: float) -> str:
    if origin is None:
        return ""
    moment = origin_moment(origin) + timedelta(seconds=seconds)
    return (moment if "T" in origin else moment.timetz()).isoformat()


def _growth(table: "pd.DataFrame") -> Iterator[str]:
    growing = table[(table["probability_growing"] >= 0.95) & ~table["background"]]
    if len(growing):
        first, count = growing.iloc[0], len(growing[["file", "start_s"]].drop_duplicates())
        yield (
            f"A mode is growing in {counted(count, 'window')}. The first is {first['file']} at "
            f"{first['start_s']:.10g} s: {first['frequency_hz']:.4g} Hz."
        )


def _failures(table: "pd.DataFrame") -> Iterator[str]:
    failed = table[table["kind"] == "failed"]
    whole = failed["start_s"].isna()
    for rows, noun in ((failed[whole], "file"), (failed[~whole], "window")):
        if len(rows):
            first = rows.iloc[0]
            at = "" if noun == "file" else f" at {first['start_s']:.10g} s"
            yield (
                f"{counted(len(rows), noun)} could not be used; the table gives each reason. "
                f"The first is {first['file']}{at}: {first['reason'].rstrip('.')}."
            )
    if warned := len(table.loc[table["warnings"] != "", ["file", "start_s"]].drop_duplicates()):
        yield f"The fit of {counted(warned, 'window')} gave warnings; see that column of the table."


def _about_files(notes: dict[str, list[str]]) -> Iterator[str]:
    for note, names in islice(notes.items(), _MOST_NOTES):
        yield f"{listing(names, 3)}: {note}"
    if len(notes) > _MOST_NOTES:
        rest = counted(len(notes) - _MOST_NOTES, "more warning")
        yield f"Reading gave {rest}; `ident inspect FILE` shows those of one file."
