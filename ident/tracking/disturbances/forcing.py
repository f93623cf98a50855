"""Periodic forcing with overtones: followed apart from the modes, and taken off the samples.

As modes, its lines would use up the states and raise an alarm each. Here they share one phase. A
small Kalman filter follows that phase, its rate and the wave's size from block to block, and the
wave's shape is fitted again to the last memory of samples.
"""

import math
from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.inference.estimate import Estimate
from ident.tracking.disturbances.harmonics import Wave, likely_fundamental, mean_square, whitened
from ident.tracking.stream.blocks import Block, joined, part

_WANDER, _SWELL = 3.0, 0.1
"""How far, in one memory, the rate may drift (rad a memory) and the size may change."""
_REUSED = 1.2
"""The phase errs this much more than it seems to, since the same samples gave the wave's shape."""
_ENDED = 15.0
"""Nats by which the latest samples must be likelier without the wave, for it to have ended."""


@dataclass
class Forcing:
    """A wave, and the last memory of samples with its phase (rad) and size at each."""

    wave: Wave
    samples: Block
    phase: Array
    size: Array
    omega: float  # the rate of the phase, rad/s
    covariance: Array  # of the latest phase, of omega and of the latest size
    fitted_at: float
    doubt: float = 0.0  # nats for its having ended

    @staticmethod
    def found(block: Block, step: float) -> "Forcing | None":
        """The forcing at the end of these samples, from its start, if it has several lines."""
        if not (whole := Forcing._throughout(block, step)):
            return None
        gains = whole._gains(block[1][:0], block[1], whole.wave(whole.phase))[0]
        begins = int(np.argmin(gains))
        if gains[begins] > -_ENDED:
            return whole
        return Forcing._throughout(
            part(block, slice(begins + len(whole.wave.whitener), None)), step
        )

    @staticmethod
    def _throughout(block: Block, step: float) -> "Forcing | None":
        if (hz := likely_fundamental(block, step)) is None:
            return None
        time, omega, ones = block[0] - block[0][-1], 2 * np.pi * hz, np.ones(len(block[0]))
        for _ in range(4):
            wave = Wave.fitted(block, omega * time, ones, step)
            if len(lines := wave.lines) < 2:
                return None
            spread = np.diag([1 / lines[-1], 1 / lines[-1] / -time[0], 0.1]) ** 2
            motion, covariance = _aligned(wave, block, 1, np.array([0, omega, 1]), spread, None)
            omega = motion[1] * math.gcd(*lines)
        wave = Wave.fitted(block, omega * time, ones, step)
        if not wave.is_plain(omega * -time[0] / (2 * np.pi)):
            return None
        return Forcing(wave, block, omega * time, ones, omega, covariance, block[0][-1])

    @property
    def frequency_hz(self) -> Estimate:
        """Of the fundamental, on average. The phase's errors at the two ends may be opposite."""
        error = 1.96 * 2 * _REUSED * np.sqrt(self.covariance[0, 0]) * np.array([0, -1, 1])
        cycles = (self.phase[-1] - self.phase[0] + error) / (2 * np.pi)
        return Estimate(*(cycles / np.ptp(self.samples[0])).tolist())

    @property
    def ended(self) -> bool:
        return self.doubt > _ENDED or not self.wave.lines

    def left(self, first: int = 0) -> Array:
        """The samples from this row on, less the wave."""
        return self.samples[1][first:] - self.size[first:, None] * self.wave(self.phase[first:])

    def take(self, block: Block, step: float, memory: float) -> Block:
        """Follow the wave through a block, and return the block without it."""
        time, values = block
        context, span = self.left(1 - len(self.wave.whitener)), time[-1] - self.samples[0][-1]
        move = np.array([[1, span, 0], [0, 1, 0], [0, 0, 1]])
        drift = np.array([[span**2 / 3, span / 2, 0], [span / 2, 1, 0], [0, 0, 0]])
        noise = span / memory * (drift * (_WANDER / memory) ** 2 + np.diag([0, 0, _SWELL**2]))
        motion = move @ [self.phase[-1], self.omega, self.size[-1]]
        expected = motion[2] * self.wave(motion[0] + motion[1] * (time - time[-1]))
        lasts = self._weigh_ending(context, values, expected)
        if self.ended:
            return time, values - expected * (np.arange(len(time)) < lasts)[:, None]
        spread = move @ self.covariance @ move.T + noise
        motion, self.covariance = _aligned(self.wave, block, 3, motion, spread, context)

        self.omega, samples = float(motion[1]), joined(self.samples, block)
        kept = np.searchsorted(samples[0], time[-1] - memory)
        kept = min(kept, max(len(samples[0]) - len(time) - 50, 0))  # some outlast a gap
        self.samples = samples[0][kept:], samples[1][kept:]
        self.phase = np.append(self.phase, motion[0] + self.omega * (time - time[-1]))[kept:]
        self.size = np.append(self.size, np.full(len(time), motion[2]))[kept:]
        if time[-1] >= self.fitted_at + 0.99 * memory / 24:
            self.size, self.fitted_at = self.size / motion[2], float(time[-1])
            self.wave = Wave.fitted(self.samples, self.phase, self.size, step)
        return time, self.left(-len(time))

    def _weigh_ending(self, context: Array, values: Array, expected: Array) -> int:
        """Add to `doubt`. Returns for how many rows the wave most likely lasted."""
        gains, kept, removed = self._gains(context, values, expected)
        lasts = int(np.argmax(gains))
        misfit = np.concatenate([removed[:lasts], kept[lasts:]])
        gains /= max(np.nansum(misfit) / max(np.isfinite(misfit).sum(), 1), 1)
        self.doubt = float(max(self.doubt - gains[-1], gains[lasts] - gains[-1]))
        return lasts

    def _gains(self, context: Array, values: Array, expected: Array) -> tuple[Array, Array, Array]:
        """The wave's gain (nats) up to each row, and the squared errors without and with it."""
        kept, removed = (
            whitened(np.vstack([context, x]), self.wave.whitener) ** 2 / self.wave.variances
            for x in (values, values - expected)
        )
        return np.append(0, np.cumsum(np.nansum(kept - removed, axis=1))) / 2, kept, removed


def _aligned(
    wave: Wave, block: Block, steps: int, prior: Array, spread: Array, context: Array | None
) -> tuple[Array, Array]:
    """The phase at the block's end, its rate and the size, with their covariance.

    They come from Gauss-Newton steps on a normal prior. `context` is what the wave left of the
    rows just before the block.
    """
    time, motion, precision = block[0] - block[0][-1], prior, np.linalg.inv(spread)
    context = block[1][:0] if context is None else context
    for _ in range(steps):
        phase = motion[0] + motion[1] * time
        shape, turning = wave(phase), motion[2] * wave(phase, derivative=True)
        left = whitened(np.vstack([context, block[1] - motion[2] * shape]), wave.whitener)
        weights = np.isfinite(left) / np.sqrt(np.maximum(wave.variances, mean_square(left)))
        slopes = np.array(
            [
                (whitened(np.pad(x, ((len(context), 0), (0, 0))), wave.whitener) * weights).ravel()
                for x in (turning, turning * time[:, None], shape)
            ]
        )
        covariance = np.linalg.inv(precision + slopes @ slopes.T)
        pull = slopes @ (np.nan_to_num(left) * weights).ravel() - precision @ (motion - prior)
        motion = motion + covariance @ pull
    return motion, covariance
