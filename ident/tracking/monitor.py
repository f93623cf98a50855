"""From clean blocks to snapshots: wait for a first stretch, then follow, and report when asked."""

import math
from dataclasses import dataclass, field

import numpy as np

from ident.errors import InputError
from ident.modes.channels import Channels
from ident.modes.findings import Findings, Mode
from ident.modes.model.modal_form import ModalForm
from ident.modes.sizes import MOST_SEARCHED
from ident.text import listing
from ident.tracking.alarms import about_modes
from ident.tracking.candidates import opening
from ident.tracking.candidates.identities import Identities
from ident.tracking.candidates.rivals import Rivals
from ident.tracking.following import Following
from ident.tracking.readout import read_modes
from ident.tracking.settings import Settings
from ident.tracking.snapshot import Snapshot
from ident.tracking.stream.blocks import FEWEST, Block, joined, since, usable
from ident.tracking.stream.schedule import Schedule
from ident.tracking.stream.series import Series


@dataclass
class Monitor:
    """Takes clean blocks in order, and gives a snapshot when asked. Times are in seconds."""

    names: tuple[str, ...]
    settings: Settings
    schedule: Schedule = field(default_factory=Schedule)
    series: Series = field(default_factory=Series)
    first: Block | None = None  # the first stretch, while it is being gathered
    following: Following | None = None
    new_clock: bool = False  # the next block's times have nothing to do with those so far
    identities: Identities = field(default_factory=Identities)
    heard: float = -math.inf  # the time of the latest usable sample
    silent: bool = False
    snapshots: int = 0
    notes: tuple[str, ...] = ()  # warnings for the next snapshot

    @property
    def started(self) -> bool:
        return self.following is not None

    def set_clock(self, step: float) -> None:
        """Take the time between samples. Once tracking has started, it may not change."""
        if not self.started:
            self.schedule = Schedule.of(self.settings, step)
        elif abs(step / self.schedule.step - 1) > 0.1:
            raise InputError(
                f"the stream has {1 / step:.4g} samples a second, and the tracker was "
                f"started on {1 / self.schedule.step:.4g}"
            )

    def change_clock(self) -> None:
        """The next block's times have nothing to do with those so far."""
        self.first, self.new_clock = None, self.started

    def start_from(self, result: Findings) -> None:
        """Start on a result's own samples and model, in place of a first stretch."""
        first = opening.saved_stretch(result, self.names)
        self.set_clock(1 / result.record.rate_hz)
        self._start(first, opening.saved_model(result, self.names, self.schedule.memory))
        others = [name for name in self.names if name not in self.series.reported]
        note = f"Left out what the result to start from was not fitted to: {listing(others, 4)}."
        self.notes = (note,) if others else ()
        self.change_clock()

    def take(self, block: Block, last: bool) -> None:
        """Take in a block of the stream's channels. `last` says that none will follow."""
        if self.following is None:
            self._wait(block, last)
            return
        if self.new_clock and len(block[0]):
            self.heard, self.new_clock = float(block[0][0]), False
            self.following.resume_at(self.heard)
            if self.series.narrowing:
                self.series.narrowing.restart()
        block = self.series(block)
        if len(block[0]):
            self.heard = float(block[0][-1])
            self.following.take(block)
            self.notes += self.series.set_live(self.following.live, self.names, self.heard)

    def snapshot(self, time: float) -> Snapshot:
        """The leader's modes, with the anomaly, events and warnings since the last snapshot."""
        following, modes = self.following, dict[int, Mode]()
        assert following
        silent = time > self.heard + max(following.memory / 12, 16 * following.step)
        if silent and not self.silent:
            self.notes += (f"There has been no usable sample since {self.heard:.10g} s.",)
        self.silent = silent
        if following.rivals.followers and not silent:
            found = read_modes(following, self.settings, self.series.on_channels)
            keys = self.identities.assign([x.pole for x in found], [x.mode.shape for x in found])
            modes = {key: x.mode for key, x in zip(keys, found, strict=True)}
            following.note(modes.values())
        alarms = about_modes(modes, self.settings.damping_thresholds[0])
        alarms += following.watch.report()
        events, notes = following.events, (*self.notes, *following.notes)
        self.notes, following.notes, following.events = (), (), ()
        self.snapshots += 1
        return Snapshot(time, modes, tuple(alarms), self.series.reported, notes, events)

    def _wait(self, block: Block, last: bool) -> None:
        """Gather the first stretch, and start as soon as it will do."""
        needed = self.schedule.first_stretch(self.settings)
        self.first = first = opening.without_flat_opening(joined(self.first, block), last)
        gathered = np.ptp(first[0]) + 4 * self.schedule.step if len(first[0]) > 1 else 0.0
        if last or gathered >= needed:
            try:
                self._start(first, with_any=last or gathered >= 2 * needed)
            except InputError:
                if last:
                    raise
                # Wait on, with no more than a few stretches.
                self.first = since(first, first[0][-1] - 3 * needed)

    def _start(self, first: Block, model: ModalForm | None = None, with_any: bool = False) -> None:
        """Fit the first stretch. It needs every series, or `with_any`, those that are usable."""
        settings = self.settings
        record = opening.as_record(first, self.names)
        step = self.schedule.step = 1 / record.rate_hz
        channels = Channels(record, None, 0 if model else settings.components, MOST_SEARCHED)
        series = Series.of(channels, settings.band, step)
        block = series(first)
        live = usable(block[1])
        if not (live.any() if with_any else live.all()):
            raise InputError(
                f"too few samples to track: each channel needs {FEWEST}, after any filtering"
            )
        if series.narrowing:
            model = model and opening.decimated(model, step, series.narrowing.step)
            step = series.narrowing.step
        if model:
            opening.check_counts(model, settings)
        rivals = Rivals(settings.limits(), self.schedule.memory, bool(series.narrowing))
        following = Following(rivals, block, live, step, reviewed=float(block[0][-1]))
        following.start(model)
        self.series, self.following, self.first = series, following, None
        self.heard = following.reviewed
        self.notes += (*channels.record.warnings, *series.set_live(live, self.names, block[0][0]))
