"""Sweeping over the groups, adding and dropping peaks, until nothing moves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ident.arrays import Array, Progress
from ident.inference.workers import Workers
from ident.modes.groups.fit import GroupFit, fit_group, fit_window, polished
from ident.modes.groups.posterior import Caution
from ident.modes.groups.spectrum import Spectrum
from ident.modes.groups.survey import Survey
from ident.modes.groups.window import Stretch, Window
from ident.modes.peaks import Peak, scan

_OVERLAP = 1.5
"""Peaks closer than this many times the sum of their rates are fitted together."""
_ALIKE = 4.0
"""Unless one is this many times wider: it is then little more than the other's floor."""
_LARGEST_GROUP = 3
_AT_ONCE = 8
_GROWING_SWEEPS, _SWEEPS = 5, 10
_SETTLED = 0.3
"""A move of this part of a peak's rate does not call for its neighbours to be fitted again."""
_WORTH_TRYING, _WORTH_ADDING, _CERTAIN = 5.0, 2.0, 50.0
"""Nats: in the scan of the residuals, for a new peak, and beyond which support is not refined."""


@dataclass(frozen=True, eq=False)
class Group:
    """A fit, and its peaks with their support. `grown` says that one has just been added."""

    fit: GroupFit
    peaks: tuple[Peak, ...]
    grown: bool = False


@dataclass(frozen=True, eq=False)
class Outcome:
    """`rejected` peaks were tried and did not pay. `settled` says that the sweeps came to rest.

    `level` is the forcing's level at even times, if the groups were fitted with it divided out.
    """

    groups: list[Group]
    rejected: list[Peak]
    settled: bool
    level: Array | None = None

    @property
    def peaks(self) -> list[Peak]:
        return _sorted([x for group in self.groups for x in group.peaks])


def search(survey: Survey, workers: Workers, progress: Progress) -> Outcome:
    """Sweep from the survey's peaks, and then polish each group.

    Every other group is fitted at once, so that each sees its nearest neighbours' latest fits
    whatever the number of processes.
    """
    fitted: dict[Peak, Group] = {}
    rejected: list[Peak] = []
    peaks, spectrum = survey.peaks, survey.spectrum
    for sweep in range(_SWEEPS):
        groups, busy, may_add = grouped(peaks), 0, sweep < _GROWING_SWEEPS
        for parity in (0, 1):
            jobs = {}
            for i in range(parity, len(groups), 2):
                others = _sorted([x for j, each in enumerate(groups) if j != i for x in each])
                earlier = fitted.get(groups[i][0])
                if earlier and _is_current(earlier, groups[i], others, sweep):
                    continue
                caution = earlier.fit.posterior.caution if earlier else Caution(survey.unsteadiness)
                stretch = Stretch.around(groups[i], others, spectrum)
                jobs[i] = (stretch, groups[i], caution, tuple(rejected), may_add)
            results = _in_batches(improved, [*jobs.values()], spectrum, workers)
            for i, (group, failed) in zip(jobs, results, strict=True):
                groups[i] = list(group.peaks) if group else []
                fitted |= dict.fromkeys(groups[i], group) if group else {}
                rejected += failed
            busy += len(jobs)
        peaks = _sorted([x for each in groups for x in each])
        fitted = {peak: fitted[peak] for peak in peaks}
        if not busy:
            break
        progress(f"Sweep {sweep + 1}: {busy} group(s) fitted, {len(peaks)} peak(s) in all")
    last = [
        (Stretch.around(_sorted(x.peaks), [y for y in peaks if y not in x.peaks], spectrum), x)
        for x in dict.fromkeys(fitted.values())
    ]
    finished = [group for group, _ in _in_batches(_finished, last, spectrum, workers) if group]
    return Outcome(finished, rejected, not busy)


def _in_batches(
    work: Callable[..., tuple[Group | None, list[Peak]]],
    jobs: list[tuple],
    spectrum: Spectrum,
    workers: Workers,
) -> Iterator[tuple[Group | None, list[Peak]]]:
    """The jobs' results, with few copies of the spectrum alive at once."""
    for first in range(0, len(jobs), _AT_ONCE):
        for group, failed in workers.run(work, jobs[first : first + _AT_ONCE]):
            if group:  # another process has sent back a copy of its stretch's rows
                window = group.fit.window
                rows = spectrum.values[window.stretch.first :][: len(window.stretch.rows)]
                window.stretch = replace(window.stretch, rows=rows)
            yield group, failed


def grouped(peaks: Sequence[Peak]) -> list[list[Peak]]:
    """Overlapping peaks of like width, joined from the closest pair on while groups stay small."""
    centres, rates = np.reshape([(x.centre, max(x.rate, 1.0)) for x in peaks], (-1, 2)).T
    apart = np.abs(centres[:, None] - centres) / (rates[:, None] + rates)
    alike = np.abs(np.log(rates[:, None] / rates)) < np.log(_ALIKE)
    labels = np.arange(len(peaks))
    for i, j in sorted(
        np.argwhere(np.triu(alike & (apart < _OVERLAP), 1)), key=lambda x: apart[*x]
    ):
        if (both := np.isin(labels, labels[[i, j]])).sum() <= _LARGEST_GROUP:
            labels[both] = labels[both].min()
    return [list(compress(peaks, labels == label)) for label in np.unique(labels)]


def improved(
    stretch: Stretch,
    peaks: Sequence[Peak],
    caution: Caution,
    rejected: Sequence[Peak],
    may_add: bool,
) -> tuple[Group | None, list[Peak]]:
    """The group refitted, less the peaks that do not pay, and with one more if one does.

    Also returns the peaks that have been rejected now.
    """
    group, failed = _pruned(stretch, peaks, caution)
    if not (group and may_add):
        return group, failed
    for trial in _proposals(group.fit):
        if any(not trial[-1].has_moved_from(x, 1.0) for x in (*rejected, *failed)):
            continue
        found, least = fit_window(Window(stretch, trial), group.fit.posterior.caution), -np.inf
        strayed = found.peaks[-1].has_moved_from(trial[-1], 2.0)
        if all(map(found.holds, found.peaks)) and not strayed:
            larger = _weighed(found, give_up=_WORTH_ADDING)
            if (least := min(x.support for x in larger)) > _WORTH_ADDING:
                # If it is dropped again on a window of its own, it is not to come back.
                return Group(found, tuple(larger), True), [
                    *failed,
                    replace(trial[-1], support=-np.inf),
                ]
        failed.append(replace(trial[-1], support=least))
    return group, failed


def _pruned(
    stretch: Stretch, peaks: Sequence[Peak], caution: Caution
) -> tuple[Group | None, list[Peak]]:
    dropped: list[Peak] = []
    while peaks:
        found = fit_group(stretch, peaks, caution)
        strays = [x for x, y in zip(peaks, found.peaks, strict=True) if not found.holds(y)]
        if strays:
            weakest = strays[0]
            dropped.append(replace(weakest, support=-np.inf))
        else:
            peaks, caution = _weighed(found), found.posterior.caution
            weakest = min(peaks, key=lambda x: x.support)
            if weakest.support > 0:
                return Group(found, tuple(peaks)), dropped
            dropped.append(weakest)
        peaks = [x for x in peaks if x is not weakest]
    return None, dropped


def _finished(stretch: Stretch, group: Group) -> tuple[Group, list[Peak]]:
    found = polished(stretch, group.fit)
    pairs = zip(found.peaks, group.peaks, strict=True)
    return Group(found, tuple(replace(new, support=old.support) for new, old in pairs)), []


def _weighed(found: GroupFit, give_up: float = -np.inf) -> list[Peak]:
    """The peaks with their support, from the last back until one has less than `give_up`."""
    peaks = [replace(x, support=np.inf) for x in found.peaks]
    for j in reversed(range(len(peaks))):
        peaks[j] = replace(peaks[j], support=found.support(j, _CERTAIN))
        if peaks[j].support < give_up:
            break
    return peaks


def _proposals(found: GroupFit) -> Iterator[list[Peak]]:
    """Larger groups to try, each with its new peak last: from the residuals, then by splitting."""
    window, peaks = found.window, found.peaks
    low, high = window.stretch.territory
    white = np.hstack([found.residuals, window.rows @ window.other_beams])
    excesses = scan(white, window.first, _WORTH_TRYING, found.posterior.caution.unsteadiness)
    excesses = [x for x in excesses if low <= x.centre < high]
    for excess in sorted(excesses, key=lambda x: -x.support)[:2]:
        near = np.abs(window.places - excess.centre) < excess.rate
        series = white[near] @ excess.shape.conj()
        shape = series.conj() @ window.rows[near] / np.linalg.norm(series)
        yield [*peaks, replace(excess, shape=shape / window.gain(excess.centre) / 2.5)]
    for j, peak in enumerate(peaks):
        ratio, spread = found.misfit(j)
        if ratio > 1 + 2 * spread:
            halves = [
                Peak(peak.centre + side * 0.6 * peak.rate, 0.6 * peak.rate, peak.shape * 0.5**0.5)
                for side in (-1, 1)
            ]
            yield [*peaks[:j], *peaks[j + 1 :], *halves]


def _is_current(earlier: Group, peaks: Sequence[Peak], others: Sequence[Peak], sweep: int) -> bool:
    """Whether these very peaks were fitted, beside neighbours that have hardly moved since.

    Late sweeps ask less, since ill-determined neighbours can shift each other for ever.
    """
    if earlier.grown or set(earlier.peaks) != set(peaks):
        return False
    window = earlier.fit.window
    then, now = window.stretch.neighbours, others
    for these, those in ((then, now), (now, then)):
        for peak in these:
            distance = min(abs(peak.centre - x.centre) / (peak.rate + x.rate) for x in peaks)
            tolerance = _SETTLED * max(1.0, distance) * max(1, sweep - _GROWING_SWEEPS + 2)
            inside = window.first < peak.centre < window.end
            if inside and all(peak.has_moved_from(x, tolerance) for x in those):
                return False
    return True


def _sorted(peaks: Sequence[Peak]) -> list[Peak]:
    return sorted(peaks, key=lambda peak: peak.centre)
