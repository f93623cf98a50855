"""How often a clear mode is false, and how often a plain true mode is clear, on mixed records.

Half of the kinds of record follow the model, and half break it. No option is given.
"""

import argparse
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import scipy.signal

import ident
from ident.arrays import Array
from ident.modes.findings import Mode

ON_MODEL = ("plain", "weak", "close", "repeated", "uneven", "crowded")
OFF_MODEL = ("clipped", "rounded", "heavy-tailed", "drifting", "gusty", "hum")
SAMPLES, RATE_HZ, DRIFT = 2400, 10.0, 0.015
_COLUMNS = ("records", "clear", "false", "plain", "found", "doubtful")


@dataclass
class Truth:
    """`plain` says which poles stand 10 dB above the floor on some channel."""

    poles: Array
    plain: Array
    lines_hz: list[float] = field(default_factory=list)


def wander(rng: np.random.Generator, count: int, steps: float) -> Array:
    """An Ornstein-Uhlenbeck process of unit variance."""
    keep = np.exp(-1 / steps)
    return scipy.signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=2 * count))[
        count:
    ]


def respond(time: Array, poles: Array, kicks: Array) -> Array:
    """Modal amplitudes of unit variance, from complex kicks of unit variance in each part."""
    moves = np.exp(np.diff(time, prepend=-1e9)[:, None] * poles)
    states = np.sqrt(1 - np.abs(moves) ** 2) * kicks
    for i in range(1, len(time)):
        states[i] += moves[i] * states[i - 1]
    return states


def draw_modes(kind: str, rng: np.random.Generator) -> tuple[Array, Array]:
    """Poles and shapes. A quarter of the records that break the model are crowded as well."""
    crowded = kind == "crowded" or (kind in OFF_MODEL and rng.uniform() < 0.25)
    pair = kind in ("close", "repeated")
    count = 7 if crowded else rng.integers(1 + pair, 4)
    channels = 4 if crowded else rng.integers(1 + pair, 4)
    hz = rng.choice(np.linspace(0.7, 4.1, 9), count, replace=False) + rng.uniform(-0.1, 0.1, count)
    rates = rng.uniform(0.08, 0.16, count) if crowded else rng.uniform(0.08, 0.4, count)
    shapes = rng.normal(size=(channels, count)) * np.exp(0.3j * rng.normal(size=(channels, count)))
    if pair:
        hz[1] = hz[0] * (1.01 if kind == "close" else 1.0)
        shapes[:, :2] = np.linalg.qr(shapes[:, :2])[0] @ [[1, 0.4], [0, 1]]
    shapes *= rng.uniform(0.4, 1, count) / np.linalg.norm(shapes, axis=0)
    if kind == "weak":
        shapes[:, 0] *= 10 ** rng.uniform(-1.5, -0.7)
    poles = -rates + 2j * np.pi * hz
    if not crowded and rng.uniform() < 0.3:
        poles = np.append(poles, -1 / rng.uniform(1, 4))
        shapes = np.column_stack([shapes, 0.5 * rng.normal(size=channels)])
    return poles, shapes


def mixed_record(kind: str, seed: int) -> tuple[ident.Record, Truth]:
    rng = np.random.default_rng(seed)
    poles, shapes = draw_modes(kind, rng)
    time = np.cumsum(rng.uniform(0.2, 1.8, SAMPLES) if kind == "uneven" else np.ones(SAMPLES))
    time /= RATE_HZ

    def random(*size: int) -> Array:
        return rng.standard_t(3, size) / 3**0.5 if kind == "heavy-tailed" else rng.normal(size=size)

    kicks = random(SAMPLES, len(poles), 2) @ [1, 1j]
    if kind == "gusty":
        level = np.exp(0.9 * wander(rng, SAMPLES, 150))
        kicks *= level[:, None] / np.sqrt(np.mean(level**2))
    states = respond(time, poles, kicks)
    if kind == "drifting":
        gained = np.cumsum(np.linspace(-DRIFT, DRIFT, SAMPLES)) / RATE_HZ
        states *= np.exp(1j * np.outer(gained, poles.imag))
    noise_sd = rng.uniform(0.05, 0.3)
    clean = (states @ shapes.T).real + noise_sd * random(SAMPLES, len(shapes))
    values, lines_hz = clean.copy(), []
    if kind == "clipped":
        values = np.clip(clean, *np.outer([-1, 1], rng.uniform(1.2, 2) * clean.std(axis=0)))
    if kind == "rounded":
        digit = rng.uniform(1, 2.5) * clean.std(axis=0)
        values = np.round(clean / digit) * digit
    floor = noise_sd**2 + np.var(values - clean, axis=0)
    if kind == "hum":
        lines_hz = (rng.uniform(0.9, 1.6) * np.arange(1, 4)).tolist()
        turns = np.cumsum(1 + rng.choice([0, 0.002]) * wander(rng, SAMPLES, 300)) / RATE_HZ
        for k, hz in enumerate(lines_hz, 1):
            values += np.outer(np.sin(2 * np.pi * hz * turns + k), rng.normal(size=len(shapes)) / k)
    truth = Truth(poles, stand_out(poles, shapes, floor), lines_hz)
    return ident.Record(time, values), truth


def stand_out(poles: Array, shapes: Array, noise: Array) -> Array:
    """The floor under a peak is the noise and the tails of the modes that do not overlap it."""
    rates, apart = -poles.real, poles.imag[:, None] - poles.imag
    heights = RATE_HZ * rates / (rates**2 + apart**2) * (1 + (poles.imag == 0))
    tails = heights * (np.abs(apart) > 2 * (rates[:, None] + rates))
    floor = noise + tails @ np.abs(shapes.T) ** 2
    peaks = np.diag(heights)[:, None] * np.abs(shapes.T) ** 2
    return (peaks / floor).max(axis=1) > 10


def matches(mode: Mode, pole: complex, kind: str) -> bool:
    if mode.kind == "real" and mode.time_constant_s:
        return not pole.imag and 0.4 < -pole.real * mode.time_constant_s.value < 2.5
    slack = max(-2 * pole.real, DRIFT * pole.imag * (kind == "drifting"))
    omega = 2 * np.pi * float(mode.frequency_hz or 0)
    return mode.kind == "complex" and bool(pole.imag) and abs(omega - pole.imag) < slack


def score(kind: str, seed: int, verbose: bool) -> Counter:
    """Each true mode answers for one clear mode at most, so the second of a split pair is false."""
    record, truth = mixed_record(kind, seed)
    modes = ident.find_modes(record, cores=1).modes
    clear = sorted((x for x in modes if x.trust == "clear"), key=lambda x: -x.share)
    left, lines, false = list(np.argsort(~truth.plain)), list(truth.lines_hz), []
    for mode in clear:
        poles = [j for j in left if matches(mode, truth.poles[j], kind)]
        tones = [x for x in lines if abs(float(mode.frequency_hz or 0) / x - 1) < 0.005]
        if poles:
            left.remove(poles[0])
        elif tones and mode.kind == "sinusoid":
            lines.remove(tones[0])
        else:
            false.append(mode)
    missed = [truth.poles[j] for j in left if truth.plain[j]]
    if verbose and (false or missed):
        print(f"{kind}, seed {seed}: {len(false)} false, {len(missed)} not clear")
        print("  true:", *(f"{x.imag / 2 / np.pi:.3f} Hz {-x.real:.2f}/s;" for x in truth.poles))
        for x in modes:
            print(" ", x.frequency_hz, x.damping_ratio or x.time_constant_s, *x.doubts, flush=True)
    plain = int(truth.plain.sum())
    counts = (1, len(clear), len(false), plain, plain - len(missed), len(modes) - len(clear))
    return Counter(dict(zip(_COLUMNS, counts, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=204)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=ON_MODEL + OFF_MODEL, help="skip other kinds")
    parser.add_argument("--verbose", action="store_true", help="list the modes of each miss")
    given, kinds = parser.parse_args(), ON_MODEL + OFF_MODEL
    totals = {kind: Counter[str]() for kind in (*kinds, "all")}
    for seed in range(given.first_seed, given.first_seed + given.records):
        if (kind := kinds[seed % len(kinds)]) in (given.only or kinds):
            counts = score(kind, seed, given.verbose)
            totals[kind] += counts
            totals["all"] += counts
    print(
        "| Kind | Records | Clear | False of those | Plain and true | Clear of those | Doubtful |"
    )
    print("|---" * 7 + "|")
    for kind, counts in totals.items():
        print(f"| {kind} |", *(f"{counts[x]} |" for x in _COLUMNS))


if __name__ == "__main__":
    main()
