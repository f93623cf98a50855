"""Candidates with different counts, followed side by side, and how new ones come in."""

from dataclasses import dataclass, field, replace

import numpy as np

from ident.arrays import silent
from ident.errors import ComputationError
from ident.inference.workers import Workers
from ident.modes.likelihood.driven import DrivenObservations
from ident.modes.likelihood.observations import Observations
from ident.modes.model.coordinates import structure_of
from ident.modes.model.modal_form import ModalForm
from ident.modes.search import moves
from ident.modes.search.counts import Limits, Search
from ident.modes.search.fit import Fit, fit
from ident.records import Record
from ident.tracking.candidates.follower import Follower, Taken
from ident.tracking.stream.blocks import Block

_MOST, _FURTHEST_BEHIND = 3, 10.0
_CLEARLY = 6.0
_COST = 1.5
"""Nats for each parameter. Discounted evidence charges too little for a mode that is not there."""
_BURDEN_OF_PROOF = 3.0
"""Nats by which a candidate with more states must win on the recent samples to take the lead."""


@dataclass
class Rivals:
    """The followers, best first. `memory` is in seconds; `unaliased` is true with a band."""

    limits: Limits
    memory: float
    unaliased: bool
    followers: list[Follower] = field(default_factory=list)
    calm: Follower | None = None  # the leader as it was before the latest run of anomalies

    @property
    def leader(self) -> Follower:
        return self.followers[0]

    def has_sharp_line(self) -> bool:
        """Whether a mode of the leader's rings for so long that it may be a forced one."""
        poles = self.leader.model().poles
        return bool(((poles.imag > 0) & (-poles.real * self.memory < 10)).any())

    def start(self, recent: Block, model: ModalForm | None, after_upset: bool) -> None:
        """From a batch search, or from a model that need only be refitted."""
        seen = self._seen(recent, after_upset)
        if model is None:
            fits = self._search(seen)
        else:
            fits = [found for found in [fit(moves.from_user(model, seen), seen)] if found]
        if not fits:
            raise ComputationError(
                "no model fits the samples to start from; try a longer --start-after"
            )
        self.followers = []
        self._admit(fits, seen, recent, 0.0)

    def renew(self, recent: Block, after_upset: bool) -> None:
        """Start again on samples that the leader cannot explain, searching from its model."""
        seen = self._seen(recent, after_upset)
        model = self._leading_model(seen) if self.followers else None
        self.followers = []
        self._admit(self._search(seen, model), seen, recent, 0.0)

    def advance(self, block: Block) -> Taken:
        """What the leader makes of the block."""
        for follower in self.followers:
            follower.advance(block, self.memory)
        taken = self.leader.taken
        assert taken
        self._rank()
        return taken

    def review(self, recent: Block, urgent: bool, after_upset: bool) -> None:
        """Look in the recent samples for a mode that has come or gone, and start rivals for it."""
        leader = self.leader
        decays = (
            -leader.model().poles.real[: leader.coordinates.chart.structure.complex] * self.memory
        )
        seen = self._seen(recent, after_upset or bool((decays < -1).any()))
        model = self._leading_model(seen)
        unexplained = not moves.explains(model, seen, margin=4)
        # A chart bends far from its centre, and Newton steps only creep towards no forcing at all.
        strayed = np.max(leader.point**2 * leader.coordinates.precision) > 9 or (decays < 3).any()
        strayed, doubted = strayed and not seen.signed, urgent or unexplained
        starts = _simpler(model, seen)
        if not (strayed or doubted or starts) or (same := fit(model, seen, stages=3)) is None:
            return
        # A refit knows only these samples, so it has to be clearly better to replace the leader.
        gain = seen.log_likelihood(same.model) - seen.log_likelihood(model)
        stale = strayed or (doubted and gain > _CLEARLY + 0.7 * len(leader.point))
        if doubted:
            starts += moves.growing(same.model, seen, sinusoids=False)[:2]
        others = [
            fit(each, seen, worth_having=same.log_evidence, stages=3)
            for each in starts
            if self._allows(each)
        ]
        if self.limits.fixed and not moves.explains(same.model, seen, margin=4):
            others += self._search(seen)
        standing = _standing(leader)
        if stale:
            self.followers = self.followers[1:]
        fresh = [x for x in others if x and x.log_evidence > same.log_evidence - 2]
        self._admit(fresh + [same] * int(stale), seen, recent, standing - _merit(same))

    def _seen(self, recent: Block, after_upset: bool) -> Observations:
        """After an upset, the first state is free and modes may grow."""
        if after_upset:
            return DrivenObservations(Observations(Record(*recent)))
        return Observations(Record(*recent), unaliased=self.unaliased)

    def _leading_model(self, seen: Observations) -> ModalForm:
        leader = self.leader
        steady = leader.coordinates.units.restore(leader.steady_model(self.memory))
        return moves.from_user(leader.model() if seen.signed else steady, seen)

    def _search(self, seen: Observations, start: ModalForm | None = None) -> list[Fit]:
        return Search(seen, self.limits, "free", Workers(1), silent).run(start, thorough=False)

    def _born(self, found: Fit, seen: Observations, recent: Block) -> Follower:
        model = seen.units.restore(replace(found.model, excitation=None))
        with np.errstate(all="ignore"):
            if seen.signed:
                return Follower.at(model, recent, self.unaliased).after_event(recent, self.memory)[
                    0
                ]
            return Follower.born(model, recent, self.unaliased, self.memory)

    def _allows(self, model: ModalForm) -> bool:
        counts, limits = structure_of(model), self.limits
        return (
            counts.states <= limits.states
            and limits.real in (None, counts.real)
            and limits.complex in (None, counts.complex)
        )

    def _admit(self, fits: list[Fit], seen: Observations, recent: Block, offset: float) -> None:
        """A newcomer's standing is its evidence on the recent samples, plus `offset`."""
        fits = sorted(fits, key=_merit, reverse=True)[:_MOST]
        for found in fits:
            standing = _merit(found) + offset
            held = [x for x in self.followers if x.coordinates.chart.structure == found.structure]
            if _merit(found) < _merit(fits[0]) - _FURTHEST_BEHIND / 2 or (
                held and _standing(held[0]) > standing
            ):
                continue
            born = self._born(found, seen, recent)
            born.score = standing + _COST * len(born.point)
            self.followers = [born] + [x for x in self.followers if not any(x is y for y in held)]
        self._rank()

    def _rank(self) -> None:
        alive = [
            x for x in self.followers if np.isfinite(x.score) and np.isfinite(x.information).all()
        ]
        alive.sort(key=_standing, reverse=True)
        self.followers = [
            x for x in alive[:_MOST] if _standing(x) > _standing(alive[0]) - _FURTHEST_BEHIND
        ]
        # Only differences between scores matter, and those decay with the forgetting time.
        lead = self.followers[0].score if self.followers else 0.0
        for follower in self.followers:
            follower.score -= lead


def _simpler(model: ModalForm, seen: Observations) -> list[ModalForm]:
    """The model less its weakest mode of either kind, where the likelihood hardly misses that."""
    bar = seen.log_likelihood(model) - 8 - 8 * seen.channels
    weakest = (j for real in (True, False) for j in moves.weakest_first(model, seen, real)[:1])
    return [x for j in weakest if seen.log_likelihood(x := moves.without(model, j)) > bar]


def _standing(follower: Follower) -> float:
    return follower.score - _COST * len(follower.point)


def _merit(found: Fit) -> float:
    return found.log_evidence - _BURDEN_OF_PROOF * found.structure.states / 2
