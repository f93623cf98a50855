"""What a tracker does with each block once it has started.

The rivals take the block in, unless it holds an event or begins a run of anomalies. They then wait,
and the samples from there on are held until one of these explains them: the leader's own response,
a periodic forcing, or failing both, a new model.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from ident.arrays import Array
from ident.errors import ComputationError, InputError
from ident.modes.findings import Mode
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
    unsettled: float = -math.inf  # when an anomaly last called for a new model
    listened: float = -math.inf  # when the latest samples were last searched for a forcing
    sinusoids_hz: tuple[float, ...] = ()  # in the last snapshot
    unstable_hz: tuple[float, ...] = ()  # modes that grew, and have not been damped since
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
        self.reviewed, self.rivals.calm = time, None
        self.upset = self.unsettled = self.listened = -math.inf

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
                    return
                if self.held_from is not None:
                    self._find_forcing(since(self.recent, min(self.watch.changed, self.held_from)))
                elif not self.forcing:
                    self._listen(now)
                if self.held_from is None:
                    self._review(now)
                if self.held_from is not None:
                    self._explain(now, len(block[0]))
        except (np.linalg.LinAlgError, InputError, ComputationError):
            self.notes += (f"No new model could be fitted to the samples before {now:.10g} s.",)
            if self.held_from is not None:
                self.rivals.followers, self.held_from = [], None

    def note(self, modes: Collection[Mode]) -> None:
        """Remember, from a snapshot's modes, which lines are sinusoids and which are unstable."""
        swings = [(x.frequency_hz.value, x) for x in modes if x.frequency_hz]
        self.sinusoids_hz = tuple(hz for hz, x in swings if x.kind == "sinusoid")
        # A line with a damped mode beside it is no limit cycle of that mode.
        alone = [x for x in swings if sum(abs(hz / x[0] - 1) < 0.05 for hz, _ in swings) == 1]
        chances = [(hz, x.probability_growing or 0) for hz, x in alone]
        self.unstable_hz = tuple(
            hz for hz, p in chances if p > (1e-4 if among(hz, self.unstable_hz) else 0.99)
        )

    def _changed_series(self) -> bool:
        """A series is dropped when it has next to nothing, and returns once it has plenty."""
        time, values = self.recent
        live = usable(values) & (self.live | (np.isfinite(values).mean(axis=0) > 0.5))
        if not live.any() or len(time) < 2 * FEWEST or (live == self.live).all():
            return False
        self.live, self.rivals.followers, self.rivals.calm = live, [], None
        return True

    def _advance(self, block: Block) -> None:
        """Have the rivals take in the block, up to any event in it or any new run of anomalies."""
        leader, taken = replace(self.rivals.leader), self.rivals.advance(block)
        errors = joined(self.watch.errors, (block[0], taken.errors))[1]
        earlier = len(errors) - len(block[0])
        onset = events.onset(errors, earlier)
        struck = onset is not None
        begins = self.watch.take((block[0], taken.errors), self.step, self.memory, struck)
        if begins:
            self.rivals.calm = replace(leader)
        if not (begins or struck):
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
            steady = among(own, self.sinusoids_hz)
            if not steady and (change := self.readings.change(hz, mode, self.memory)):
                time, (ratio, sd) = change
                leader.set_damping(mode, ratio, sd**-2)
                self.rivals.followers, self.upset = [leader], max(self.upset, time)

    def _explain(self, now: float, newest: int) -> None:
        """Try the explanations of the held samples, the simplest first."""
        assert self.held_from is not None
        held, found = self._window(self.held_from), None
        if self.rivals.followers:
            leader, struck = self.rivals.leader, self.upset >= self.held_from
            found, begins = events.explained(leader, held, self.memory, struck)
            again = begins > held[0][: events.SKIPS[2] + 1][-1]  # there was another event
            self.upset = begins if struck or again else self.upset
            if again and now < self.watch.changed + self.memory / 2:
                self.held_from, held = begins, since(held, begins)
        if found:
            self.rivals.followers, self.reviewed = [found], now
        elif len(held[0]) < events.longest_hold(self.memory, self.step) or not self._renew(held):
            if self.watch.disturbed < now and self.rivals.followers:
                errors = held[0], self.rivals.leader.errors(held)
                self.watch.take(part(errors, slice(-newest, None)), self.step, self.memory, True)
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
        self.unsettled = self.reviewed
        self.rivals.renew(samples, after_upset=struck)
        return True

    def _review(self, now: float) -> None:
        """Twice a memory; and often after an anomaly, on little more than the samples since."""
        urgent, memory = self.watch.disturbed == now, self.memory
        settling = now - self.unsettled < memory / 2
        pause = memory / (24 if urgent else 8 if settling else 2)
        if now < self.reviewed + 0.99 * pause and self.rivals.followers:
            return
        first = min(self.watch.changed, now - memory / 6)
        suspect = urgent or settling or not self.rivals.followers or self.rivals.has_sharp_line()
        if suspect and self._find_forcing(since(self.recent, first)) and self.rivals.followers:
            return  # with samples held, to be taken in again without it
        if not self.rivals.followers:
            self.reviewed = now
            if usable(self.recent[1])[self.live].all():
                self.start()
            return
        samples = self._window(max(first, self.upset))
        if not usable(samples[1]).all():
            samples = self._window(self.upset)
        if usable(samples[1]).all() and now > self.upset + memory / 8:
            self.reviewed, self.unsettled = now, now if urgent else self.unsettled
            after_upset = self.upset > samples[0][0] - memory / 4
            self.rivals.review(samples, urgent, after_upset)

    def _listen(self, now: float) -> None:
        """Look for a forcing even if the leader copes: it may have bent a mode towards it."""
        lately = now - self.watch.changed < self.memory / 2
        if now >= self.listened + 0.99 * self.memory / (24 if lately else 6):
            self.listened, first = now, self.watch.changed if lately else now - self.memory / 3
            self._find_forcing(since(self.recent, first))

    def _find_forcing(self, samples: Block) -> bool:
        """Look for a forcing in the latest samples, and take it off them. True if it is new."""
        found = Forcing.found(samples, self.step)
        if found and self.forcing:  # it has changed its shape, or there is a stronger one
            renewed = Forcing.found(since(self.forcing.samples, samples[0][0]), self.step)
            span = np.ptp(samples[0])
            found = renewed if renewed and abs(renewed.omega - found.omega) * span < np.pi else None
        if not found or (not self.forcing and self._are_modes(found)):
            return False
        first = float(found.samples[0][0])
        earlier = part(self.recent, slice(len(self.recent[0]) - len(found.phase)))
        self.forcing, self.recent = found, joined(earlier, (found.samples[0], found.left()))
        calm, self.upset = self.rivals.calm, first
        self.readings.drop_since(first)
        if calm and calm.time <= first <= calm.time + self.memory / 12:
            self.rivals.followers, self.held_from = [replace(calm)], first
        else:  # the rivals have been fitted to its lines
            self.rivals.followers, self.held_from = [], None
        return True

    def _are_modes(self, found: Forcing) -> bool:
        """Whether most of a wave's lines were modes already, as the harmonics of a cable are."""
        if not self.rivals.followers:
            return False
        lately = self.recent[0][-1] - self.watch.changed < self.memory
        known = ((lately and self.rivals.calm) or self.rivals.leader).frequencies().tolist()
        matched = [among(k * found.frequency_hz.value, known) for k in found.wave.lines]
        return sum(matched) > len(matched) / 2

    def _adopt(self) -> None:
        """Go on from what a new leader made of its samples."""
        if self.rivals.followers and (taken := self.rivals.leader.taken):
            self.readings.add(taken.readings, self.memory)
            self.watch.errors = self.recent[0][-len(taken.errors) :], taken.errors

    def _window(self, first: float) -> Block:
        """The live series from this time on."""
        time, values = since(self.recent, first)
        return time, values[:, self.live]


def among(hz: float, lines_hz: Collection[float]) -> bool:
    """Whether a line has, within a hundredth, one of these frequencies."""
    return any(abs(hz / x - 1) < 0.01 for x in lines_hz)
