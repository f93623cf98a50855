"""Reasons not to rely on a mode. Each needs only the reported modes and the record."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ident.arrays import Array
from ident.modes.findings import Mode
from ident.modes.likelihood import fourier
from ident.modes.search.envelopes import Spectrum
from ident.modes.search.forced_lines import LEAST_DAMPING, fundamentals, multiple
from ident.modes.search.pruning import likeness
from ident.modes.sizes import LARGEST_GRID
from ident.modes.trust import peaks
from ident.records import Record

LEAST_PROBABILITY = 0.99
"""A mode that is less probable than this is weakly supported."""


def judged(
    modes: Sequence[Mode],
    record: Record,
    band: tuple[float, float] | None = None,
    ambient: bool = True,
    steady: bool = True,
    misfit: bool = False,
) -> list[Mode]:
    """The modes with their `doubts` added to, and sinusoids grouped under their fundamentals.

    Args:
        modes: In their final order, since doubts name other modes by number.
        record: With one channel for each entry of a mode's shape, in the same units.
        band: The frequencies that were fitted, in Hz.
        ambient: False where events or measured inputs drive the modes, which then need neither
            last throughout the record nor make a peak in its spectrum.
        steady: False where the forcing level varies, which may silence a mode for long.
        misfit: Whether the residuals are not white.
    """
    if not modes:
        return []
    time = record.time[np.isfinite(record.values).any(axis=1)]
    duration, step = float(time[-1] - time[0]), record.step_s or float(np.median(np.diff(time)))
    spectrum = _spectrum(record, duration, step) if ambient else None
    shapes = np.column_stack([x.shape for x in modes]) / _spreads(record)[:, None]
    alike, results = likeness(shapes, shapes), []
    for mode, likes in zip(modes, alike, strict=True):
        doubts = [*mode.doubts, *_weakly_supported(mode)]
        if mode.background:
            doubts.append(_as_background(mode, band))
        elif mode.kind != "sinusoid":
            doubts += _poorly_determined(mode, duration, step, ambient)
            doubts += _twin(mode, modes, likes)
            doubts += _on_a_multiple(mode, modes, duration, step) if ambient else []
            doubts += _as_sharp_as_a_line(mode, modes) if ambient else []
            doubts += _against_the_record(mode, modes, spectrum, step, steady) if spectrum else []
            doubts += [] if ambient else _against_the_response(mode, modes, likes, misfit)
        results.append(replace(mode, doubts=tuple(dict.fromkeys(doubts))))
    return _with_families(results, duration, step)


def _weakly_supported(mode: Mode) -> Iterator[str]:
    if mode.probability is not None and mode.probability < LEAST_PROBABILITY:
        yield "It is weakly supported: a model without it describes the record nearly as well."


def _as_background(mode: Mode, band: tuple[float, float] | None) -> str:
    hz = mode.frequency_hz.value if mode.frequency_hz else 0.0
    if band and not band[0] <= hz <= band[1]:
        return "It lies outside the band that was fitted, and only shapes the spectrum inside."
    return "It is too heavily damped to tell from a slope of the spectrum."


def _poorly_determined(mode: Mode, duration: float, step: float, ambient: bool) -> Iterator[str]:
    if (time := mode.time_constant_s) is not None:
        if ambient and time.value > duration / 12:
            yield "It is too slow for the record to tell it from a trend."
        elif time.value < step:
            yield "It is faster than the sampling, and hard to tell from noise."
        elif time.high > 4 * time.low:
            yield "Its time constant is not known to within a factor of two."
    elif (
        ambient and _pole(mode).imag * step > 0.8 * np.pi and float(mode.damping_ratio or 0) > 0.06
    ):
        yield "It is broad and near the Nyquist frequency, and may be the edge of a filter."
    elif ambient and 0 < -_pole(mode).real * duration < 2:
        yield "It rings for about as long as the record lasts, so it may be a forced oscillation."


def _twin(mode: Mode, modes: Sequence[Mode], likes: Array) -> Iterator[str]:
    """With one channel all shapes are alike, so only peaks with no dip between them are twins."""
    own, widths = _pole(mode), 2.5 if len(mode.shape) > 1 else 1.2
    for number, (other, like) in enumerate(zip(modes, likes, strict=True), 1):
        pole = _pole(other)
        if other.kind != mode.kind or other.background or like < 0.9:
            continue
        rates = abs(own.real), abs(pole.real)
        close = abs(own.imag - pole.imag) < widths * sum(rates)
        if mode.kind == "real":
            close = max(rates) < 3 * min(rates)
        towers = mode.share * rates[1] > 5 * other.share * rates[0]
        if close and other.share > mode.share and not towers:
            yield (
                f"It overlaps the stronger mode {number} and has its shape: one mode that "
                "changes over the record is fitted as such a pair."
            )
            return


def _on_a_multiple(
    mode: Mode, modes: Sequence[Mode], duration: float, step: float
) -> Iterator[str]:
    """Only a narrow peak counts, since a broad one covers some multiple by chance."""
    hz, error = float(mode.frequency_hz or 0), _error_hz(mode, duration)
    for number, line in enumerate(modes, 1):
        base = float(line.frequency_hz or 0)
        forced = line.kind == "sinusoid" and not line.doubts and error < 0.01 * base < 0.01 * hz
        if forced and (order := multiple(hz, error, base, _error_hz(line, duration), 1 / step)):
            yield f"It lies at {order} times the frequency of sinusoid {number}, and may be forced."
            return


def _as_sharp_as_a_line(mode: Mode, modes: Sequence[Mode]) -> Iterator[str]:
    sharp = mode.damping_ratio and 0 < mode.damping_ratio.value < LEAST_DAMPING
    if sharp and any(x.kind == "sinusoid" and not x.doubts for x in modes):
        yield "It is as sharp as a machine's line, and the record holds such lines."


def _against_the_record(
    mode: Mode, modes: Sequence[Mode], spectrum: Spectrum, step: float, steady: bool
) -> Iterator[str]:
    pole = _pole(mode)
    if pole.real >= 0 or pole.imag > spectrum.omega[-1]:
        return
    peak = peaks.Peak(spectrum, pole, mode.shape)
    stronger = [_pole(x) for x in modes if x.share > 4 * mode.share]
    if stronger and peak.is_distortion(stronger, [_pole(x) for x in modes], step):
        yield (
            "It keeps in phase with products of stronger modes: it is an overtone, such "
            "as clipping, rounding or another nonlinearity makes."
        )
    elif mode.kind == "complex" and not peak.stands_out():
        yield "It makes no peak of its own in the spectrum, and may be a patch on a misfit."
    elif mode.kind == "complex":
        if steady and (half := peak.silent_half()):
            yield f"It is absent from the {half} half of the record."
        if growth := peak.late_growth():
            yield (
                f"It swells {growth:.0f}-fold towards the end of the record, so its damping may "
                "have fallen, even below zero. Fit that part with --from, or use `ident track`."
            )


def _against_the_response(
    mode: Mode, modes: Sequence[Mode], likes: Array, misfit: bool
) -> Iterator[str]:
    """A response stands so far above the noise that the least nonlinearity earns a mode."""
    pole, damping = _pole(mode), mode.damping_ratio
    rate = abs(pole.real)
    stronger = [_pole(x) for x in modes if x.damping_ratio and x.share > 30 * mode.share]
    sums = [a + b for a in stronger for b in stronger] + [3 * a for a in stronger]
    others = sum(
        like * x.share * abs((own := _pole(x)).real) / abs(own - 1j * pole.imag) ** 2
        for x, like in zip(modes, np.sqrt(likes), strict=True)
        if x is not mode and x.kind != "sinusoid"
    )
    if damping and any(abs(pole - x) < 0.6 * rate for x in sums):
        yield "Its pole is a sum of stronger ones: it is an overtone, as a nonlinearity makes."
    elif damping and damping.high - damping.low > max(abs(damping.value), 0.02):
        yield "Its damping is not known to within a half."
    elif misfit and mode.share < min(2 * others * rate, 0.02):
        yield "It makes no peak of its own in the spectrum, and may be a patch on a misfit."


def _with_families(modes: list[Mode], duration: float, step: float) -> list[Mode]:
    lines = [(j, x.frequency_hz) for j, x in enumerate(modes) if x.frequency_hz]
    lines = [(j, hz) for j, hz in lines if modes[j].kind == "sinusoid"]
    errors = [_error_hz(modes[j], duration) for j, _ in lines]
    leaders = fundamentals([hz.value for _, hz in lines], errors, 1 / step)
    for (j, _), leader in zip(lines, leaders, strict=True):
        if leader is not None:
            modes[j] = replace(modes[j], fundamental_hz=lines[leader][1].value)
    return modes


def _error_hz(mode: Mode, duration: float) -> float:
    """Three standard deviations of a frequency, or half of its line's half-width if more."""
    spread = mode.frequency_hz.high - mode.frequency_hz.low if mode.frequency_hz else 0.0
    return max(0.75 * spread, 0.05 / duration, -_pole(mode).real / (4 * np.pi))


def _pole(mode: Mode) -> complex:
    omega = 2 * np.pi * mode.frequency_hz.value if mode.frequency_hz else 0.0
    if mode.damping_ratio:
        ratio = np.clip(mode.damping_ratio.value, -0.999, 0.999)
        return complex(-omega * ratio / np.sqrt(1 - ratio**2), omega)
    return complex(-1 / mode.time_constant_s.value if mode.time_constant_s else 0.0, omega)


def _spreads(record: Record) -> Array:
    spreads = np.nanstd(record.values, axis=0)
    return np.where(spreads > 0, spreads, 1.0)


def _spectrum(record: Record, duration: float, step: float) -> Spectrum | None:
    """None where gaps leave no stretch that is long enough to speak for the record."""
    sparse = duration > LARGEST_GRID * len(record.time) * step
    part = fourier.transform(
        record.time, record.values, step, LARGEST_GRID * step if sparse else duration / 10
    )
    if len(part.omega) < 32 * max(part.segments, 1) or part.length.max() < duration / 2:
        return None
    return Spectrum.of(part)
