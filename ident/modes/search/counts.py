"""The search over the numbers of real modes, complex modes and sinusoids.

It climbs from pure noise. The leading candidate's neighbours are fitted in rounds, from subspace
estimates and from changes to the leader, until none of them has more evidence. Last, the leader
is refitted without each component that it might do without.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice

import numpy as np

from ident.arrays import Progress
from ident.errors import InputError
from ident.inference.evidence import laplace_error
from ident.inference.workers import Workers
from ident.modes.likelihood.observations import Observations
from ident.modes.model.coordinates import structure_of
from ident.modes.model.modal_form import ModalForm
from ident.modes.model.parameters import Structure
from ident.modes.search import moves, pruning
from ident.modes.search.fit import Fit, fit
from ident.modes.search.forced_lines import with_steady_tones
from ident.modes.search.refinement import CONTENDING, contenders, is_vague, refitted
from ident.modes.search.subspace import Subspace
from ident.modes.sizes import LARGE_MODEL, MOST_STATES

_CAUTION = 1.0
"""Nats that each further state must gain for the search to move on from there."""
_TIED = 60.0
"""Nats within which two leaders of a large model leave the same residual peaks."""
_SHARP = 0.2
"""Undetermined directions under which every mode is plain in the data, and has no other place."""


@dataclass(frozen=True)
class Limits:
    """The counts that are fixed, and the most states to try."""

    real: int | None = None
    complex: int | None = None
    sinusoids: int | None = None
    states: int = 40

    @property
    def fixed(self) -> bool:
        return None not in (self.real, self.complex, self.sinusoids)

    @property
    def fixed_states(self) -> int:
        """The states that the fixed counts take up."""
        return (self.real or 0) + 2 * (self.complex or 0) + 2 * (self.sinusoids or 0)


def checked_limits(
    real: int | None, pairs: int | None, sinusoids: int | None, states: int | None
) -> Limits:
    counts = {"real": real, "complex": pairs, "sinusoids": sinusoids, "max_states": states}
    for name, count in counts.items():
        if count is not None and (count < 0 or count != int(count)):
            raise InputError(f"{name} must be a whole number, zero or more, not {count}")
    most = max(Limits(real, pairs, sinusoids).fixed_states, states or 0)
    if most > MOST_STATES:
        raise InputError(f"{most} states are too many: the limit is {MOST_STATES}")
    return Limits(real, pairs, sinusoids, most)


class Search:
    def __init__(
        self, seen: Observations, limits: Limits, process: str, workers: Workers, progress: Progress
    ) -> None:
        self._exact, self._seen = seen, seen.sketch()
        self._limits, self._process = limits, process
        self._workers, self._progress = workers, progress
        self._fits: dict[Structure, Fit] = {}
        self._simpler: list[Fit] = []  # each a leader less one component
        self._done: dict[Structure, set[str]] = {}
        self._orders: set[tuple[int, int]] = set()
        self._tried_at: dict[str, float] = {}
        self._grown_at: dict[complex, float] = {}
        self._count = 0
        self._most_states = 0  # of any leader so far
        self._explains = cache(lambda found: moves.explains(found.model, self._seen))
        self._growing = cache(lambda found: moves.growing(found.model, self._seen))

    def run(self, start: ModalForm | None = None, thorough: bool = True) -> list[Fit]:
        """Every candidate fitted, the best first. With fixed counts, `start` is the only one."""
        seen, limits = self._seen, self._limits
        if start is not None and limits.fixed:
            self._try([start])
        elif not (limits.fixed and self._solved_by_subspace()):
            states = (limits.real or 0) + 2 * (limits.complex or 0)
            self._try([moves.noise_only(seen), *([start] if start else [])])
            self._try(self._subspace_starts([states, states + 2] if states else [1, 2]))
            while self._fits and (self._explore(thorough) or (thorough and self._prune())):
                pass
        fits = contenders(list(dict.fromkeys([*self._fits.values(), *self._simpler])))
        alike = type(seen.likelihood) is type(self._exact.likelihood)
        if alike or not fits:
            return fits
        return refitted(fits, self._exact, self._workers, self._progress)

    def prune(self, start: ModalForm) -> list[Fit]:
        """Only `start` and the simpler fits that it leads to, the best first."""
        self._try([start], stages=2)
        for _ in range(2):
            if not (self._fits and self._prune()):
                break
        return contenders(list(dict.fromkeys([*self._fits.values(), *self._simpler])))

    def _solved_by_subspace(self) -> bool:
        """Whether a subspace estimate has the very counts asked for, and gives a sharp fit."""
        limits = self._limits
        if limits.sinusoids or not limits.fixed_states:
            return False
        start = self._subspaces[0].start(limits.fixed_states)
        if _next_change(structure_of(start), limits):
            return False
        self._orders.add((0, limits.fixed_states))
        self._try([start])
        return any(x.undetermined < _SHARP and self._is_final(x) for x in self._fits.values())

    def _is_final(self, found: Fit) -> bool:
        """With the counts given, a small model needs no rivals if it explains the spectrum and
        none of its modes is idle."""
        small = self._limits.fixed and found.structure.states < 8 and found.undetermined < 1
        return small and found.converged and self._explains(found)

    def _explore(self, thorough: bool) -> bool:
        """Fit one round of neighbours. False when there are none left to try."""
        seen = self._seen
        ranked = self._contenders(np.inf)
        # Laplace's errors grow with a model's size, and must not lead the search on by themselves.
        leader = max(ranked, key=lambda x: x.log_evidence - _CAUTION * x.structure.states)
        model, states = leader.model, leader.structure.states
        if self._is_final(leader):
            return False
        tied, self._most_states = self._is_tied(leader), max(self._most_states, states)
        if self._first_time(leader, "steady") and (starts := self._steadied(model)):
            self._try(starts)
        elif states < self._most_states and not tied and self._first_time(leader, "shrink"):
            self._try(moves.shrinking(model, seen))  # one needless mode seldom comes alone
        elif self._first_time(leader, "grow"):
            self._grow(leader)
        elif tied:
            return False
        elif self._first_time(leader, "grow otherwise"):
            starts = [*self._growing(leader)[2:], *self._subspace_starts([states + 2])]
            self._try(starts + [model] * (not leader.converged))
        elif self._first_time(leader, "shrink"):
            self._try(moves.shrinking(model, seen))
        elif not thorough or (states > LARGE_MODEL and states > self._limits.states - 2):
            return False
        elif self._worth_repeating(leader, "rearrange"):
            orders = [states, states + 1, states + 4] if 0 < states <= LARGE_MODEL else []
            self._try([*moves.rearranging(model, seen), *self._subspace_starts(orders)])
        elif self._worth_repeating(leader, "look past"):
            # A mode may pay only together with another, or once a wrong one has gone.
            larger = [x for x in ranked if x.structure.states > states][:1]
            close = [x for x in self._contenders(CONTENDING / 2) if x is not leader][:1]
            starts = []
            for each in dict.fromkeys(larger + close):
                starts += [each.model] * (not each.converged)
                if self._first_time(each, "grow"):
                    starts += self._growing(each)[:2]
                if states <= LARGE_MODEL and self._first_time(each, "shrink"):
                    starts += moves.shrinking(each.model, seen)
            self._try(starts)
        else:
            return False
        return True

    def _grow(self, leader: Fit) -> None:
        """Add each of the two strongest residual peaks, unless that has just failed elsewhere."""
        starts = []
        for start in self._growing(leader)[:2]:
            added = complex(np.round(start.poles[len(leader.model.poles) :].sum(), 9))
            earlier = self._grown_at.get(added, -np.inf)
            if not (added and self._is_tied(leader) and earlier > leader.log_evidence - _TIED):
                starts.append(start)
                self._grown_at[added] = leader.log_evidence
        self._try(starts, stages=3)

    def _is_tied(self, leader: Fit) -> bool:
        """Whether it leaves no peak unexplained, and evidence is too rough to rank its neighbours.

        They then differ only in how they draw the background, and trying more gains nothing.
        """
        return not self._limits.fixed and is_vague(leader) and self._explains(leader)

    def _steadied(self, model: ModalForm) -> list[ModalForm]:
        free = self._limits.complex is None and self._limits.sinusoids is None
        return with_steady_tones(model, self._seen) if free else []

    def _prune(self) -> bool:
        """Fit the best candidate's simpler neighbours. False if that has been done."""
        best = self._contenders(0)[0]
        if self._limits.fixed or not self._first_time(best, "prune"):
            return False
        unsure = pruning.untried(best, [*self._fits.values(), *self._simpler], self._seen)
        starts = [pruning.dropped(best.model, j) for j in unsure]
        if "shrink" not in self._done[best.structure]:
            starts += islice(moves.made_real(best.model), 1)
        starts = [x for x in starts if not _next_change(structure_of(x), self._limits)]
        self._simpler += self._try(starts, stages=4)
        return bool(starts)

    def _first_time(self, found: Fit, move: str) -> bool:
        done = self._done.setdefault(found.structure, set())
        new = move not in done
        done.add(move)
        return new

    def _worth_repeating(self, leader: Fit, move: str) -> bool:
        """A long shot is taken again only for a leader that is clearly better than the last."""
        error = 2 * laplace_error(len(leader.normal.mean))
        if leader.log_evidence < self._tried_at.get(move, -np.inf) + error:
            return False
        self._tried_at[move] = leader.log_evidence
        return True

    def _try(self, starts: Iterable[ModalForm], stages: int = 8) -> list[Fit]:
        seen, limits = self._seen, self._limits
        leading = max((each.log_evidence for each in self._fits.values()), default=-np.inf)
        bar = leading - (0 if limits.fixed else CONTENDING / 2)
        allowed = [start for start in starts if self._affordable(structure_of(start))]
        allowed.sort(key=lambda start: -len(start.forcing))
        jobs = [(start, seen, limits, self._process, bar, stages) for start in allowed]
        fits = [found for found in self._workers.run(_fit_within, jobs) if found]
        self._count += len(jobs)
        for found in fits:
            earlier = self._fits.get(found.structure)
            gain = found.log_evidence - earlier.log_evidence if earlier else np.inf
            if gain > 0.5 * max(1, found.structure.states):  # a new optimum, not a polish
                self._done.pop(found.structure, None)
            if gain > 0.05:
                self._fits[found.structure] = found
        if jobs and self._fits:
            best = self._contenders(0)[0].structure
            tones = f", {best.sinusoids} sinusoid(s)" if best.sinusoids else ""
            self._progress(
                f"{self._count} fits; best so far {best.real} real, {best.complex} complex{tones}"
            )
        return fits

    def _affordable(self, structure: Structure) -> bool:
        """Within the limits, and with at least three data for each number to be fitted."""
        seen, limits = self._seen, self._limits
        if limits.sinusoids == 0 and structure.sinusoids:
            return False
        if limits.fixed:
            return True
        states = structure.states + 2 * structure.sinusoids
        return states <= limits.states and 6 * states <= seen.likelihood.counts.mean()

    def _contenders(self, margin: float) -> list[Fit]:
        return contenders(list(self._fits.values()), margin)

    def _subspace_starts(self, orders: list[int]) -> Iterator[ModalForm]:
        for i, subspace in enumerate(self._subspaces):
            for order in orders[: 1 if i else None]:
                if (i, order) not in self._orders:
                    self._orders.add((i, order))
                    yield subspace.start(order)

    @cached_property
    def _subspaces(self) -> list[Subspace]:
        """For the whole range and, where nearly all the power lies low in it, for that part."""
        seen = self._seen
        power = np.cumsum(np.sum(np.abs(seen.coefficients.values) ** 2, axis=1))
        low = np.searchsorted(power, 0.9 * power[-1]) < len(power) / 12 and len(power) > 800
        return [Subspace(seen, top) for top in ([1.0, 0.125] if low else [1.0])]


def _fit_within(
    start: ModalForm, seen: Observations, limits: Limits, process: str, bar: float, stages: int
) -> Fit | None:
    """Fit, first adding or dropping components one at a time until the fixed counts are met."""
    try:
        if _next_change(structure_of(start), limits):
            rough = fit(start, seen, process, stages=1)
            start = rough.model if rough else start
        while change := _next_change(structure_of(start), limits):
            options = moves.changing(start, seen, *change)
            fits = [found for each in options if (found := fit(each, seen, process, stages=1))]
            start = max(fits, key=lambda found: found.log_evidence).model if fits else options[0]
        return fit(start, seen, process, bar, stages)
    except np.linalg.LinAlgError:
        return None


def _next_change(structure: Structure, limits: Limits) -> tuple[str, bool] | None:
    """The kind of component to change, and whether to add one."""
    for add in (True, False):
        for kind in ("complex", "real", "sinusoids"):
            wanted, held = getattr(limits, kind), getattr(structure, kind)
            if wanted is not None and wanted != held and (wanted > held) == add:
                return kind, add
    return None
