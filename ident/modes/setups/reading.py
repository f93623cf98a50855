"""From the user's sources to set-ups whose channels have one name for one sensor."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from pathlib import PurePath
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.modes.excitation.inputs import inputs_first, split_inputs
from ident.modes.shapes.geometry import unit_of_motion
from ident.modes.shapes.geometry_files import Wiring
from ident.records import Record, read_record
from ident.records.channels import channel_warnings
from ident.records.names import Channels, positions
from ident.records.read import read_stretches
from ident.text import listing, naming, unique

_SHORTEST = 64
"""Rows in a stacked set-up. A shorter run of blanks is a dropout."""


@dataclass(frozen=True)
class Setup:
    """`own_names` are the channels' names in the file, and `record` has those of the result."""

    label: str
    record: Record
    own_names: tuple[str, ...]
    inputs: Record | None = None

    @property
    def wiring(self) -> Wiring:
        return Wiring(self.label, dict(zip(self.own_names, self.record.names, strict=True)))


def read_setups(
    source: Any, reference: Channels | None, reading: dict[str, Any], inputs: Channels | None = None
) -> tuple[list[Setup], list[str]]:
    """One set-up for each source, or for each part of a table that stacks them; and warnings."""
    sources = list(source) if _is_several(source) else [source]
    reading = inputs_first(reading, inputs)
    if len(sources) > 1:
        records, notes = _read_each(sources, reading), list[str]()
    else:
        records, notes = _read_one(sources[0], reading)
    labels = _labels(sources, records)
    parts = [split_inputs(x, inputs, reading.get("channels") is not None) for x in records]
    setups = [Setup(x, y, y.names, w) for x, (y, w) in zip(labels, parts, strict=True)]
    if len(setups) == 1:
        if reference is not None:
            raise InputError("--reference names what several files share, and there is only one")
        return setups, notes
    _refuse_copies(setups)
    if reference is not None:
        setups = _sharing_only(reference, setups)
    elif all(_unnamed(record) for record in records):
        notes.append(
            "The channels have no names, so each column was taken for the same sensor in every "
            "set-up. If some sensors moved, give those that stayed with --reference."
        )
    _refuse_unlinked(setups)
    return _in_common_units(setups), notes


def _refuse_unlinked(setups: list[Setup]) -> None:
    if len(linked := linked_to_first([x.record.names for x in setups])) < len(setups):
        first, other = setups[0], next(x for i, x in enumerate(setups) if i not in linked)
        inputs = " An input does not serve as a reference." * bool(first.inputs)
        raise InputError(
            f"{other.label} ({listing(other.record.names, 4)}) has no sensor in common with "
            f"{first.label} ({listing(first.record.names, 4)}), so their shapes cannot be joined."
            f"{inputs} Give a shared reference sensor one name in every file, or give its column "
            "with --reference, or analyse the files one at a time"
        )


def linked_to_first(channels: Sequence[Sequence[str | int]]) -> set[int]:
    """The set-ups that a chain of shared sensors links to the first."""
    linked, names = {0}, set(channels[0])
    while more := [i for i, x in enumerate(channels) if i not in linked and names.intersection(x)]:
        linked.update(more)
        names.update(*(channels[i] for i in more))
    return linked


def _is_several(source: Any) -> bool:
    """A list of numbers, of rows or of series is one table."""
    if not isinstance(source, list | tuple) or not source:
        return False
    whole = str | os.PathLike | Record | dict
    return all(
        isinstance(x, whole) or hasattr(x, "read") or getattr(x, "ndim", 0) == 2 for x in source
    )


def _read_each(sources: list[Any], reading: dict[str, Any]) -> list[Record]:
    """A name in `channels` need not be in every file."""
    wanted: Any = reading.get("channels")
    items = wanted.split(",") if isinstance(wanted, str) else np.atleast_1d(wanted).tolist()
    records, unused = [], set(items)
    others: dict[str, Any] = {key: x for key, x in reading.items() if key != "channels"}
    for source in sources:
        try:
            records.append(read_record(source, **reading))
            unused.clear()
        except InputError:
            if wanted is None or hasattr(source, "read"):
                raise
            whole = read_record(source, **others)
            if not (own := [item for item in items if _holds(whole, item)]):
                raise
            records.append(read_record(source, channels=own, **others))
            unused -= set(own)
    if unused:
        raise InputError(f"--channels {listing(unused)} is in none of the files")
    return records


def _holds(record: Record, item: str | int) -> bool:
    try:
        return bool(positions([item], record.names, record.units, ""))
    except InputError:
        return False


def _read_one(source: Any, reading: dict[str, Any]) -> tuple[list[Record], list[str]]:
    try:
        whole = read_record(source, **reading)
    except InputError as error:  # perhaps the clock starts again with each set-up
        try:
            parts = [] if _read_once(source) else read_stretches(source, _stacked, **reading)
        except InputError:
            parts = []
        if not parts:
            raise error from None
    else:
        parts = [
            replace(whole, time=whole.time[rows], values=whole.values[rows])
            for rows in _stacked(np.isfinite(whole.values))
        ]
        if not parts:
            return [whole], []
    parts = list(map(_without_blanks, parts))
    spans = listing(f"{x.time[0]:g} to {x.time[-1]:g} s" for x in parts)
    return parts, [f"The blanks in {parts[0].source} divide it into {len(parts)} set-ups: {spans}."]


def _without_blanks(part: Record) -> Record:
    """Less the other set-ups' sensors, and the warning that those are empty."""
    own = part.select(np.flatnonzero(np.isfinite(part.values).any(axis=0)).tolist())
    stale = channel_warnings(part)
    notes = [x for x in part.warnings if x not in stale] + channel_warnings(own)
    return replace(own, warnings=tuple(dict.fromkeys(notes)))


def _read_once(source: Any) -> bool:
    return hasattr(source, "read") or isinstance(source, Record) or str(source)[:2] == "-"


def _stacked(present: Array) -> list[slice]:
    """The rows of each set-up, if a table stacks set-ups that share a sensor; else nothing.

    That shows as two channels that are never recorded together, which a dropout does not cause.
    """
    if present.all() or len(present) < 2 * _SHORTEST:
        return []
    in_use = np.zeros(present.shape, bool)
    for column, there in zip(in_use.T, present.T, strict=True):
        filled = np.flatnonzero(there)
        for run in np.split(filled, np.flatnonzero(np.diff(filled) > _SHORTEST) + 1):
            if len(run) >= _SHORTEST:
                column[run[0] : run[-1] + 1] = True
    changes = np.flatnonzero((in_use[1:] != in_use[:-1]).any(axis=1)) + 1
    stretches = [slice(*ends) for ends in pairwise([0, *changes.tolist(), len(present)])]
    stretches = [x for x in stretches if x.stop - x.start >= _SHORTEST and in_use[x.start].any()]
    patterns = np.reshape([in_use[x.start] for x in stretches], (-1, present.shape[1]))
    used = patterns[:, patterns.any(axis=0)].astype(int)
    if (used.T @ used).all():
        return []
    joined, kept = stretches[:1], [patterns[0]]
    for rows, pattern in zip(stretches[1:], patterns[1:], strict=True):
        if (pattern <= kept[-1]).all() or (pattern >= kept[-1]).all():  # a dropout
            joined[-1], kept[-1] = slice(joined[-1].start, rows.stop), kept[-1] | pattern
        else:
            joined.append(rows)
            kept.append(pattern)
    linked = linked_to_first([np.flatnonzero(x).tolist() for x in kept])
    return joined if 1 < len(joined) == len(linked) else []


def _labels(sources: list[Any], records: list[Record]) -> tuple[str, ...]:
    """The files' names, with as much of their paths as tells them apart; or setup1, setup2..."""
    if len(sources) == len(records) and all(isinstance(x, str | os.PathLike) for x in sources):
        paths = [PurePath(x) for x in sources]
        for form in ("{0.stem}", "{0.name}", "{0.parent.name}/{0.stem}", "{0}"):
            if len(set(labels := tuple(map(form.format, paths)))) == len(paths):
                return labels
    return tuple(f"setup{i + 1}" for i in range(len(records)))


def _refuse_copies(setups: list[Setup]) -> None:
    for first, second in combinations(setups, 2):
        if np.array_equal(first.record.values, second.record.values, equal_nan=True):
            raise InputError(
                f"{first.record.source} and {second.record.source} hold the same samples, which "
                "would be counted twice"
            )


def _unnamed(record: Record) -> bool:
    return all(re.fullmatch(r"ch\d+", name) for name in record.names)


def _sharing_only(reference: Channels, setups: list[Setup]) -> list[Setup]:
    """The references take their names from the first set-up. Other names that recur get a label."""
    lists: list[Any] = reference.split(";") if isinstance(reference, str) else [reference]
    if not isinstance(reference, str | int) and any(np.ndim(x) for x in reference):
        lists = list(reference)
    if len(lists) not in (1, len(setups)):
        raise InputError(f"give --reference once, or once for each of the {len(setups)} set-ups")
    columns = [_columns(lists[i % len(lists)], x.record) for i, x in enumerate(setups)]
    if len(set(map(len, columns))) > 1:
        raise InputError("--reference must give the same number of channels in every set-up")
    shared = [setups[0].own_names[i] for i in columns[0]]
    count = Counter(name for setup in setups for name in setup.own_names)
    renamed = []
    for setup, own in zip(setups, columns, strict=True):
        labelled = _unnamed(setup.record)
        names = [f"{setup.label}:{x}" if labelled or count[x] > 1 else x for x in setup.own_names]
        for column, name in zip(own, shared, strict=True):
            names[column] = name
        renamed.append(replace(setup, record=replace(setup.record, names=unique(names))))
    return renamed


def _columns(wanted: Channels, record: Record) -> list[int]:
    """Where channels without names were chosen with --channels, numbers still count the file's."""
    names = list(record.names)
    numbers = [int(x[2:]) for x in names] if _unnamed(record) else []
    with naming(record.source):
        if not numbers or max(numbers) < len(names):
            return positions(wanted, names, record.units, "--reference")
        every = [f"ch{i}" for i in range(max(numbers) + 1)]
        return positions([every[i] for i in positions(wanted, every, (), "--reference")],
                         names, (), "--reference")  # fmt: skip


def _in_common_units(setups: list[Setup]) -> list[Setup]:
    """Each sensor in the unit that it first has."""
    first: dict[str, tuple[str, str]] = {}
    converted = []
    for setup in setups:
        record, factors, units = setup.record, [], []
        for name, unit in zip(record.names, record.units, strict=True):
            wanted, where = first.setdefault(name, (unit, setup.label)) if unit else ("", "")
            own, other = unit_of_motion(unit), unit_of_motion(wanted)
            if unit != wanted and not (own and other and own[1] == other[1]):
                raise InputError(
                    f"{name} is in {wanted} in {where} and in {unit} in {setup.label}. Channels of "
                    "one name are one sensor: convert one of them, or rename it"
                )
            factors.append(own[0] / other[0] if own and other else 1.0)
            units.append(wanted)
        record = replace(record, values=record.values * factors, units=tuple(units))
        converted.append(replace(setup, record=record))
    return converted
