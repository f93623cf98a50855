"""Which of events, inputs and a varying level a record needs, and the candidates under them.

A record that shows none of them is searched as a steady one, and nothing here changes its result.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ident.arrays import Progress
from ident.errors import InputError
from ident.inference.workers import Workers
from ident.modes import sizes
from ident.modes.excitation import events as event_checks
from ident.modes.excitation.inputs import as_blows, on_even_grid
from ident.modes.excitation.level import Level, fitted_level, seems_to_vary
from ident.modes.excitation.robust import agrees
from ident.modes.excitation.screen import Screen, screen
from ident.modes.excitation.search import built_up, searched
from ident.modes.likelihood.driven import DrivenObservations, Event
from ident.modes.likelihood.observations import Observations
from ident.modes.likelihood.regressors import Inputs
from ident.modes.model.modal_form import ModalForm
from ident.modes.options import Options
from ident.modes.search.counts import Search
from ident.modes.search.fit import Fit, fit
from ident.modes.search.processes import fit_processes
from ident.modes.search.refinement import confirmed

_DECISIVE = 5.0
"""Nats by which a varying level must beat a steady one."""
_LONG_MEMORY = 5


@dataclass(frozen=True)
class Causes:
    """The record as it was fitted, and the candidates by falling evidence.

    `blows` is the record with a hammer's pulses as its input. The fit took them as events.
    """

    seen: Observations
    fits: list[Fit]
    level: Level | None = None
    blows: DrivenObservations | None = None
    notes: tuple[str, ...] = ()

    def model(self, found: Fit) -> ModalForm:
        """The standardised model to report: with every event listed, and a hammer's gains."""
        seen, model = self.seen, found.model
        if not isinstance(seen, DrivenObservations):
            return model
        times = [each.time_s for each in seen.events]
        begins = min(times, default=np.inf) > seen.time[seen.rows[0].start]
        if begins and not seen.inputs and event_checks.starts_with_event(found, seen):
            times.insert(0, seen.time[0])
        model = self.blows.completed(model) if self.blows else model
        assert model.excitation
        return replace(model, excitation=replace(model.excitation, event_s=np.array(times)))


class Cut(NamedTuple):
    """A record cut at its plain events, before any fit."""

    seen: DrivenObservations
    blows: Inputs | None  # a hammer's pulses
    dominant: bool  # whether a steady model would be too far wrong to start from


class Chooser:
    def __init__(
        self, seen: Observations, options: Options, workers: Workers, progress: Progress
    ) -> None:
        self._seen, self._options, self._workers, self._progress = seen, options, workers, progress
        self._modal = set(options.processes) <= {"free", "independent"}
        self._inputs: Inputs | None = None
        self._blows: tuple[Inputs, list[Event]] | None = None
        self._known: list[Event] = []  # events that need no evidence

    def choose(self, start: ModalForm | None) -> Causes:
        """A steady model comes first, unless it would be too far wrong to start from."""
        proposed = self._proposed()
        causes = None
        if self._inputs or self._known or (proposed.dominant and self._modal):
            causes = self._driven(proposed, start)
        if causes is None:
            causes = self._steady(start)
            if self._options.events == "auto" and self._modal:
                causes = self._with_missed_events(causes, proposed) or causes
            elif proposed.dominant:
                note = "A named process cannot follow this record's events; leave out --process."
                causes = replace(causes, notes=(note,))
        return self._with_level(causes) or causes

    def first_cut(self) -> Cut | None:
        """None if the record has no inputs, and at most a few small events."""
        proposed = self._proposed()
        dominant = bool(self._inputs or self._known or proposed.dominant)
        if not dominant and len(proposed.events) < sizes.MANY_BLOWS:
            return None
        seen = self._cut([*self._known, *proposed.events])
        if proposed.events:  # the ringing of many modes can pass for more events, and longer ones
            finer = self._cut([*self._known, *self._screened(_LONG_MEMORY).events])
            if finer.events and _rows_lost(finer) < _rows_lost(seen) / 2:
                seen = finer
        return Cut(seen, self._blows[0] if self._blows else None, dominant)

    def _proposed(self) -> Screen:
        seen, options = self._seen, self._options
        if options.inputs is not None:
            self._inputs, self._known = on_even_grid(options.inputs, seen)
            if options.events != "none" and (blows := as_blows(self._inputs)):
                self._inputs, self._blows, self._known = None, blows, self._known + blows[1]
        if not isinstance(options.events, str):
            self._known += event_checks.given(options.events, seen)
        if (self._inputs or self._known) and not self._modal:
            raise InputError("a named process cannot have events or inputs; leave out --process")
        if options.events == "none" or self._inputs:  # an input's effect would pass for events
            return Screen()
        return self._screened()

    def _screened(self, memory: int = 1) -> Screen:
        seen, options = self._seen, self._options
        found = screen(seen.time, seen.values, seen.step, memory)
        if options.events == "auto":
            return found
        # The screen still knows better than the user how long each event took.
        return Screen(tuple(x for x in found.events if event_checks.near(x, self._known, seen)))

    def _steady(self, start: ModalForm | None) -> Causes:
        options = self._options
        fits = fit_processes(
            options.processes, self._seen, options.limits, start, self._workers, self._progress
        )
        return Causes(self._seen, fits)

    def _driven(self, proposed: Screen, start: ModalForm | None) -> Causes | None:
        """Fit with the events proposed, and let the fit correct them. None if nothing is left."""
        limits, progress = self._options.limits, self._progress
        seen = self._cut([*self._known, *proposed.events])
        built = built_up(seen, limits, start, progress)
        for _ in range(2 * (self._options.events == "auto")):
            better = self._cut(
                [*self._known, *event_checks.revised(built[0], seen, self._seen, self._known)]
            )
            if better.events == seen.events:
                break
            built = built_up(seen := better, limits, built[0].model, progress)
        if not (seen.events or seen.inputs or event_checks.starts_with_event(built[0], seen)):
            return None
        fits = searched(built, seen, limits, self._options.processes, self._workers, progress)
        if not self._blows:
            return Causes(seen, fits)
        others = tuple(x for x in seen.events if not event_checks.near(x, self._blows[1], seen))
        return Causes(seen, fits, blows=DrivenObservations(self._seen, others, self._blows[0]))

    def _with_missed_events(self, steady: Causes, proposed: Screen) -> Causes | None:
        """Events too small to spoil the steady search, or a slow decay that it took for a mode."""
        leader = steady.fits[0]
        if not (proposed.events or event_checks.may_start_with_event(leader.model, self._seen)):
            return None
        seen = self._cut(list(proposed.events))
        if proposed.events:
            seen = self._cut(event_checks.supported(leader.model, seen, self._seen, []))
        if not (seen.events or event_checks.may_start_with_event(leader.model, self._seen)):
            return None
        self._progress("Trying the leading candidate with events")
        found = fit(leader.model, seen, leader.structure.process, stages=3)
        if not found or not (seen.events or event_checks.starts_with_event(found, seen)):
            return None
        return Causes(seen, self._neighbours(found, seen))

    def _with_level(self, causes: Causes) -> Causes | None:
        seen, leader, asked = causes.seen, causes.fits[0], self._options.forcing == "varying"
        if self._options.forcing == "steady" or not leader.structure.states:
            return None
        if seen.band:
            note = "A forcing level is not fitted within a band; the intervals allow for it."
            return replace(causes, notes=(*causes.notes, note)) if asked else None
        affordable = sizes.level_is_affordable(seen.values.size, leader.structure.states)
        if not (asked or (affordable and self._modal and seems_to_vary(leader.model, seen))):
            return None
        self._progress("Fitting a forcing level that varies")
        steady = fit(leader.model, seen, leader.structure.process, stages=1) or leader
        if not (both := fitted_level(steady, seen)):
            return None
        level, found = both
        better = found.log_evidence > steady.log_evidence + _DECISIVE
        if not (asked or (better and level.matters and agrees(steady, seen, found.model))):
            return None
        if (fewer := self._without_gusts(causes, found, level.seen)) and (
            again := self._with_level(fewer)
        ):
            return again
        return replace(
            causes, seen=level.seen, level=level, fits=self._neighbours(found, level.seen)
        )

    def _without_gusts(self, causes: Causes, found: Fit, seen: Observations) -> Causes | None:
        """Refitted without the events that the level explains. None if there are no such."""
        if not isinstance(seen, DrivenObservations):
            return None
        kept = event_checks.supported(found.model, seen, self._seen, self._known)
        if len(kept) == len(seen.events):
            return None
        driven = kept or self._inputs or event_checks.starts_with_event(found, seen)
        fewer = self._cut(kept) if driven else self._seen
        process = found.structure.process if driven else self._options.processes[0]
        refit = fit(replace(found.model, excitation=None), fewer, process, stages=3)
        return replace(causes, seen=fewer, fits=[refit]) if refit else None

    def _neighbours(self, found: Fit, seen: Observations) -> list[Fit]:
        """The candidates around a fit that came from another view of the record."""
        fits = [found]
        if self._modal:
            process, cheap = (
                found.structure.process,
                sizes.response_is_cheap(seen.values.size, found.structure.states),
            )
            search = Search(seen, self._options.limits, process, self._workers, self._progress)
            fits = (
                search.run(found.model, thorough=False) if cheap else search.prune(found.model)
            ) or fits
        return confirmed(fits, seen, self._workers, self._progress)

    def _cut(self, events: list[Event]) -> DrivenObservations:
        return DrivenObservations(self._seen, event_checks.merged(events, self._seen), self._inputs)


def _rows_lost(seen: DrivenObservations) -> float:
    return sum(x.resumed_s - x.time_s for x in seen.events) / seen.step
