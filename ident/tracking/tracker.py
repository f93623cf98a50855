"""`Tracker`: modes from samples as they arrive."""

import copy
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ident.errors import InputError
from ident.inference.workers import one_thread
from ident.modes.likelihood.observations import checked_band
from ident.modes.result import ModesResult
from ident.records.clock.window import origin_moment
from ident.tracking import checkpoint
from ident.tracking.monitor import Monitor
from ident.tracking.pipeline import Pipeline
from ident.tracking.settings import Settings
from ident.tracking.snapshot import Snapshot
from ident.tracking.stream.intake import Cleaner, Queue

_DAY_S = 86400


class Tracker:
    """Follows the modes of a stream, at constant time and memory a sample.

    It starts from a batch search on the first stretch. From then on it maximises the evidence
    with each sample weighted by exp(-age / memory_s), for rival numbers of modes side by side.

    Args:
        names: The channels.
        units: Their units, which help to recognise frequencies and angles when cleaning.
        band: Follow only the frequencies from `band[0]` to `band[1]` Hz.
        memory_s: The forgetting time. By default 120 s, or 300 samples if that is longer.
        every_s: The seconds between snapshots. By default a 24th of the memory.
        start_after_s: The seconds of the first stretch, which is searched for modes. By default a
            third of the memory, or 150 samples if that is longer.
        start_from: A result of `find_modes` on the same channels. Tracking then starts at once.
        real: Fix the number of real modes.
        complex: Fix the number of complex modes, sinusoids included.
        max_states: The limit on real modes plus twice the complex ones.
        components: Follow this many principal components of the channels, or 0 for never.
        damping_thresholds: Damping ratios, as fractions. Each mode gets the probability of being
            below each, and the first sets the `low_damping` alarm.
        clean: Blank dropouts, spikes and frozen stretches, and unwrap angles.

    Example:
        ```python
        record = ident.read_record("data/three_pmus.csv", stop=60)
        tracker = ident.Tracker(record.names)
        for time, values in zip(record.time, record.values):
            for snapshot in tracker.push(time, values):
                print(snapshot.time, snapshot.alarms)
        ```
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
        units = ("",) * len(names) if units is None or not len(units) else tuple(map(str, units))
        if len(units) != len(names):
            raise InputError(f"there are {len(units)} unit(s) for {len(names)} channel(s)")
        settings = Settings(
            band=None if band is None else checked_band(band, step=0.0),
            memory_s=memory_s,
            every_s=every_s,
            start_after_s=start_after_s,
            real=real,
            complex=complex,
            max_states=max_states,
            components=components,
            damping_thresholds=tuple(map(float, damping_thresholds)),
        )
        cleaner = Cleaner.of(names, units) if clean else None
        self._state = Pipeline(settings, names, None, Queue(), cleaner, Monitor(names, settings))
        if start_from is not None:
            if not isinstance(start_from, ModesResult):
                raise InputError("tracking can start only from a result of `ident modes`")
            with one_thread():
                self._state.monitor.start_from(start_from)

    @property
    def names(self) -> tuple[str, ...]:
        """The channels, in the order in which each sample gives them."""
        return self._state.names

    @property
    def has_reported(self) -> bool:
        """Whether a snapshot has been given, in this run or before its checkpoint."""
        return self._state.monitor.snapshots > 0

    @property
    def catching_up_to(self) -> float | None:
        """The checkpoint's time (s), until the samples pushed since loading it come that far."""
        queue = self._state.queue
        return queue.latest if queue.replaying and queue.times else None

    def push(self, time: float, values: ArrayLike) -> list[Snapshot]:
        """Take one sample. One that is garbled or comes too late is counted in a warning.

        Args:
            time: Its time, in seconds.
            values: A value for each channel, NaN where missing.

        Returns:
            The snapshots that have become due, which are usually none.
        """
        return self._state.push(time, values)

    def follow(self, samples: Iterable[tuple[float, ArrayLike]]) -> Iterator[Snapshot]:
        """Push each of many samples.

        Args:
            samples: Pairs of a time (s) and values. They may go on for ever.

        Yields:
            The snapshots, as they become due.
        """
        for time, values in samples:
            yield from self.push(time, values)

    def finish(self, only_news: bool = False) -> list[Snapshot]:
        """Report on the samples that still wait for their block. The tracker is unchanged.

        Args:
            only_news: Give no snapshot unless it is the first, or has a warning or a new alarm.

        Returns:
            The last snapshot, or nothing.
        """
        state = self._state
        return [
            last
            for last in copy.deepcopy(state).finish()
            if not (only_news and self.has_reported)
            or last.warnings
            or any(alarm.kind not in state.standing for alarm in last.alarms)
        ]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, from which `Tracker.load` carries on to the same numbers.

        Args:
            path: A new file, or an earlier checkpoint, which is replaced atomically.
        """
        checkpoint.write(path, self._state)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Tracker":
        """Open a checkpoint of this version of ident or an earlier one.

        Args:
            path: The file that `save` wrote.

        Returns:
            The tracker as it was. Samples that it has seen may be given again, and are passed over.
        """
        tracker = Tracker.__new__(Tracker)
        tracker._state = checkpoint.read(path)
        tracker._state.queue.replaying = True
        return tracker

    def resume(self, path: str | os.PathLike[str]) -> None:
        """Carry on from a checkpoint, as `load` does, if it was set up as this tracker was.

        Args:
            path: The file that `save` wrote.

        Raises:
            InputError: Its channels or settings differ. The message names them.
        """
        saved = Tracker.load(path)._state
        ours, theirs = _setup(self._state), _setup(saved)
        if changed := [f"{x} = {theirs[x]}, not {ours[x]}" for x in ours if ours[x] != theirs[x]]:
            raise InputError(
                f"the checkpoint {path} was made with {'; '.join(changed)}. Give the same options, "
                "or another checkpoint"
            )
        self._state = saved

    def align(self, origin: str | None, timing: str = "") -> float:
        """Count a stream's times as the tracker's first stream did.

        Args:
            origin: The ISO stamp, or time of day, of the stream's time 0, as `Record.origin`.
            timing: How its times were read. After a checkpoint, this must be as it was before.

        Returns:
            The seconds to add to each of the stream's times.
        """
        state = self._state
        if state.queue.replaying and timing != state.timing:
            before, now = (x or "the default timing" for x in (state.timing, timing))
            raise InputError(
                f"the checkpoint was made with {before}, not {now}. Give the same options, or "
                "another checkpoint"
            )
        state.timing, state.origin = timing, state.origin or origin
        if not (state.origin and origin) or state.origin == origin:
            return 0.0
        ours, theirs = origin_moment(state.origin), origin_moment(origin)
        if bool(ours.tzinfo) != bool(theirs.tzinfo):
            raise InputError("only one of the checkpoint and the stream has a time zone")
        offset = (theirs - ours).total_seconds()
        dated = "T" in origin and "T" in state.origin
        if not dated and math.isfinite(state.queue.latest):  # take the nearest day
            offset += _DAY_S * round((state.queue.latest - offset) / _DAY_S)
        return offset


def _setup(state: Pipeline) -> dict[str, Any]:
    return vars(state.settings) | {"channels": state.names, "clean": bool(state.cleaner)}
