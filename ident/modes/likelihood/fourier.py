"""A record's tapered Fourier coefficients, with a stated treatment of gaps and uneven times.

Samples are put on an even grid. Short gaps are bridged by interpolation. A longer gap, in any
channel, ends a segment; each segment is tapered and transformed on its own.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ident.arrays import Array

TAPERED = 0.05
"""The fraction of a segment, at each end, that a half cosine takes to zero."""
SHORTEST_SEGMENT = 16
_SHORTEST_PART = 20
"""A segment this many times shorter than the longest is left out."""


@dataclass(frozen=True)
class Coefficients:
    """Y(w) = sum taper(t) y(t) exp(-i w (t - centre)) / sqrt(sum taper^2), by rising frequency."""

    step: float
    omega: Array  # angular frequency, 1/s
    values: Array  # frequencies x channels, complex
    centre: Array  # of each coefficient's segment, from the middle of the record
    length: Array  # of each coefficient's segment, s
    segments: int
    bridged: int  # values that were interpolated across gaps
    unused: int  # samples in no segment

    @property
    def worth(self) -> Array:
        """How much of an independent coefficient each one is.

        The taper ties neighbours, by (mean taper^2)^2 / mean taper^4, and so does being evaluated
        on a longer segment's grid.
        """
        tied = (1 - 1.25 * TAPERED) ** 2 / (1 - 93 / 64 * TAPERED)
        return tied * self.length / self.length.max(initial=0)

    def within(self, low: float, high: float) -> "Coefficients":
        keep = slice(*np.searchsorted(self.omega, [low * (1 - 1e-9), high * (1 + 1e-9)]))
        return self.taking(keep)

    def taking(self, chosen: slice | Array) -> Self:
        arrays: dict[str, Any] = {
            name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)
        }
        return replace(self, **{name: x[chosen] for name, x in arrays.items()})

    def of_tone(self, omega: float | Array, chosen: slice = slice(None)) -> Array:
        """The coefficients of exp(i omega t) / 2: what a unit cosine leaves near its frequency."""
        length = self.length[chosen]
        offset = (omega - self.omega[chosen]) * length / (2 * np.pi)
        edge = np.sinc(offset * TAPERED - 0.5) + np.sinc(offset * TAPERED + 0.5)
        size = tone_gain(length, self.step) * np.sinc(offset * (1 - TAPERED)) * edge
        return size * np.exp(1j * omega * self.centre[chosen])


@dataclass(frozen=True)
class Untapered(Coefficients):
    """The same with no taper, for stretches whose first states are fitted."""

    weight: Array  # the part of each coefficient's bin that lies in the band

    @property
    def worth(self) -> Array:
        return self.weight

    def of_tone(self, omega: float | Array, chosen: slice = slice(None)) -> Array:
        length = self.length[chosen]
        size = np.sinc((omega - self.omega[chosen]) * length / (2 * np.pi))
        return size * np.sqrt(length / self.step) / 2 * np.exp(1j * omega * self.centre[chosen])


def tone_gain(length: Array, step: float) -> Array:
    return np.pi / 8 * (1 - TAPERED) * np.sqrt(length / step / (1 - 1.25 * TAPERED))


def transform(time: Array, values: Array, step: float, longest_gap: float) -> Coefficients:
    """The coefficients strictly between zero and the Nyquist frequency.

    Every segment is evaluated at the longest one's frequencies. On grids of their own, a loud
    short segment would stand out from the others as a comb of false lines.
    """
    present = np.isfinite(values)
    intervals = _covered(time, present, longest_gap)
    counts = [int((end - start) / step + 1e-3) + 1 for start, end in intervals]
    longest = max(counts, default=0)
    k = np.arange(1, (longest + 1) // 2)
    parts, centres, lengths, bridged, used = [], [], [], 0, 0
    for (start, end), n in zip(intervals, counts, strict=True):
        if n < max(SHORTEST_SEGMENT, longest / _SHORTEST_PART):
            continue
        grid = start + step * np.arange(n)
        inside = slice(*np.searchsorted(time, [start - 1e-3 * step, end + 1e-3 * step]))
        samples = np.column_stack(
            [
                on_grid(grid, time[inside][known], column[known], step)
                for column, known in zip(values[inside].T, present[inside].T, strict=True)
            ]
        )
        bridged += max(0, samples.size - int(present[inside].sum()))
        used += inside.stop - inside.start
        edge = np.minimum(np.arange(n) + 0.5, n - 0.5 - np.arange(n)) / (TAPERED * n)
        taper = np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
        tapered = (samples - taper @ samples / taper.sum()) * taper[:, None]
        recentre = np.exp(1j * np.pi * k * (n - 1) / longest) / np.sqrt(taper @ taper)
        parts.append(np.fft.rfft(tapered, longest, axis=0)[k] * recentre[:, None])
        centres.append((grid[0] + grid[-1] - time[0] - time[-1]) / 2)
        lengths.append(n * step)
    return Coefficients(
        step=step,
        omega=np.repeat(2 * np.pi * k / (longest * step), len(parts)),
        values=np.reshape(parts, (len(parts), len(k), values.shape[1]))
        .swapaxes(0, 1)
        .reshape(-1, values.shape[1]),
        centre=np.tile(centres, len(k)),
        length=np.tile(lengths, len(k)),
        segments=len(parts),
        bridged=bridged,
        unused=len(time) - used,
    )


def _covered(time: Array, present: Array, longest_gap: float) -> list[tuple[float, float]]:
    """The intervals in which no channel has a longer gap."""
    holes = []
    for known in present.T:
        edges = np.concatenate([[-np.inf], time[known], [np.inf]])
        for i in np.flatnonzero(np.diff(edges) > longest_gap):
            holes.append((edges[i], edges[i + 1]))
    intervals, reached = [], -np.inf
    for start, end in sorted(holes):
        if start > reached:
            intervals.append((reached, start))
        reached = max(reached, end)
    return intervals


def on_grid(grid: Array, time: Array, values: Array, step: float) -> Array:
    if len(time) < 4:
        return np.full(len(grid), values.mean() if len(values) else 0.0)
    straight = np.interp(grid, time, values)
    position = (time - grid[0]) / step
    if np.abs(position - np.rint(position)).max() < 1e-3:
        return straight
    from scipy.interpolate import CubicSpline

    # A straight line between jittered samples would dull the top of the spectrum.
    after = np.clip(np.searchsorted(time, grid), 1, len(time) - 1)
    close = (time[after] - time[after - 1] < 1.5 * step) & (grid >= time[0]) & (grid <= time[-1])
    return np.where(close, CubicSpline(time, values)(grid), straight)
