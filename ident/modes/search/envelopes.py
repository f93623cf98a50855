"""One peak of a record's spectrum on its own, and its envelope: its amplitude and phase in time."""

from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood import fourier

_FEWEST = 12
"""Fourier coefficients on each side of a peak. With fewer, its envelope shows nothing."""
_LOADING = 0.05
"""Added to each channel's power, so that a small error in a shape does not cancel its mode."""


@dataclass(frozen=True)
class Spectrum:
    """The Fourier coefficients of a record's longest unbroken stretch: frequencies by channels."""

    omega: Array
    values: Array
    duration: float

    @staticmethod
    def of(part: fourier.Coefficients) -> "Spectrum":
        mine = part.centre == part.centre[np.argmax(part.length)]
        return Spectrum(part.omega[mine], part.values[mine], float(part.length.max()))

    def reach(self, wanted: float) -> float:
        """This distance in angular frequency, or the least that holds enough coefficients."""
        return max(wanted, _FEWEST * 2 * np.pi / self.duration)

    def near(self, centre: float, reach: float) -> slice:
        return slice(*np.searchsorted(self.omega, [centre - reach, centre + reach]).tolist())

    def weights(self, centre: float, width: float, shape: Array) -> Array:
        """The mix of channels that passes `shape`, and least of what surrounds its peak."""
        reach = self.reach(6 * width) + 2 * len(shape) * np.pi / self.duration
        rows = self.near(centre, reach)
        flanks = self.values[rows][np.abs(self.omega[rows] - centre) > reach / 3]
        if len(flanks) < 4:
            flanks = self.values
        scale = np.linalg.norm(flanks, axis=0)
        scale = np.where(scale > 0, scale, np.inf)
        around = (flanks / scale).T @ (flanks / scale).conj() + _LOADING * np.eye(len(shape))
        return np.linalg.solve(around, shape / scale).conj() / scale

    def envelope(self, centre: float, reach: float, weights: Array, count: int = 0) -> Array:
        """The part within `reach` of `centre`, moved down to zero frequency, at even times.

        There are about two for each coefficient, or nearly `count`. The tapered ends are left off.
        """
        rows = self.near(centre, reach)
        offsets = self.omega[rows] - centre
        if not len(offsets):
            return np.zeros(0, dtype=complex)
        window = np.sin(np.pi / 2 * np.minimum(2 - 2 * np.abs(offsets) / reach, 1)) ** 2
        count = max(count or 2 * len(offsets), len(offsets))
        series = np.fft.fftshift(np.fft.ifft(self.values[rows] @ weights * window, count))
        times = np.fft.fftshift(np.fft.fftfreq(count))
        series *= count * np.exp(1j * offsets[0] * times * self.duration)
        return series[np.abs(times) < 0.5 - fourier.TAPERED]


def unsteadiness(envelope: Array) -> float:
    """The relative variance of its power, weighted by that power so that silence does not count.

    It is 1/2 for a mode under random forcing, and 0 for a line that is either on or off.
    """
    power = np.abs(envelope) ** 2
    power /= power.mean()
    return float(np.mean(power**3) / np.mean(power**2) ** 2 - 1)


def fades(envelope: Array) -> int:
    """How often it falls below half of its usual amplitude."""
    loud = _is_loud(envelope)
    return int(np.sum(loud[:-1] & ~loud[1:]))


def amplitude_over_phase(envelope: Array, lag: int = 3) -> float:
    """How much it moves in amplitude, over how much a mode that moves as far in all would."""
    later, earlier, loud = envelope[lag:], envelope[:-lag], _is_loud(envelope)
    earlier = earlier * np.exp(1j * np.angle(np.vdot(earlier, later)))
    both = loud[lag:] & loud[:-lag]
    if not both.any():
        return 1.0
    # The median of a squared normal number is 0.455, and it ignores a switching on or off.
    amplitude = np.median(np.log(np.abs(later[both] / earlier[both])) ** 2) / 0.455
    moved = np.mean(np.abs(later - earlier) ** 2) / np.mean(np.abs(envelope) ** 2)
    return float(2 * amplitude / moved)


def turns(envelope: Array) -> Array:
    """The angle by which it turns at each step where it is loud."""
    return np.angle(envelope[1:] * envelope[:-1].conj())[_is_loud(envelope)[1:]]


def _is_loud(envelope: Array) -> Array:
    power = np.abs(envelope) ** 2
    return power > np.sum(power**2) / np.sum(power) / 4
