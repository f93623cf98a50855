"""The warnings that go with a set of modes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ident.arrays import Array
from ident.inference.checks import seconds
from ident.inference.draws import Draws
from ident.modes.findings import Candidate
from ident.modes.likelihood import fourier
from ident.modes.likelihood.exact import ExactLikelihood
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_form import ModalForm, complex_first, to_system
from ident.modes.search.residuals import Residuals

if TYPE_CHECKING:
    from ident.inference.sampling import SamplingReport

_BURST = 10.0
"""The loudest stretch over a quiet one, beyond which a mode is not ringing at random."""
_FEWEST_DRAWS = 200
"""An effective size under which the ends of a 95% interval are rough."""
_STEEP_DB = 24.0
"""A fall over one octave that no resonance makes: the mark of an anti-alias or PMU filter."""


def prediction_errors(model: ModalForm, seen: Observations) -> tuple[Array, Array]:
    """Times, and a standardised model's whitened residuals on the user's channels.

    In a band they are the whitened coefficients turned back into a series, at twice its width.
    """
    back = np.argsort(seen.units.order)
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


def about_bursts(model: ModalForm, seen: Observations) -> list[str]:
    """The sharp mode whose amplitude changes most, if that is more than chance allows.

    A smooth burst is well predicted a step ahead, so the residuals alone can miss it.
    """
    part, worst = seen.coefficients, (_BURST, "")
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
            message = (
                f"The amplitude near {pole.imag / (2 * np.pi):.3g} Hz changes {ratio:.0f}-fold "
                f"between {start} and {end} s; try `ident track`."
            )
            worst = ratio, message
    return [worst[1]] if worst[1] else []


def about_record(seen: Observations) -> list[str]:
    if seen.band is None:
        return _roll_off(seen)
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


def about_ranking(candidates: Sequence[Candidate], most_states: int | None) -> list[str]:
    best, notes = candidates[0], []
    if not best.converged:
        notes.append(
            "The best fit did not converge, so its values and intervals are rough. Try --sample, "
            "a narrower --band or fewer modes."
        )
    if (
        most_states is not None
        and best.real + 2 * (best.complex + best.sinusoids) > most_states - 2
    ):
        notes.append(
            f"The search reached its limit of {most_states} states, and there may be more modes. "
            "Narrow the band, or raise --max-states."
        )
    for rival in candidates[1:2]:
        gap = best.log_evidence - rival.log_evidence
        error = float(np.hypot(best.log_evidence_error, rival.log_evidence_error))
        sampled = best.method == rival.method == "bridge"
        if gap < (2 * error if sampled else error + 1):
            advice = "" if sampled else " --sample may settle it."
            notes.append(
                f"The ranking is not settled: {rival.real} real and {rival.complex} complex "
                f"({rival.sinusoids} sinusoids) is {gap:.1f} nats behind the best, and the "
                f"evidence is good to about {error:.1f}.{advice}"
            )
    return notes


def about_sampling(report: "SamplingReport", draws: Draws, budget: int) -> list[str]:
    from ident.inference.sampling import autocorrelation_time

    if not report.adequate:
        return [
            f"Sampling stopped at its budget of {budget:,} evaluations, with an effective "
            f"sample size of {report.effective_size:.0f} and an autocorrelation time of "
            f"{report.autocorrelation_time:.0f} of its {report.steps} steps. "
            "Raise --budget for firmer intervals."
        ]
    sizes = {name: x.size / autocorrelation_time(x) for name, x in draws.items()}
    fewest = min(_FEWEST_DRAWS, report.effective_size / 2)
    slow = {name: size for name, size in sizes.items() if size < fewest and name != "log_density"}
    numbers = ", ".join(dict.fromkeys(name.rpartition("_")[2] for name in slow))
    note = (
        f"Number {numbers}: sampled only roughly, with an effective size down to "
        f"{min(slow.values(), default=0):.0f}. Raise --budget for firmer intervals."
    )
    return [note] if slow else []


def _roll_off(seen: Observations) -> list[str]:
    part = seen.coefficients
    if len(part.omega) < 256:
        return []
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
            return [
                f"The spectrum rolls off steeply above {high:.2g} Hz, as a "
                "recorder's filter makes it, and modes will be spent on that. "
                f"Try --band {low:.2g} {high:.2g}."
            ]
    return []
