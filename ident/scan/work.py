"""Which windows a scan still has to fit."""

from collections.abc import Generator, Iterator, Mapping
from typing import Any

from ident.arrays import Progress
from ident.errors import InputError
from ident.records import read_record
from ident.records.cleaning import trends
from ident.records.sources import source_name
from ident.scan.checkpoint import Checkpoint
from ident.scan.sources import fingerprint, plain
from ident.scan.windows import Job, cut, part_of

Plan = dict[str, Any]
"""A record's `origin`, `warnings` and `windows` (start, stop, samples, key), or a `reason`."""


class Work:
    """Reads one record at a time, and hands out the windows that the checkpoint lacks."""

    def __init__(
        self, done: Checkpoint, window_s: float, step_s: float, reading: Mapping[str, Any]
    ) -> None:
        self._done, self._window_s, self._step_s, self._reading = done, window_s, step_s, reading
        self._plans: dict[str, str | Plan] = {}  # a file's plan stays on disk, under this key
        self.running: dict[str, str] = {}  # how to name each window that has been handed out

    def jobs(self, named: Mapping[str, Any], progress: Progress) -> Iterator[Job]:
        """The windows to fit. A file is not even read if all of its own are done."""
        for number, (name, source) in enumerate(named.items(), 1):
            label, digest = f"{name} ({number} of {len(named)})", fingerprint(source)
            plan = self._done.get(digest)
            if digest and plan and not any(self._wanted(x[-1]) for x in plan["windows"]):
                self._plans[name] = digest
                progress(f"{label}: done before")
                continue
            plan = yield from self._read(source, label)
            self._plans[name] = plan
            if "reason" in plan:
                progress(f"{label}: {plan['reason']}")
            elif digest and digest == fingerprint(source):
                self._done.put(digest, plan)
                self._plans[name] = digest

    def plans(self) -> Iterator[tuple[str, Plan]]:
        """Each record's name and plan, once `jobs` has ended."""
        for name, plan in self._plans.items():
            yield name, self._done.get(plan) if isinstance(plan, str) else plan

    def _read(self, source: Any, label: str) -> Generator[Job, None, Plan]:
        try:
            record = read_record(source, **self._reading)
            spans = list(cut(record, self._window_s, self._step_s))
        except InputError as error:
            return {"reason": plain(str(error)).removeprefix(f"{plain(source_name(source))}: ")}
        except Exception as error:
            return {"reason": plain(f"reading failed with {error!r}")}
        windows: list[list[Any]] = []
        for number, (start, stop, rows) in enumerate(spans, 1):
            if rows.stop == rows.start:
                windows.append([start, stop, 0, None])
                continue
            key, part = part_of(record, rows)
            windows.append([start, stop, rows.stop - rows.start, key])
            if self._wanted(key):
                self.running[key] = f"{label}, window {number} of {len(spans)}"
                yield key, part
        # A trend over the whole file says nothing of its windows.
        trend = trends(record.time, record.values, record.names, remove=False)
        notes = [note for note in record.warnings if note not in trend]
        if (left := record.time[-1] - spans[-1][1]) > 0.01 * self._window_s:
            notes.append(f"Left out the last {left:.4g} s, which no whole window reaches.")
        return {"origin": record.origin, "windows": windows, "warnings": notes}

    def _wanted(self, key: str | None) -> bool:
        if key is None or key in self.running:
            return False
        outcome = self._done.get(key)
        return outcome is None or outcome.get("retry", False)
