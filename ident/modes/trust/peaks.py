"""What the record itself shows at the place of a fitted mode."""

import numpy as np

from ident.arrays import Array
from ident.inference.distributions import chi_square_limit
from ident.modes.search.envelopes import Spectrum

_PROMINENT = (1.4, 2.0)
"""A peak's least power over that of the dips on both of its sides: where hundreds of coefficients
measure those, and where few do."""
_HIGHEST_POWER = 7
"""Of the signal, in the polynomial that stands for a distortion."""


class Peak:
    """The record as it is seen through the mix of channels that favours one mode."""

    def __init__(self, spectrum: Spectrum, pole: complex, shape: Array) -> None:
        self._spectrum, self._centre, self._shape = spectrum, pole.imag, shape
        self._spacing = float(spectrum.omega[1] - spectrum.omega[0])
        self._width = max(-pole.real, 2 * self._spacing)
        self._weights = spectrum.weights(self._centre, self._width, shape)

    def stands_out(self) -> bool:
        """Whether the spectrum dips on both sides, within eight half-widths."""
        step = max(self._width, 6 * self._spacing)
        sides = (
            [self._power(self._centre + side * k * step, step / 2) for k in range(1, 9)]
            for side in (-1, 1)
        )
        dips = [min((x for x in side if x), default=0.0) for side in sides]
        bar = np.clip(1 + 8 * np.sqrt(self._spacing / step), *_PROMINENT)
        return bool(self._power(self._centre, self._width) > bar * max(dips))

    def silent_half(self) -> str:
        """The half of the record, "first" or "second", that alone shows no trace of the peak."""
        reach = max(3 * self._width, 6 * self._spacing)
        core, below, above = (self._halves(self._centre + k * reach, reach) for k in (0, -2, 2))
        quiet = int(np.argmin(core))
        around = max(below[quiet], above[quiet])
        # Over n decay times, a mode's power is an average of about n exponential numbers.
        decays = self._width * self._spectrum.duration / 2
        absent = core[1 - quiet] > core[quiet] * max(8.0, np.exp(6 / np.sqrt(decays)))
        return ("first", "second")[quiet] if absent and core[quiet] < 2 * around else ""

    def late_growth(self) -> float:
        """How many times larger the peak is in the record's last sixth than in its first half. 0
        where chance could do that, or a rise in the forcing, which lifts the peak's flanks too."""
        reach = max(3 * self._width, 6 * self._spacing)
        core, *flanks = (self._rise(self._centre + k * reach, reach) for k in (0, -3, 3))
        late, early = (2 * max(self._width * self._spectrum.duration / n, 1) for n in (6, 2))
        bar = chi_square_limit(late, 1e-3) / late * early / chi_square_limit(early, 0.9)
        return float(np.sqrt(core)) if core > max(bar, 6.0, 3 * max(flanks)) else 0.0

    def is_distortion(self, stronger: list[complex], others: list[complex], step: float) -> bool:
        """Whether powers of the modes with these poles predict the peak, in amplitude and phase.

        They cannot predict a mode of its own, whose phases are independent of theirs. The
        peaks of `others` that are far sharper than this one are left out.
        """
        spectrum = self._spectrum
        rows = spectrum.near(self._centre, spectrum.reach(2 * self._width))
        around = spectrum.values[spectrum.near(self._centre, spectrum.reach(4 * self._width))]
        channel = np.argmax(np.abs(self._shape) / (np.linalg.norm(around, axis=0) + 1e-300))
        count = round(spectrum.duration / step)
        whole = spectrum.values[:, channel] * np.exp(-0.5j * spectrum.omega * (count - 1) * step)
        rest = np.zeros_like(whole)
        for pole in stronger:
            near = spectrum.near(pole.imag, spectrum.reach(8 * abs(pole.real)))
            rest[near] = whole[near]
        rest[rows] = 0.0
        series = np.fft.irfft(np.append(0, rest), count)
        wanted = np.ones(len(whole))
        for pole in others:
            if 8 * (width := max(abs(pole.real), self._spacing)) < self._width:
                wanted[spectrum.near(pole.imag, 4 * width)] = 0.0
        if len(own := (whole * wanted)[rows]) < 8 or not series.any():
            return False
        series = np.clip(series / series.std(), -4, 4)
        powers = np.cumprod(np.broadcast_to(series, (_HIGHEST_POWER, count)), axis=0)[1:]
        basis = np.linalg.qr((np.fft.rfft(powers)[:, 1:][:, rows] * wanted[rows]).T)[0]
        explained = np.sum(np.abs(basis.conj().T @ own) ** 2)
        # Chance does better where both are loud at the same frequencies, or at the same times.
        left = np.fft.ifft(own - basis @ (basis.conj().T @ own), norm="ortho")
        leverage = np.sum(np.abs(np.fft.ifft(basis, axis=0, norm="ortho")) ** 2, axis=1)
        by_chance = max(
            np.sum(np.abs(basis) ** 2, axis=1) @ np.abs(own) ** 2,
            leverage @ np.abs(left / (1.01 - leverage)) ** 2,
        )
        return bool(explained > max(2.7 * by_chance, 0.1 * np.sum(np.abs(own) ** 2)))

    def _power(self, centre: float, reach: float) -> float:
        values = self._spectrum.values[self._spectrum.near(centre, reach)] @ self._weights
        return float(np.mean(np.abs(values) ** 2)) if len(values) > 2 else 0.0

    def _rise(self, centre: float, reach: float) -> float:
        power = np.abs(self._spectrum.envelope(centre, reach, self._weights)) ** 2
        if len(power) < 12:
            return 0.0
        # A burst that has died down again is no growth.
        late = min(power[-max(len(power) // n, 1) :].mean() for n in (6, 24))
        return float(late / power[: len(power) // 2].mean())

    def _halves(self, centre: float, reach: float) -> list[float]:
        envelope = self._spectrum.envelope(centre, reach, self._weights)
        # The middle tenth is left out, as the window smears a change over it.
        part = int(0.45 * len(envelope))
        halves = envelope[:part], envelope[len(envelope) - part :]
        return [float(np.mean(np.abs(x) ** 2)) if part else 0.0 for x in halves]
