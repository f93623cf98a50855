"""Intervals that widen when the model is wrong.

A pole's estimate is a sum of small pulls, one from each sample. A right model predicts how much
those pulls scatter. Here they are summed over blocks of time, and where the blocks scatter more
than predicted, the pole's interval grows to match. That is the sandwich estimate of its variance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ident.arrays import Array
from ident.inference.distributions import chi_square_limit
from ident.inference.laplace import Normal
from ident.modes import sizes
from ident.modes.diagnostics import prediction_errors
from ident.modes.excitation.level import Level
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_form import ModalForm
from ident.modes.search.fit import Fit
from ident.modes.search.pruning import Components, likeness
from ident.modes.trust.notices import Notice, Weight

_STEP = 0.01
"""In standard deviations, for derivatives."""
_CHANCE = 2e-3
"""That a right model's blocks scatter enough to count as a failed check of their own."""
_NOTICED = 1.15


@dataclass(frozen=True)
class Widening:
    """What each coordinate's standard deviation is multiplied by. `robust` says that a misfit
    widened some, and `drifting` lists the complex modes whose frequency changes over the record."""

    factors: Array
    robust: bool = False
    drifting: tuple[int, ...] = ()

    def of_fit(self, found: Fit) -> Fit:
        normal = Normal(found.normal.mean, self.factors[:, None] * found.normal.root)
        return replace(found, normal=normal)

    def notes(self, found: Fit) -> list[str]:
        notes: list[str] = []
        if self.robust:
            note = (
                "The record does not follow the model closely, so the intervals are robust ones, "
                "from how its parts disagree."
            )
            notes.append(Notice(note, Weight.MINOR))
        for pole in found.model.poles[list(self.drifting)]:
            note = (
                f"The frequency near {pole.imag / (2 * np.pi):.4g} Hz changes over the record, "
                "which reads as damping. Its intervals allow for that; `ident track` follows it."
            )
            notes.append(Notice(note, Weight.INTERVALS))
        return notes

    def of_draws(self, points: Array) -> Array:
        centre = np.median(points, axis=0)
        return points + (self.factors - 1) * (points - centre)


def widening(found: Fit, seen: Observations, level: Level | None, misfit: bool) -> Widening:
    """`misfit` says that a residual check has failed."""
    chart, size = found.chart, len(found.normal.mean)
    factors = _for_level(found, level) if level else np.ones(size)
    if not (misfit or sizes.scatter_is_affordable(seen.values.size, found.structure.states)):
        return Widening(factors)

    def coordinate(place: Array) -> Array:
        return np.argmax(np.abs(chart.basis[:, place.ravel()]), axis=0) if size else place.ravel()

    omega, rate = coordinate(chart.at.omega), coordinate(chart.at.rate)
    scatter = _scatter_of(found, seen)
    decays = np.resize(np.abs(found.model.poles.real), len(rate)) * seen.duration
    blocks = np.clip(decays / 2, 8, 32) if seen.band or seen.signed else np.full(len(rate), 32)
    by_omega = [scatter(i, int(n)) for i, n in zip(omega, blocks, strict=False)]
    by_rate = [scatter(i, int(n)) for i, n in zip(rate, blocks, strict=True)]
    chance = _CHANCE / max(len(omega) + len(rate), 1)
    drifting = [  # a slow drift shows best in a few long blocks
        j
        for j, fine in enumerate(by_omega)
        if any(
            x.is_beyond(chance) and x.ratio > 2 * by_rate[j].ratio
            for x in (fine, scatter(omega[j], 4))
        )
    ]
    scattered = any(x.is_beyond(chance) for x in by_omega + by_rate)
    if not (misfit or drifting or scattered or _changing_poles(found)):
        return Widening(factors)

    wider = np.ones(size)
    wider[omega], wider[rate] = [x.factor for x in by_omega], [x.factor for x in by_rate]
    for j in drifting:
        # A frequency that wanders broadens the line, which reads as damping. The frequency and the
        # rate of a mode are known equally well, so both are measured in that standard deviation.
        wander = np.sqrt(max(by_omega[j].ratio - by_rate[j].ratio, 0) * blocks[j])
        own = np.sqrt(decays[j])
        wider[rate[j]] = np.hypot(wider[rate[j]], min(wander, 2 * wander**2 / own) / 1.5)
    for j, change in _changing_poles(found).items():
        for i, spread in zip((omega[j], rate[j]), change, strict=True):
            wider[i] = np.hypot(wider[i], spread / _pole_spread(found, j, int(i)))
    for j, states in enumerate(np.eye(len(found.model.poles))[found.model.mode_of_state].T > 0):
        if len(states) == len(chart.at.shape):  # else a named process has one shape for both
            moving = np.abs(chart.basis[:, chart.at.shape[states].ravel()]).any(axis=1)
            wider[moving] = by_rate[j].factor
    return Widening(
        np.maximum(factors, wider), bool(wider.max(initial=1) > _NOTICED), tuple(drifting)
    )


def agrees(found: Fit, seen: Observations, other: ModalForm) -> bool:
    """Whether the same modes, fitted another way, keep their damping within robust intervals.

    This is Hausman's test. A steady fit is unbiased under any forcing level, so a fit with a level
    that differs from it by more than chance has taken some other misfit for a level.
    """
    model, wider = found.model, widening(found, seen, None, misfit=True).of_fit(found)
    parts, chart = Components.of(model, seen), found.chart
    for j in np.flatnonzero(parts.power[: found.structure.complex] > 0.05 * parts.power.max()):
        spread = _pole_spread(
            wider, int(j), int(np.argmax(np.abs(chart.basis[:, chart.at.rate[j, 0]])))
        )
        nearest = other.poles[np.argmin(np.abs(other.poles.imag - model.poles[j].imag))]
        if abs(nearest.real - model.poles[j].real) > 4 * spread + 0.3 * abs(nearest.real):
            return False
    return True


def _changing_poles(found: Fit) -> dict[int, tuple[float, float]]:
    """For each mode that a weaker one of its shape overlaps, how far their sum's frequency and
    rate stray from its own. A decay that is not quite linear is fitted as such a pair."""
    model, changes = found.model, {}
    if not (model.excitation and len(model.excitation.start_s)):
        return {}
    fitted, poles = model.excitation, model.poles
    lengths = fitted.end_s - fitted.start_s
    alike = likeness(model.shapes, model.shapes) > 0.9
    for j in range(found.structure.complex):
        close = np.abs(poles.imag - poles[j].imag) < np.abs(poles.real) + abs(poles[j].real)
        weaker = fitted.power * np.sum(np.abs(model.shapes) ** 2, axis=0)
        group = (
            close
            & alike[j]
            & (weaker <= weaker[j])
            & (np.abs(np.log(np.abs(poles.real / poles[j].real))) < 1.6)
        )
        if group.sum() > 1:
            k = np.argmax(np.abs(fitted.states[:, j]))
            since = np.linspace(0, min(lengths[k], 3 / abs(poles[j].real)), 50)[:, None]
            parts = (model.shapes[:, j].conj() @ model.shapes * fitted.states[k])[group] * np.exp(
                poles[group] * since
            )
            stray = (
                parts
                @ (poles[group] - poles[j])
                * parts.sum(axis=1).conj()
                / np.abs(parts.sum(axis=1))
            )
            energy = np.sum(np.abs(parts.sum(axis=1)) ** 2)
            changes[j] = (
                np.sqrt(stray.imag @ stray.imag / energy),
                np.sqrt(stray.real @ stray.real / energy),
            )
    return changes


def _pole_spread(found: Fit, mode: int, coordinate: int) -> float:
    """How far this coordinate's standard deviation moves the mode's pole."""
    moved = found.normal.mean.copy()
    moved[coordinate] += _STEP * np.linalg.norm(found.normal.root[coordinate])
    return abs(found.chart.model(moved).poles[mode] - found.model.poles[mode]) / _STEP


@dataclass(frozen=True)
class _Scatter:
    """The variance that blocks show over that predicted, and its degrees of freedom."""

    ratio: float
    freedom: float
    expected_freedom: float

    @property
    def factor(self) -> float:
        """With Student's allowance for how poorly the ratio is known."""
        return max(1.0, np.sqrt(self.ratio) * (1 + 1.2 / self.freedom + 1.5 / self.freedom**2))

    def is_beyond(self, chance: float) -> bool:
        return self.ratio * self.expected_freedom > 1.15 * chi_square_limit(
            self.expected_freedom, chance
        )


def _scatter_of(found: Fit, seen: Observations) -> Callable[[int, int], _Scatter]:
    mean, root = found.normal.mean, found.normal.root

    def errors(model: ModalForm) -> Array:
        return np.nan_to_num(prediction_errors(model, seen)[1])

    centre = errors(found.chart.model(mean))

    @cache
    def scores(coordinate: int) -> tuple[Array, Array]:
        """Along the line on which this coordinate moves with the others at their best."""
        direction = root @ root[coordinate] / np.linalg.norm(root[coordinate])
        change = (errors(found.chart.model(mean + _STEP * direction)) - centre) / _STEP
        return np.sum(centre * change, axis=1), np.sum(change**2, axis=1)

    def scatter(coordinate: int, blocks: int) -> _Scatter:
        pulls, weights = scores(coordinate)
        # Blocks of equal information: a decay holds most of its own near its start.
        edges = np.searchsorted(np.cumsum(weights), np.linspace(0, weights.sum(), blocks + 1)[1:-1])
        sums = np.array([each.sum() for each in np.split(pulls - pulls.mean(), np.unique(edges))])
        count, squares = len(sums), (sums - sums.mean()) ** 2
        if count < 4 or not squares.any():
            return _Scatter(1.0, 1e3, 1e3)
        freedom = np.clip(3 * squares.sum() ** 2 / np.sum(squares**2), 4, count - 1)
        return _Scatter(squares.sum() * count / (count - 1), float(freedom), count - 1)

    return scatter


def _for_level(found: Fit, level: Level) -> Array:
    """The fit took the level as known. This frees it, by the Hessian's Schur complement."""
    mean, root = found.normal.mean, found.normal.root
    slopes = np.array(
        [level.slopes(found.chart.model(x)) for x in (mean, *(mean + _STEP * root.T))]
    )
    cross = (slopes[1:] - slopes[0]) / _STEP
    shared, axes = np.linalg.eigh(cross @ np.linalg.solve(level.curvature, cross.T))
    wider = root @ axes / np.sqrt(1 - np.clip(shared, 0, 0.75))
    return np.linalg.norm(wider, axis=1) / np.linalg.norm(root, axis=1)
