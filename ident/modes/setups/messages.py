"""The warnings of an analysis of several set-ups."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ident.modes.findings import Findings, Mode
from ident.modes.setups.pooling import Pooled
from ident.modes.trust.notices import Notice, Weight
from ident.text import listing

_FALSE_ALARMS = 0.01
"""The chance of each kind of warning, over all the modes, where the set-ups do agree."""


class Outcome(NamedTuple):
    """How one mode was put together."""

    sightings: dict[int, Mode]  # by set-up
    pooled: dict[str, Pooled]
    shape_agreement: float
    loose: list[int]  # the set-ups on whose own channels its shape is poorly known


def about_merge(outcomes: Sequence[Outcome], labels: Sequence[str]) -> list[str]:
    limit = _FALSE_ALARMS / max(len(outcomes), 1)
    numbered = list(enumerate(outcomes, 1))
    notes = _without_common_modes(outcomes, labels)

    def note(weight: Weight, sentence: str, detail: Callable[[Outcome], str]) -> None:
        if items := [f"mode {n}{text}" for n, x in numbered if (text := detail(x))]:
            more = f"; and {len(items) - 6} more" if len(items) > 6 else ""
            notes.append(Notice(sentence.format("; ".join(items[:6]) + more), weight))

    def scatter(name: str, scale: float, unit: str) -> Callable[[Outcome], str]:
        def detail(outcome: Outcome) -> str:
            if name not in outcome.pooled or outcome.pooled[name].agreement > limit:
                return ""
            own = [(e.value, i) for i, x in outcome.sightings.items() if (e := getattr(x, name))]
            ends = (f"{scale * x:.5g}{unit} in {labels[i]}" for x, i in (min(own), max(own)))
            return f", from {' to '.join(ends)}"

        return detail

    note(
        Weight.ANSWER,
        "The set-ups' frequencies disagree beyond their intervals ({}). The structure may have "
        "changed between them, as it does with temperature or load; the intervals allow for that.",
        scatter("frequency_hz", 1, " Hz"),
    )
    note(
        Weight.USUAL,
        "The set-ups' damping ratios disagree beyond their intervals ({}). Damping often depends "
        "on amplitude; the intervals allow for that.",
        scatter("damping_ratio", 100, "%"),
    )
    note(
        Weight.ANSWER,
        "The set-ups' shapes disagree on the sensors that they share ({}). Check that those were "
        "not moved or turned; the intervals allow for the misfit.",
        lambda x: f", p = {max(x.shape_agreement, 1e-99):.0e}" if x.shape_agreement < limit else "",
    )
    note(
        Weight.ANSWER,
        "Some shapes are poorly known on a set-up's own channels, because the mode barely shows "
        "on the shared sensors there ({}).",
        lambda x: f" in {listing(labels[i] for i in x.loose)}" if x.loose else "",
    )
    note(
        Weight.INTERVALS,
        "Some modes were not found in every set-up alone, and were estimated there from the pole "
        "and shape that the others give ({}).",
        lambda x: (
            f", missed in {listing(y for i, y in enumerate(labels) if i not in x.sightings)}"
            if len(x.sightings) < len(labels)
            else ""
        ),
    )
    return notes


def _without_common_modes(outcomes: Sequence[Outcome], labels: Sequence[str]) -> list[str]:
    notes = []
    for i, label in enumerate(labels):
        own = [x for x in outcomes if i in x.sightings and x.sightings[i].kind == "complex"]
        others = [x for x in outcomes if i not in x.sightings and "damping_ratio" in x.pooled]
        if own and others and all(len(x.sightings) == 1 for x in own):
            here, there = (
                listing(f"{x.pooled['frequency_hz'].value:.4g}" for x in each)
                for each in (own, others)
            )
            notes.append(
                f"The set-ups' frequencies disagree: {label} has modes at {here} Hz and the others "
                f"at {there} Hz, with none in common. Are they recordings of one structure, and is "
                "each sampling rate right?"
            )
    return [Notice(x, Weight.ANSWER) for x in (notes[:1] if len(labels) == 2 else notes)]


def from_setups(found: Sequence[Findings], labels: Sequence[str]) -> list[str]:
    """Each set-up's own warnings, with those that several share said once."""
    owners: dict[str, list[str]] = {}
    for label, each in zip(labels, found, strict=True):
        for warning in each.warnings:
            owners.setdefault(warning, []).append(label)
    return [
        Notice(f"{listing(names)}: {warning}", getattr(warning, "weight", Weight.USUAL))
        for warning, names in owners.items()
    ]
