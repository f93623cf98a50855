"""From each set-up's own findings to those of the structure."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ident.arrays import Array, Progress
from ident.errors import InputError
from ident.modes.findings import ESTIMATES, Candidate, Findings, Mode
from ident.modes.likelihood import fourier
from ident.modes.options import Options
from ident.modes.setups import messages
from ident.modes.setups.joining import Piece, join
from ident.modes.setups.matching import Sighting, same_modes
from ident.modes.setups.missed import Spectrum, extended
from ident.modes.setups.pooling import Pooled, pool
from ident.modes.setups.reading import Setup
from ident.modes.shapes.uncertainty import in_phase_with_largest
from ident.records import Record

Analysis = Callable[[Record, Options, Progress], Findings]
_CLEAR = 4.0
"""Below this many standard deviations, a part of a shape is poorly known."""
_LIKELY = 0.9
"""A sighting less probable than this is set aside if another set-up has a better one."""


def analyse_setups(
    setups: Sequence[Setup], options: Options, analyse: Analysis, progress: Progress
) -> Findings:
    """Analyse each set-up alone, match their modes, and combine each mode's pole and shape."""
    if len(setups) == 1:
        return analyse(setups[0].record, replace(options, inputs=setups[0].inputs), progress)
    asked = [_options_for(setup, setups, options) for setup in setups]
    found = [
        analyse(x.record, own, _labelled(x.label, progress))
        for x, own in zip(setups, asked, strict=True)
    ]
    progress(f"Joining {len(setups)} set-ups")
    sensors = _Sensors(setups, found)
    groups = same_modes([sensors.sightings(i) for i in range(len(setups))])
    drafts = [_Draft.of(group) for group in _as_many_as_asked(groups, options)]
    drafts.sort(key=lambda x: (x.kind == "real", x.pole.imag, -x.pole.real))
    for draft in drafts:
        _complete(draft, drafts, sensors)
    modes = tuple(
        replace(_mode(x, sensors, options), doubts=_doubts(x.sightings[0], drafts, found))
        for x in drafts
    )
    labels = [setup.label for setup in setups]
    units = {
        x: unit for own in found for x, unit in zip(own.channels, own.units, strict=True) if unit
    }
    notes = messages.about_merge([x.outcome(sensors) for x in drafts], labels)
    return replace(
        found[0],
        modes=modes,
        candidates=(_candidate(modes, found),),
        log_likelihood=sum(x.log_likelihood for x in found),
        channels=sensors.names,
        units=tuple(units.get(name, "") for name in sensors.names),
        band=options.band and (float(options.band[0]), float(options.band[1])),
        checks=(),
        warnings=(*notes, *messages.from_setups(found, labels)),
        sampling=None,
        draws=None,
        setups=dict(zip(labels, found, strict=True)),
    )


def _labelled(label: str, progress: Progress) -> Progress:
    return lambda text: progress(f"{label}: {text}")


def _options_for(setup: Setup, setups: Sequence[Setup], options: Options) -> Options:
    """A slower set-up gets the part of the band that it holds, and each its own channels' noise."""
    fastest = max(x.record.rate_hz for x in setups)
    if options.band and options.band[0] < setup.record.rate_hz / 2 < options.band[1] <= fastest / 2:
        options = replace(options, band=(options.band[0], setup.record.rate_hz / 2))
    if isinstance(noise := options.noise_sd, dict):
        others = {name for x in setups for name in x.record.names} - set(setup.record.names)
        options = replace(options, noise_sd={k: v for k, v in noise.items() if k not in others})
    return replace(options, inputs=setup.inputs)


class _Sensors:
    """The result's channels, each with its usual size when the set-ups' levels are made alike."""

    def __init__(self, setups: Sequence[Setup], found: Sequence[Findings]) -> None:
        self.found = found
        self.records = [x.record.select(y.channels) for x, y in zip(setups, found, strict=True)]
        self.names = tuple(dict.fromkeys(name for x in found for name in x.channels))
        self.own = [np.array([self.names.index(name) for name in x.channels]) for x in found]
        owners = np.repeat(np.arange(len(found)), list(map(len, self.own)))
        design = np.hstack(
            [np.eye(len(self.names))[np.hstack(self.own)], np.eye(len(found))[owners]]
        )
        sizes = np.hstack([self._sizes(i) for i in range(len(found))])
        self.scale = np.exp(
            np.linalg.lstsq(design, np.log(sizes), rcond=None)[0][: len(self.names)]
        )
        self.spectrum = cache(self._spectrum)

    def sightings(self, setup: int) -> list[Sighting]:
        channels, sightings = self.own[setup], []
        scale = self.scale[channels]
        for mode in self.found[setup].modes:
            if not mode.background:
                assert mode.shape_error is not None
                piece = Piece(channels, mode.shape / scale, mode.shape_error / scale[:, None])
                sightings.append(Sighting(setup, mode, piece))
        return sightings

    def _sizes(self, setup: int) -> Array:
        """Each channel's spread in the band, so that a drift below it does not count."""
        if not self.found[setup].band:
            return np.nanstd(self.records[setup].values, axis=0) + 1e-100
        return np.sqrt(np.mean(np.abs(self._coefficients(setup).values) ** 2, axis=0)) + 1e-100

    def _spectrum(self, setup: int) -> Spectrum:
        part, channels = self._coefficients(setup), self.own[setup]
        return Spectrum(channels, part.omega, part.values / self.scale[channels])

    def _coefficients(self, setup: int) -> fourier.Coefficients:
        record, band = self.records[setup], self.found[setup].band
        step = 1 / record.rate_hz
        part = fourier.transform(record.time, record.values, step, record.duration_s / 20)
        return part.within(2 * np.pi * band[0], 2 * np.pi * band[1]) if band else part


@dataclass
class _Draft:
    """One mode of the structure. `piece` grows until it covers every channel."""

    kind: str
    sightings: list[Sighting]
    pooled: dict[str, Pooled]
    piece: Piece
    waiting: list[Sighting]  # those that share no channel with `piece` yet
    shape_agreement: float = 1.0

    @staticmethod
    def of(group: list[Sighting]) -> "_Draft":
        group = [x for x in group if _probability(x) >= _LIKELY] or group
        group.sort(key=lambda x: (bool(x.mode.doubts), -_probability(x), -x.mode.share))
        kinds = [x.mode.kind for x in group]
        kind = max(sorted(set(kinds)), key=kinds.count)
        alike = [x.mode for x in group if x.mode.kind == kind]
        estimates = {name: [e for x in alike if (e := getattr(x, name))] for name in ESTIMATES}
        pooled = {name: pool(each) for name, each in estimates.items() if each}
        draft = _Draft(kind, group, pooled, group[0].piece, group[1:])
        draft.join_those_linked()
        return draft

    @property
    def pole(self) -> complex:
        if self.kind == "real":
            return complex(-1 / self.pooled["time_constant_s"].value)
        damping = self.pooled["damping_ratio"].value if self.kind == "complex" else 0.0
        omega = 2 * np.pi * self.pooled["frequency_hz"].value
        return complex(-omega * damping / np.sqrt(max(1 - damping**2, 1e-6)), omega)

    def join_those_linked(self) -> None:
        pieces, known = [self.piece], set(self.piece.channels)
        while linked := [x for x in self.waiting if known.intersection(x.piece.channels)]:
            pieces += [x.piece for x in linked]
            known.update(*(x.piece.channels for x in linked))
            self.waiting = [x for x in self.waiting if not any(x is y for y in linked)]
        self.piece, agreement = join(pieces)
        self.shape_agreement = min(self.shape_agreement, agreement)

    def outcome(self, sensors: _Sensors) -> messages.Outcome:
        seen = {x.setup: x for x in self.sightings}
        loose = []
        for i, own in enumerate(sensors.own):
            others = np.hstack([x for j, x in enumerate(sensors.own) if j != i])
            shared, alone = np.intersect1d(own, others), np.setdiff1d(own, others)
            if len(alone):
                clarity = (
                    seen[i].piece.clarity(shared) if i in seen else self.piece.precision(alone)
                )
                loose += [i] * (clarity < _CLEAR)
        return messages.Outcome(
            {i: x.mode for i, x in seen.items()}, self.pooled, self.shape_agreement, loose
        )


def _probability(sighting: Sighting) -> float:
    return 1.0 if sighting.mode.probability is None else sighting.mode.probability


def _as_many_as_asked(groups: list[list[Sighting]], options: Options) -> Iterator[list[Sighting]]:
    """With a count fixed, a set-up that misses a mode makes one up. The best supported stay."""
    limits = options.limits
    room = {"real": limits.real, "complex": limits.complex, "sinusoid": limits.sinusoids}
    taken = dict.fromkeys(room, 0)

    def support(group: list[Sighting]) -> tuple[float, float]:
        weights = [_probability(x) * (0.5 if x.mode.doubts else 1) for x in group]
        return sum(weights), max(x.mode.share for x in group)

    for group in sorted(groups, key=support, reverse=True):
        kind = group[0].mode.kind
        taken[kind] += 1
        if not (most := room[kind]) or taken[kind] <= most:
            yield group


def _complete(draft: _Draft, drafts: Sequence[_Draft], sensors: _Sensors) -> None:
    """Extend the shape over the set-ups that missed the mode, the best linked first."""
    while len(draft.piece.channels) < len(sensors.names):
        known = [np.isin(own, draft.piece.channels) for own in sensors.own]
        setup = int(np.argmax([-1 if x.all() else x.sum() for x in known]))
        if not known[setup].any():
            raise InputError(
                f"{sensors.records[setup].source} has no working sensor in common with the other "
                "set-ups, so their shapes cannot be joined"
            )
        shift = _shift(setup, drafts)
        others = [(x.pole * shift, _as_in(setup, x)) for x in drafts if x is not draft]
        draft.piece = extended(draft.piece, draft.pole * shift, sensors.spectrum(setup), others)
        draft.join_those_linked()


def _as_in(setup: int, draft: _Draft) -> Piece:
    return next((x.piece for x in draft.sightings if x.setup == setup), draft.piece)


def _shift(setup: int, drafts: Sequence[_Draft]) -> float:
    """The factor by which this set-up's frequencies differ from the pooled ones, if they do."""
    ratios = [
        x.rate.value / pooled.value
        for draft in drafts
        if (pooled := draft.pooled.get("frequency_hz"))
        for x in draft.sightings
        if x.setup == setup and len(draft.sightings) > 1
    ]
    return float(np.median(ratios)) if len(ratios) > 2 else 1.0


def _mode(draft: _Draft, sensors: _Sensors, options: Options) -> Mode:
    """The shape's size is its root mean square over the set-ups that found it."""
    piece, own = draft.piece.on(np.arange(len(sensors.names))), [x.mode for x in draft.sightings]
    sizes = [
        np.linalg.norm(x.piece.shape) / np.linalg.norm(piece.shape[x.piece.channels])
        for x in draft.sightings
    ]
    scale = sensors.scale * np.sqrt(np.mean(np.square(sizes)))
    shape, error = in_phase_with_largest(piece.shape * scale, piece.error * scale[:, None])
    if draft.kind == "real":
        shape, error = shape.real + 0j, error.real + 0j
    damping = draft.pooled.get("damping_ratio")
    estimates: dict[str, Any] = dict.fromkeys(ESTIMATES)
    estimates |= {name: x.estimate for name, x in draft.pooled.items()}
    chances = {x: damping.chance_below(x) for x in options.damping_thresholds} if damping else {}
    return replace(
        own[0],
        kind=draft.kind,
        shape=shape,
        shape_error=error,
        share=sum(x.share for x in own) / len(sensors.own),
        probability_damping_below=chances,
        probability_growing=damping.chance_below(0.0) if damping else None,
        **estimates,
    )


def _doubts(best: Sighting, drafts: Sequence[_Draft], found: Sequence[Findings]) -> tuple[str, ...]:
    """Those of a mode's best sighting, with any other mode under its number in the result."""
    numbers = {x.mode: n for n, draft in enumerate(drafts, 1) for x in draft.sightings}

    def renumbered(match: re.Match[str]) -> str:
        number = numbers.get(found[best.setup].modes[int(match[1]) - 1])
        return f"mode {number}" if number else "mode beside it"

    return tuple(re.sub(r"\bmode (\d+)", renumbered, x) for x in best.mode.doubts)


def _candidate(modes: Sequence[Mode], found: Sequence[Findings]) -> Candidate:
    kinds, bests = [mode.kind for mode in modes], [x.best for x in found]
    return Candidate(
        real=kinds.count("real"),
        complex=kinds.count("complex"),
        sinusoids=kinds.count("sinusoid"),
        process=bests[0].process,
        log_evidence=sum(x.log_evidence for x in bests),
        log_evidence_error=float(np.linalg.norm([x.log_evidence_error for x in bests])),
        method=bests[0].method,
        probability=1.0,
        converged=all(x.converged for x in bests),
        at_limit=any(x.at_limit for x in bests),
    )
