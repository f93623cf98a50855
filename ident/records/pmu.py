"""PMU readings as a network's modes see them: frequencies, and differences of phase."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.channels import channel_warnings
from ident.records.cleaning import trends
from ident.records.names import Channels, positions
from ident.records.read import read_record
from ident.records.record import Record
from ident.records.vocabulary import full_turn, mentions_frequency, words
from ident.text import listing, naming


def prepare_pmus(
    source: Any,
    *,
    frequencies: Channels | None = None,
    angles: Channels | None = None,
    tree: Sequence[tuple[str | int, str | int]] | None = None,
    angle_unit: str | None = None,
    detrend: bool = False,
    **reading: Any,
) -> Record:
    """From k PMUs, their k frequencies and k - 1 phase differences (rad), for `find_modes`.

    The common phase wanders without bound and says nothing of the modes, so only differences are
    kept. Each is unwrapped after subtracting, so that turns made during a gap do not matter. Sites
    in step have one mean frequency, so each frequency is shifted to the mean of them all, taken
    over the rows where all are present.

    Args:
        source: A file, array, DataFrame or Record.
        frequencies: Those channels. By default, all in Hz or, without a unit, named as such.
        angles: One voltage angle a site. By default, all in degrees or radians, or named as such.
        tree: Pairs (A, B) of the angles that join all sites without a loop. Each gives the channel
            "B - A". By default each site is paired with the one before.
        angle_unit: "deg" or "rad", for angles whose channels state no unit.
        detrend: Remove a straight line from each resulting channel.
        **reading: The keywords of `read_record`.

    Returns:
        A record of the frequencies, in their own unit, and then the phase differences.

    Example:
        ```python
        import numpy as np
        time, swing = np.arange(100) / 10, np.sin(np.arange(100) / 3)
        columns = {"time": time, "f1": 50 + swing / 99, "f2": 50 - swing / 99}
        columns |= {"angle1": 20 * time + swing, "angle2": 20 * time - swing}
        print(ident.prepare_pmus(columns, frequencies="f*", angle_unit="deg").names)
        ```
    """
    if angle_unit not in (None, "deg", "rad"):
        raise InputError(f"--angle-unit must be deg or rad, not {angle_unit!r}.")
    record = read_record(source, **reading)
    with naming(record.source):
        speeds = _chosen(record, frequencies, "--frequencies", _is_frequency)
        phases = _chosen(record, angles, "--angles", _is_angle)
        if both := [name for name in speeds.names if name in phases.names]:
            raise InputError(f"{listing(both)} cannot be both a frequency and an angle.")
        if len(phases.names) < 2:
            raise InputError(
                f"a phase difference needs two angles; there is only {phases.names[0]}."
            )
        radians = phases.values * [
            _to_radians(name, unit, angle_unit)
            for name, unit in zip(phases.names, phases.units, strict=True)
        ]
        pairs = _edges(phases, tree)
        labels = [f"{phases.names[b]} - {phases.names[a]}" for a, b in pairs]
        leads = [
            _unwrapped(radians[:, b] - radians[:, a], label)
            for (a, b), label in zip(pairs, labels, strict=True)
        ]
        centred, notes = _with_common_mean(speeds)
    if slipping := [
        x
        for x, lead in zip(labels, leads, strict=True)
        if np.nanmax(lead) - np.nanmin(lead) > np.pi
    ]:
        notes.append(
            f"{listing(slipping, 4)} moves by more than half a turn: the sites are not in step, "
            "or a clock or the angles' unit is wrong."
        )
    values, names = np.column_stack([centred, *leads]), (*speeds.names, *labels)
    notes += trends(record.time, values, names, detrend)
    outdated = trends(record.time, record.values, record.names, False) + channel_warnings(record)
    notes = [x for x in record.warnings if x not in outdated] + notes
    ready = replace(
        record, values=values, names=names, units=(*speeds.units, *["rad"] * len(leads))
    )
    return replace(ready, warnings=(*notes, *channel_warnings(ready)))


def _is_frequency(name: str, unit: str) -> bool:
    return unit.lower() == "hz" if unit else mentions_frequency(name)


def _is_angle(name: str, unit: str) -> bool:
    if unit:
        return full_turn(unit) is not None
    word = r"\w?ang(les?)?|phi|theta|va|deg(rees?)?|rad(ians?)?"
    return any(re.fullmatch(word, x) for x in words(name))


def _chosen(
    record: Record, wanted: Channels | None, option: str, is_one: Callable[[str, str], bool]
) -> Record:
    """The channels asked for or, by default, those whose name and unit pass `is_one`."""
    if wanted is not None:
        return record.select(positions(wanted, record.names, record.units, option))
    found = [i for i, yes in enumerate(map(is_one, record.names, record.units)) if yes]
    if not found:
        raise InputError(f"give {option}: none of {listing(record.names)} is named as one.")
    return record.select(found)


def _to_radians(name: str, unit: str, otherwise: str | None) -> float:
    for label in (unit, otherwise or "", *words(name)):
        if turn := full_turn(label):
            return 2 * np.pi / turn
    raise InputError(f"{name} does not say whether it is in degrees or radians; give --angle-unit.")


def _edges(phases: Record, tree: Sequence[tuple[Any, Any]] | None) -> list[tuple[int, int]]:
    names = phases.names
    if tree is None:
        return list(pairwise(range(len(names))))
    edges, group = [], np.arange(len(names))
    for pair in tree:
        ends = [i for end in pair for i in positions([end], names, phases.units, "--pair")]
        if len(ends) != 2:
            raise InputError(f"--pair {listing(pair)} must name exactly two angles.")
        a, b = ends
        if group[a] == group[b]:
            raise InputError(f"--pair {names[a]}, {names[b]} closes a loop.")
        group[group == group[b]] = group[a]
        edges.append((a, b))
    if apart := [name for name, own in zip(names, group, strict=True) if own != group[0]]:
        raise InputError(f"no --pair leads from {names[0]} to {listing(apart)}.")
    return edges


def _unwrapped(lead: Array, label: str) -> Array:
    """Continuous across gaps, with its median within half a turn of zero."""
    known = np.isfinite(lead)
    if not known.any():
        raise InputError(f"{label}: the two angles are never present together.")
    lead[known] = np.unwrap(lead[known])
    return lead - 2 * np.pi * np.round(np.median(lead[known]) / (2 * np.pi))


def _with_common_mean(speeds: Record) -> tuple[Array, list[str]]:
    if len({unit.lower() for unit in speeds.units if unit}) > 1:
        raise InputError(f"the frequencies have different units: {listing(speeds.units)}.")
    whole = speeds.values[np.isfinite(speeds.values).all(axis=1)]
    if not len(whole):
        raise InputError(
            "the frequencies are never all present together; leave out the empty ones."
        )
    offsets = whole.mean(axis=0) - whole.mean()
    worst = int(np.argmax(np.abs(offsets)))
    note = (
        f"The mean of {speeds.names[worst]} was {offsets[worst]:+.3g} from the common mean "
        f"{whole.mean():.6g}, and was moved there: it is badly calibrated or not in step."
    )
    return speeds.values - offsets, [note] * bool(abs(offsets[worst]) > whole.std(axis=0).mean())
