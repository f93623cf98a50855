"""What the tracker makes of trips, instability and forcing, over many simulated records.

Each record is a 0.4 Hz mode at 8% damping, sampled at 10 Hz, until something happens at 300 s.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np
from scipy.signal import lfilter, sawtooth

import ident
from ident.arrays import Array
from ident.modes.findings import Mode

HZ, DAMPING, KICK, CHANGE_S, FORCING_HZ = 0.4, 0.08, 0.2, 300, 0.25
TIME = np.arange(4510) / 10
AFTER = TIME > CHANGE_S
Rng = np.random.Generator


def states(rng: Rng, damping: float, level: Array | float = 1, push: Array | float = 0) -> Array:
    """The mode's complex state, of unit spread at first, with this damping after the change."""
    kicks = KICK * level * (rng.normal(size=(len(TIME), 2)) @ [1, 1j]) + push
    before, after = (np.exp(ident.ModalModel.pole(HZ, x) / 10) for x in (DAMPING, damping))
    first = lfilter([1], [1, -before], kicks[TIME < CHANGE_S])
    rest = lfilter([1], [1, -after], kicks[len(first) :], zi=[after * first[-1]])[0]
    return np.append(first, rest)


def swing(rng: Rng, damping: float = DAMPING, **forcing: Array) -> Array:
    return states(rng, damping, **forcing).real + 0.3 * rng.normal(size=len(TIME))


def visibly_growing(seed: int, damping: float) -> bool:
    """Whether, within 60 s, growth is 90% sure to one who is told the states and the change."""
    since = states(np.random.default_rng(seed), damping)[TIME >= CHANGE_S]
    power = np.cumsum(np.abs(since[:-1]) ** 2)
    gain = np.abs(np.cumsum(since[1:] * since[:-1].conj())) / power
    return bool(((gain - 1) * np.sqrt(power) / KICK > 1.28)[149:600:150].any())


def ringing(hz: float, damping: float) -> Array:
    return np.exp(ident.ModalModel.pole(hz, damping) * (TIME - CHANGE_S).clip(0)).imag


def wave(hz: float = FORCING_HZ) -> Array:
    return AFTER * np.sign(np.sin(2 * np.pi * hz * TIME + 0.1))


def wandering(rng: Rng) -> Array:
    """A triangle wave whose frequency wanders by 0.5%."""
    wander = lfilter([0.08], [1, -np.exp(-1 / 320)], rng.normal(size=len(TIME)))
    return AFTER * sawtooth(2 * np.pi * FORCING_HZ * np.cumsum(1 + 0.005 * wander) / 10, 0.8)


def gusts(rng: Rng) -> Array:
    return np.exp(0.9 * lfilter([0.089], [1, -np.exp(-1 / 250)], rng.normal(size=len(TIME))))


CASES: dict[str, tuple[float, Callable[[Rng], Array]]] = {
    "trip": (DAMPING, lambda rng: swing(rng) + 30 * ringing(HZ, DAMPING) + 10 * AFTER),
    "small-trip": (DAMPING, lambda rng: swing(rng) + 8 * ringing(HZ, DAMPING)),
    "trip-and-new-mode": (
        DAMPING,
        lambda rng: swing(rng) + 30 * ringing(HZ, DAMPING) + 20 * ringing(1.1, 0.06) + 10 * AFTER,
    ),
    "unstable": (-0.015, lambda rng: swing(rng, -0.015)),
    "drop": (0.02, lambda rng: swing(rng, 0.02)),
    "square": (DAMPING, lambda rng: swing(rng) + 2 * wave()),
    "triangle": (DAMPING, lambda rng: swing(rng) + 4 * wandering(rng)),
    "slow-onset": (DAMPING, lambda rng: swing(rng) + 2 * wave() * (TIME / 60 - 5).clip(0, 1)),
    "driven": (DAMPING, lambda rng: swing(rng, push=0.5 * wave(0.17))),
    "tone": (DAMPING, lambda rng: swing(rng) + AFTER * np.sin(2 * np.pi * 0.9 * TIME)),
    "resonance": (
        DAMPING,
        lambda rng: swing(rng, push=0.3 * AFTER * np.exp(2j * np.pi * HZ * TIME)),
    ),
    "gusts": (DAMPING, lambda rng: swing(rng, level=gusts(rng))),
}
"""Each case's damping after the change, and its samples."""


def record(case: str, seed: int) -> ident.Record:
    return ident.Record(TIME, CASES[case][1](np.random.default_rng(seed)))


def study(case: str, seeds: range, **options: object) -> None:
    truth, counts, errors, delays = CASES[case][0], Counter[str](), [], []
    for seed in seeds:
        later = [x for x in ident.track(record(case, seed), **options) if x.time > CHANGE_S]
        alarms = [(x.time, alarm) for x in later for alarm in x.alarms]
        counts.update({alarm.kind for _, alarm in alarms})
        delays.append(min((t for t, x in alarms if x.kind == "growing"), default=np.inf) - CHANGE_S)
        forced = [x.frequency_hz for x in later[-1].alarms if x.kind == "forced"]
        counts["naming only 0.25 Hz"] += len(forced) == 1 and abs(forced[0] - FORCING_HZ) < 0.003
        ratios = [
            next((x.damping_ratio for x in each.modes.values() if _is_the_mode(x)), None)
            for each in later
        ]
        counts["the mode on every line"] += all(ratios)
        counts["lines"] += len(later)
        counts["lines with another mode"] += sum(_swings(x.modes.values()) > 1 for x in later)
        counts["visibly growing within 60 s"] += truth < 0 and visibly_growing(seed, truth)
        if last := ratios[-1]:
            counts["the truth in the last interval"] += last.low < truth < last.high
            errors.append(last.value - truth)
    counts["growing within 60 s"] = int(np.sum(np.array(delays) <= 60))
    listed = "; ".join(f"{name} {count}" for name, count in sorted(counts.items()) if count)
    error = 100 * np.sqrt(np.mean(np.square(errors or [np.nan])))
    print(f"{case}, of {len(seeds)}: {listed}. Last error {error:.2f} points", flush=True)
    if np.isfinite(delays).any():
        print("  Seconds to `growing`:", *(f"{x:.0f}" for x in delays))


def _swings(modes: Iterable[Mode]) -> int:
    return sum(x.kind == "complex" and not x.background for x in modes)


def _is_the_mode(mode: Mode) -> bool:
    hz, ratio = mode.frequency_hz, mode.damping_ratio
    return bool(hz and ratio and abs(hz.value - HZ) < 0.06 and not mode.background)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--records", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--every", type=float, default=15)
    parser.add_argument("--band", type=float, nargs=2)
    parser.add_argument("--to", type=float, help="Stop each record at this time, s.")
    given = parser.parse_args()
    for name in given.cases:
        seeds = range(given.first_seed, given.first_seed + given.records)
        study(name, seeds, every_s=given.every, band=given.band, stop=given.to)
