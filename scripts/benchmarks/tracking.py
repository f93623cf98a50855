"""The tracker's alarms, accuracy, speed and memory, beside sliding subspace identification."""

import argparse
import time
from collections.abc import Iterator

import numpy as np

import ident
from ident.arrays import Array
from scripts.studies.accuracy import subspace_dampings
from scripts.studies.systems import damping_drop

DROP_S = 900


def drop(records: int) -> None:
    """Sliding SSI-cov gets a window of twice the memory, which gives the same variance."""
    delays, errors, crossings, peer_errors, peer_crossings = [], [], [], [], []
    for seed in range(records):
        record = damping_drop(seed, DROP_S)
        frame = ident.TrackResult(ident.track(record)).to_frame().dropna(subset="damping_ratio")
        frame = frame[(frame.frequency_hz - 0.5).abs() < 0.1]
        alarmed = frame.time[frame.alarms.str.contains("low_damping") & (frame.time > DROP_S)]
        delays.append(alarmed.min() - DROP_S if len(alarmed) else np.inf)
        times = np.arange(300, record.time[-1], 10)
        ours = np.interp(times, frame.time, frame.damping_ratio)
        theirs = np.array(
            [subspace_dampings(record.between(t - 240, t), (2,), [0.5])[:, 0] for t in times]
        )
        errors.append(ours[times <= DROP_S] - 0.08)
        peer_errors.append(theirs[times <= DROP_S] - 0.08)
        crossings.append(_first_below(times, ours))
        peer_crossings.append([_first_below(times, column) for column in theirs.T])
    print(
        f"Alarm delays (s): {np.sort(delays)}; "
        f"within 300 s: {np.sum(np.array(delays) <= 300)} of {records}"
    )
    peer = 100 * np.sqrt(np.mean(np.square(peer_errors), axis=(0, 1)))
    print(
        f"Error at 8%: {100 * np.sqrt(np.mean(np.square(errors))):.2f} points; "
        f"SSI-cov's best {peer.min():.2f}"
    )
    print(
        f"Median time for the estimate to fall below 5%: {np.median(crossings):.0f} s; "
        f"SSI-cov at that setting {np.median(peer_crossings, axis=0)[np.argmin(peer)]:.0f} s"
    )


def _first_below(times: Array, damping: Array) -> float:
    return float(np.min(times[(times > DROP_S) & (damping < 0.05)], initial=np.inf) - DROP_S)


def steady(hours: float) -> None:
    kinds: list[str] = []
    standing: set[str] = set()
    for snapshot in ident.track(damping_drop(100, 3600 * hours, 0.1)):
        now = {alarm.kind for alarm in snapshot.alarms}
        kinds += now - standing
        standing = now
    print(f"False alarms in {hours:g} hours at 8%: {len(kinds)} {kinds}")


def pmus(hours: float) -> None:
    """Ten PMUs: 19 channels at 50 Hz, every one of them followed."""
    rng = np.random.default_rng(0)
    poles = [ident.ModalModel.pole(0.35, 0.08), ident.ModalModel.pole(0.8, 0.07), -0.1, -2.0]
    shapes = rng.normal(size=(19, 4)) + 1j * rng.normal(size=(19, 4)) * [0.3, 0.3, 0, 0]
    model = ident.ModalModel(poles, shapes, noise_sd=0.3)
    spent = 0.0

    def samples() -> Iterator[tuple[float, Array]]:
        # Two overlapping pieces fade into each other, so that a day need not be held at once.
        nonlocal spent
        angle = np.linspace(0, np.pi / 2, 15_000, endpoint=False)[:, None]
        earlier = model.simulate(np.arange(30_000) / 50, seed=0).values
        for piece in range(round(12 * hours)):
            began = time.process_time()
            later = model.simulate(np.arange(30_000) / 50, seed=piece + 1).values
            values = np.cos(angle) * earlier[15_000:] + np.sin(angle) * later[:15_000]
            earlier, spent = later, spent + time.process_time() - began
            yield from zip(300 * piece + np.arange(15_000) / 50, values, strict=True)

    tracker = ident.Tracker([f"ch{i}" for i in range(19)], components=0)
    began, sizes = time.process_time(), []
    for snapshot in tracker.follow(samples()):
        if snapshot.time % (900 * hours) < 5:
            sizes.append(f"{resident_mb():.0f}")
    seconds = time.process_time() - began - spent
    print(f"{3600 * hours / seconds:.0f} times real time; memory by quarter {', '.join(sizes)} MB")
    print({key: mode.frequency_hz or mode.time_constant_s for key, mode in snapshot.modes.items()})


def resident_mb() -> float:
    import psutil

    return psutil.Process().memory_info().rss / 1e6


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["drop", "steady", "pmus"])
    parser.add_argument("--records", type=int, default=20)
    parser.add_argument("--hours", type=float, default=24)
    options = parser.parse_args()
    if options.study == "drop":
        drop(options.records)
    else:
        {"steady": steady, "pmus": pmus}[options.study](options.hours)
