"""Simulated records of structures with many modes, and how a result is scored against them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import ident
from ident.arrays import Array
from ident.modes.findings import Mode
from ident.modes.shapes.uncertainty import as_real, relative


@dataclass(frozen=True)
class Structure:
    """Modes of unit spread times `sizes`, with random real shapes, under white forces.

    `derivative` is 0 for displacements, 1 for velocities and 2 for accelerations. With `forces`,
    all the modes share that many forces. The first `local` modes show on one channel each.
    `drive` makes a force that all the modes feel, beside random forces of `ambient` times their
    usual size. If it is `measured`, it is the record's last channel, "force".
    """

    hz: Array = field(default_factory=lambda: 2 + 1.5 * np.arange(24))
    damping: Array | float = 0.01
    channels: int = 6
    samples: int = 20_000
    rate_hz: float = 100.0
    noise_sd: float = 0.05
    sizes: Array | float = 1.0
    derivative: int = 0
    forces: int = 0
    local: int = 0
    level: Callable[[np.random.Generator, int], Array] | None = None
    spoil: Callable[[np.random.Generator, Array, Array], Array] | None = None
    drive: Callable[[np.random.Generator, int], Array] | None = None
    ambient: float = 1.0
    measured: bool = False

    def analysed(self, record: ident.Record, **options: Any) -> ident.ModesResult:
        inputs = "force" if self.measured else None
        return ident.find_modes(record, inputs=inputs, cores=1, **options)

    def record(self, seed: int) -> ident.Record:
        return self.with_shapes(seed)[0]

    def with_shapes(self, seed: int) -> tuple[ident.Record, Array]:
        rng, count = np.random.default_rng(seed), self.samples
        f = np.fft.rfftfreq(2 * count, 1 / self.rate_hz)
        level = self.level(rng, 2 * count) if self.level else 1.0
        shared = rng.normal(size=(self.forces, 2 * count))
        drive = self.drive(rng, count) if self.drive else np.zeros(count)
        modes, shapes = [], []
        for hz, damping, size in np.broadcast(self.hz, self.damping, self.sizes):
            force = rng.normal(size=self.forces) @ shared if self.forces else None
            force = rng.normal(size=2 * count) if force is None else force
            response = (1j * f) ** self.derivative / (hz**2 - f**2 + 2j * damping * hz * f)
            mode = np.fft.irfft(np.fft.rfft(level * force) * response)[:count]
            driven = self._driven(drive, hz, damping) if self.drive else 0.0
            modes.append(size * (self.ambient * mode / mode.std() + driven))
            shapes.append(rng.normal(size=self.channels))
        for j in range(self.local):
            shapes[j] = np.eye(self.channels)[j % self.channels]
        values = np.transpose(modes) @ np.array(shapes)
        values += self.noise_sd * rng.normal(size=values.shape)
        time = np.arange(count) / self.rate_hz
        values = self.spoil(rng, time, values) if self.spoil else values
        names = [f"y{i + 1}" for i in range(self.channels)] + ["force"] * self.measured
        values = np.column_stack([values, drive]) if self.measured else values
        return ident.Record(time, values, names), np.array(shapes)

    def _driven(self, drive: Array, hz: float, damping: float) -> Array:
        from scipy import signal

        pole = 2 * np.pi * hz * complex(-damping, np.sqrt(1 - damping**2))
        mode = signal.lfilter([1], [1, -np.exp(pole / self.rate_hz)], drive).imag
        return mode / mode.std()


@dataclass
class Score:
    """Sums over records. A true mode is found if a clear mode lies within two half-widths."""

    records: int = 0
    perfect: int = 0
    missed: int = 0
    false: int = 0
    unconverged: int = 0
    errors: list[float] = field(default_factory=list)
    widths: list[float] = field(default_factory=list)
    damping_held: list[bool] = field(default_factory=list)
    frequency_held: list[bool] = field(default_factory=list)

    shape_held: list[bool] = field(default_factory=list)

    def add(self, result: ident.ModesResult, truth: Structure, shapes: Array) -> None:
        from scipy.optimize import linear_sum_assignment

        clear = [
            (x.frequency_hz, x.damping_ratio, x)
            for x in result.modes
            if x.frequency_hz and x.damping_ratio and x.trust == "clear"
        ]
        damping = np.broadcast_to(truth.damping, len(truth.hz))
        hz = truth.hz * np.sqrt(1 - damping**2)
        reach = 2 * damping * hz + 2 * truth.rate_hz / truth.samples
        apart = np.abs(np.reshape([f.value for f, _, _ in clear], (-1, 1)) - hz) / reach
        pairs = zip(*linear_sum_assignment(np.minimum(apart, 1) ** 2), strict=True)
        found = [(clear[i], j) for i, j in pairs if apart[i, j] < 1]
        for (f, z, mode), j in found:
            self.widths.append((z.high - z.low) / z.value / 3.92)
            self.errors.append(z.value / damping[j] - 1)
            self.damping_held.append(z.low <= damping[j] <= z.high)
            self.frequency_held.append(f.low <= hz[j] <= f.high)
            self.shape_held += _shape_held(mode, shapes[j])
        self.records += 1
        self.perfect += len(found) == len(hz) == len(clear)
        self.missed += len(hz) - len(found)
        self.false += len(clear) - len(found)
        self.unconverged += not result.best.converged

    def __str__(self) -> str:
        return (
            f"{self.perfect}/{self.records} exact, {len(self.errors)} found, {self.missed} missed, "
            f"{self.false} false, {self.unconverged} unconverged; damping off by "
            f"{np.sqrt(np.mean(np.square(self.errors))):.1%} rms, {np.mean(self.errors):+.1%} "
            f"mean, {np.sqrt(np.mean(np.square(self.widths))):.1%} stated; "
            f"intervals hold {np.mean(self.damping_held):.0%} (damping), "
            f"{np.mean(self.frequency_held):.0%} (frequency), "
            f"{np.mean(self.shape_held or [np.nan]):.0%} (shape)"
        )


def _shape_held(mode: Mode, shape: Array) -> list[bool]:
    """For the real and imaginary part of each channel over the largest."""
    assert mode.shape_error is not None
    largest = int(np.argmax(np.abs(shape)))
    ratios, errors = relative(mode.shape, mode.shape_error, largest)
    misses = as_real(np.delete(ratios - shape / shape[largest], largest))
    spreads = np.linalg.norm(as_real(np.delete(errors, largest, axis=0)), axis=1)
    return (np.abs(misses) < 1.96 * spreads).tolist()


def _hum(rng: np.random.Generator, time: Array, values: Array, wander: float = 0.0) -> Array:
    drift = np.cumsum(rng.normal(size=len(time)))
    turns = 2 * np.pi * np.cumsum(1 + wander * (drift - drift.mean()) / drift.std()) * time[1]
    tones = np.sin(np.outer(turns, [12.0, 24.0, 36.0]) + rng.uniform(0, 7, 3)) * [3, 0.5, 0.1]
    return values + tones @ rng.normal(size=(3, values.shape[1]))


def _gaps(number: int, length: int, everywhere: bool = True) -> Callable:
    def spoil(rng: np.random.Generator, time: Array, values: Array) -> Array:
        for first in rng.integers(len(time) - length, size=number):
            where = slice(None) if everywhere else rng.integers(values.shape[1])
            values[first : first + length, where] = np.nan
        return values

    return spoil


def _recorder(rng: np.random.Generator, time: Array, values: Array) -> Array:
    """An elliptic filter at 0.6 of the Nyquist frequency, and a drift."""
    from scipy import signal

    filtered = signal.sosfilt(signal.ellip(8, 0.1, 60, 0.6, output="sos"), values, axis=0)
    drift = 0.1 * np.cumsum(rng.normal(size=values.shape), axis=0)
    drift = signal.sosfilt(signal.butter(2, 0.05, output="sos"), drift, axis=0)
    return filtered + drift + 1e-5 * rng.normal(size=values.shape)


def _gusts(rng: np.random.Generator, count: int) -> Array:
    from scipy import signal

    keep = np.exp(-1 / 1000)
    return np.exp(0.7 * signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=count)))


def _blows(*parts: float) -> Callable:
    """Pulses of three samples, at these parts of the record."""

    def drive(rng: np.random.Generator, count: int) -> Array:
        force = np.zeros(count)
        force[(np.array(parts) * count).astype(int)] = rng.uniform(0.5, 1, len(parts))
        return np.convolve(force, [0.3, 1, 0.3])[:count]

    return drive


MANY = Structure()
_TESTED = Structure(samples=4000, ambient=0.0, measured=True)
_SHAKEN = replace(_TESTED, drive=lambda rng, count: rng.normal(size=count))
SIXTEEN = Structure(channels=16, samples=38_400)
HUGE = Structure(np.geomspace(0.8, 38, 60), channels=64, samples=180_000)
_TEN = Structure(np.array([1.7, 3.1, 5.2, 7.9, 10.3, 13.6, 17.0, 21.5, 26.1, 28.4]))
KINDS = {
    "displacement": _TEN,
    "velocity": replace(_TEN, derivative=1),
    "acceleration": replace(_TEN, derivative=2),
    "noisy": replace(_TEN, noise_sd=2.0),
    "one_force": replace(_TEN, forces=1, derivative=2),
    "one_channel": replace(_TEN, channels=1, local=10),
    "one_channel_one_force": replace(_TEN, channels=1, local=10, forces=1, derivative=2),
    "close": replace(_TEN, hz=np.outer([3, 8, 14, 21, 30], [1, 1.01]).ravel()),
    "repeated": replace(_TEN, hz=np.repeat([3.0, 8, 14, 21, 30], 2)),
    "weak_local": replace(
        _TEN,
        hz=np.append([6.5, 15.2, 24], _TEN.hz),
        sizes=np.append([0.03] * 3, np.ones(10)),
        channels=24,
        local=3,
    ),
    "light": replace(_TEN, damping=0.003),
    "damped": replace(_TEN, hz=np.geomspace(1, 30, 10), damping=0.05),
    "hum": replace(_TEN, spoil=_hum),
    "wandering_hum": replace(_TEN, spoil=lambda *given: _hum(*given, wander=0.002)),
    "gaps": replace(_TEN, spoil=_gaps(10, 200)),
    "dropouts": replace(_TEN, spoil=_gaps(200, 3)),
    "lost_channels": replace(_TEN, spoil=_gaps(3, 4000, everywhere=False)),
    "recorder": replace(_TEN, spoil=_recorder),
    "gusts": replace(_TEN, level=_gusts),
    "many_gusts": replace(MANY, level=_gusts),
    "ringdown": replace(_TESTED, drive=_blows(0), measured=False),
    "blows": replace(_TESTED, drive=_blows(0.02, 0.35, 0.7), measured=False),
    "hammer": replace(_TESTED, drive=_blows(0.02, 0.35, 0.7)),
    "shaker": _SHAKEN,
    "shaker_in_wind": replace(
        _TESTED, drive=lambda rng, count: rng.normal(size=count), ambient=1.0
    ),
    "kick": replace(MANY, drive=_blows(0.5)),
}
