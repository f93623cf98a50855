"""What a tracker does with each clean block: start on it, follow it, and review the candidates."""

import math
from dataclasses import dataclass, field

import numpy as np

from ident.errors import ComputationError, InputError
from ident.modes.channels import Channels
from ident.modes.model.modal_form import ModalForm
from ident.modes.result import ModesResult
from ident.modes.sizes import MOST_SEARCHED
from ident.text import listing
from ident.tracking.alarms import Watch, about_modes
from ident.tracking.candidates import opening
from ident.tracking.candidates.identities import Identities
from ident.tracking.candidates.readout import read_modes
from ident.tracking.candidates.rivals import Rivals
from ident.tracking.settings import Settings
from ident.tracking.snapshot import Snapshot
from ident.tracking.stream.blocks import FEWEST, Block, joined, since, usable
from ident.tracking.stream.schedule import Schedule
from ident.tracking.stream.series import Series

_AFTER_ANOMALY = 0.3
"""The weight that the past keeps."""


@dataclass
class Monitor:
    """Takes clean blocks in order, and gives a snapshot when asked. Times are in seconds."""

    names: tuple[str, ...]
    settings: Settings
    schedule: Schedule = field(default_factory=Schedule)
    series: Series = field(default_factory=Series)
    watch: Watch = field(default_factory=Watch)
    recent: Block | None = None  # the first stretch as it came; later, the last memory as followed
    rivals: Rivals | None = None
    identities: Identities = field(default_factory=Identities)
    sinusoids_hz: tuple[float, ...] = ()  # in the last snapshot
    reviewed: float = -math.inf
    heard: float = -math.inf  # the time of the latest usable sample
    silent: bool = False
    snapshots: int = 0
    notes: tuple[str, ...] = ()  # warnings for the next snapshot

    @property
    def started(self) -> bool:
        return self.rivals is not None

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
        self.recent = None

    def start_from(self, result: ModesResult) -> None:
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
        if self.rivals is None:
            self._wait(block, last)
            return
        if self.recent is None and len(block[0]):
            self._resume_at(float(block[0][0]))
        time, values = self.series(block)
        if not len(time):
            return
        self.heard = now = float(time[-1])
        self.recent = since(joined(self.recent, (time, values)), now - self.schedule.memory)
        if self.rivals.followers:
            errors = self.rivals.advance((time, values[:, self.series.live]))
            if self.watch.take((time, errors), self._followed_step, self.schedule.memory):
                self.rivals.forget(_AFTER_ANOMALY)
            self._review(now, urgent=self.watch.disturbed == now)
        else:
            self._review(now, urgent=True)

    def snapshot(self, time: float) -> Snapshot:
        """The leader's modes, with the anomaly and the warnings since the last snapshot."""
        assert self.rivals
        settings, memory, modes = self.settings, self.schedule.memory, {}
        silent = time > self.heard + max(memory / 12, 16 * self._followed_step)
        if silent and not self.silent:
            self.notes += (f"There has been no usable sample since {self.heard:.10g} s.",)
        self.silent = silent
        if self.rivals.followers and not silent:
            leader = self.rivals.leader
            found = read_modes(leader, memory, settings, self.series.on_channels, self.sinusoids_hz)
            steady = (x.frequency_hz for x in found if x.kind == "sinusoid")
            self.sinusoids_hz = tuple(x.value for x in steady if x)
            keys = self.identities.assign(leader.poles, [mode.shape for mode in found])
            modes = dict(zip(keys, found, strict=True))
        alarms = (*self.watch.report(), *about_modes(modes, settings.damping_thresholds[0]))
        notes, self.notes = self.notes, ()
        self.snapshots += 1
        return Snapshot(time, modes, alarms, self.series.reported, notes)

    @property
    def _followed_step(self) -> float:
        return self.series.narrowing.step if self.series.narrowing else self.schedule.step

    def _wait(self, block: Block, last: bool) -> None:
        """Gather the first stretch, and start as soon as it will do."""
        needed = self.schedule.first_stretch(self.settings)
        self.recent = first = opening.without_flat_opening(joined(self.recent, block), last)
        gathered = np.ptp(first[0]) + 4 * self.schedule.step if len(first[0]) > 1 else 0.0
        if last or gathered >= needed:
            try:
                self._start(first, with_any=last or gathered >= 2 * needed)
            except InputError:
                if last:
                    raise
                # Wait on, with no more than a few stretches.
                self.recent = since(first, first[0][-1] - 3 * needed)

    def _start(self, first: Block, model: ModalForm | None = None, with_any: bool = False) -> None:
        """Fit the first stretch. It needs every series, or `with_any`, those that are usable."""
        settings = self.settings
        record = opening.as_record(first, self.names)
        self.schedule.step = 1 / record.rate_hz
        channels = Channels(record, None, 0 if model else settings.components, MOST_SEARCHED)
        series = Series.of(channels, settings.band, self.schedule.step)
        time, values = series(first)
        live = usable(values)
        if not (live.any() if with_any else live.all()):
            raise InputError(
                f"too few samples to track: each channel needs {FEWEST}, after any filtering"
            )
        if model and series.narrowing:
            model = opening.decimated(model, self.schedule.step, series.narrowing.step)
        if model:
            opening.check_counts(model, settings)
        rivals = Rivals(settings.limits(), self.schedule.memory, bool(series.narrowing))
        rivals.start((time, values if live.all() else values[:, live]), model)
        self.series, self.rivals, self.recent = series, rivals, (time, values)
        self.heard = self.reviewed = float(time[-1])
        self.notes += (*channels.record.warnings, *series.set_live(live, self.names, time[0]))

    def _resume_at(self, time: float) -> None:
        """Carry on by a new clock: after a saved result, or after the old clock was set back."""
        assert self.rivals
        for follower in self.rivals.followers:
            follower.restart(time)
        if self.series.narrowing:
            self.series.narrowing.restart()
        self.recent = np.empty(0), np.empty((0, len(self.series.live)))
        self.watch = Watch(anomaly=self.watch.anomaly)
        self.heard = self.reviewed = time

    def _review(self, now: float, urgent: bool) -> None:
        """Twice a memory; and often after an anomaly, on little more than the samples since."""
        assert self.rivals
        assert self.recent
        memory, was_live = self.schedule.memory, self.series.live
        settling = now - self.watch.changed < memory / 2
        pause = memory / (24 if urgent else 8 if settling else 2)
        if now < self.reviewed + 0.99 * pause and self.rivals.followers:
            return
        time, values = self.recent
        # A channel is dropped when it has next to nothing, and returns once it has plenty.
        live = usable(values) & (was_live | (np.isfinite(values).mean(axis=0) > 0.5))
        if not live.any() or (len(time) < 2 * FEWEST and not live[was_live].all()):
            return
        whole = time, values[:, live]
        recent = since(whole, min(self.watch.changed, now - memory / 6))
        recent = recent if usable(recent[1]).all() else whole
        self.reviewed = now
        try:
            if (live != was_live).any():
                self.rivals.start(whole)
                self.notes += self.series.set_live(live, self.names, now)
                self.watch.errors = None
            elif self.rivals.followers:
                self.rivals.review(recent, urgent)
            if not self.rivals.followers:
                self.rivals.start(recent)
        except (np.linalg.LinAlgError, InputError, ComputationError):
            self.notes += (f"No new model could be fitted to the samples before {now:.10g} s.",)
