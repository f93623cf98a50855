"""What a tracker does with each clean block: narrow it, follow it, and watch for trouble."""

import math
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from ident.arrays import Array
from ident.errors import ComputationError, InputError
from ident.modes import moves
from ident.modes.channels import MOST_SEARCHED, Channels, Components
from ident.modes.model import ModalModel, with_modes
from ident.modes.observations import checked_band
from ident.modes.residuals import Peak
from ident.modes.result import ModesResult
from ident.modes.tracking import alarms
from ident.modes.tracking.intake import Block
from ident.modes.tracking.narrowing import Narrowing
from ident.modes.tracking.rivals import Rivals
from ident.modes.tracking.settings import Settings
from ident.modes.tracking.snapshot import Alarm, Identities, Snapshot, read_modes
from ident.records import Record

_AFTER_ANOMALY = 0.3
"""The weight that the past keeps."""
_FEWEST = 40
"""Samples in each channel that a fit needs."""


@dataclass
class Monitor:
    names: tuple[str, ...]
    settings: Settings
    step: float = math.nan
    memory: float = math.nan
    hop: float = math.nan  # the length of a block
    hops_a_snapshot: int = 1
    recent: Block | None = None  # the first stretch as it came; later, the last memory as followed
    errors: Block | None = None
    reported: tuple[str, ...] = ()
    kept: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    positions: list[int] = field(default_factory=list)
    components: Components | None = None
    narrowing: Narrowing | None = None
    live: Array = field(default_factory=lambda: np.empty(0, dtype=bool))  # of the fitted series
    rivals: Rivals | None = None
    identities: Identities = field(default_factory=Identities)
    anomaly: Alarm | None = None
    changed: float = -math.inf  # when the latest run of anomalies began
    disturbed: float = -math.inf  # and its latest one
    reviewed: float = -math.inf
    heard: float = -math.inf  # the time of the latest usable sample
    silent: bool = False
    snapshots: int = 0
    notes: tuple[str, ...] = ()

    @property
    def started(self) -> bool:
        return self.rivals is not None

    @property
    def grace(self) -> float:
        """How long a block stays open for late rows."""
        return 2 * self.step

    def set_clock(self, step: float) -> None:
        settings = self.settings
        if self.started:
            if abs(step / self.step - 1) > 0.1:
                raise InputError(
                    f"the stream has {1 / step:.4g} samples a second, and the tracker was "
                    f"started on {1 / self.step:.4g}"
                )
            return
        if settings.band:
            checked_band(settings.band, step * 0.98)  # the step is only judged so far
        self.step, self.memory = step, settings.memory_s or max(120.0, round(300 * step, 6))
        if self.memory < _FEWEST * step:
            raise InputError(
                f"a memory of {self.memory:g} s is too short: give at least {_FEWEST * step:.3g} s"
            )
        every = max(settings.every_s or self.memory / 24, step)
        self.hops_a_snapshot = math.ceil(every / max(self.memory / 24, 4 * step) - 1e-9)
        self.hop = every / self.hops_a_snapshot

    def start_from(self, result: ModesResult) -> None:
        record = result.record
        if missing := [name for name in record.names if name not in self.names]:
            raise InputError(
                f"the result to start from was fitted to {', '.join(missing)}, which the stream "
                "does not have; fit the same channels, with --components 0"
            )
        self.set_clock(1 / record.rate_hz)
        values = np.full((len(record.time), len(self.names)), np.nan)
        values[:, [self.names.index(name) for name in record.names]] = record.values
        # The tracker follows a sinusoid as a mode with next to no damping.
        model = result.model
        lines = zip(model.sinusoid_hz, model.phasors.T / np.sqrt(2), strict=True)
        model = moves.adding(
            replace(model, sinusoid_hz=np.empty(0)),
            [Peak(0, complex(-0.1 / self.memory, 2 * np.pi * hz), shape) for hz, shape in lines],
        )
        order = np.argsort([self.names.index(name) for name in record.names])
        model = replace(
            model,
            shapes=model.shapes[order],
            noise_sd=model.noise_sd[order],
            mean=model.mean[order],
        )
        self._start((record.time, values), model)
        self.notes = ()
        self.change_clock()

    def change_clock(self) -> None:
        self.recent = None

    def take(self, block: Block, last: bool) -> None:
        if self.rivals is None:
            self._wait(block, last)
            return
        if self.recent is None and len(block[0]):
            self._resume_at(float(block[0][0]))
        block = self._narrowed(block)
        if not len(block[0]):
            return
        now = float(block[0][-1])
        self.recent = _since(_joined(self.recent, block), now - self.memory)
        self.heard = now
        if not self.rivals.followers:
            self._review(now, urgent=True)
            return
        errors = (block[0], self.rivals.advance((block[0], block[1][:, self.live])))
        self.errors = _since(_joined(self.errors, errors), min(now - self.memory / 12, block[0][0]))
        step = self.narrowing.step if self.narrowing else self.step
        found = alarms.anomaly(self.errors, len(block[0]), step)
        if found:
            self.anomaly = found
            if now > self.disturbed + self.memory / 8:
                self.changed = float(block[0][0])
                self.rivals.forget(_AFTER_ANOMALY)
            self.disturbed = now
        self._review(now, bool(found))

    def snapshot(self, time: float) -> Snapshot:
        assert self.rivals
        settings, modes = self.settings, {}
        step = self.narrowing.step if self.narrowing else self.step
        silent = time > self.heard + max(self.memory / 12, 16 * step)
        if silent and not self.silent:
            self.notes += (f"There has been no usable sample since {self.heard:.10g} s.",)
        self.silent = silent
        if self.rivals.followers and not silent:
            modes = read_modes(
                self.rivals.leader, self.identities, self.memory,
                settings.band, settings.damping_thresholds, self._on_channels,
            )  # fmt: skip
        raised = [self.anomaly] if self.anomaly else []
        raised += alarms.about_modes(modes, settings.damping_thresholds[0])
        notes, self.notes, self.anomaly = self.notes, (), None
        self.snapshots += 1
        return Snapshot(time, modes, tuple(raised), self.reported, notes)

    def _on_channels(self, live_shape: Array) -> Array:
        shape = np.zeros(len(self.live), dtype=complex)
        shape[self.live] = live_shape
        if self.components:
            shape = self.components.in_user_units(self.components.axes @ shape)
        return shape[self.positions]

    def _wait(self, block: Block, last: bool) -> None:
        needed = self.settings.start_after_s or max(self.memory / 3, 150 * self.step)
        if self.settings.band:
            needed = max(needed, 0.6 * _FEWEST / self.settings.band[1])
        time, values = _joined(self.recent, block)
        # A stream may open flat or empty, and that is no part of the first stretch.
        moved = np.flatnonzero(
            (np.fmax.accumulate(values) > np.fmin.accumulate(values)).any(axis=1)
        )
        opening = (
            (moved[0] if moved[0] > 20 else 0)
            if len(moved)
            else 0
            if last
            else max(len(time) - 20, 0)
        )
        self.recent = first = time[opening:], values[opening:]
        if last or (len(first[0]) > 1 and np.ptp(first[0]) + 4 * self.step >= needed):
            try:
                self._start(first, None)
            except InputError:
                if last:
                    raise
                # Wait on, with no more than a few stretches.
                self.recent = _since(first, first[0][-1] - 3 * needed)

    def _start(self, first: Block, model: ModalModel | None) -> None:
        settings = self.settings
        if not len(first[0]):
            raise InputError("too few samples to track")
        plenty = np.isfinite(first[1]).sum(axis=0) >= min(_FEWEST, len(first[0]))
        values = np.where(plenty, first[1], np.nan) if plenty.any() else first[1]
        record = Record(first[0], values, self.names, source="the first stretch")
        self.step = 1 / record.rate_hz
        wanted = 0 if model else settings.components
        channels = Channels(record, None, wanted, MOST_SEARCHED)
        self.reported, self.kept, self.positions = channels.names, channels.kept, channels.positions
        self.components, self.narrowing = channels.components, None
        if settings.band:
            level = np.nanmedian(channels.record.values, axis=0)
            self.narrowing = Narrowing.of(settings.band[1], self.step, level)
        recent = self._narrowed(first)
        if not _usable(recent[1]).all():
            raise InputError(
                f"too few samples to track: each channel needs {_FEWEST}, after any filtering"
            )
        if model and self.narrowing:
            slow = self.narrowing.step
            model = with_modes(model, np.flatnonzero(model.poles.imag < np.pi / slow))
            model = replace(model, noise_sd=model.noise_sd * np.sqrt(self.step / slow))
        rivals = Rivals(settings.limits(), self.memory, bool(self.narrowing))
        self.live = np.ones(recent[1].shape[1], dtype=bool)
        rivals.start(recent, model)
        self.rivals, self.recent, self.reviewed = rivals, recent, float(recent[0][-1])
        self.heard = self.reviewed
        self.notes = tuple(x for x in channels.record.warnings if not model)

    def _resume_at(self, time: float) -> None:
        """Carry on by a new clock: after a saved result, or after the old clock was set back."""
        assert self.rivals
        for follower in self.rivals.followers:
            follower.restart(time)
        if self.narrowing:
            self.narrowing.restart()
        self.recent = np.empty(0), np.empty((0, len(self.live)))
        self.errors, self.reviewed, self.heard = None, time, time
        self.changed = self.disturbed = -math.inf

    def _narrowed(self, block: Block) -> Block:
        values = block[1][:, self.kept]
        block = block[0], self.components.of(values) if self.components else values
        time, values = self.narrowing(block) if self.narrowing else block
        present = np.isfinite(values).any(axis=1)
        return time[present], values[present]

    def _review(self, now: float, urgent: bool) -> None:
        """Twice a memory; and often after an anomaly, on little more than the samples since."""
        assert self.rivals
        assert self.recent
        settling = now - self.changed < self.memory / 2
        pause = self.memory / (24 if urgent else 8 if settling else 2)
        if now < self.reviewed + 0.99 * pause and self.rivals.followers:
            return
        time, values = self.recent
        # A channel is dropped when it has next to nothing, and returns once it has plenty.
        live = _usable(values) & (self.live | (np.isfinite(values).mean(axis=0) > 0.5))
        if len(time) < 2 * _FEWEST and not live[self.live].all():
            return
        if not live.any():
            return
        whole = time, values[:, live]
        recent = _since(whole, min(self.changed, now - self.memory / 6))
        recent = recent if _usable(recent[1]).all() else whole
        self.reviewed = now
        try:
            if (live != self.live).any():
                self.rivals.start(whole)
                self._note_channels(live, now)
            elif self.rivals.followers:
                self.rivals.review(recent, urgent)
            if not self.rivals.followers:
                self.rivals.start(recent)
        except (np.linalg.LinAlgError, InputError, ComputationError):
            self.notes += (f"No new model could be fitted to the samples before {now:g} s.",)

    def _note_channels(self, live: Array, now: float) -> None:
        names = (
            [f"component {i + 1}" for i in range(len(live))]
            if self.components
            else [self.names[i] for i in self.kept]
        )
        changes = {
            "left out for lack of data": self.live & ~live,
            "followed again": live & ~self.live,
        }
        for change, which in changes.items():
            if which.any():
                self.notes += (
                    f"From {now:.10g} s, {change}: {', '.join(compress(names, which))}.",
                )
        self.live, self.errors = live, None


def _usable(values: Array) -> Array:
    """Which channels have enough to fit."""
    highest, lowest = (f.reduce(values, axis=0, initial=np.nan) for f in (np.fmax, np.fmin))
    return (np.isfinite(values).sum(axis=0) >= _FEWEST) & (highest > lowest)


def _joined(earlier: Block | None, later: Block) -> Block:
    if earlier is None:
        return later
    return np.concatenate([earlier[0], later[0]]), np.concatenate([earlier[1], later[1]])


def _since(block: Block, time: float) -> Block:
    first = int(np.searchsorted(block[0], time))
    return block[0][first:], block[1][first:]
