"""From the fitted candidates, and perhaps draws, to the counts and modes that are reported."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.inference import evidence
from ident.inference.estimate import Estimate
from ident.modes.findings import Candidate, Mode
from ident.modes.likelihood.observations import Observations
from ident.modes.model import priors
from ident.modes.model.modal_form import ModalForm, mode_variances
from ident.modes.model.parameters import Structure
from ident.modes.search.fit import Fit
from ident.modes.search.forced_lines import LEAST_DAMPING, Lines
from ident.modes.search.quantities import is_background, quantiles, quantities
from ident.modes.search.ranking import Weighed
from ident.modes.search.shape_errors import shape_errors
from ident.modes.shapes.uncertainty import in_phase_with_largest
from ident.modes.trust.notices import Notice, Weight, numbered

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
    probability: float | None = None
    remark: str = ""
    doubts: tuple[str, ...] = ()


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
    probabilities: Array | None = None,
) -> tuple[list[Mode], dict[str, Array], list[str]]:
    """The modes in reporting order, the draws of their quantities by name, and warnings.

    Without `points` the draws are the quantiles of the normal approximation. `on_channels` turns
    a shape and its error on the fitted channels into those on the channels reported.
    `probabilities` are those of `trust.existence`.
    """
    parts = _parts(found, seen, points)
    if probabilities is not None:
        parts = [
            replace(x, probability=float(p)) for x, p in zip(parts, probabilities, strict=True)
        ]
    for j in lines.unsteady:
        why = f"its damping would be under {LEAST_DAMPING:.1%}"
        parts[j] = _as_sinusoid([parts[j]], f"that comes and goes, since {why}")
    for group in lines.machine:
        why = "its amplitude is steadier than a mode's"
        parts[group[0]] = _as_sinusoid(
            [parts[j] for j in group], f"that wanders or comes and goes, since {why}"
        )
    for i, j in lines.twins:
        parts[i] = _as_one(parts[i], parts[j])
    merged = {j for group in (*lines.twins, *lines.machine) for j in group[1:]}
    parts = [part for k, part in enumerate(parts) if k not in merged]
    named = found.structure.process == "langevin"
    modes = [_mode(part, seen.band, named, thresholds, on_channels) for part in parts]
    ordered = sorted(
        zip(modes, parts, strict=True),
        key=lambda x: (x[0].background, x[0].kind == "real", x[1].pole.imag, -x[1].pole.real),
    )
    draws: dict[str, Array] = {}
    remarks: dict[str, list[int]] = {}
    for number, (mode, part) in enumerate(ordered, 1):
        draws |= {f"{name}_{number}": values[1:] for name, values in part.quantities.items()}
        if not mode.background and part.remark:
            remarks.setdefault(part.remark, []).append(number)
    notes: list[str] = [
        Notice(f"{numbered(numbers).capitalize()}: {remark}.", Weight.MINOR)
        for remark, numbers in remarks.items()
    ]
    return [mode for mode, _ in ordered], draws, notes


def as_candidates(
    ranked: list[Weighed],
    by_width: list[dict] | None,
    as_lines: bool,
    seen: Observations | None = None,
    most_states: int | None = None,
) -> tuple[Candidate, ...]:
    """With `as_lines`, counts are as `Lines` reads them, and the best of equal counts stays.

    `most_states` is the limit of the search, if there was a search.
    """
    distinct: dict[Structure, tuple[Weighed, dict]] = {}
    for i, entry in enumerate(ranked):
        counts = (Lines.of(entry.fit, seen) if as_lines else Lines()).counted(entry.fit.structure)
        widths = distinct.setdefault(counts, (entry, {}))[1]
        for width, chance in (by_width[i] if by_width else {}).items():
            widths[width] = widths.get(width, 0.0) + chance
    entries = [entry for entry, _ in distinct.values()]
    chances = evidence.probabilities(
        [x.log_evidence for x in entries], [x.unshared_error for x in entries]
    )
    return tuple(
        Candidate(
            **vars(counts),
            log_evidence=float(entry.log_evidence),
            log_evidence_error=float(entry.error),
            method="bridge" if entry.sampler else "laplace",
            probability=float(chance),
            converged=bool(entry.fit.converged),
            probability_by_width=widths,
            at_limit=_is_at_limit(entry.fit.structure, most_states),
        )
        for (counts, (entry, widths)), chance in zip(distinct.items(), chances, strict=True)
    )


def _is_at_limit(fitted: Structure, most_states: int | None) -> bool:
    return most_states is not None and fitted.states + 2 * fitted.sinusoids > most_states - 2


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


def _as_sinusoid(group: list[_Part], which: str) -> _Part:
    """The centre of a line that these parts draw, and how long it keeps its phase."""
    first, shares = group[0], [x.share for x in group]
    hz = np.array([x.quantities["frequency_hz"] for x in group])
    damping = np.array([x.quantities.get("damping_ratio", 0 * hz[0]) for x in group])
    centre = np.average(hz, axis=0, weights=shares)
    width = np.average(np.hypot(hz * damping, hz - centre), axis=0, weights=shares)
    own = {"frequency_hz": centre, "time_constant_s": 1 / (2 * np.pi * width)}
    shape, error = (x * np.sqrt(sum(shares) / first.share) for x in (first.shape, first.error))
    remark = f"reported as a sinusoid {which} (--sinusoids 0 reports a mode instead)"
    return _Part("sinusoid", first.pole, shape, sum(shares), own, error, _of_any(group), remark)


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
    doubt = "It has the shape of a burst's line, whose width is no measure of damping."
    pole, probability = (first.pole + second.pole) / 2, _of_any([first, second])
    return _Part("complex", pole, shape, share, own, error, probability, remark, (doubt,))


def _of_any(parts: list[_Part]) -> float | None:
    return max((x.probability for x in parts if x.probability is not None), default=None)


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
    estimates: dict[str, Any] = {
        name: replace(Estimate.from_draws(values[1:]), value=float(values[0]))
        for name, values in part.quantities.items()
    }
    growing = None if damping is None else float(np.mean(damping[1:] < 0))
    shape, error = in_phase_with_largest(*on_channels(part.shape, part.error, part.pole))
    return Mode(
        part.kind, shape, part.share, background and not asked_for, shape_error=error,
        probability_damping_below=chances, probability_growing=growing,
        probability=part.probability, doubts=part.doubts, **estimates,
    )  # fmt: skip


def led_by_largest(shape: Array) -> Array:
    """The shape turned so that its largest entry has zero phase."""
    largest = shape[np.argmax(np.abs(shape))]
    return shape * largest.conjugate() / abs(largest) + 0.0


def shares_of(model: ModalForm, scales: priors.Scales, step: float) -> Array:
    """Each component's own variance in a standardised model, over the sum of all and the noise.

    Correlated modes can cancel or reinforce, so the record's variance is not that sum.
    """
    visible = priors.visible_fraction(np.abs(model.poles.real), model.poles.imag, scales)
    modes = np.sum(np.abs(model.shapes) ** 2, axis=0) * mode_variances(model) * visible
    parts = np.concatenate([modes, np.sum(np.abs(model.phasors) ** 2, axis=0) / 2])
    noise = np.sum(model.noise_sd**2) * (scales.band_high - scales.band_low) * step / np.pi
    return parts / (parts.sum() + noise)
