"""Taking the common rotation out of unwrapped angles before modes are sought in them.

Phasor angles all turn together at the grid's offset from its nominal frequency. That rotation has
no bound and dwarfs the oscillations, so a fit would spend false slow modes on it.
"""

from dataclasses import replace

import numpy as np

from ident.arrays import Array
from ident.records.cleaning.angles import family
from ident.records.cleaning.repairs import TREND, UNWRAPPED, trends
from ident.records.record import Record
from ident.text import listing

_BLOCKS = 16


def without_drift(record: Record) -> Record:
    """`record` with the drift removed from each family of angles that cleaning has unwrapped.

    A steady rotation is removed as a straight line. One that wanders is removed by taking the
    angles relative to one of them, or, for a lone angle, by taking its rate.
    """
    notes = " ".join(x for x in record.warnings if x.startswith(UNWRAPPED))
    if not notes or len(record.time) < 4 * _BLOCKS:
        return record
    labels = zip(record.names, record.units, strict=True)
    unwrapped = [family(name, unit) for name, unit in labels if f" {name[:60]}" in notes]
    for kind in dict.fromkeys(unwrapped):
        labels = zip(record.names, record.units, strict=True)
        live = np.nanmax(record.values, axis=0, initial=-np.inf) > np.nanmin(
            record.values, axis=0, initial=np.inf
        )
        members = [i for i, label in enumerate(labels) if family(*label) == kind and live[i]]
        if members and _is_slow(_mean_angle(record.values[:, members])):
            record = _steadied(record, members)
    return record


def _steadied(record: Record, members: list[int]) -> Record:
    values, units, kept = record.values.copy(), list(record.units), list(range(len(record.names)))
    angles, names = values[:, members], [record.names[i] for i in members]
    trends(record.time, angles, names, remove=True)
    wanders = _is_slow(_mean_angle(angles))
    note = f"Removed the steady rotation of the angles {listing(names, 4)}."
    if wanders and all(np.array_equal(x, angles[:, 0], equal_nan=True) for x in angles.T):
        steps = np.diff(record.time, prepend=np.nan)[:, None]
        rates = np.diff(values[:, members], axis=0, prepend=np.nan) / steps
        angles = np.where(steps < 2.5 * np.nanmedian(steps), rates, np.nan)
        for i in members:
            units[i] = units[i] and f"{units[i]}/s"
        note = f"The angle {names[0]} drifts without bound, so its rate was analysed instead."
    elif wanders:
        reference = members[int(np.argmin(np.isnan(angles).sum(axis=0)))]
        angles = values[:, members] - values[:, [reference]]
        spare = [i for i, x in zip(members, angles.T, strict=True) if not np.nan_to_num(x).any()]
        kept = [i for i in kept if i not in spare]
        note = (
            f"The angles {listing(names, 4)} drift together, so each was taken relative to "
            f"{record.names[reference]}, the first of the most complete. An oscillation that is "
            "alike in all of them shows only in frequency channels."
        )
    values[:, members] = angles
    warnings = [x for x in record.warnings if not x.startswith(TREND)]
    steady = replace(record, values=values, units=tuple(units)).select(kept)
    warnings += [note, *trends(steady.time, steady.values, steady.names, remove=False)]
    return replace(steady, warnings=tuple(warnings))


def _mean_angle(angles: Array) -> Array:
    """The mean at each row, without a step where one of the angles is missing."""
    masked = np.ma.masked_invalid(angles)
    fullest = masked[:, [np.argmax(masked.count(axis=0))]]
    return np.ma.filled((masked - (masked - fullest).mean(axis=0)).mean(axis=1), np.nan)


def _is_slow(x: Array) -> bool:
    """Whether most of the variance lies between long blocks, and not within them."""
    known = x[~np.isnan(x)]
    if len(known) < 2 * _BLOCKS:
        return False
    means = [block.mean() for block in np.array_split(known, _BLOCKS)]
    return bool(np.var(means) > 0.5 * known.var())
