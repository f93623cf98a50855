"""The search over the numbers of real modes, complex modes and sinusoids.

It climbs from pure noise. The leading candidate's neighbours are fitted in rounds, from subspace
estimates and from changes to the leader, until none of them has more evidence.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ident.arrays import Progress
from ident.errors import InputError
from ident.inference.workers import Workers
from ident.modes import moves
from ident.modes.chart import structure_of
from ident.modes.fit import Fit, confirm, fit
from ident.modes.model import ModalModel
from ident.modes.observations import Observations
from ident.modes.parameters import Structure
from ident.modes.subspace import Subspace

MOST_STATES = 100
CONTENDING = 6.0
"""Candidates within this many nats of the leader are fitted to full precision."""
_CAUTION = 1.0
"""Nats that each further state must gain for the search to move on from there."""
_LARGE = 16
"""With more states than this, fits are slow and the least promising moves are left out."""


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


def affordable_states(seen: Observations) -> int:
    """The default limit: a fit's cost grows with samples, channels and states together."""
    if seen.likelihood.counts.sum() * seen.channels > 200_000:
        return 24
    return int(np.clip(150 // seen.channels, 24, 40))


class Search:
    def __init__(
        self, seen: Observations, limits: Limits, process: str, workers: Workers, progress: Progress
    ) -> None:
        self._exact, self._seen = seen, seen.sketch()
        self._limits, self._process = limits, process
        self._workers, self._progress = workers, progress
        self._fits: dict[Structure, Fit] = {}
        self._done: dict[Structure, set[str]] = {}
        self._orders: set[tuple[int, int]] = set()
        self._count = 0

    def run(self, start: ModalModel | None = None, thorough: bool = True) -> list[Fit]:
        """Every candidate fitted. With fixed counts, `start` is the only one."""
        seen, limits = self._seen, self._limits
        if start is not None and limits.fixed:
            self._try([start])
        else:
            states = (limits.real or 0) + 2 * (limits.complex or 0)
            self._try([moves.noise_only(seen), *([start] if start else [])])
            self._try(self._subspace_starts([states, states + 2] if states else [1, 2]))
            while self._fits and self._explore(thorough):
                pass
        fits = self._contenders(np.inf)
        alike = type(seen.likelihood) is type(self._exact.likelihood)
        return fits if alike or not fits else self._refitted(fits)

    def _refitted(self, fits: list[Fit]) -> list[Fit]:
        """From the sketch to the exact likelihood.

        Large candidates that are out of the running keep their distance from the leader.
        """
        close = self._contenders(2 * CONTENDING)[: 2 if _is_huge(fits[0]) else 4]
        chosen = close + [x for x in fits if x not in close and x.structure.states <= 4]
        self._progress(f"Refitting {len(chosen)} candidate(s) to the exact likelihood")
        jobs = [(each.model, self._exact, self._process, -np.inf, 1, 2.0) for each in chosen]
        refits = self._workers.run(fit, jobs)
        shifts = [x.log_evidence - y.log_evidence for x, y in zip(refits, close, strict=False) if x]
        rest = [x for x in fits if x not in chosen and shifts]
        shifted = [
            replace(x, log_evidence=x.log_evidence + min(shifts), converged=False) for x in rest
        ]
        return [each for each in refits if each] + shifted

    def _explore(self, thorough: bool) -> bool:
        """Fit one round of neighbours. False when there are none left to try."""
        seen = self._seen
        ranked = self._contenders(np.inf)
        # Laplace's errors grow with a model's size, and must not lead the search on by themselves.
        leader = max(ranked, key=lambda x: x.log_evidence - _CAUTION * x.structure.states)
        model, states = leader.model, leader.structure.states
        if self._limits.fixed and states < 8 and leader.converged and moves.explains(model, seen):
            return False
        if self._first_time(leader, "grow"):
            self._try(moves.growing(model, seen)[:2], stages=3)
        elif self._first_time(leader, "grow otherwise"):
            starts = [*moves.growing(model, seen)[2:], *self._subspace_starts([states + 2])]
            self._try(starts + [model] * (not leader.converged))
        elif self._first_time(leader, "shrink"):
            self._try(moves.shrinking(model, seen))
        elif not thorough or (states > _LARGE and states > self._limits.states - 2):
            return False
        elif self._first_time(leader, "rearrange"):
            orders = [states, states + 1, states + 4] if 0 < states <= _LARGE else []
            self._try([*moves.rearranging(model, seen), *self._subspace_starts(orders)])
        elif self._first_time(leader, "look past"):
            # A mode may pay only together with another, or once a wrong one has gone.
            larger = [x for x in ranked if x.structure.states > states][:1]
            close = [x for x in self._contenders(CONTENDING / 2) if x is not leader][:1]
            starts = []
            for each in dict.fromkeys(larger + close):
                starts += [each.model] * (not each.converged)
                if self._first_time(each, "grow"):
                    starts += moves.growing(each.model, seen)[:2]
                if states <= _LARGE and self._first_time(each, "shrink"):
                    starts += moves.shrinking(each.model, seen)
            self._try(starts)
        else:
            return False
        return True

    def _first_time(self, found: Fit, move: str) -> bool:
        done = self._done.setdefault(found.structure, set())
        new = move not in done
        done.add(move)
        return new

    def _try(self, starts: Iterable[ModalModel], stages: int = 8) -> None:
        seen, limits = self._seen, self._limits
        leading = max((each.log_evidence for each in self._fits.values()), default=-np.inf)
        bar = leading - (0 if limits.fixed else CONTENDING / 2)
        allowed = [start for start in starts if self._affordable(structure_of(start))]
        allowed.sort(key=lambda start: -len(start.forcing))
        jobs = [(start, seen, limits, self._process, bar, stages) for start in allowed]
        for found in self._workers.run(_fit_within, jobs):
            self._count += 1
            if found is None:
                continue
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
        ranked = sorted(self._fits.values(), key=lambda each: -each.log_evidence)
        return [each for each in ranked if each.log_evidence >= ranked[0].log_evidence - margin]

    def _subspace_starts(self, orders: list[int]) -> Iterator[ModalModel]:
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


def confirm_leaders(
    fits: list[Fit], seen: Observations, workers: Workers, progress: Progress
) -> list[Fit]:
    """The fits by falling evidence, with the first few contenders confirmed."""
    while True:
        fits = sorted(fits, key=lambda each: -each.log_evidence)
        close = [each for each in fits[:4] if each.log_evidence > fits[0].log_evidence - CONTENDING]
        close = close[:1] if _is_huge(fits[0]) else close
        waiting = [each for each in close if not each.confirmed]
        if not waiting:
            return fits
        progress(f"Confirming {len(waiting)} leading candidate(s)")
        fits = [each for each in fits if each not in waiting]
        fits += workers.run(confirm, [(each, seen) for each in waiting])


def _is_huge(found: Fit) -> bool:
    """Exact Hessians of its rivals would take minutes, and Laplace's error would hide the gain."""
    return len(found.normal.mean) > 150


def _fit_within(
    start: ModalModel, seen: Observations, limits: Limits, process: str, bar: float, stages: int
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
