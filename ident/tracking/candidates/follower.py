"""One candidate that follows a stream: discounted evidence, climbed by Newton steps.

With forgetting time m, and g the log density of a sample given its past, the follower keeps the
sums of exp(-age / m) times g, its gradient and its Fisher information. Derivatives are carried
through the filter by running one more copy of it for each parameter, a hair's breadth away, in
vector lanes. No sample is visited again once its block has been taken in.

The information is summed here from those derivatives, sample by sample. `modes.likelihood.fisher`
gives that of a whole stationary record from its spectrum, and so cannot forget or follow a change.
"""

from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood import kalman
from ident.modes.likelihood.kalman import DEVIANCE, ESTIMATE
from ident.modes.likelihood.observations import Observations, Units
from ident.modes.model.coordinates import Chart
from ident.modes.model.modal_form import ModalForm
from ident.tracking.stream.blocks import Block

_HAIR = 1e-6
_TRIALS = np.array([1, 0.5, 0.2, 0])[:, None]
"""The parts of a Newton step that are tried. The last is to stay put."""


@dataclass
class Follower:
    """Its coordinates are centred on `centre`, a standardised model of `first_samples`."""

    centre: ModalForm
    first_samples: Block
    chart: Chart
    units: Units
    step: float  # between samples, s
    point: Array
    filters: Array  # the filter's state at the point, then at each neighbour
    time: float
    slope: Array
    information: Array
    score: float = 0.0  # the discounted evidence

    @staticmethod
    def at(model: ModalForm, seen: Observations, samples: Block) -> "Follower":
        """At a standardised model, having taken in nothing yet. `seen` is made from `samples`."""
        chart, start = Chart(model, seen), float(samples[0][0])
        zero, none = np.zeros(len(chart.precision)), np.empty(0)
        return Follower(
            model, samples, chart, seen.units, seen.step, zero, none, start, zero, np.diag(zero)
        )

    @staticmethod
    def born(model: ModalForm, seen: Observations, recent: Block, memory: float) -> "Follower":
        """From a standardised model fitted to `recent`, with the weight of those samples."""
        born = Follower.at(model, seen, recent)
        born.filters, parameters, log_prior = born._prepared(born._neighbours())
        cuts = np.searchsorted(recent[0], np.arange(recent[0][0], recent[0][-1], memory / 8)[1:])
        for time, values in zip(np.split(recent[0], cuts), np.split(recent[1], cuts), strict=True):
            if len(time):
                born._absorb(born._rows((time, values)), time[-1], parameters, memory)
        born.slope = -(log_prior[1:] - log_prior[0]) / _HAIR
        return born

    @property
    def curvature(self) -> Array:
        """Of the discounted log posterior: the information plus the prior's precision."""
        return self.information + np.diag(self.chart.precision)

    @property
    def poles(self) -> Array:
        """-a + i w for each mode, in 1/s."""
        return self.chart.model(self.point).poles

    def model(self) -> ModalForm:
        """In the units of the stream."""
        return self.units.restore(self.chart.model(self.point))

    def signature(self) -> Array:
        """Numbers that would differ if the coordinates or the filter's layout did."""
        away = 0.1 * np.cos(np.arange(len(self.point))) / np.sqrt(self.chart.precision)
        return np.hstack([x.ravel() for x in self._prepared((self.point + away)[None])])

    def restart(self, time: float) -> None:
        """Keep what is known of the parameters, but begin the filter afresh at `time`."""
        self.filters, self.time = self._prepared(self._neighbours())[0], time

    def forget(self, kept: float) -> None:
        """Give the past this fraction of its weight, without moving the optimum."""
        log_prior = self._prepared(self._neighbours())[2]
        self.slope = kept * self.slope - (1 - kept) * (log_prior[1:] - log_prior[0]) / _HAIR
        self.information = kept * self.information
        self.score *= kept

    def advance(self, block: Block, memory: float) -> Array:
        """Take in a block and step. Returns its standardised prediction errors.

        The step is (curvature + prior precision)^-1 gradient, shortened to a trust region.
        """
        rows, before = self._rows(block), self.filters
        kept = np.exp(-(block[0][-1] - self.time) / memory)
        past_slope, past_information = kept * self.slope, kept * self.information
        _, parameters, log_prior = self._prepared(self._neighbours())
        errors = self._absorb(rows, block[0][-1], parameters, memory)
        if not (np.isfinite(self.information).all() and np.isfinite(self.score)):
            self.score = -np.inf
            return errors

        prior_slope = (log_prior[1:] - log_prior[0]) / _HAIR
        curvature, precision = self.curvature, self.chart.precision
        step = np.linalg.solve(curvature + np.diag(precision), self.slope + prior_slope)
        reach = max(
            np.sqrt(abs(step @ curvature @ step)) / (3 + np.sqrt(len(step))),
            2 * np.max(np.abs(step) * np.sqrt(precision), initial=0),
            1.0,
        )
        # The past is known only as a quadratic, but the new block can be tried for real.
        steps = _TRIALS * step / reach
        _, trial_parameters, trial_priors = self._prepared(self.point + steps)
        starts = before[0] + self._moved(before, steps)
        starts[:, DEVIANCE] = 0.0
        heights = (
            -0.5 * self._filter.run(starts, rows, trial_parameters, lanes=True).state[:, DEVIANCE]
        )
        heights += (
            trial_priors
            + steps @ past_slope
            - 0.5 * np.sum(steps @ past_information * steps, axis=1)
        )
        chosen = int(np.argmax(np.nan_to_num(heights, nan=-np.inf)))

        self.point = self.point + steps[chosen]
        self.filters = self.filters + self._moved(self.filters, steps[[chosen]])
        self.slope = self.slope - self.information @ steps[chosen]
        if reach > 1 or chosen:  # the quadratic has failed, so what it still promises is doubtful
            self.slope = (self.slope + prior_slope) / 2 - prior_slope
        return errors[:, np.argsort(self.units.order)]

    @property
    def _filter(self) -> kalman.Scan:
        return kalman.full_filter(self.chart.layout.states, self.chart.channels, False)

    def _neighbours(self) -> Array:
        return np.vstack([self.point, self.point + _HAIR * np.eye(len(self.point))])

    def _prepared(self, points: Array) -> tuple[Array, Array, Array]:
        """Each point's stationary filter state, filter parameters and log prior."""
        chart, size = self.chart, self.chart.layout.size
        outputs = chart.outputs(points)
        timed = np.column_stack([outputs[:, :size], np.zeros((len(points), 2))])
        prepared = kalman.prepare(chart.layout, False)(timed)
        split = self._filter.sizes[0]
        return prepared[:, :split], prepared[:, split:], outputs[:, size]

    def _rows(self, block: Block) -> Array:
        values = self.units.apply(block[1])
        present = np.isfinite(values)
        return np.column_stack(
            [np.where(present, values, 0), present, np.diff(block[0], prepend=self.time)]
        )

    def _moved(self, filters: Array, steps: Array) -> Array:
        """How the estimate would differ had the parameters been these steps away all along."""
        estimate = slice(ESTIMATE, ESTIMATE + self.chart.layout.states)
        change = np.zeros((len(steps), filters.shape[1]))
        change[:, estimate] = steps @ (filters[1:, estimate] - filters[0, estimate]) / _HAIR
        return change

    def _absorb(self, rows: Array, end: float, parameters: Array, memory: float) -> Array:
        m = self.chart.channels
        kept = np.exp(-(end - self.time) / memory)
        self.slope, self.information = kept * self.slope, kept * self.information
        self.score, self.time = kept * self.score, float(end)
        scores = []
        length = max(16, 500_000 // (m * len(parameters)))
        for first in range(0, len(rows), length):
            piece = rows[first : first + length]
            traced, self.filters = self._filter.traces(
                self.filters, piece, parameters, slice(-2 * m, None)
            )
            present = piece[:, m : 2 * m]
            error, variance = traced[0, :, :m], traced[0, :, m:]
            weights = present / _HAIR * [1 / np.sqrt(variance), np.sqrt(0.5) / variance]
            changes = ((traced[1:] - traced[0]) * np.hstack(weights)).reshape(len(self.point), -1)
            z = error / np.sqrt(variance)
            self.slope = self.slope + changes @ np.hstack([-z, (z**2 - 1) * np.sqrt(0.5)]).ravel()
            self.information = self.information + changes @ changes.T
            deviance = z**2 + np.log(2 * np.pi * variance * self.units.scale**2)
            self.score -= 0.5 * float(np.sum(present * deviance))
            scores.append(np.where(present > 0, z, np.nan))
        return np.concatenate(scores)
