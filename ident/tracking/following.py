"""What a tracker does with each block once it has started.

The rivals take the block in, unless it holds an event or begins a run of anomalies. They then wait,
and the samples from there on are held until one of these explains them: the leader's own response,
a periodic forcing, or failing both, a new model.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ident.arrays import Array
from ident.errors import ComputationError, InputError
from ident.modes.model.modal_form import ModalForm
from ident.tracking.alarms import Watch
from ident.tracking.candidates.rivals import Rivals
from ident.tracking.disturbances import events
from ident.tracking.disturbances.damping import Readings
from ident.tracking.disturbances.forcing import Forcing
from ident.tracking.stream.blocks import FEWEST, Block, joined, part, since, usable

_LEAD_IN = 3
"""Rows before a burst of errors that may belong to the event too."""


@dataclass
class Following:
    """The rival models, and what disturbs them. Times are in seconds."""

    rivals: Rivals
    recent: Block  # the last memory of every series, less any forcing
    live: Array  # the series that the rivals follow
    step: float  # between samples
    reviewed: float
    watch: Watch = field(default_factory=Watch)
    readings: Readings = field(default_factory=Readings)
    forcing: Forcing | None = None
    held_from: float | None = None  # the first of the samples that are not explained yet
    upset: float = -math.inf  # the latest event or change of damping: no model spans it
    sinusoids_hz: tuple[float, ...] = ()  # in the last snapshot
    events: tuple[float, ...] = ()  # for the next snapshot
    notes: tuple[str, ...] = ()

    @property
    def memory(self) -> float:
        return self.rivals.memory

    def start(self, model: ModalForm | None = None) -> None:
        """Search the recent samples for a model, or refit this one to them.

        They may hold a forcing, an event or a growth.
        """
        if model is None:
            self._find_forcing(self.recent)
        samples = self._window(self.upset)
        if not usable(samples[1]).all():
            self.upset, samples = -math.inf, self._window(-math.inf)
        self.watch.errors, self.held_from = None, None
        if (begins := events.free_from(samples, self.step, self.memory)) is not None:
            self.upset, samples = begins, since(samples, begins)
        self.rivals.followers = []
        if usable(samples[1]).all():
            self.rivals.start(samples, model, after_upset=self.upset >= self.recent[0][0])
            self._adopt()

    def resume_at(self, time: float) -> None:
        """Carry on by a new clock: after a saved result, or after the old clock was set back."""
        for follower in self.rivals.followers:
            follower.restart(time, self.recent[1][:, self.live])
        self.recent, self.watch = part(self.recent, slice(0)), Watch(anomaly=self.watch.anomaly)
        self.readings, self.forcing, self.held_from = Readings(), None, None
        self.reviewed, self.upset = time, -math.inf

    def take(self, block: Block) -> None:
        """Take in a block of every series."""
        now = float(block[0][-1])
        if self.forcing:
            block = self.forcing.take(block, self.step, self.memory)
            self.forcing = None if self.forcing.ended else self.forcing
        self.recent = since(joined(self.recent, block), now - self.memory)
        block = block[0], block[1][:, self.live]
        try:
            with np.errstate(all="ignore"):
                if self.rivals.followers and self.held_from is None:
                    self._advance(block)
                if self._changed_series():
                    self.reviewed = now
                    self.start()
                elif self.held_from is None:
                    self._review(now)
                else:
                    self._explain(now, len(block[0]))
        except (np.linalg.LinAlgError, InputError, ComputationError):
            self.notes += (f"No new model could be fitted to the samples before {now:.10g} s.",)
            if self.held_from is not None:
                self.rivals.followers, self.held_from = [], None

    def _changed_series(self) -> bool:
        """A series is dropped when it has next to nothing, and returns once it has plenty."""
        time, values = self.recent
        live = usable(values) & (self.live | (np.isfinite(values).mean(axis=0) > 0.5))
        if not live.any() or len(time) < 2 * FEWEST or (live == self.live).all():
            return False
        self.live, self.rivals.followers = live, []
        return True

    def _advance(self, block: Block) -> None:
        """Have the rivals take in the block, up to any event in it or any new run of anomalies."""
        leader, taken = replace(self.rivals.leader), self.rivals.advance(block)
        errors = joined(self.watch.errors, (block[0], taken.errors))[1]
        earlier = len(errors) - len(block[0])
        onset = events.onset(errors, earlier)
        struck = onset is not None
        if not (
            self.watch.take((block[0], taken.errors), self.step, self.memory, struck) or struck
        ):
            self.readings.add(taken.readings, self.memory)
            self._follow_changes()
            return
        row = 0 if onset is None else onset - earlier
        self.rivals.followers, self.held_from = [leader], float(block[0][row])
        if struck:
            self.upset, self.events = self.held_from, (*self.events, self.held_from)
        if row > _LEAD_IN:
            calm = self.rivals.advance(part(block, slice(row - _LEAD_IN)))
            self.readings.add(calm.readings, self.memory)

    def _follow_changes(self) -> None:
        """Let a mode whose damping has changed forget what it was."""
        if not self.rivals.followers:
            return
        leader, hz = self.rivals.leader, self.rivals.leader.frequencies()
        for mode, own in enumerate(hz):
            steady = any(abs(own / x - 1) < 0.01 for x in self.sinusoids_hz)
            if not steady and (change := self.readings.change(hz, mode, self.memory)):
                time, (ratio, sd) = change
                leader.set_damping(mode, ratio, sd**-2)
                self.rivals.followers, self.upset = [leader], max(self.upset, time)

    def _explain(self, now: float, newest: int) -> None:
        """Try the explanations of the held samples, the simplest first."""
        assert self.held_from is not None
        self._find_forcing(since(self.recent, min(self.watch.changed, self.held_from)))
        held, followers = self._window(self.held_from), self.rivals.followers
        struck = self.upset >= self.held_from
        if followers and (found := events.explained(followers[0], held, self.memory, struck)):
            self.rivals.followers = [found[0]]
            self.upset = found[1] if struck else self.upset
        elif not (
            len(held[0]) >= events.longest_hold(self.memory, self.step) and self._renew(held)
        ):
            if followers and len(held[0]) > newest:
                errors = part((held[0], followers[0].errors(held)), slice(-newest, None))
                self.watch.take(errors, self.step, self.memory, True)
            return
        self.held_from = None
        self._adopt()
        self._follow_changes()

    def _renew(self, held: Block) -> bool:
        """Fit a new model to the held samples. False if another event leaves too few of them."""
        begins = events.free_from(held, self.step, self.memory)
        struck = begins is not None or self.upset >= held[0][0]
        samples = since(held, max(begins or -math.inf, held[0][events.SKIPS[1]]))
        if not usable(samples[1]).all():
            return False
        self.upset, self.reviewed = samples[0][0] if struck else self.upset, float(held[0][-1])
        self.rivals.renew(samples, after_upset=struck)
        return True

    def _review(self, now: float) -> None:
        """Twice a memory; and often after an anomaly, on little more than the samples since."""
        urgent, memory = self.watch.disturbed == now, self.memory
        settling = now - self.watch.changed < memory / 2
        pause = memory / (24 if urgent else 8 if settling else 2)
        if now < self.reviewed + 0.99 * pause and self.rivals.followers:
            return
        first = min(self.watch.changed, now - memory / 6)
        if self._find_forcing(since(self.recent, first)) or not self.rivals.followers:
            self.reviewed = now
            if usable(self.recent[1])[self.live].all():
                self.start()
            return
        samples = self._window(max(first, self.upset))
        if not usable(samples[1]).all():
            samples = self._window(self.upset)
        if usable(samples[1]).all():
            self.reviewed = now
            after_upset = self.upset > samples[0][0] - memory / 4
            self.rivals.review(samples, urgent, after_upset)

    def _find_forcing(self, samples: Block) -> bool:
        """Look for a forcing in the latest samples, and take it off them. True if it is new."""
        found = Forcing.found(samples, self.step)
        if found and self.forcing:  # it has changed its shape, or there is a stronger one
            renewed = Forcing.found(since(self.forcing.samples, samples[0][0]), self.step)
            span = np.ptp(samples[0])
            found = renewed if renewed and abs(renewed.omega - found.omega) * span < np.pi else None
        if not found:
            return False
        first = float(found.samples[0][0])
        earlier = part(self.recent, slice(len(self.recent[0]) - len(found.phase)))
        self.forcing, self.recent = found, joined(earlier, (found.samples[0], found.left()))
        self.upset = max(self.upset, first) if self.held_from else first
        if self.reviewed > first:  # the rivals have been fitted to its lines
            self.rivals.followers, self.readings = [], Readings()
        return True

    def _adopt(self) -> None:
        """Go on from what a new leader made of its samples."""
        if self.rivals.followers and (taken := self.rivals.leader.taken):
            self.readings.add(taken.readings, self.memory)
            self.watch.errors = self.recent[0][-len(taken.errors) :], taken.errors

    def _window(self, first: float) -> Block:
        """The live series from this time on."""
        time, values = since(self.recent, first)
        return time, values[:, self.live]
