"""Several set-ups against the truth and against pyOMA2's PoSER; and `compare_modes` on noise."""

import argparse
import logging
import os
from collections.abc import Sequence

import numpy as np

import ident
from ident.arrays import Array
from ident.modes.shapes.pairing import mac
from ident.modes.shapes.uncertainty import intervals

pole = ident.ModalModel.pole
POINTS = np.arange(1, 31) / 31
REFERENCES = [1, 12, 26]
HZ = np.array([1.0, 2.1, 3.4, 3.6, 5.5, 7.2, 9.0, 11.3, 13.1, 15.4])
BEAM = np.sin(np.pi * np.outer(POINTS, np.arange(1, 11)))
LEVELS = [1, 10, 1, 10, 1]
RATE_HZ, SAMPLES = 40, 12_000


def nearest(result: ident.ModesResult, hz: float) -> int:
    off = [abs(x.frequency_hz.value - hz) if x.damping_ratio else np.inf for x in result.modes]
    return int(np.argmin(off))


def covered(result: ident.ModesResult, hz: float, truth: dict[str, float]) -> Array:
    """For each channel but the largest, whether its amplitude and its phase hold the truth."""
    mode = result.modes[nearest(result, hz)]
    largest = np.argmax(np.abs(mode.shape))
    true = np.array([truth[name] for name in result.channels], complex)
    true /= true[largest]
    low, high, earliest, latest = intervals(mode.shape, mode.shape_error)
    turn = np.abs(np.angle(true / mode.shape, deg=True))
    inside = [(low <= abs(true)) & (abs(true) <= high), turn <= (latest - earliest) / 2]
    return np.delete(np.transpose(inside), largest, axis=0)


def two_setups(seeds: range) -> None:
    """One mode, one reference, and forcing three times as strong in the second set-up."""
    truth, inside = {"ref": 1, "p1": 0.5, "p2": -0.8}, []
    for seed in seeds:
        records = [
            ident.ModalModel([pole(2, 0.01)], [[level], [level * truth[name]]], noise_sd=0.05)
            .simulate(np.arange(4000) / 20, seed=2 * seed + i, names=["ref", name])
            for i, (level, name) in enumerate([(1, "p1"), (3, "p2")])
        ]  # fmt: skip
        inside.append(covered(ident.find_modes(records, cores=1), 2, truth))
    for name, (size, phase) in zip(("p1", "p2"), np.sum(inside, axis=0), strict=True):
        print(f"{name}: amplitude inside its interval in {size} of {len(seeds)}, phase in {phase}")


def roving(seed: int, noise_sd: float) -> tuple[list[ident.Record], list[list[int]]]:
    """A beam's five set-ups, and each one's points, the references first."""
    others = np.setdiff1d(range(len(POINTS)), REFERENCES)
    points = [[*REFERENCES, *part.tolist()] for part in np.array_split(others, len(LEVELS))]
    poles, sizes = [pole(hz, 0.01) for hz in HZ], np.geomspace(1, 0.3, len(HZ))
    records = [
        ident.ModalModel(poles, level * sizes * BEAM[own], noise_sd=noise_sd).simulate(
            np.arange(SAMPLES) / RATE_HZ, seed=10 * seed + i, names=[f"p{x}" for x in own]
        )
        for i, (level, own) in enumerate(zip(LEVELS, points, strict=True))
    ]
    return records, points


def poser(records: Sequence[ident.Record], points: list[list[int]]) -> list[Array]:
    """pyOMA2's merge at each of six settings, each given the SSI pole most like the truth."""
    os.environ.update(TQDM_DISABLE="1", PYOMA_DISABLE_MATPLOTLIB_LOGGING="True")
    from pyoma2.functions import gen, ssi

    logging.disable(logging.INFO)
    found: dict[tuple[int, int], list[Array]] = {}
    for record, own in zip(records, points, strict=True):
        y = (record.values - record.values.mean(axis=0)).T
        for rows in (20, 40):
            _, moves, outputs, *_ = ssi.SSI_fast(ssi.build_hank(y, y, rows, "cov")[0], rows, 50)
            for order in (20, 30, 50):
                values, vectors = np.linalg.eig(moves[order])
                hz, shapes = np.angle(values) * RATE_HZ / (2 * np.pi), outputs[order] @ vectors
                cost = np.abs(hz / HZ[:, None] - 1) / 0.03 + 1 - mac(BEAM[own], shapes)
                shapes = shapes[:, cost.argmin(axis=1)]
                largest = shapes[np.abs(shapes).argmax(axis=0), np.arange(len(HZ))]
                found.setdefault((rows, order), []).append(shapes / largest)  # as pyOMA2 scales
    shared = [list(range(len(REFERENCES)))] * len(records)
    order = np.argsort([*REFERENCES, *(x for own in points for x in own[len(REFERENCES) :])])
    return [gen.merge_mode_shapes(shapes, shared)[order] for shapes in found.values()]


def five_setups(seeds: range, noise_sd: float) -> None:
    ours, theirs, inside, poles, missed, extra = [], [], [], [], 0, 0
    for seed in seeds:
        records, points = roving(seed, noise_sd)
        result = ident.find_modes(records, cores=1)
        modes = [result.modes[nearest(result, hz)] for hz in HZ]
        rows = [result.channels.index(f"p{i}") for i in range(len(POINTS))]
        ours.append(np.diag(mac(BEAM, np.transpose([x.shape[rows] for x in modes]))))
        theirs.append([np.diag(mac(BEAM, shapes)) for shapes in poser(records, points)])
        for hz, shape, x in zip(HZ, BEAM.T, modes, strict=True):
            inside.append(covered(result, hz, {f"p{i}": value for i, value in enumerate(shape)}))
            pairs = [(x.frequency_hz, hz), (x.damping_ratio, 0.01)]
            poles.append([found.low <= true <= found.high for found, true in pairs])
            for own in result.setups.values():
                missed += not any(
                    abs(float(y.frequency_hz or 0) / hz - 1) < 0.02 for y in own.modes
                )
        extra += len(result.modes) - len(HZ)
    errors = np.sqrt(np.mean(1 - np.array(theirs), axis=(0, 2)))
    size, phase = np.mean(inside, axis=(0, 1))
    print(
        f"Noise {noise_sd}: least MAC {np.min(ours):.4f} (PoSER "
        f"{np.min(theirs, axis=(0, 2)).max():.4f} at best); shape error "
        f"{np.sqrt(np.mean(1 - np.array(ours))):.2%} (PoSER {errors.min():.2%} to "
        f"{errors.max():.2%}); {missed} misses by single set-ups, {extra} extra modes; inside the "
        f"interval: amplitude {size:.1%}, phase {phase:.1%}, frequency "
        f"{np.mean(poles, axis=0)[0]:.1%}, damping {np.mean(poles, axis=0)[1]:.1%}",
        flush=True,
    )


def changes(seeds: range) -> None:
    """Three records of ten modes: two alike, and one with every frequency 1% higher."""
    false, found = [], []
    for seed in seeds:
        first, second, shifted = (
            ident.find_modes(
                ident.ModalModel([pole(x * hz, 0.01) for hz in HZ], BEAM[1::4], noise_sd=0.3)
                .simulate(np.arange(SAMPLES) / RATE_HZ, seed=3 * seed + i),
                cores=1,
            )
            for i, x in enumerate([1, 1, 1.01])
        )  # fmt: skip
        kinds = ("frequency", "damping", "shape")
        false += [[x in y.changed for x in kinds] for y in ident.compare_modes(first, second).pairs]
        pairs = ident.compare_modes(first, shifted).pairs
        found += [x.frequency_change_hz.low > 0 for x in pairs]
    rates = ", ".join(f"{x} {y:.1%}" for x, y in zip(kinds, np.mean(false, axis=0), strict=True))
    print(f"With no change, called real in {len(false)} pairs: {rates}")
    print(f"A shift of 1% is found in {sum(found)} of {len(HZ) * len(seeds)} modes")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["two", "five", "changes"])
    parser.add_argument("--records", type=int, help="by default 100, 10 and 40")
    parser.add_argument(
        "--noise", type=float, default=0.3, help="for five; the weakest mode is 0.3"
    )
    options = parser.parse_args()
    if options.study == "two":
        two_setups(range(options.records or 100))
    elif options.study == "five":
        five_setups(range(options.records or 10), options.noise)
    else:
        changes(range(options.records or 40))


if __name__ == "__main__":
    main()
