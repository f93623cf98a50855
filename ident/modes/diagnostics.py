"""The warnings that go with a set of modes."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import TYPE_CHECKING

import numpy as np

from ident.arrays import Array
from ident.inference.checks import Check, failures, seconds
from ident.inference.draws import Draws
from ident.modes.findings import Candidate, Mode, is_settled
from ident.modes.likelihood import fourier
from ident.modes.likelihood.driven import DrivenObservations
from ident.modes.likelihood.exact import ExactLikelihood
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_form import ModalForm, complex_first, to_system
from ident.modes.search.residuals import Residuals
from ident.modes.trust.doubts import LEAST_PROBABILITY
from ident.modes.trust.notices import Notice, Weight, numbered
from ident.records import Record

if TYPE_CHECKING:
    from ident.inference.sampling import SamplingReport

_BURST = 10.0
"""The loudest stretch over a quiet one, beyond which a mode is not ringing at random."""
_FEWEST_DRAWS = 200
"""An effective size under which the ends of a 95% interval are rough."""
_MAYBE_GROWING = 0.1
"""The probability of negative damping from which it is worth a warning."""
_STEEP_DB = 24.0
"""A fall over one octave that no resonance makes: the mark of an anti-alias or PMU filter."""
_ADVICE = {
    "whiteness": " Look at the spectrum in the report, and try a --band around the modes wanted.",
    "normality": " Look at the record in the report for clipping, rounding or spikes.",
}


def prediction_errors(model: ModalForm, seen: Observations) -> tuple[Array, Array]:
    """Times, and a standardised model's whitened residuals on the user's channels.

    In a band they are the whitened coefficients turned back into a series, at twice its width.
    """
    back = np.argsort(seen.units.order)
    if isinstance(seen, DrivenObservations):
        time, errors = seen.solve(model).errors()
        return seen.middle + time, errors[:, back]
    if isinstance(seen.likelihood, ExactLikelihood):
        return seen.time, seen.likelihood.innovations(*to_system(complex_first(model)))[:, back]
    time, errors = _as_series(Residuals(model, seen).white, seen)
    return time, errors[:, back]


def _as_series(coefficients: Array, seen: Observations) -> tuple[Array, Array]:
    """Coefficients back in time, with their band moved down to zero and tapered ends left off."""
    part = seen.coefficients
    times, series = [], []
    longest = part.length.max()
    for centre in np.unique(part.centre):
        mine = part.centre == centre
        count, length = 2 * (int(mine.sum()) + 1), part.length[mine][0]
        centred = coefficients[mine] * np.exp(-0.5j * part.omega[mine] * longest)[:, None]
        values = np.fft.irfft(np.pad(centred, ((1, 1), (0, 0))), axis=0, norm="ortho")
        offsets = (np.arange(count) / count - 0.5) * longest
        flat = np.abs(offsets) < (0.5 - fourier.TAPERED) * length
        times.append(seen.middle + centre + offsets[flat])
        series.append(values[flat] * np.sqrt((1 - 1.25 * fourier.TAPERED) * length / longest))
    return np.concatenate(times), np.concatenate(series)


def about_bursts(model: ModalForm, seen: Observations, modes: Sequence[Mode] = ()) -> list[str]:
    """The sharp mode whose amplitude changes most, if that is more than chance allows.

    A smooth burst is well predicted a step ahead, so the residuals alone can miss it.
    """
    part, worst = seen.coefficients, (_BURST, Notice(""))
    for pole, shape in zip(model.poles, model.shapes.T, strict=True):
        if pole.imag < -20 * pole.real or pole.imag * seen.duration < 300:
            continue
        width = max(-4 * pole.real, 60 / seen.duration)
        near = np.exp(-0.5 * ((part.omega - pole.imag) / width) ** 2) * (part.values @ shape.conj())
        time, series = _as_series(near[:, None], seen)
        if len(time) < 100:
            continue
        levels = np.array([np.sqrt(np.mean(each**2)) for each in np.array_split(series, 18)])
        usual = np.quantile(levels, 0.25) + 1e-300
        loud = np.flatnonzero(levels > np.sqrt(usual * levels.max()))
        if (ratio := levels.max() / usual) > worst[0]:
            stretches = np.array_split(time, 18)
            start, end = seconds(stretches[loud[0]][0]), seconds(stretches[loud[-1]][-1])
            hz = pole.imag / (2 * np.pi)
            touched = [
                number
                for number, mode in enumerate(modes, 1)
                if mode.damping_ratio and mode.frequency_hz
                if abs(mode.frequency_hz.value - hz) < width / (2 * np.pi)
            ]
            so = f", so the damping of {numbered(touched)} is unreliable" * bool(touched)
            message = (
                f"The amplitude near {hz:.3g} Hz changes {ratio:.0f}-fold between {start} and "
                f"{end} s{so}. Leave that stretch out with --from and --to, or try `ident track`."
            )
            worst = ratio, Notice(message, Weight.ANSWER if touched else Weight.MINOR)
    return [worst[1]] if worst[1] else []


def about_record(seen: Observations) -> list[str]:
    if seen.signed:
        return []
    if seen.band is None:
        return [Notice(x, Weight.ANSWER) for x in _roll_off(seen)]
    part, notes = seen.coefficients, []
    if part.bridged > 0.002 * seen.values.size:
        notes.append(
            f"For --band, {part.bridged:,} missing values ({part.bridged / seen.values.size:.1%}) "
            "were interpolated. Without --band, gaps are handled exactly."
        )
    if part.segments > 1 or part.unused > 0.01 * seen.samples:
        notes.append(
            f"For --band, gaps split the record into {part.segments} segment(s), the longest "
            f"of {part.length.max():.4g} s, and {part.unused:,} samples were left out. A mode that "
            "rings for nearly as long as a segment will seem too damped."
        )
    return notes


def growth(modes: Sequence[Mode]) -> list[str]:
    """A sentence for each mode that is or may be growing, the likeliest first."""
    sentences = []
    for number, mode in sorted(enumerate(modes, 1), key=lambda x: -(x[1].probability_growing or 0)):
        chance, damping = mode.probability_growing or 0, mode.damping_ratio
        least = 0.9 if mode.doubts else _MAYBE_GROWING
        if chance >= least and damping and mode.frequency_hz and not mode.background:
            places = int(np.clip(1 - np.log10(100 * (damping.high - damping.low) + 1e-9), 1, 4))
            value, low, high = (f"{100 * x:.{places}f}" for x in astuple(damping))
            sentences.append(
                f"Mode {number} at {mode.frequency_hz.value:.4g} Hz "
                f"{'is' if chance > 0.95 else 'may be'} growing: its damping is {value}% "
                f"({low} to {high}){', though the mode is doubtful' * bool(mode.doubts)}."
            )
    return sentences


def about_growth(modes: Sequence[Mode]) -> list[str]:
    advice = "Treat the system as unstable until a later record shows otherwise."
    return [Notice(" ".join([*said, advice]), Weight.GROWING)] if (said := growth(modes)) else []


def about_checks(checks: Sequence[Check], modes: Sequence[Mode], record: Record) -> list[str]:
    """The failed checks, each with the clear modes that show on its channel.

    `record` has the channels of the shapes. A check on a principal component touches every mode.
    """
    spreads, notes = np.nanstd(record.values, axis=0), list[str]()
    for message in failures(checks):
        check = next((x for x in checks if x.message == message), None)
        touched = _clear(modes)
        if check and check.channel in record.names:
            at = record.names.index(check.channel)
            sizes = {n: np.abs(modes[n - 1].shape) / spreads for n in touched}
            touched = [n for n, size in sizes.items() if size[at] > 0.3 * size.max()]
        where = f" It touches {numbered(touched)}." if touched else ""
        advice = _ADVICE.get(check.kind, "") if check and "--" not in message else ""
        weight = Weight.INTERVALS if touched or not _clear(modes) else Weight.MINOR
        notes.append(Notice(message + where + advice, weight))
    return notes


def about_ranking(
    candidates: Sequence[Candidate], most_states: int | None, modes: Sequence[Mode] = ()
) -> list[str]:
    best, notes = candidates[0], list[str]()
    if best.at_limit:
        note = (
            f"The search reached its limit of {most_states} states. Modes may be missing, and "
            "their neighbours then seem too damped. Narrow the band, or raise --max-states."
        )
        notes.append(Notice(note, Weight.ANSWER))
    if not best.converged:
        note = (
            "The best fit did not converge, so the values and intervals of every mode are rough. "
            "Try --sample, a narrower --band or fewer modes."
        )
        notes.append(Notice(note, Weight.ANSWER))
    if not is_settled(candidates):
        rival = candidates[1]
        gap = best.log_evidence - rival.log_evidence
        error = float(np.hypot(best.log_evidence_error, rival.log_evidence_error))
        weak = [n for n, x in enumerate(modes, 1) if (x.probability or 0) < LEAST_PROBABILITY]
        where = f" It touches {numbered(weak)}." if weak else " It leaves no listed mode in doubt."
        advice = "" if best.method == rival.method == "bridge" else " --sample may settle it."
        note = (
            f"The ranking is not settled: {rival.real} real and {rival.complex} complex "
            f"({rival.sinusoids} sinusoids) is {gap:.1f} nats behind the best, and the "
            f"evidence is good to about {error:.1f}.{where * bool(modes)}{advice}"
        )
        notes.append(Notice(note, Weight.MINOR))
    return notes


def _clear(modes: Sequence[Mode]) -> list[int]:
    return [number for number, mode in enumerate(modes, 1) if not mode.doubts]


def about_sampling(report: "SamplingReport", draws: Draws, budget: int) -> list[str]:
    from ident.inference.sampling import autocorrelation_time

    if not report.adequate:
        note = (
            f"Sampling stopped at its budget of {budget:,} evaluations, with an effective "
            f"sample size of {report.effective_size:.0f} and an autocorrelation time of "
            f"{report.autocorrelation_time:.0f} of its {report.steps} steps. "
            "Raise --budget for firmer intervals on every mode."
        )
        return [Notice(note, Weight.INTERVALS)]
    sizes = {name: x.size / autocorrelation_time(x) for name, x in draws.items()}
    fewest = min(_FEWEST_DRAWS, report.effective_size / 2)
    slow = {name: size for name, size in sizes.items() if size < fewest and name != "log_density"}
    numbers = ", ".join(dict.fromkeys(name.rpartition("_")[2] for name in slow))
    note = (
        f"Number {numbers}: sampled only roughly, with an effective size down to "
        f"{min(slow.values(), default=0):.0f}. Raise --budget for firmer intervals."
    )
    return [Notice(note, Weight.MINOR)] if slow else []


def _roll_off(seen: Observations) -> list[str]:
    if not (band := passband(seen)):
        return []
    return [
        f"The spectrum rolls off steeply above {band[1]:.2g} Hz, as a recorder's filter makes it, "
        f"and modes will be spent on that. Try --band {band[0]:.2g} {band[1]:.2g}."
    ]


def passband(seen: Observations) -> tuple[float, float] | None:
    """Where a filter cuts the spectrum off: the band in Hz between that and the red low end."""
    part = seen.coefficients
    if len(part.omega) < 256:
        return None
    firsts = np.unique(np.geomspace(16, len(part.omega), 100).astype(int) // 8 * 8)[:-1]
    level = np.mean(10 * np.log10(np.abs(part.values) ** 2 + 1e-40), axis=1)
    levels = np.array([np.median(each) for each in np.split(level, firsts)[1:]])
    hz = part.omega[firsts] / (2 * np.pi)
    for f in hz[(hz >= 2 * hz[0]) & (hz <= hz[-1] / 1.2)]:
        plateau = np.quantile(levels[(hz >= f / 2) & (hz <= f)], 0.25)
        beyond = levels[hz >= min(2 * f, hz[-1])].max()
        if plateau - beyond > _STEEP_DB:
            high = 0.9 * hz[levels >= plateau].max()
            # Keep the peaks on the slope: a fall of the process's own can be this steep too.
            means = 10 * np.log10(np.add.reduceat(np.abs(part.values) ** 2, firsts).T + 1e-40)
            rises = means[:, 2:-2] - np.maximum(means[:, :-4], means[:, 4:])
            peaks = hz[2:-2][(rises > 8).any(axis=0) & (hz[2:-2] < 3 * high)]
            high = min(max(high, 1.3 * peaks.max(initial=0)), hz[-1])
            low = min(max(10 / seen.duration, high / 50), high / 4)
            return float(low), float(high)
    return None
