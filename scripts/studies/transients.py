"""Simulated records with events, inputs or gusts. Each recipe takes a seed."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import signal

import ident
from ident.arrays import Array


@dataclass(frozen=True)
class Case:
    """`truth` maps each mode's frequency in Hz to its damping. The modes are free from `free_s`."""

    record: ident.Record
    truth: dict[float, float]
    free_s: float | None = None
    options: dict = field(default_factory=dict)


def decay(time: Array, hz: float, damping: float, start: float = 0.0, phase: float = 0.0) -> Array:
    since = time - start
    pole = ident.ModalModel.pole(hz, damping)
    return (since >= 0) * np.exp(pole * since.clip(0) + 1j * phase).imag


def ambient(
    rng: np.random.Generator, count: int, pole_step: complex, level: Array | float = 1.0
) -> Array:
    """A mode of unit spread where `level`, which scales its forcing, is 1."""
    move = np.exp(pole_step)
    push = np.sqrt(1 - abs(move) ** 2) * level * ([1, 1j] @ rng.normal(size=(2, count)))
    push[0] /= np.sqrt(1 - abs(move) ** 2)
    return signal.lfilter([1], [1, -move], push).real


def noisy(
    seed: int | np.random.Generator,
    time: Array,
    values: Array,
    sd: Array | float,
    names: list[str] | None = None,
) -> ident.Record:
    values = np.reshape(values, (len(time), -1))
    return ident.Record(
        time, values + sd * np.random.default_rng(seed).normal(size=values.shape), names
    )


def ringdown(seed: int) -> Case:
    t = np.arange(600) / 30
    return Case(noisy(seed, t, decay(t, 0.4, 0.05, phase=0.5), 0.01), {0.4: 0.05}, 0.0)


def growing(seed: int) -> Case:
    t = np.arange(600) / 10
    return Case(noisy(seed, t, decay(t, 0.4, -0.02), 0.05), {0.4: -0.02}, 0.0)


def pretrigger(seed: int) -> Case:
    t = np.arange(2000) / 100
    return Case(noisy(seed, t, decay(t, 5, 0.01, 0.5), 0.01), {5: 0.01}, 0.5)


def one_hit(seed: int) -> Case:
    t = np.arange(4096) / 512
    values = decay(t, 20, 0.01, 0.02) + decay(t, 100, 0.03, 0.02)
    return Case(noisy(seed, t, values, 0.005), {20: 0.01, 100: 0.03}, 0.02, {"band": (5, 200)})


def hammer(seed: int) -> Case:
    t, force = np.arange(2048) / 512, np.zeros(2048)
    force[20:23] = 50, 100, 50
    truth, shapes = {20: 0.01, 55: 0.02, 110: 0.03}, [[0.5, 1], [1, -0.6], [1, 0.8]]
    modes = [np.convolve(force, decay(t, *mode))[:2048] / 100 for mode in truth.items()]
    values = np.column_stack([force, np.transpose(modes) @ shapes])
    record = noisy(seed, t, values, np.array([0.05, 0.003, 0.003]), ["force", "a1", "a2"])
    return Case(record, truth, t[22], {"inputs": "force"})


def hammer_without_force(seed: int) -> Case:
    case = hammer(seed)
    return Case(case.record.select("a1,a2"), case.truth, case.free_s)


def simulator(_: int) -> Case:
    t = np.arange(1000) / 100
    values = decay(t, 0.55, 0.034) + 0.5 * decay(t, 1.09, 0.08) + 1 - np.exp(-t / 4)
    return Case(ident.Record(t, values), {0.55: 0.034, 1.09: 0.08})


def steady(seed: int, level: Array | float = 1.0) -> Case:
    rng, t = np.random.default_rng(seed), np.arange(6000) / 10
    mode = ambient(rng, 6000, ident.ModalModel.pole(0.6, 0.03) / 10, level)
    return Case(noisy(rng, t, np.outer(mode, [1, -0.6, 0.3]), 0.3), {0.6: 0.03})


def gusts(seed: int) -> Case:
    """The forcing's size wanders by a factor of 2.5, over about 25 s."""
    keep, draws = np.exp(-1 / 250), np.random.default_rng([seed, 1]).normal(size=12_000)
    wander = signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], draws)[6000:]
    return steady(seed, np.exp(0.9 * wander))


def trip(seed: int) -> Case:
    rng, t = np.random.default_rng(seed), np.arange(6000) / 10
    values = ambient(rng, 6000, ident.ModalModel.pole(0.4, 0.08) / 10)
    values += 30 * decay(t, 0.4, 0.08, 300) + 10 * (t > 300)
    return Case(noisy(rng, t, values, 0.3), {0.4: 0.08})


def shaker(seed: int, force_noise_sd: float = 0.02) -> Case:
    """The shaker has a resonance of its own at 3 Hz."""
    rng, s = np.random.default_rng(seed), 2j * np.pi * np.fft.rfftfreq(8000, 1 / 50)

    def through(series: Array, hz: float, damping: float) -> Array:
        natural = abs(ident.ModalModel.pole(hz, damping))
        return np.fft.irfft(
            np.fft.rfft(series) / (1 + 2 * damping * s / natural + (s / natural) ** 2)
        )

    force = through(rng.normal(size=8000), 3, 0.08)
    motion = through(force, 7, 0.02)
    values = np.column_stack([force, motion, 0.6 * motion])[2000:]
    noise_sd = np.array([force_noise_sd, 0.02, 0.02])
    record = noisy(rng, np.arange(6000) / 50, values, noise_sd, ["force", "a1", "a2"])
    return Case(record, {7: 0.02}, options={"inputs": "force"})


def rounded(seed: int) -> Case:
    """The spread is 0.4 of the last digit."""
    rng, t = np.random.default_rng(seed), np.arange(6000) / 10
    values = 0.4 * ambient(rng, 6000, ident.ModalModel.pole(0.4, 0.05) / 10)
    return Case(ident.Record(t, noisy(rng, t, values, 0.03).values.round()), {0.4: 0.05})


def clipped(seed: int) -> Case:
    """At 0.8 standard deviations, which is two samples in five."""
    rng, t = np.random.default_rng(seed), np.arange(6000) / 10
    values = ambient(rng, 6000, ident.ModalModel.pole(0.4, 0.05) / 10)
    return Case(ident.Record(t, noisy(rng, t, values, 0.1).values.clip(-0.8, 0.8)), {0.4: 0.05})


def drifting(seed: int) -> Case:
    """The frequency rises by 6% over the record, which is three times the mode's half-width."""
    rng, t = np.random.default_rng(seed), np.arange(6000) / 10
    slow = ambient(rng, 6000, ident.ModalModel.pole(1.0, 0.02) / 10)
    turn = np.exp(2j * np.pi * np.cumsum(0.06 * (t / t[-1] - 0.5)) / 10)
    return Case(noisy(rng, t, (signal.hilbert(slow) * turn).real, 0.1), {1.0: 0.02})


CASES: dict[str, Callable[[int], Case]] = {
    make.__name__: make
    for make in (
        *(ringdown, growing, pretrigger, one_hit, hammer, hammer_without_force, simulator),
        *(trip, gusts, shaker, rounded, clipped, drifting, steady),
    )
}
