"""From a fitted candidate, and perhaps its draws, to the modes that are reported."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.inference.estimate import Estimate
from ident.modes.findings import Mode
from ident.modes.likelihood.observations import Observations
from ident.modes.model import priors
from ident.modes.model.modal_form import ModalForm, mode_variances
from ident.modes.search.fit import Fit
from ident.modes.search.forced_lines import LEAST_DAMPING, Lines
from ident.modes.search.quantities import is_background, quantiles, quantities
from ident.modes.shapes.posterior import shape_errors
from ident.modes.shapes.uncertainty import in_phase_with_largest

OnChannels = Callable[[Array, Array, complex], tuple[Array, Array]]


@dataclass
class _Part:
    """One component. Each quantity is its central value followed by its draws."""

    kind: str
    pole: complex
    shape: Array
    share: float
    quantities: dict[str, Array]
    error: Array  # of the shape
    remark: str = ""


def checked_thresholds(thresholds: Iterable[float]) -> tuple[float, ...]:
    checked = tuple(map(float, thresholds))
    if not all(0 < x < 1 for x in checked):
        raise InputError("damping thresholds are fractions between 0 and 1: write 5% as 0.05")
    return checked


def summarise(
    found: Fit,
    seen: Observations,
    points: Array | None,
    thresholds: Sequence[float],
    lines: Lines,
    on_channels: OnChannels,
) -> tuple[list[Mode], dict[str, Array], list[str]]:
    """The modes in reporting order, the draws of their quantities by name, and warnings.

    Without `points` the draws are the quantiles of the normal approximation. `on_channels` turns
    a shape and its error on the fitted channels into those on the channels reported.
    """
    parts = _parts(found, seen, points)
    for j in lines.unsteady:
        parts[j] = _as_sinusoid(parts[j])
    for i, j in lines.twins:
        parts[i] = _as_one(parts[i], parts[j])
    parts = [part for k, part in enumerate(parts) if k not in [j for _, j in lines.twins]]
    named = found.structure.process == "langevin"
    modes = [_mode(part, seen.band, named, thresholds, on_channels) for part in parts]
    ordered = sorted(
        zip(modes, parts, strict=True),
        key=lambda x: (x[0].background, x[0].kind == "real", x[1].pole.imag, -x[1].pole.real),
    )
    draws: dict[str, Array] = {}
    remarks: dict[str, list[str]] = {}
    for number, (mode, part) in enumerate(ordered, 1):
        draws |= {f"{name}_{number}": values[1:] for name, values in part.quantities.items()}
        if not mode.background and (remark := part.remark or _doubt(part, seen.duration)):
            remarks.setdefault(remark, []).append(str(number))
    notes = [f"Number {', '.join(numbers)}: {remark}." for remark, numbers in remarks.items()]
    return [mode for mode, _ in ordered], draws, notes


def _parts(found: Fit, seen: Observations, points: Array | None) -> list[_Part]:
    model, pairs = found.model, found.structure.complex
    if points is None:
        draws, centres = quantiles(found), quantities(found, found.normal.mean[None], relabel=False)
    else:
        draws = quantities(found, points)
        centres = np.median(draws, axis=0)
    columns = np.vstack([centres, draws]).T
    shares, back = shares_of(model, seen.scales, seen.step), np.argsort(seen.units.order)
    shapes = np.hstack([model.shapes * np.sqrt(mode_variances(model)), model.phasors / np.sqrt(2)])
    errors = (shape_errors(found, points, shapes) * seen.units.scale[:, None])[:, back]
    shapes = (shapes * seen.units.scale[:, None])[back]
    parts = []
    for j, pole in enumerate([*model.poles, *(2j * np.pi * model.sinusoid_hz)]):
        if j < pairs:
            kind, own = "complex", {"frequency_hz": columns[j], "damping_ratio": columns[pairs + j]}
        elif j < len(model.poles):
            kind, own = "real", {"time_constant_s": columns[pairs + j]}
        else:
            kind, own = "sinusoid", {"frequency_hz": columns[pairs + j]}
        parts.append(_Part(kind, complex(pole), shapes[:, j], float(shares[j]), own, errors[j]))
    return parts


def _as_sinusoid(part: _Part) -> _Part:
    hz, damping = part.quantities.values()
    remark = (
        "reported as a sinusoid that comes and goes, since its damping would be under "
        f"{LEAST_DAMPING:.1%} (--sinusoids 0 reports a mode instead)"
    )
    own = {"frequency_hz": hz, "time_constant_s": 1 / (2 * np.pi * hz * damping)}
    return replace(part, kind="sinusoid", quantities=own, remark=remark)


def _as_one(first: _Part, second: _Part) -> _Part:
    """The line's centre, and the damping of a mode that would be as wide."""
    (hz, damping), (other_hz, other_damping) = first.quantities.values(), second.quantities.values()
    share = first.share + second.share
    weight = second.share / share
    centre = hz + weight * (other_hz - hz)
    width = np.hypot((damping + other_damping) / 2, (other_hz - hz) / (2 * centre))
    remark = (
        f"one line, fitted as two modes of one shape at {hz[0]:.4g} and {other_hz[0]:.4g} Hz. A "
        "burst does that, and its width is then no measure of damping; try `ident track` "
        "(--sinusoids 0 reports both)"
    )
    shape, error = (x * np.sqrt(share / first.share) for x in (first.shape, first.error))
    own = {"frequency_hz": centre, "damping_ratio": width}
    return _Part("complex", (first.pole + second.pole) / 2, shape, share, own, error, remark)


def _doubt(part: _Part, duration: float) -> str:
    if part.kind == "sinusoid" or -part.pole.real * duration > 2:
        return ""
    if part.kind == "real":
        return "about as slow as the record is long, so perhaps a trend"
    return "ringing for about as long as the record lasts, so perhaps a forced oscillation"


def _mode(
    part: _Part,
    band: tuple[float, float] | None,
    asked_for: bool,
    thresholds: Sequence[float],
    on_channels: OnChannels,
) -> Mode:
    damping = part.quantities.get("damping_ratio")
    ratio = 0.0 if damping is None else damping[0]
    background = is_background(part.pole.imag / (2 * np.pi), ratio, band)
    chances = (
        {x: float(np.mean(damping[1:] < x)) for x in thresholds} if damping is not None else {}
    )
    estimates = {
        name: replace(Estimate.from_draws(values[1:]), value=float(values[0]))
        for name, values in part.quantities.items()
    }
    growing = None if damping is None else float(np.mean(damping[1:] < 0))
    shape, error = in_phase_with_largest(*on_channels(part.shape, part.error, part.pole))
    return Mode(
        part.kind, shape, part.share, background and not asked_for, shape_error=error,
        probability_damping_below=chances, probability_growing=growing, **estimates,
    )  # fmt: skip


def led_by_largest(shape: Array) -> Array:
    """The shape turned so that its largest entry has zero phase."""
    largest = shape[np.argmax(np.abs(shape))]
    return shape * largest.conjugate() / abs(largest) + 0.0


def shares_of(model: ModalForm, scales: priors.Scales, step: float) -> Array:
    """Each component's own variance in a standardised model, over the sum of all and the noise.

    Correlated modes can cancel or reinforce, so the record's variance is not that sum.
    """
    visible = priors.visible_fraction(-model.poles.real, model.poles.imag, scales)
    modes = np.sum(np.abs(model.shapes) ** 2, axis=0) * mode_variances(model) * visible
    parts = np.concatenate([modes, np.sum(np.abs(model.phasors) ** 2, axis=0) / 2])
    noise = np.sum(model.noise_sd**2) * (scales.band_high - scales.band_low) * step / np.pi
    return parts / (parts.sum() + noise)
