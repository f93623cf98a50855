"""Which components of a fit the record might do without, and which of them another fit holds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood.driven import DrivenObservations
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_form import ModalForm, mode_variances
from ident.modes.search import moves
from ident.modes.search.fit import Fit
from ident.modes.search.quantities import BACKGROUND_DAMPING

_SAME = 8.0
"""The distance within which two components are one: about three widths, or unrelated shapes."""
_PRICE = 3.0
"""The most nats that a parameter typically costs in evidence."""


@dataclass(frozen=True)
class Components:
    """A model's modes and then its sinusoids. No `rate` is below what the record can resolve."""

    poles: Array
    rate: Array
    shapes: Array
    power: Array

    @staticmethod
    def of(model: ModalForm, seen: Observations) -> "Components":
        poles = np.concatenate([model.poles, 2j * np.pi * model.sinusoid_hz])
        shapes = np.hstack([model.shapes, model.phasors])
        variances = np.append(mode_variances(model), np.full(len(model.sinusoid_hz), 0.5))
        power = variances * np.sum(np.abs(shapes) ** 2, axis=0)
        return Components(poles, np.maximum(np.abs(poles.real), 2 / seen.duration), shapes, power)

    def distances(self, other: "Components") -> Array:
        """From each of these to each of the other's, in squared widths and unlikeness of shape."""
        apart = (self.poles.imag[:, None] - other.poles.imag) ** 2
        apart += (self.rate[:, None] - other.rate) ** 2
        unlike = 1 - likeness(self.shapes, other.shapes)
        return apart / np.outer(self.rate, other.rate) + _SAME * unlike


def likeness(first: Array, second: Array) -> Array:
    """The modal assurance criterion of each column of `first` with each of `second`."""
    lengths = np.outer(*(np.sum(np.abs(x) ** 2, axis=0) for x in (first, second)))
    return np.abs(first.conj().T @ second) ** 2 / (lengths + 1e-300)


def held(found: Fit, rival: Fit, seen: Observations) -> Array:
    """For each component of `found`, whether `rival` has it too.

    Where `rival` draws two of them as one, it is the weaker that it lacks.
    """
    own = Components.of(found.model, seen)
    distances = own.distances(Components.of(rival.model, seen))
    matched = np.zeros(len(own.poles), dtype=bool)
    for j in np.argsort(-own.power):
        if distances[j].min(initial=np.inf) < _SAME:
            matched[j], distances[:, np.argmin(distances[j])] = True, np.inf
    return matched


def unsure(found: Fit, seen: Observations) -> list[int]:
    """The components that a refit might do without, the least supported first.

    One is sure if its size is so well known that no refit could make up for it. So is one that
    the likelihood would miss by far, with no stronger one of its shape nearby to take its part.
    Broad components overlap all others, and so they need a known size in any case.
    """
    parts = Components.of(found.model, seen)
    if not len(parts.poles):
        return []
    price = _PRICE * len(found.normal.mean) / len(parts.poles) + 10
    spreads = _log_size_spreads(found, len(parts.poles))
    near = (parts.distances(parts) < 4 * _SAME) & (likeness(parts.shapes, parts.shapes) > 0.5)
    covered = np.sum(near & (parts.power > parts.power[:, None]), axis=1)
    broad = parts.rate > BACKGROUND_DAMPING * np.abs(parts.poles)
    if seen.signed:  # a size is then the random forcing's, which a sure mode may well lack
        lost = losses(found.model, seen, 5 * price)
        lost[twins(found.model, seen)] = 0  # each is missed, until the other is refitted
        return [
            j for j in np.argsort(lost).tolist() if lost[j] < price * (4 if covered[j] else 1.5)
        ]
    whole = seen.log_likelihood(found.model)
    return [
        j
        for j in np.argsort(-spreads).tolist()
        if 1 / (8 * spreads[j] ** 2) < price
        and (
            covered[j]
            or (broad[j] and spreads[j] > 0.25)
            or whole - seen.log_likelihood(_silenced(found.model, j)) < 3 * price
        )
    ]


def twins(model: ModalForm, seen: Observations) -> Array:
    """The components that have nearly the pole and shape of a stronger one."""
    parts = Components.of(model, seen)
    same = parts.distances(parts) < _SAME / 8
    return np.flatnonzero(np.any(same & (parts.power > parts.power[:, None]), axis=1))


def losses(model: ModalForm, seen: Observations, enough: float) -> Array:
    """The log-likelihood that is lost with each component, if nothing is refitted. Where a mode's
    response alone gains `enough`, that is taken for its loss, which spares an evaluation."""
    lost, whole = np.zeros(_count(model)), seen.log_likelihood(model)
    if isinstance(seen, DrivenObservations):
        order = np.lexsort((-model.poles.real, model.poles.imag, model.poles.imag == 0))
        lost[order] = seen.solve(model).response_gains()[: len(order)]
    for j in np.flatnonzero(lost < enough).tolist():
        lost[j] = whole - seen.log_likelihood(_silenced(model, j))
    return lost


def untried(found: Fit, rivals: Iterable[Fit], seen: Observations) -> list[int]:
    """The unsure components whose loss none of the `rivals` shows, by lacking just that one."""
    left, count = unsure(found, seen), _count(found.model)
    for rival in rivals:
        if left and _count(rival.model) == count - 1:
            lacking = np.flatnonzero(~held(found, rival, seen)).tolist()
            left = [j for j in left if [j] != lacking]
    return left


def dropped(model: ModalForm, j: int) -> ModalForm:
    tone = j - len(model.poles)
    return moves.without(model, j) if tone < 0 else moves.without_sinusoid(model, tone)


def _silenced(model: ModalForm, j: int) -> ModalForm:
    """As `dropped`, but of the same size, so that nothing new is compiled."""
    kept = np.arange(_count(model)) != j
    shapes, phasors = np.split(
        np.hstack([model.shapes, model.phasors]) * kept, [len(model.poles)], 1
    )
    return replace(model, shapes=shapes, phasors=phasors)


def _count(model: ModalForm) -> int:
    return len(model.poles) + len(model.sinusoid_hz)


def _log_size_spreads(found: Fit, count: int) -> Array:
    """The posterior standard deviation of the logarithm of each component's size."""
    at = found.chart.at
    modes = np.resize(at.size.ravel(), count - at.tone_size.size)  # a named process has one size
    rows = found.chart.basis.T[np.concatenate([modes, at.tone_size.ravel()])]
    return np.linalg.norm(rows @ found.normal.root, axis=1) + 1e-100
