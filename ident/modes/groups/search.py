"""Sweeping over the groups, adding and dropping peaks, until nothing moves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Progress
from ident.inference.workers import Workers
from ident.modes.groups.fit import GroupFit, fit_group
from ident.modes.groups.peaks import Peak, scan
from ident.modes.groups.spectrum import Spectrum
from ident.modes.groups.window import Stretch

_OVERLAP = 1.5
"""Peaks closer than this many times the sum of their rates are fitted together."""
_ALIKE = 4.0
"""Unless one is this many times wider: it is then little more than the other's floor."""
_LARGEST_GROUP = 3
_GROWING_SWEEPS, _SWEEPS = 5, 10
_SETTLED = 0.3
"""A move of this part of a peak's rate does not call for its neighbours to be fitted again."""
_WORTH_TRYING, _WORTH_ADDING, _CERTAIN = 5.0, 2.0, 50.0
"""Nats: in the scan of the residuals, for a new peak, and beyond which support is not refined."""
_BROADEST = 0.2
"""The damping ratio beyond which a peak is part of the floor."""


@dataclass(frozen=True, eq=False)
class Group:
    """A fit, and its peaks with their support. `rejected` ones were tried and did not pay.

    `grown` says that one of the peaks has just been added, so that there may be more.
    """

    fit: GroupFit
    peaks: tuple[Peak, ...]
    rejected: tuple[Peak, ...] = ()
    grown: bool = False


def search(
    spectrum: Spectrum,
    peaks: Sequence[Peak],
    unsteadiness: float,
    workers: Workers,
    progress: Progress,
) -> tuple[list[Group], bool]:
    """The groups, and whether they settled.

    Every other group is fitted at once, so that each sees its nearest neighbours' latest fits
    whatever the number of processes.
    """
    fitted: dict[Peak, Group] = {}
    for sweep in range(_SWEEPS):
        groups, busy = grouped(peaks), 0
        for parity in (0, 1):
            jobs = {}
            for i in range(parity, len(groups), 2):
                others = _sorted([x for j, each in enumerate(groups) if j != i for x in each])
                earlier = [fitted[x] for x in groups[i] if x in fitted]
                if not (earlier and _is_current(earlier[0], groups[i], others)):
                    level = earlier[0].fit.posterior.unsteadiness if earlier else unsteadiness
                    rejected = {x: None for each in earlier for x in each.rejected}
                    stretch = Stretch.around(groups[i], others, spectrum)
                    jobs[i] = (stretch, groups[i], level, tuple(rejected), sweep < _GROWING_SWEEPS)
            for i, group in zip(jobs, workers.run(improved, list(jobs.values())), strict=True):
                groups[i] = list(group.peaks) if group else []
                fitted |= dict.fromkeys(groups[i], group)
            busy += len(jobs)
        peaks = _sorted([x for each in groups for x in each])
        if not busy:
            break
        progress(f"Sweep {sweep + 1}: {busy} group(s) fitted, {len(peaks)} peak(s) in all")
    return list(dict.fromkeys(fitted[x] for x in peaks)), not busy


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
    return [[peaks[i] for i in np.flatnonzero(labels == label)] for label in np.unique(labels)]


def improved(
    stretch: Stretch,
    peaks: Sequence[Peak],
    unsteadiness: float,
    rejected: Sequence[Peak],
    may_add: bool,
) -> Group | None:
    """The group refitted, less the peaks that do not pay, and with one more if one does."""
    group = _pruned(stretch, peaks, unsteadiness)
    if not group:
        return None
    failed = [*rejected, *group.rejected]
    for trial in _proposals(group.fit) if may_add else ():
        if any(not trial[-1].has_moved_from(x, 1.0) for x in failed):
            continue
        found, least = fit_group(stretch, trial, group.fit.posterior.unsteadiness), -np.inf
        if all(_is_peak(x, found) for x in found.peaks):
            larger = _weighed(found, give_up=_WORTH_ADDING)
            if (least := min(x.support for x in larger)) > _WORTH_ADDING:
                return Group(found, tuple(larger), tuple(failed), grown=True)
        failed.append(replace(trial[-1], support=least))
    return replace(group, rejected=tuple(failed))


def _pruned(stretch: Stretch, peaks: Sequence[Peak], unsteadiness: float) -> Group | None:
    dropped: list[Peak] = []
    while peaks:
        found = fit_group(stretch, peaks, unsteadiness)
        strays = [x for x, y in zip(peaks, found.peaks, strict=True) if not _is_peak(y, found)]
        if strays:
            weakest = strays[0]
            dropped.append(replace(weakest, support=-np.inf))
        else:
            peaks, unsteadiness = _weighed(found), found.posterior.unsteadiness
            weakest = min(peaks, key=lambda x: x.support)
            if weakest.support > 0:
                return Group(found, tuple(peaks), tuple(dropped))
            dropped.append(weakest)
        peaks = [x for x in peaks if x is not weakest]
    return None


def _weighed(found: GroupFit, give_up: float = -np.inf) -> list[Peak]:
    """The peaks with their support, from the last back until one has less than `give_up`."""
    peaks = [replace(x, support=np.inf) for x in found.peaks]
    for j in reversed(range(len(peaks))):
        peaks[j] = replace(peaks[j], support=found.support(j, _CERTAIN))
        if peaks[j].support < give_up:
            break
    return peaks


def _is_peak(peak: Peak, found: GroupFit) -> bool:
    """Whether it has stayed a peak, with some of the window on each side."""
    margin = max(peak.rate, 2)
    inside = found.window.first + margin < peak.centre < found.window.end - margin
    return inside and peak.damping < _BROADEST


def _proposals(found: GroupFit) -> Iterator[list[Peak]]:
    """Larger groups to try, each with its new peak last: from the residuals, then by splitting."""
    window, peaks = found.window, found.peaks
    low, high = window.stretch.territory
    white = np.hstack([found.residuals, window.rows @ window.other_beams])
    excesses = scan(white, window.first, _WORTH_TRYING, found.posterior.unsteadiness)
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


def _is_current(earlier: Group, peaks: Sequence[Peak], others: Sequence[Peak]) -> bool:
    """Whether these very peaks were fitted, beside neighbours that have hardly moved since."""
    if earlier.grown or set(earlier.peaks) != set(peaks):
        return False
    window = earlier.fit.window
    then, now = window.stretch.neighbours, others
    for these, those in ((then, now), (now, then)):
        for peak in these:
            distance = min(abs(peak.centre - x.centre) / (peak.rate + x.rate) for x in peaks)
            tolerance = _SETTLED * max(1.0, distance)
            inside = window.first < peak.centre < window.end
            if inside and all(peak.has_moved_from(x, tolerance) for x in those):
                return False
    return True


def _sorted(peaks: Sequence[Peak]) -> list[Peak]:
    return sorted(peaks, key=lambda peak: peak.centre)
