"""One candidate that follows a stream: discounted evidence, climbed by Newton steps.

With forgetting time m, and g the log density of a sample given its past, the follower keeps the
sums of exp(-age / m) times g, its gradient and its Fisher information. Derivatives are carried
through the filter by running one more copy of it for each parameter, a hair's breadth away, in
vector lanes. No sample is visited again once its block has been taken in, except after an event.

The information is summed here from those derivatives, sample by sample. `modes.likelihood.fisher`
gives that of a whole stationary record from its spectrum, and so cannot forget or follow a change.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood.kalman import DEVIANCE, ESTIMATE
from ident.modes.model.modal_form import ModalForm, mode_variances
from ident.modes.model.priors import unbounded
from ident.tracking.candidates.coordinates import Coordinates
from ident.tracking.stream.blocks import Block, pieces

_HAIR = 1e-6
_TRIALS = np.array([1, 0.5, 0.2, 0])[:, None]
"""The parts of a Newton step that are tried. The last is to stay put."""
_LONG_TRIALS = np.array([1, 0.6, 0.3, 0.15, 0.06, 0.02, 0.005, 0])[:, None]
_MOST_STEPS, _CONVERGED = 20, 0.05


class Taken(NamedTuple):
    """What some samples showed.

    `errors` are standardised prediction errors. `readings` has a row for each block and complex
    mode: the block's first time, the frequency (Hz), the damping ratio by that block alone, the
    information in that, and the variance of its score, which is the same if the model is right.
    """

    errors: Array
    readings: Array

    @staticmethod
    def joined(parts: "list[Taken]") -> "Taken":
        return Taken(*(np.concatenate(each) for each in zip(*parts, strict=True)))


@dataclass
class Follower:
    """No array of its is ever changed in place, so `replace(follower)` is a full copy."""

    coordinates: Coordinates
    point: Array
    filters: Array  # the filter's state at the point, then at each neighbour
    time: float
    slope: Array
    information: Array
    score: float = 0.0  # the discounted evidence
    taken: Taken | None = None  # from the latest samples

    @staticmethod
    def at(model: ModalForm, samples: Block, unaliased: bool) -> "Follower":
        """At a model in the stream's units, knowing nothing yet. The samples set its scales."""
        coordinates = Coordinates.about(model, samples, unaliased)
        zero = np.zeros(len(coordinates.precision))
        return Follower(coordinates, zero, np.empty(0), samples[0][0], zero, np.diag(zero))

    @staticmethod
    def born(model: ModalForm, recent: Block, unaliased: bool, memory: float) -> "Follower":
        """At a model that was fitted to `recent`, with the weight of those samples."""
        born, parts = Follower.at(model, recent, unaliased), []
        born.restart(recent[0][0], recent[1])
        _, parameters, log_prior = born._prepared()
        for piece in pieces(recent, memory / 24):
            born._fade(piece[0][-1], memory)
            parts.append(born._absorb(piece, parameters))
        born.slope, born.taken = -_slope(log_prior), Taken.joined(parts)
        return born

    @property
    def curvature(self) -> Array:
        """Of the discounted log posterior: the information plus the prior's precision."""
        return self.information + np.diag(self.coordinates.precision)

    def model(self) -> ModalForm:
        """In the units of the stream."""
        return self.coordinates.units.restore(self.coordinates.model(self.point))

    def frequencies(self) -> Array:
        """Of the complex modes, in Hz."""
        parameters = self.coordinates.prepared(self.point[None])[1]
        return self.coordinates.swings(parameters)[0].imag / (2 * np.pi)

    def steady_model(self, memory: float) -> ModalForm:
        """The nearest stationary model, standardised.

        A mode that grows or hardly decays has no variance of its own, so it gets its present one.
        """
        model = self.coordinates.model(self.point)
        slow = (model.poles.imag > 0) & (-model.poles.real * memory < 3)
        rates = np.where(
            slow, np.maximum(np.abs(model.poles.real), 0.1 / memory), -model.poles.real
        )
        model, owner = replace(model, poles=1j * model.poles.imag - rates), model.mode_of_state
        power = np.bincount(owner, self.filters[0, ESTIMATE : ESTIMATE + len(owner)] ** 2) / 2
        scale = np.sqrt(np.where(slow, (power + 1e-12) / mode_variances(model), 1))[owner]
        return replace(model, forcing=model.forcing * np.outer(scale, scale))

    def signature(self) -> Array:
        """Numbers that would differ if the coordinates or the filter's layout did."""
        away = 0.1 * np.cos(np.arange(len(self.point))) / np.sqrt(self.coordinates.precision)
        return np.hstack([x.ravel() for x in self.coordinates.prepared(self.point + away[None])])

    def restart(self, time: float, values: Array) -> None:
        """Keep what is known of the parameters, but begin the filter afresh, for such values."""
        self.filters, self.time = self.coordinates.unknown(self._prepared()[0], values), float(time)

    def forget(self, kept: float) -> None:
        """Give the past this fraction of its weight, without moving the optimum."""
        self.slope = kept * self.slope - (1 - kept) * _slope(self._prepared()[2])
        self.information, self.score = kept * self.information, kept * self.score

    def errors(self, block: Block) -> Array:
        """The standardised errors in predicting a block, which is not taken in."""
        at, m = self.coordinates, block[1].shape[1]
        rows, parameters = at.rows(block, self.time), at.prepared(self.point[None])[1][0]
        traced = at.filter.trace(self.filters[0], rows, parameters, slice(-2 * m, None))
        errors = np.where(rows[:, m : 2 * m], traced[:, :m] / np.sqrt(traced[:, m:]), np.nan)
        return errors[:, np.argsort(at.units.order)]

    def advance(self, block: Block, memory: float) -> None:
        """Take in a block, and make a Newton step that is shortened to a trust region."""
        self._fade(block[0][-1], memory)
        past, (_, parameters, log_prior) = replace(self), self._prepared()
        self.taken = self._absorb(block, parameters)
        if not (np.isfinite(self.information).all() and np.isfinite(self.score)):
            self.score = -np.inf
            return
        step, reach = self._newton(log_prior)
        reach = max(reach, np.sqrt(abs(step @ self.curvature @ step)) / (3 + np.sqrt(len(step))))
        steps = _TRIALS * step / reach
        starts = past.filters[0] + past._shifts(steps)
        chosen = int(np.argmax(past._heights(steps, starts, block)))
        self._move(steps[chosen])
        if reach > 1 or chosen:  # the quadratic has failed, so what it still promises is doubtful
            self.slope = (self.slope - _slope(log_prior)) / 2

    def after_event(self, samples: Block, memory: float) -> "tuple[Follower, bool]":
        """A follower that has also taken in samples whose first state and levels are unknown.

        Their likelihood is climbed to its top, since a large response is far from linear in the
        parameters. The flag says that they contradict the past, which `forget` can then answer.
        """
        past = replace(self, coordinates=self.coordinates.levelled(samples[1]))
        past._fade(samples[0][-1], memory)
        levels = past.coordinates.levels
        past._free(levels)
        past.point = np.where(np.isin(np.arange(len(past.point)), levels), 0.0, past.point)
        start = past.point
        for iteration in range(_MOST_STEPS):
            past.restart(samples[0][0], samples[1])
            now, (_, parameters, log_prior) = replace(past), past._prepared()
            now.taken = Taken.joined(
                [now._absorb(x, parameters) for x in pieces(samples, memory / 24)]
            )
            if not np.isfinite(now.information).all():
                break
            step, reach = now._newton(log_prior, None if iteration else levels)
            steps = _LONG_TRIALS * step / reach
            states = past.coordinates.prepared(past.point + steps)[0]
            heights = past._heights(steps, past.coordinates.unknown(states, samples[1]), samples)
            if iteration and heights.max() < heights[-1] + _CONVERGED:
                break
            past._move(steps[np.argmax(heights)])
        moved = now.point - start
        return now, bool(moved @ past.information @ moved / 2 > 4 + len(moved) / 8)

    def set_damping(self, mode: int, ratio: float, information: float) -> None:
        """Discard what is known of one complex mode's damping, and put this in its place."""
        at, scales = self.coordinates, self.coordinates.chart.scales
        where, rate = at.dampings[mode], at.chart.at.rate[mode, 0]
        wanted = unbounded(ratio, scales.lowest_damping, scales.highest_damping, signed=True)
        along = np.arange(len(self.point)) == where
        self._free(np.array([where]))
        self._move(along * (wanted - at.chart.origin[rate] - self.point[where]))
        pace = self._damping_ratios(self._prepared()[1])[2][mode]
        self.information = self.information + np.diag(along * information * pace**2)

    def _prepared(self) -> tuple[Array, Array, Array]:
        """At the point, and then at each neighbour."""
        neighbours = self.point + _HAIR * np.eye(len(self.point))
        return self.coordinates.prepared(np.vstack([self.point, neighbours]))

    def _fade(self, time: float, memory: float) -> None:
        kept = np.exp(-(time - self.time) / memory)
        self.slope, self.information = kept * self.slope, kept * self.information
        self.score *= kept

    def _free(self, which: Array) -> None:
        """Integrate these coordinates out of the past, which then says nothing of them."""
        cross = self.information[:, which]
        through = cross @ np.linalg.inv(self.curvature[np.ix_(which, which)])
        rest = ~np.isin(np.arange(len(self.point)), which)
        self.information = (self.information - through @ cross.T) * np.outer(rest, rest)
        self.slope = self.slope * rest

    def _newton(self, log_prior: Array, only: Array | None = None) -> tuple[Array, float]:
        """The step, and how many times too long it is for the prior's scale; at least once."""
        precision, step = self.coordinates.precision, np.zeros(len(self.point))
        free = np.arange(len(step)) if only is None else only
        damped = (self.curvature + np.diag(precision))[np.ix_(free, free)]
        step[free] = np.linalg.solve(damped, (self.slope + _slope(log_prior))[free])
        return step, max(2 * np.max(np.abs(step) * np.sqrt(precision)), 1.0)

    def _heights(self, steps: Array, starts: Array, block: Block) -> Array:
        """The log posterior after each step. The past is a quadratic, but the block is real."""
        at = self.coordinates
        _, parameters, log_prior = at.prepared(self.point + steps)
        run = at.filter.run(starts, at.rows(block, self.time), parameters, lanes=True)
        past = steps @ self.slope - 0.5 * np.sum(steps @ self.information * steps, axis=1)
        heights = past + log_prior - 0.5 * (run.state - starts)[:, DEVIANCE]
        return np.nan_to_num(heights, nan=-np.inf)

    def _move(self, step: Array) -> None:
        self.point, self.slope = self.point + step, self.slope - self.information @ step
        self.filters = self.filters + self._shifts(step[None])

    def _shifts(self, steps: Array) -> Array:
        """How the estimate would differ had the parameters been these steps away all along."""
        estimate = slice(ESTIMATE, ESTIMATE + self.coordinates.chart.layout.states)
        change = np.zeros((len(steps), self.filters.shape[1]))
        change[:, estimate] = steps @ _slope(self.filters[:, estimate])
        return change

    def _damping_ratios(self, parameters: Array) -> tuple[Array, Array, Array]:
        """Each complex mode's frequency (Hz) and damping ratio, and that ratio's derivative."""
        poles = self.coordinates.swings(parameters)
        ratios = -poles.real / np.abs(poles)
        pace = np.diagonal(_slope(ratios)[self.coordinates.dampings])
        return poles[0].imag / (2 * np.pi), ratios[0], pace

    def _absorb(self, block: Block, parameters: Array) -> Taken:
        at, m = self.coordinates, block[1].shape[1]
        rows, scores, by_damping = at.rows(block, self.time), [], []
        self.time, length = float(block[0][-1]), max(16, 500_000 // (m * len(parameters)))
        for piece in np.split(rows, range(length, len(rows), length)):
            traced, self.filters = at.filter.traces(
                self.filters, piece, parameters, slice(-2 * m, None)
            )
            present = piece[:, m : 2 * m]
            error, variance = traced[0, :, :m], traced[0, :, m:]
            weights = present * [1 / np.sqrt(variance), np.sqrt(0.5) / variance]
            changes = _slope(traced) * np.hstack(weights)
            by_damping.append(changes[at.dampings, :, :m])
            changes, z = changes.reshape(len(self.point), -1), error / np.sqrt(variance)
            self.slope = self.slope + changes @ np.hstack([-z, (z**2 - 1) * np.sqrt(0.5)]).ravel()
            self.information = self.information + changes @ changes.T
            deviance = z**2 + np.log(2 * np.pi * variance * at.units.scale**2)
            self.score -= 0.5 * float(np.sum(present * deviance))
            scores.append(np.where(present > 0, z, np.nan))
        errors = np.concatenate(scores)
        hz, ratios, pace = self._damping_ratios(parameters)
        change, *weights = _regressed(np.hstack(by_damping) / pace[:, None, None], errors)
        readings = np.column_stack([np.full(len(hz), block[0][0]), hz, ratios + change, *weights])
        return Taken(errors[:, np.argsort(at.units.order)], readings)


def _slope(values: Array) -> Array:
    """The derivative by each coordinate, from the values at a point and at its neighbours."""
    return (values[1:] - values[0]) / _HAIR


def _regressed(slopes: Array, errors: Array) -> tuple[Array, Array, Array]:
    """For each parameter alone: the change that best cancels the errors, the information in it,
    and the variance of its score by what is left. `slopes` has axes (parameter, row, channel)."""
    own, cross = np.sum(slopes**2, axis=2), np.sum(slopes * np.nan_to_num(errors), axis=2)
    information = own.sum(axis=1) + 1e-12
    change = -cross.sum(axis=1) / information
    return change, information, np.sum((cross + change[:, None] * own) ** 2, axis=1)
