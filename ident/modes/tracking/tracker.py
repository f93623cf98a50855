"""`Tracker`: modes from samples as they arrive."""

import copy
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ident import native
from ident.arrays import Array
from ident.errors import InputError
from ident.inference.workers import one_thread
from ident.modes.result import ModesResult
from ident.modes.tracking import checkpoint
from ident.modes.tracking.intake import Cleaner, Queue
from ident.modes.tracking.monitor import Monitor
from ident.modes.tracking.settings import Settings
from ident.modes.tracking.snapshot import Snapshot

_RATE_FROM = 20
"""Rows from which the sampling step is judged."""


@dataclass
class _State:
    """Everything that a checkpoint holds."""

    settings: Settings
    names: tuple[str, ...]
    origin: str | None
    queue: Queue
    cleaner: Cleaner | None
    monitor: Monitor
    first_time: float = math.nan
    blocks: int = 0  # the next block ends this many hops after the first time
    reported: int = 0
    told: tuple[int, ...] = (0, 0, 0, 0)
    garbled: int = 0
    timing: str = ""  # the reading options that set the time axis
    standing: tuple[str, ...] = ()  # the kinds of alarm in the latest snapshot


class Tracker:
    """Follows the modes of a stream, at constant time and memory a sample.

    It starts from a batch search on the first stretch. From then on it maximises the evidence
    with each sample weighted by exp(-age / memory_s), for rival numbers of modes side by side.

    Args:
        names: The channels.
        units: Their units, which help to recognise frequencies and angles when cleaning.
        band: Follow only the frequencies from `band[0]` to `band[1]` Hz.
        memory_s: The forgetting time. By default 120 s, or 300 samples if that is longer.
        every_s: The time between snapshots. By default a 24th of the memory.
        start_after_s: The first stretch. By default a third of the memory, or 150 samples.
        start_from: A result of `find_modes` on the same channels. Tracking then starts at once.
        real: Fix the number of real modes.
        complex: Fix the number of complex modes, sinusoids included.
        max_states: The limit on real modes plus twice the complex ones.
        components: As in `find_modes`.
        damping_thresholds: As in `find_modes`. The first sets the `low_damping` alarm.
        clean: Blank dropouts, spikes and frozen stretches, and unwrap angles.
    """

    def __init__(
        self,
        names: Sequence[str],
        *,
        units: Sequence[str] | None = None,
        band: tuple[float, float] | None = None,
        memory_s: float | None = None,
        every_s: float | None = None,
        start_after_s: float | None = None,
        start_from: ModesResult | None = None,
        real: int | None = None,
        complex: int | None = None,
        max_states: int = 12,
        components: int | None = None,
        damping_thresholds: Sequence[float] = (0.05, 0.03),
        clean: bool = True,
    ) -> None:
        names = tuple(map(str, names))
        if not names or len(set(names)) < len(names):
            raise InputError("a tracker needs one distinct name for each channel")
        settings = Settings(
            band=None if band is None else (float(band[0]), float(band[1])),
            memory_s=memory_s,
            every_s=every_s,
            start_after_s=start_after_s,
            real=real,
            complex=complex,
            max_states=max_states,
            components=components,
            damping_thresholds=tuple(damping_thresholds),
        )
        cleaner = Cleaner.of(names, tuple(units or [""] * len(names))) if clean else None
        self._state = _State(settings, names, None, Queue(), cleaner, Monitor(names, settings))
        if start_from is not None:
            if not isinstance(start_from, ModesResult):
                raise InputError("tracking can start only from a result of `ident modes`")
            with one_thread():
                self._state.monitor.start_from(start_from)

    @property
    def names(self) -> tuple[str, ...]:
        return self._state.names

    def push(self, time: float, values: ArrayLike) -> list[Snapshot]:
        """Take one sample: its time (s) and a value for each channel, NaN where missing.

        Returns the snapshots that have become due. A sample that is garbled, or that comes after
        its block has closed, is counted in a warning and left out.
        """
        state = self._state
        try:
            time, row = float(time), np.array(values, dtype=float).reshape(len(state.names))
        except (TypeError, ValueError):
            time, row = math.nan, np.empty(0)
        if not math.isfinite(time):
            state.garbled += not state.queue.replaying
            return []
        monitor = state.monitor
        if state.queue.behind > max(_RATE_FROM, monitor.memory / 4 / monitor.step):
            self._change_clock(time)
        if math.isnan(state.first_time):
            state.queue.add(time, row, math.inf)
            if len(set(state.queue.times)) < _RATE_FROM:
                return []
            self._set_clock()
        else:
            state.queue.add(time, row, 3 * monitor.hop)
        snapshots: list[Snapshot] = []
        while state.queue.latest >= (end := self._end()) + monitor.grace:
            snapshots += self._close(end)
        return snapshots

    def follow(self, samples: Iterable[tuple[float, ArrayLike]]) -> Iterator[Snapshot]:
        """Snapshots as they become due, from any iterable of (time, values)."""
        for time, values in samples:
            yield from self.push(time, values)

    def finish(self) -> list[Snapshot]:
        """A last snapshot that takes in the waiting samples. The tracker itself is unchanged."""
        twin = copy.deepcopy(self._state)
        ending = Tracker.__new__(Tracker)
        ending._state = twin
        if math.isnan(twin.first_time) and len(set(twin.queue.times)) > 1:
            ending._set_clock()
        if math.isnan(twin.first_time) and not twin.monitor.snapshots:
            raise InputError("too few samples to track: the stream ended before it could start")
        return ending._close(math.inf)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, atomically. `Tracker.load` carries on to the same numbers."""
        checkpoint.write(path, self._state)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Tracker":
        """Samples that the checkpoint has already seen may be given again: they are passed over."""
        tracker = Tracker.__new__(Tracker)
        tracker._state = checkpoint.read(path, _State)
        tracker._state.queue.replaying = True
        return tracker

    def _resumed(self, path: str | os.PathLike[str]) -> "Tracker":
        """The tracker saved at `path`, which must have been set up as this one was."""
        saved = Tracker.load(path)
        ours, theirs = (
            vars(x.settings) | {"channels": x.names, "clean": bool(x.cleaner), "timing": x.timing}
            for x in (self._state, saved._state)
        )
        if changed := [f"{name} = {theirs[name]}" for name in ours if ours[name] != theirs[name]]:
            raise InputError(
                f"the checkpoint {path} was made with {'; '.join(changed)}. Give the same options, "
                "or another checkpoint"
            )
        return saved

    def _clock_offset(self, origin: str | None) -> float:
        """What to add to the times of a stream whose time 0 has this stamp."""
        state = self._state
        state.origin = first = state.origin or origin
        if not (first and origin) or first == origin:
            return 0.0
        ours, theirs = (
            datetime.fromisoformat(x if "T" in x else f"1970-01-01T{x}") for x in (first, origin)
        )
        if bool(ours.tzinfo) != bool(theirs.tzinfo):
            raise InputError("only one of the checkpoint and the stream has a time zone")
        offset = (theirs - ours).total_seconds()
        if "T" not in origin and math.isfinite(state.queue.latest):  # take the nearest day
            offset += 86400 * round((state.queue.latest - offset) / 86400)
        return offset

    def _change_clock(self, time: float) -> None:
        """Row after row is late, so the clock has been set back."""
        state = self._state
        note = (
            f"The clock went back from {state.queue.latest:.10g} to {time:.10g} s, and is followed."
        )
        state.monitor.notes += (note,)
        state.monitor.change_clock()
        state.queue = Queue(
            late=state.queue.late + len(state.queue.times), misdated=state.queue.misdated
        )
        state.first_time, state.reported = math.nan, 0
        if state.cleaner:
            state.cleaner = replace(
                Cleaner.of(state.names, state.cleaner.units), blanked=state.cleaner.blanked
            )

    def _set_clock(self) -> None:
        state = self._state
        times = np.unique(state.queue.times)
        state.monitor.set_clock(float(np.median(np.diff(times))))
        usual = np.abs(times - np.median(times)) < 3 * state.monitor.memory
        keep = np.isin(state.queue.times, times[usual])
        state.queue = replace(
            state.queue,
            times=np.array(state.queue.times)[keep].tolist(),
            rows=[row for row, kept in zip(state.queue.rows, keep, strict=True) if kept],
            latest=float(times[usual][-1]),
            misdated=state.queue.misdated + int((~keep).sum()),
        )
        state.first_time, state.blocks = float(times[usual][0]), 1

    def _end(self) -> float:
        return self._state.first_time + self._state.blocks * self._state.monitor.hop

    def _close(self, end: float) -> list[Snapshot]:
        state, monitor = self._state, self._state.monitor
        time, values = state.queue.release(end - monitor.grace / 8)
        due = state.blocks // monitor.hops_a_snapshot > state.reported or end == math.inf
        index = state.blocks
        final = end == math.inf
        if not final:
            upcoming = (min(state.queue.times) - state.first_time) / monitor.hop
            state.blocks = max(index + 1, int(upcoming))  # over a gap in one stride
            state.queue.closed = max(state.queue.closed, self._end() - 2 * monitor.hop)
        with one_thread():
            if len(time):
                block: tuple[Array, Array] = time, np.where(np.isinf(values), np.nan, values)
                monitor.take(state.cleaner(block) if state.cleaner else block, last=final)
            if not (due and monitor.started and (len(time) or final)):
                return []
            state.reported = index // monitor.hops_a_snapshot
            last = float(time[-1]) if len(time) else monitor.heard
            snapshot = monitor.snapshot(last if final else round(end, 9))
        state.standing = tuple(alarm.kind for alarm in snapshot.alarms)
        return [replace(snapshot, warnings=(*snapshot.warnings, *self._losses(final)))]

    def _losses(self, final: bool) -> list[str]:
        """Running totals, told each time that one has doubled."""
        state = self._state
        totals: dict[str, Any] = {
            "garbled row(s) left out": state.garbled,
            "late row(s) left out": state.queue.late,
            "row(s) left out for a time far ahead of the others": state.queue.misdated,
            "dropout, spike or frozen value(s) taken as missing (--no-clean turns this off)": (
                state.cleaner.blanked if state.cleaner else 0
            ),
        }
        notes, told = [] if state.monitor.snapshots > 1 else native.notices(), list(state.told)
        for i, (what, count) in enumerate(totals.items()):
            if count > told[i] and (final or count >= 2 * told[i]):
                notes.append(f"So far, {count:,} {what}.")
                told[i] = count
        state.told = tuple(told)
        return notes
