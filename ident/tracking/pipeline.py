"""From single rows to snapshots: the queue, the cleaner and the monitor, driven by row times."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ident import native
from ident.errors import InputError
from ident.inference.workers import one_thread
from ident.tracking.monitor import Monitor
from ident.tracking.settings import Settings
from ident.tracking.snapshot import Snapshot
from ident.tracking.stream.intake import Cleaner, Queue

_RATE_FROM = 20
"""Rows from which the sampling step is judged."""


@dataclass
class Pipeline:
    """The whole state of a tracker, which is what a checkpoint holds. Times are in seconds."""

    settings: Settings
    names: tuple[str, ...]
    origin: str | None  # the stamp of time 0
    queue: Queue
    cleaner: Cleaner | None
    monitor: Monitor
    first_time: float = math.nan  # NaN while the sampling step is being judged
    blocks: int = 0  # the next block ends this many hops after the first time
    reported: int = 0  # the latest snapshot's number, counted from the first time
    told: tuple[int, ...] = (0, 0, 0, 0)  # each kind of loss, as last warned of
    garbled: int = 0
    timing: str = ""  # the reading options that set the time axis
    standing: tuple[str, ...] = ()  # the kinds of alarm in the latest snapshot

    def push(self, time: float, values: ArrayLike) -> list[Snapshot]:
        """Queue a row, and close every block that it leaves behind."""
        try:
            time, row = float(time), np.array(values, dtype=float).reshape(len(self.names))
        except (TypeError, ValueError):
            time, row = math.nan, np.empty(0)
        if not math.isfinite(time):
            self.garbled += not self.queue.replaying
            return []
        schedule = self.monitor.schedule
        if self.queue.behind > max(_RATE_FROM, schedule.memory / 4 / schedule.step):
            self._change_clock(time)
        if math.isnan(self.first_time):
            self.queue.add(time, row, math.inf)
            if len(set(self.queue.times)) < _RATE_FROM:
                return []
            self._set_clock()
        else:
            self.queue.add(time, row, 3 * schedule.hop)
        snapshots: list[Snapshot] = []
        while self.queue.latest >= (end := self._end()) + self.monitor.schedule.grace:
            snapshots += self._close(end)
        return snapshots

    def finish(self) -> list[Snapshot]:
        """Close a last block on all the waiting rows. Nothing can be pushed afterwards."""
        if math.isnan(self.first_time) and len(set(self.queue.times)) > 1:
            self._set_clock()
        if math.isnan(self.first_time) and not self.monitor.snapshots:
            cause = "the stream ended before it could start"
            if self.garbled:
                cause = f"{self.garbled:,} row(s) lacked a time and {len(self.names)} value(s)"
            raise InputError(f"too few samples to track: {cause}")
        return self._close(math.inf)

    def _change_clock(self, time: float) -> None:
        """Row after row is late, so the clock has been set back."""
        queue = self.queue
        note = f"The clock went back from {queue.latest:.10g} to {time:.10g} s, and is followed."
        self.monitor.notes += (note,)
        self.monitor.change_clock()
        self.queue = Queue(late=queue.late + len(queue.times), misdated=queue.misdated)
        self.first_time, self.reported = math.nan, 0
        if self.cleaner:
            fresh = Cleaner.of(self.names, self.cleaner.units)
            self.cleaner = replace(fresh, blanked=self.cleaner.blanked)

    def _set_clock(self) -> None:
        """Judge the step from the waiting rows, and count blocks from the first of them."""
        self.monitor.set_clock(float(np.median(np.diff(np.unique(self.queue.times)))))
        self.queue.drop_strays(3 * self.monitor.schedule.memory)
        self.first_time, self.blocks = min(self.queue.times), 1

    def _end(self) -> float:
        return self.first_time + self.blocks * self.monitor.schedule.hop

    def _close(self, end: float) -> list[Snapshot]:
        """Pass on the rows before `end`, and take a snapshot if one is due."""
        monitor, schedule, final = self.monitor, self.monitor.schedule, end == math.inf
        time, values = self.queue.release(end - schedule.grace / 8)
        number = self.blocks // schedule.hops_a_snapshot
        if not final:
            upcoming = (min(self.queue.times) - self.first_time) / schedule.hop
            self.blocks = max(self.blocks + 1, int(upcoming))  # over a gap in one stride
            self.queue.closed = max(self.queue.closed, self._end() - 2 * schedule.hop)
        with one_thread():
            if len(time):
                block = time, np.where(np.isinf(values), np.nan, values)
                monitor.take(self.cleaner(block) if self.cleaner else block, last=final)
            if not (monitor.started and (final or (number > self.reported and len(time)))):
                return []
            self.reported = number
            last = float(time[-1]) if len(time) else monitor.heard
            snapshot = monitor.snapshot(last if final else round(end, 9))
        self.standing = tuple(alarm.kind for alarm in snapshot.alarms)
        notices = native.notices() if monitor.snapshots == 1 else []
        return [replace(snapshot, warnings=(*snapshot.warnings, *notices, *self._losses(final)))]

    def _losses(self, final: bool) -> list[str]:
        """Running totals, told each time that one has doubled."""
        totals = {
            "garbled row(s) left out": self.garbled,
            "late or repeated row(s) left out": self.queue.late,
            "row(s) left out for a time far ahead of or behind the others": self.queue.misdated,
            "dropout, spike or frozen value(s) taken as missing (--no-clean turns this off)": (
                self.cleaner.blanked if self.cleaner else 0
            ),
        }
        notes, told = [], list(self.told)
        for i, (what, count) in enumerate(totals.items()):
            if count > told[i] and (final or count >= 2 * told[i]):
                notes.append(f"So far, {count:,} {what}.")
                told[i] = count
        self.told = tuple(told)
        return notes
