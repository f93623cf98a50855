"""What a tracker does with each clean block: narrow it, follow it, and watch for trouble."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ident.arrays import Array
from ident.errors import ComputationError, InputError
from ident.modes import moves
from ident.modes.channels import MOST_SEARCHED, Channels, Components
from ident.modes.model import ModalModel, with_modes
from ident.modes.observations import checked_band
from ident.modes.residuals import Peak
from ident.modes.result import ModesResult
from ident.modes.search import Limits
from ident.modes.tracking import alarms
from ident.modes.tracking.intake import Block
from ident.modes.tracking.narrowing import Narrowing
from ident.modes.tracking.rivals import Rivals
from ident.modes.tracking.snapshot import Alarm, Identities, Snapshot, read_modes
from ident.records import Record

_AFTER_ANOMALY = 0.3
"""The weight that the past keeps."""
_FEWEST = 40
"""Samples in each channel that a fit needs."""


@dataclass(frozen=True)
class Settings:
    band: tuple[float, float] | None
    memory_s: float | None
    every_s: float | None
    start_after_s: float | None
    real: int | None
    complex: int | None
    max_states: int
    components: int | None
    damping_thresholds: tuple[float, ...]

    def __post_init__(self) -> None:
        for name in ("memory_s", "every_s", "start_after_s"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be a positive number of seconds, not {value}")
        if not self.damping_thresholds or not all(0 < x < 1 for x in self.damping_thresholds):
            raise InputError("damping thresholds are fractions between 0 and 1: write 5% as 0.05")
        if min(self.real or 0, self.complex or 0, self.max_states, self.components or 0) < 0:
            raise InputError("counts cannot be negative")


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
    rivals: Rivals | None = None
    identities: Identities = field(default_factory=Identities)
    anomaly: Alarm | None = None
    changed: float = -math.inf  # when the latest run of anomalies began
    disturbed: float = -math.inf  # and its latest one
    reviewed: float = -math.inf
    snapshots: int = 0
    notes: tuple[str, ...] = ()

    @property
    def timed(self) -> bool:
        return not math.isnan(self.step)

    @property
    def started(self) -> bool:
        return self.rivals is not None

    @property
    def grace(self) -> float:
        """How long a block stays open for late rows."""
        return 2 * self.step

    def set_clock(self, step: float) -> None:
        settings = self.settings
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
        self.recent, self.notes = None, ()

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
        errors = (block[0], self.rivals.advance(block))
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
        if self.rivals.followers:
            modes = read_modes(
                self.rivals.leader, self.identities, self.memory,
                settings.band, settings.damping_thresholds, self._on_channels,
            )  # fmt: skip
        raised = [self.anomaly] if self.anomaly else []
        raised += alarms.about_modes(modes, settings.damping_thresholds[0])
        notes, self.notes, self.anomaly = self.notes, (), None
        self.snapshots += 1
        return Snapshot(time, modes, tuple(raised), self.reported, notes)

    def _on_channels(self, shape: Array) -> Array:
        if self.components:
            shape = self.components.in_user_units(self.components.axes @ shape)
        return shape[self.positions]

    def _wait(self, block: Block, last: bool) -> None:
        needed = self.settings.start_after_s or max(self.memory / 3, 150 * self.step)
        if self.settings.band:
            needed = max(needed, 0.6 * _FEWEST / self.settings.band[1])
        self.recent = first = _joined(self.recent, block)
        if last or (len(first[0]) > 1 and np.ptp(first[0]) + 4 * self.step >= needed):
            try:
                self._start(first, None)
            except InputError:
                if last:
                    raise
                # A stream may open flat or empty. Wait on, with no more than a few stretches.
                self.recent = _since(first, first[0][-1] - 3 * needed)

    def _start(self, first: Block, model: ModalModel | None) -> None:
        settings = self.settings
        if not len(first[0]):
            raise InputError("too few samples to track")
        record = Record(*first, self.names, source="the first stretch")
        self.step = 1 / record.rate_hz
        wanted = 0 if model else settings.components
        channels = Channels(record, None, wanted, MOST_SEARCHED)
        self.reported, self.kept, self.positions = channels.names, channels.kept, channels.positions
        self.components, self.narrowing = channels.components, None
        if settings.band:
            level = np.nanmedian(channels.record.values, axis=0)
            self.narrowing = Narrowing.of(settings.band[1], self.step, level)
        recent = self._narrowed(first)
        if not _fittable(recent):
            raise InputError(
                f"too few samples to track: each channel needs {_FEWEST} within the band"
            )
        if model and self.narrowing:
            slow = self.narrowing.step
            model = with_modes(model, np.flatnonzero(model.poles.imag < np.pi / slow))
            model = replace(model, noise_sd=model.noise_sd * np.sqrt(self.step / slow))
        states = max(settings.max_states, (settings.real or 0) + 2 * (settings.complex or 0))
        rivals = Rivals(
            Limits(settings.real, settings.complex, 0, states), self.memory, bool(self.narrowing)
        )
        rivals.start(recent, model)
        self.rivals, self.recent, self.reviewed = rivals, recent, float(recent[0][-1])
        self.notes = tuple(x for x in channels.record.warnings if not model)

    def _resume_at(self, time: float) -> None:
        """The stream takes over from a saved result, whose record had a clock of its own."""
        assert self.rivals
        for follower in self.rivals.followers:
            follower.restart(time)
        if self.narrowing:
            self.narrowing.restart()
        self.reviewed, self.recent = (
            time,
            (np.empty(0), np.empty((0, self.rivals.leader.chart.channels))),
        )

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
        recent = _since(self.recent, min(self.changed, now - self.memory / 6))
        recent = recent if _fittable(recent) else self.recent
        if not _fittable(recent):
            return
        self.reviewed = now
        try:
            if self.rivals.followers:
                self.rivals.review(recent, urgent)
            if not self.rivals.followers:
                self.rivals.start(recent)
        except (np.linalg.LinAlgError, InputError, ComputationError):
            self.notes += (f"No new model could be fitted to the samples before {now:g} s.",)


def _fittable(block: Block) -> bool:
    values = block[1]
    enough = (np.isfinite(values).sum(axis=0) >= _FEWEST).all()
    return bool(enough and (np.nanmax(values, axis=0) > np.nanmin(values, axis=0)).all())


def _joined(earlier: Block | None, later: Block) -> Block:
    if earlier is None:
        return later
    return np.concatenate([earlier[0], later[0]]), np.concatenate([earlier[1], later[1]])


def _since(block: Block, time: float) -> Block:
    first = int(np.searchsorted(block[0], time))
    return block[0][first:], block[1][first:]
