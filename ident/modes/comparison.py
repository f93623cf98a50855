"""`compare_modes`: pair the modes of two results, and tell changes from noise."""

import math
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ident.arrays import Array
from ident.display.folder import RESULT, read_folder
from ident.display.tables import Table, as_plain_text, with_interval
from ident.errors import InputError
from ident.inference.estimate import Estimate
from ident.modes.findings import Findings
from ident.modes.report import folder
from ident.modes.setups.joining import Piece, join
from ident.modes.shapes.mode_lists import Listed
from ident.modes.shapes.other_programs import read_other
from ident.modes.shapes.pairing import best_pairs, mac, unit_weights
from ident.text import counted, listing, printable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FAR_IN_FREQUENCY, _FAR_IN_SHAPE = 0.35, 0.7
"""The log ratio of frequencies, and 1 - MAC, at which either alone parts two modes."""
_FAR_WITHOUT_SHAPES = 0.2
_WIDEST_MATRIX = 14
"""Columns of the MAC matrix that the terminal shows."""


@dataclass(frozen=True)
class Pair:
    """Two modes taken to be the same. Each change is the second less the first.

    Attributes:
        first: The position in the first result's `modes`, from 0.
        second: The position in the second's.
        mac: The modal assurance criterion of the two shapes, from 0 to 1. None where the two share
            fewer than two channels.
        frequency_hz: The first's frequency.
        frequency_change_hz: The change in frequency, with its 95% interval.
        damping_change: The change in damping ratio, as a fraction. None if the second has none.
        shape_p_value: The chance of shapes as different as these, if nothing had changed. None
            unless both come with their uncertainty.
    """

    first: int
    second: int
    mac: float | None
    frequency_hz: float
    frequency_change_hz: Estimate
    damping_change: Estimate | None
    shape_p_value: float | None

    @property
    def changed(self) -> tuple[str, ...]:
        """Which of "frequency", "damping" and "shape" differ by more than noise, each at 5%."""
        changes = {"frequency": self.frequency_change_hz, "damping": self.damping_change}
        real = [name for name, x in changes.items() if x and not x.low <= 0 <= x.high]
        return (*real, *["shape"] * (self.shape_p_value is not None and self.shape_p_value < 0.05))


@dataclass(frozen=True, eq=False, repr=False)
class ModeComparison:
    """What `compare_modes` returns.

    Attributes:
        pairs: By the first result's frequency.
        first_modes: From the position of each of the first's oscillations to its frequency in Hz.
        second_modes: The same for the second.
        mac: `first_modes` by `second_modes`. NaN where the two share fewer than two channels.
        channels: Those on which the shapes were compared.
        warnings: Sentences on how the two were matched, where that needs saying.
    """

    pairs: tuple[Pair, ...]
    first_modes: dict[int, float]
    second_modes: dict[int, float]
    mac: Array
    channels: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def unpaired(self) -> tuple[list[int], list[int]]:
        """The positions of the modes that only the first has, and that only the second has."""
        return (
            sorted(self.first_modes.keys() - {x.first for x in self.pairs}),
            sorted(self.second_modes.keys() - {x.second for x in self.pairs}),
        )

    def to_dict(self) -> dict[str, Any]:
        """The comparison as plain lists and numbers.

        Returns:
            What `ident compare --json` prints.
        """
        return {
            "format": 1,
            "pairs": [asdict(pair) | {"changed": list(pair.changed)} for pair in self.pairs],
            "only_first": self.unpaired[0],
            "only_second": self.unpaired[1],
            "mac": self.mac.tolist(),
            "mac_rows": list(self.first_modes),
            "mac_columns": list(self.second_modes),
            "channels": list(self.channels),
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> "pd.DataFrame":
        """The pairs as a table.

        Returns:
            One row a pair. Each change has two more columns, `_low` and `_high`, for its interval.
        """
        import pandas as pd

        rows = [dict(vars(pair), changed=" ".join(pair.changed)) for pair in self.pairs]
        changes = ("frequency_change_hz", "damping_change")
        ends = {"": "value", "_low": "low", "_high": "high"}
        for row in rows:
            row |= {x + end: getattr(row[x], y, np.nan) for x in changes for end, y in ends.items()}
        columns = [
            "first",
            "second",
            "mac",
            "frequency_hz",
            *(x + y for x in changes for y in ends),
        ]
        return pd.DataFrame(rows, columns=[*columns, "shape_p_value", "changed"])

    def plot(self) -> "Figure":
        """Draw the MAC matrix.

        Returns:
            A matplotlib figure, with the first's modes down and the second's across.
        """
        from ident.modes.report.shape_plots import plot_mac

        return plot_mac(self.mac, self.first_modes, self.second_modes)

    def __repr__(self) -> str:
        return as_plain_text([*tables(self), *(f"Warning: {printable(x)}" for x in self.warnings)])


def compare_modes(first: Any, second: Any) -> ModeComparison:
    """Pair the oscillations of two results by frequency and shape, and give each change.

    A change has a 95% interval, which takes the two results as independent. Modes from another
    program count as exact, unless their table gives intervals.

    Args:
        first: A `ModesResult`, or the folder in which one was saved.
        second: The same, or a universal file, or a table of modes as a file or a DataFrame.

    Returns:
        The pairs with their changes, the modes left unpaired, and the MAC matrix.

    Example:
        ```python
        ident.copy_examples("data")
        measured = ident.find_modes("data/building/setup1.csv")
        comparison = ident.compare_modes(measured, "data/building/design.csv")
        print([pair.frequency_hz for pair in comparison.pairs if "frequency" in pair.changed])
        ```
    """
    result = _result(first)
    if result is None:
        raise InputError(f"{first} is not a folder saved by `ident modes --out`; give that first")
    ours = _listed(result)
    other = _result(second)
    sensors = (result.channels, result.units, result.geometry)
    theirs, notes = (_listed(other), []) if other else read_other(second, *sensors)
    channels = tuple(x for x in result.channels if theirs and all(x in y.shape for y in theirs))
    rows = [result.channels.index(name) for name in channels]
    a, b = (_matrix(modes, channels) for modes in (ours, theirs))
    weights = unit_weights(a, [result.units[i] for i in rows])
    matrix = mac(a * weights[:, None], b * weights[:, None])
    if len(channels) < 2:
        matrix[:] = np.nan
        notes += [_about_channels(result, theirs)] * (len(result.channels) > 1 and bool(theirs))
    pairs = [
        Pair(
            ours[i].position,
            theirs[j].position,
            None if np.isnan(matrix[i, j]) else float(matrix[i, j]),
            ours[i].frequency_hz.value,
            _change(ours[i].frequency_hz, theirs[j].frequency_hz),
            (z := theirs[j].damping_ratio) and _change(ours[i].damping_ratio or z, z),
            _shape_p_value(((result, ours[i]), (other, theirs[j])), channels) if other else None,
        )
        for i, j in best_pairs(_costs(ours, theirs, matrix), 1.0)
    ]
    here, there = ({x.position: x.frequency_hz.value for x in each} for each in (ours, theirs))
    return ModeComparison(tuple(pairs), here, there, matrix, channels, tuple(notes))


def _result(source: Any) -> Findings | None:
    if not isinstance(source, str | os.PathLike):
        return source if isinstance(source, Findings) else None
    path = Path(source).parent if Path(source).name == RESULT else Path(source)
    if not path.exists():
        raise InputError(f"{source} does not exist")
    if not path.is_dir():
        return None
    content = read_folder(path)
    if content["kind"] != "modes":
        raise InputError(f"{source} holds a result of `ident {content['kind']}`, not of modes")
    try:
        return folder.load(path, content)
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{path / RESULT} is damaged: {error!r}") from None


def _listed(result: Findings) -> list[Listed]:
    return [
        Listed(i, x.frequency_hz, x.damping_ratio, dict(zip(result.channels, x.shape, strict=True)))
        for i, x in enumerate(result.modes)
        if x.frequency_hz and x.damping_ratio and not x.background
    ]


def _matrix(modes: Sequence[Listed], channels: Sequence[str]) -> Array:
    entries = [[mode.shape[name] for mode in modes] for name in channels]
    return np.reshape(entries, (len(channels), len(modes)))


def _about_channels(result: Findings, theirs: Sequence[Listed]) -> str:
    named = listing(theirs[0].shape or theirs[0].motion, 4) or "no shapes on them"
    return (
        "The modes are paired by frequency alone, since fewer than two channels are common: the "
        f"first has {listing(result.channels, 4)}, and the second {named}."
    )


def _costs(ours: Sequence[Listed], theirs: Sequence[Listed], matrix: Array) -> Array:
    """Frequency counts a little even when near, since few sensors make many shapes look alike."""
    first, second = (np.log([x.frequency_hz.value for x in modes]) for modes in (ours, theirs))
    far = np.where(np.isnan(matrix), _FAR_WITHOUT_SHAPES, _FAR_IN_FREQUENCY)
    apart = np.abs(first[:, None] - second) / far
    return (apart + 2 * apart**2) / 3 + np.nan_to_num(1 - matrix) / _FAR_IN_SHAPE


def _change(first: Estimate, second: Estimate) -> Estimate:
    """Lopsided intervals stay lopsided: each end joins the two half-widths that reach to it."""
    change = second.value - first.value
    down = math.hypot(second.value - second.low, first.high - first.value)
    up = math.hypot(second.high - second.value, first.value - first.low)
    return Estimate(change, change - down, change + up)


def _shape_p_value(
    both: Sequence[tuple[Findings, Listed]], channels: Sequence[str]
) -> float | None:
    parts = []
    for result, listed in both:
        mode, rows = result.modes[listed.position], list(map(result.channels.index, channels))
        if mode.shape_error is None or len(channels) < 2:
            return None
        parts.append((mode.shape[rows], mode.shape_error[rows]))
    shape, error = parts[0]
    # Channels are scaled mostly by their noise, which makes the answer the same in any units.
    noise = np.linalg.norm(error, axis=1)
    scale = np.hypot(noise, np.abs(shape) * np.median(noise / (np.abs(shape) + 1e-100))) + 1e-100
    every = np.arange(len(channels))
    return join([Piece(every, x / scale, error / scale[:, None]) for x, error in parts])[1]


def tables(comparison: ModeComparison) -> list[str | Table]:
    """Modes are numbered from 1 here, as in each result's own table."""
    pairs = comparison.pairs
    changed = sum(bool(x.changed) for x in pairs)
    parts: list[str | Table] = [
        f"{counted(len(pairs), 'pair')} of modes, of which {changed} changed by more than noise."
    ]
    for table in (_frequency_table(pairs), _damping_table(pairs)):
        parts += ["", table] * bool(table.rows)
    lists = (comparison.first_modes, comparison.second_modes)
    for name, alone, hz in zip(("first", "second"), comparison.unpaired, lists, strict=True):
        if alone:
            parts += [
                "",
                f"Only in the {name}: {listing(f'{i + 1} ({hz[i]:.5g} Hz)' for i in alone)}.",
            ]
    if np.isfinite(comparison.mac).any():
        parts += ["", _mac_table(comparison)]
    return [
        *parts,
        "",
        "Intervals hold 95%, so each kind of change shows by chance in 1 pair of 20.",
    ]


def _frequency_table(pairs: Sequence[Pair]) -> Table:
    rows = [
        [
            *(str(i + 1) for i in (x.first, x.second)),
            f"{x.frequency_hz:.5g}",
            "" if x.mac is None else f"{x.mac:.3f}",
            *with_interval(x.frequency_change_hz),
            f"{100 * x.frequency_change_hz.value / x.frequency_hz:+.2f}",
            ", ".join(kind for kind in x.changed if kind != "damping"),
        ]
        for x in pairs
    ]
    columns = ["1st", "2nd", "Freq Hz", "MAC", "Change Hz", "interval", "%", "Changed"]
    return Table("Frequency and shape: the second less the first", columns, rows, ["Changed"])


def _damping_table(pairs: Sequence[Pair]) -> Table:
    rows = [
        [
            *(str(i + 1) for i in (x.first, x.second)),
            *with_interval(x.damping_change, 100),
            "damping" * ("damping" in x.changed),
        ]
        for x in pairs
        if x.damping_change
    ]
    columns = ["1st", "2nd", "Change", "interval", "Changed"]
    return Table("Damping, in percentage points", columns, rows, ["Changed"])


def _mac_table(comparison: ModeComparison) -> str | Table:
    if len(comparison.second_modes) > _WIDEST_MATRIX:
        return "The MAC matrix is too wide for a terminal; --json has it."
    rows = [
        [str(i + 1), *(f"{x:.2f}" for x in values)]
        for i, values in zip(comparison.first_modes, comparison.mac, strict=True)
    ]
    title = f"MAC on {len(comparison.channels)} channels: the first down, the second across"
    return Table(title, ["", *(str(j + 1) for j in comparison.second_modes)], rows)
