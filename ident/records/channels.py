"""Channels that carry no information of their own."""

import re
from dataclasses import replace

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.record import Record
from ident.records.vocabulary import words
from ident.text import counted, listing

_STATUS_WORD = re.compile(
    r"stat(us)?|flags?|qual(ity)?|digitals?|timecode|id|counter|index|idx|seq(uence)?|valid|alarm"
    r"|breaker|row|unnamed"
)


def informative_channels(record: Record) -> tuple[Record, dict[str, str]]:
    """`record` without its empty, constant, status and repeated channels.

    Also returns, for each repeated channel, the name of the identical one that was kept.
    """
    groups, copies = _survey(record)
    dropped = {name for names in groups.values() for name in names}
    kept = [i for i, name in enumerate(record.names) if name not in dropped]
    if not kept:
        causes = "; ".join(f"{kind}: {listing(names)}" for kind, names in groups.items())
        raise InputError(f"{record.source}: no channel carries a signal ({causes}).")
    if not dropped:
        return record, {}
    noted = _sentences(groups, copies, "Found")
    warnings = [warning for warning in record.warnings if warning not in noted]
    warnings += _sentences(groups, copies, "Left out")
    return replace(record.select(kept), warnings=tuple(warnings)), copies


def channel_warnings(record: Record) -> list[str]:
    """A sentence for each kind of channel that `informative_channels` would leave out."""
    return _sentences(*_survey(record), "Found")


def is_status(name: str, valid: Array) -> bool:
    """Whether these values are codes or a count of rows rather than a measurement."""
    steps = np.diff(valid)
    if len(valid) >= 8 and steps[0] and np.ptp(steps) <= 1e-9 * abs(steps[0]):
        return True
    if not any(map(_STATUS_WORD.fullmatch, words(name))) or (valid != np.rint(valid)).any():
        return False
    return bool(len(np.unique(valid)) <= 16 or np.mean(steps == 1) > 0.8)


def _survey(record: Record) -> tuple[dict[str, list[str]], dict[str, str]]:
    groups: dict[str, list[str]] = {}
    copies: dict[str, str] = {}
    seen: dict[int, int] = {}
    for position, name in enumerate(record.names):
        column = record.values[:, position] + 0.0  # makes -0.0 and 0.0 the same bytes
        missing = np.isnan(column)
        valid = column[~missing]
        if not len(valid):
            kind = "empty"
        elif valid.min() == valid.max():
            kind = "constant"
        elif is_status(name, valid) or _is_switch(valid):
            kind = "status or counter"
        else:
            first = seen.setdefault(hash((valid.tobytes(), missing.tobytes())), position)
            if first == position or not np.array_equal(column, record.values[:, first], True):
                continue
            kind, copies[name] = "identical", record.names[first]
        groups.setdefault(kind, []).append(name)
    return groups, copies


def _is_switch(valid: Array) -> bool:
    """Two levels and few changes between them."""
    two_levels = ((valid == valid.min()) | (valid == valid.max())).all()
    return bool(two_levels and np.mean(np.diff(valid) != 0) < 0.05)


def _sentences(groups: dict[str, list[str]], copies: dict[str, str], verb: str) -> list[str]:
    sentences = []
    for kind, names in groups.items():
        shown = [f"{name} = {copies[name]}" if name in copies else name for name in names]
        sentences.append(f"{verb} {counted(len(names), f'{kind} channel')}: {listing(shown, 6)}.")
    return sentences
