"""ident and its peers on the same work in the same run. Prints ratios; answers must agree.

Kernels are timed in processor time on one thread, as the best of several runs. Whole commands
are timed on the clock.
"""

import argparse
import compileall
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import scipy.linalg

import ident
from ident.inference.workers import one_thread
from ident.modes.likelihood.exact import ExactLikelihood
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_form import complex_first, to_system
from scripts.studies.systems import three_modes, two_area

SIZES = [(2, 1), (4, 3), (10, 19)]


@dataclass
class Row:
    work: str
    measured: float
    unit: str
    target: str
    detail: str = ""


def best_times(*calls: Callable[[], object], rounds: int = 8) -> list[float]:
    """Each call's least time. They take turns, since a shared machine's speed drifts."""
    best = [np.inf] * len(calls)
    for _ in range(rounds):
        for i, call in enumerate(calls):
            end = time.thread_time() + 0.04
            while (began := time.thread_time()) < end:
                call()
                best[i] = min(best[i], time.thread_time() - began)
    return best


def agree(ours: float, theirs: float) -> None:
    if not abs(ours / theirs - 1) < 1e-8:
        raise SystemExit(f"the answers differ: {ours!r} and {theirs!r}")


def model_of(states: int, channels: int) -> ident.ModalModel:
    rng = np.random.default_rng(0)
    poles = [ident.ModalModel.pole(0.35 + 0.45 * i, 0.05) for i in range(states // 2)]
    shapes = np.exp(2j * np.pi * rng.uniform(size=(channels, len(poles))))
    return ident.ModalModel(poles, shapes, noise_sd=0.3 * np.sqrt(len(poles)))


def ours(model: ident.ModalModel, record: ident.Record, sets: int = 1) -> Callable[..., float]:
    """From the continuous-time system to the log-likelihood, discretisation included."""
    seen = Observations(record)
    layout, system = to_system(complex_first(seen.standardised(model)))
    systems = np.tile(system, (sets, 1))

    def call(gradient: bool = False) -> float:
        values, slopes = seen.likelihood.evaluate(layout, systems, keep=gradient, lanes=sets > 1)
        if gradient:
            slopes()
        return values[0] + seen.log_jacobian

    return call


def statsmodels_fastest(model: ident.ModalModel, record: ident.Record, expected: float) -> Callable:
    from statsmodels.tsa.statespace import kalman_filter

    move, stationary = scipy.linalg.expm(model.drift / record.rate_hz), model.covariance
    peers = []
    for univariate, collapsed in ((False, False), (True, False), (False, True), (True, True)):
        if collapsed and len(model.shapes) <= len(move):
            continue
        peer = kalman_filter.KalmanFilter(len(model.shapes), len(move))
        peer.bind(record.values)
        peer["design"], peer["obs_cov"] = model.observation, np.diag(model.noise_sd**2)
        peer["transition"], peer["selection"] = move, np.eye(len(move))
        peer["state_cov"] = stationary - move @ stationary @ move.T
        peer.initialize_known(np.zeros(len(move)), stationary)
        peer.filter_univariate, peer.filter_collapsed = univariate, collapsed
        agree(expected, peer.loglike())
        peers.append(peer.loglike)
    return peers[np.argmin(best_times(*peers, rounds=4))]


def likelihoods() -> Iterator[Row]:
    for states, channels in SIZES:
        model, size = model_of(states, channels), f"({states}, {channels})"
        record = model.simulate(np.arange(20_000) / 10)
        single, batch = ours(model, record), ours(model, record, 64)
        for _ in range(60):
            agree(batch(), single())
        values = record.values.copy()
        for first in (3000, 9000, 15_000):
            values[first : first + 67] = np.nan
        peer, one, many, both, gappy = best_times(
            statsmodels_fastest(model, record, single()),
            single,
            batch,
            partial(single, True),
            ours(model, replace(record, values=values)),
        )
        for work, seconds, target in (
            ("One likelihood", one, 15),
            ("Each of a batch", many / 64, 50),
        ):
            detail = f"{1e6 * seconds:.0f} us"
            yield Row(f"{work} {size}", peer / seconds, "x statsmodels", f">= {target}", detail)
        yield Row(f"Value and gradient {size}", both / one, "x the value", "<= 5")
        yield Row(f"1% missing in 3 gaps {size}", gappy / one, "x complete", "<= 3")


def lengths() -> Iterator[Row]:
    model = model_of(4, 3)
    record = model.simulate(np.arange(2_600_000) / 10)
    short, long = ours(model, record.between(0, 9999.9)), ours(model, record)
    seen = Observations(record)
    layout, system = to_system(complex_first(seen.standardised(model)))
    plain = ExactLikelihood(seen.time, seen.values, seen.step, plain=True)
    agree(long(), plain.evaluate(layout, system[None])[0][0] + seen.log_jacobian)
    began = time.thread_time()
    Observations(record).log_likelihood(seen.standardised(model))
    yield Row("The one pass, 2.6 million samples", time.thread_time() - began, "s", "")
    yield Row("2.6 million samples", np.divide(*best_times(long, short)), "x 100,000", "<= 1.5")


def uneven() -> Iterator[Row]:
    from celerite2 import GaussianProcess, terms

    model = model_of(4, 1)
    record = model.simulate(np.cumsum(np.random.default_rng(0).uniform(0.05, 0.15, 20_000)))
    first, second = (terms.ComplexTerm(a=1, b=0, c=-p.real, d=p.imag) for p in model.poles)
    process, values = GaussianProcess(first + second), record.values[:, 0].copy()

    def peer() -> float:
        process.compute(record.time, yerr=model.noise_sd[0], check_sorted=False)
        return process.log_likelihood(values)

    call = ours(model, record)
    agree(call(), peer())
    yield Row(
        "Uneven times, two complex modes", np.divide(*best_times(peer, call)), "x celerite2", ">= 1"
    )


def command(*arguments: object, cache: str | None = None) -> tuple[float, float, str]:
    """Seconds, the peak memory of all its processes together (MB), and its output."""
    import psutil

    environment = os.environ | ({"IDENT_CACHE": cache} if cache else {})
    line = [sys.executable, "-m", "ident", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output:
        began, peaks = time.perf_counter(), [0]
        process = psutil.Popen(line, env=environment, stdout=output, stderr=subprocess.DEVNULL)

        def watch() -> None:
            with suppress(psutil.Error):
                while process.returncode is None:
                    family = [process, *process.children(recursive=True)]
                    peaks.append(sum(each.memory_info().rss for each in family))
                    time.sleep(0.1)

        threading.Thread(target=watch).start()
        process.communicate()
        seconds = time.perf_counter() - began
        if process.returncode:
            raise SystemExit(f"ident {arguments} failed")
        output.seek(0)
        return seconds, max(peaks) / 1e6, output.read()


def written(record: ident.Record, folder: str) -> Path:
    record.to_frame().to_csv(Path(folder, "record.csv"))
    return Path(folder, "record.csv")


def start_up() -> Iterator[Row]:
    yield Row("ident --help", min(command("--help")[0] for _ in range(3)), "s", "<= 0.3")
    with tempfile.TemporaryDirectory() as folder:
        path = written(three_modes(0, 1000), folder)
        yield Row("ident inspect", min(command("inspect", path)[0] for _ in range(3)), "s", "<= 1")


def varmax() -> Iterator[Row]:
    from statsmodels.tsa.statespace.varmax import VARMAX

    record = three_modes(0)
    with tempfile.TemporaryDirectory() as folder:
        line = ("modes", written(record, folder), "--real", 1, "--complex", 2, "--json")
        seconds, _, output = min(command(*line) for _ in range(5))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        began = time.thread_time()
        peer = VARMAX(record.values, order=(2, 0), measurement_error=True).fit(disp=False)
        spent = time.thread_time() - began
    detail = (
        f"{seconds:.2f} s; log L {json.loads(output)['best']['log_likelihood']:.1f} against "
        f"{peer.llf:.1f} after {peer.mle_retvals['iterations']} iterations"
    )
    yield Row("ident modes with counts given", spent / seconds, "x VARMAX", ">= 30", detail)


def search() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = written(two_area(0), folder)
        for name, target in (("cold", 60), ("warm", 15)):
            seconds, memory, _ = command("modes", path, cache=folder)
            yield Row(f"Two-area search, {name}", seconds, "s", f"<= {target}", f"{memory:.0f} MB")


def sampling() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        line = (
            "modes",
            written(two_area(0), folder),
            "--real",
            2,
            "--complex",
            4,
            "--sample",
            "--json",
        )
        seconds, _, output = command(*line)
    result = json.loads(output)
    detail = (
        f"effective size {result['sampling']['effective_size']:.0f}; evidence error "
        f"{result['best']['log_evidence_error']:.2f}"
    )
    yield Row("Two-area model with --sample", seconds, "s", "<= 120", detail)


def growth() -> Iterator[Row]:
    for channels, samples in ((3, 6000), (3, 60_000), (30, 6000), (30, 60_000)):
        record = model_of(4, channels).simulate(np.arange(samples) / 10)
        with tempfile.TemporaryDirectory() as folder:
            line = ("modes", written(record, folder), "--real", 0, "--complex", 2)
            seconds, memory, _ = min(command(*line) for _ in range(2))
        yield Row(f"Counts given, {channels} x {samples:,}", seconds, "s", "", f"{memory:.0f} MB")


PARTS = {
    f.__name__: f
    for f in (likelihoods, lengths, uneven, start_up, varmax, search, sampling, growth)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    compileall.compile_dir(Path(ident.__file__).parent, quiet=1)  # as installing it does
    rows = []
    with one_thread():
        for part in options.parts or PARTS:
            for row in PARTS[part]():
                rows.append(asdict(row))
                if not options.json:
                    print(
                        f"{row.work:36}{row.measured:8.3g} {row.unit:14}{row.target:8}{row.detail}",
                        flush=True,
                    )
    if options.json:
        print(json.dumps({"format": 1, "rows": rows}))
