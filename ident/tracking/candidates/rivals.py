"""Candidates with different counts, followed side by side, and how new ones come in."""

from dataclasses import dataclass, field

import numpy as np

from ident.arrays import Array, silent
from ident.errors import ComputationError
from ident.inference.workers import Workers
from ident.modes.likelihood.observations import Observations
from ident.modes.model.coordinates import structure_of
from ident.modes.model.modal_form import ModalForm
from ident.modes.search import moves
from ident.modes.search.counts import Limits, Search
from ident.modes.search.fit import Fit, fit
from ident.records import Record
from ident.tracking.candidates.follower import Follower
from ident.tracking.stream.blocks import Block

_MOST, _FURTHEST_BEHIND = 3, 10.0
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

    @property
    def leader(self) -> Follower:
        return self.followers[0]

    def start(self, recent: Block, model: ModalForm | None = None) -> None:
        """From a batch search, or from a model that need only be refitted."""
        seen = Observations(Record(*recent), unaliased=self.unaliased)
        if model is None:
            fits = Search(seen, self.limits, "free", Workers(1), silent).run(thorough=False)
        else:
            fits = [found for found in [fit(moves.from_user(model, seen), seen)] if found]
        if not fits:
            raise ComputationError(
                "no model fits the samples to start from; try a longer --start-after"
            )
        self.followers = []
        self._admit(fits, seen, recent, 0.0)

    def advance(self, block: Block) -> Array:
        """The leader's standardised prediction errors."""
        with np.errstate(all="ignore"):
            errors = [follower.advance(block, self.memory) for follower in self.followers]
        self._rank()
        return errors[0]

    def forget(self, kept: float) -> None:
        for follower in self.followers:
            follower.forget(kept)

    def review(self, recent: Block, urgent: bool) -> None:
        """Look in the recent samples for a mode that has come or gone, and start rivals for it."""
        seen, leader = Observations(Record(*recent), unaliased=self.unaliased), self.leader
        model = moves.from_user(leader.model(), seen)
        unexplained = not moves.explains(model, seen, margin=4)
        height = seen.log_likelihood(model)
        simpler = [
            smaller
            for real in (True, False)
            for j in moves.weakest_first(model, seen, real)[:1]
            if seen.log_likelihood(smaller := moves.without(model, j))
            > height - 8 - 8 * seen.channels
        ]
        # Newton steps only creep towards no damping at all, and a chart bends far from its centre.
        ringing = (model.poles.imag > 0) & (-model.poles.real * self.memory < 3)
        strayed = np.max(leader.point**2 * leader.chart.precision, initial=0) > 9
        stale = urgent or unexplained or strayed or ringing.any()
        if not (stale or simpler):
            return
        same = fit(model, seen, stages=3)
        if same is None:
            return
        starts = simpler + (
            moves.growing(same.model, seen, sinusoids=False)[:2] if unexplained or urgent else []
        )
        others = [
            fit(each, seen, worth_having=same.log_evidence, stages=3)
            for each in starts
            if self._allows(each)
        ]
        if self.limits.fixed and not moves.explains(same.model, seen, margin=4):
            others += Search(seen, self.limits, "free", Workers(1), silent).run(thorough=False)
        standing = _standing(leader)
        if stale:
            self.followers = self.followers[1:]
        fresh = [x for x in others if x and x.log_evidence > same.log_evidence - 2]
        self._admit(fresh + [same] * int(stale), seen, recent, standing - _merit(same))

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
            held = [x for x in self.followers if x.chart.structure == found.structure]
            if _merit(found) < _merit(fits[0]) - _FURTHEST_BEHIND / 2 or (
                held and _standing(held[0]) > standing
            ):
                continue
            with np.errstate(all="ignore"):
                born = Follower.born(found.model, seen, recent, self.memory)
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


def _standing(follower: Follower) -> float:
    return follower.score - _COST * len(follower.point)


def _merit(found: Fit) -> float:
    return found.log_evidence - _BURDEN_OF_PROOF * found.structure.states / 2
