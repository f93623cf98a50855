"""The coordinates that a follower moves in, and the filter at any point in them."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood import kalman
from ident.modes.likelihood.observations import Observations, Units
from ident.modes.model.coordinates import Chart
from ident.modes.model.modal_form import ModalForm
from ident.modes.model.priors import MEAN_SPREAD, MOST_GROWING
from ident.modes.model.system import triangle_index
from ident.records import Record
from ident.tracking.stream.blocks import Block

_WIDE = 100.0
"""The variance of a state that is not known, over the largest squared sample."""


@dataclass(frozen=True)
class Coordinates:
    """Those of `Chart`, with damping of either sign, followed by each channel's level.

    The point zero is `centre`, a model in the stream's units. The samples set the scales.
    """

    centre: ModalForm
    samples: Block
    chart: Chart
    units: Units
    step: float  # between samples, s
    level: Array  # standardised: the mean and the standard deviation of each level's prior

    @staticmethod
    def about(centre: ModalForm, samples: Block, unaliased: bool) -> "Coordinates":
        seen = copy.copy(Observations(Record(*samples), unaliased=unaliased))
        seen.signed, seen.scales = True, seen.scales._replace(lowest_damping=MOST_GROWING)
        model = seen.standardised(centre)
        level = np.array([model.mean, np.full(seen.channels, MEAN_SPREAD)])
        return Coordinates(centre, samples, Chart(model, seen), seen.units, seen.step, level)

    @property
    def precision(self) -> Array:
        """Of the prior, roughly, along each coordinate."""
        return np.append(self.chart.precision, self.level[1] ** -2)

    @property
    def levels(self) -> Array:
        """The positions of the levels among the coordinates."""
        return len(self.chart.precision) + np.arange(self.chart.channels)

    @property
    def dampings(self) -> Array:
        """The positions of the complex modes' damping ratios among the coordinates."""
        return self.positions(self.chart.at.rate[: self.chart.structure.complex])

    @property
    def filter(self) -> kalman.Scan:
        return kalman.full_filter(self.chart.layout.states, self.chart.channels, False)

    def positions(self, inputs: Array) -> Array:
        """Of the coordinates that are these inputs of the chart."""
        return np.argmax(self.chart.basis[:, inputs.ravel()], axis=0)

    def levelled(self, values: Array) -> "Coordinates":
        """With the levels centred on these samples, where a channel has any."""
        values = np.ma.masked_invalid(self.units.apply(values))
        spread = MEAN_SPREAD * np.maximum(values.std(axis=0), 1)
        level = np.where(values.count(axis=0), [values.mean(axis=0), spread], self.level)
        return replace(self, level=level)

    def model(self, point: Array) -> ModalForm:
        """Standardised."""
        own, offset = np.split(point, [len(self.chart.precision)])
        return replace(self.chart.model(own), mean=self.level[0] + offset)

    def prepared(self, points: Array) -> tuple[Array, Array, Array]:
        """Each point's filter state before any sample, its filter parameters and its log prior."""
        chart, size = self.chart, self.chart.layout.size
        own, offsets = np.hsplit(points, [len(chart.precision)])
        outputs = chart.outputs(own)
        timed = np.column_stack([outputs[:, :size], np.zeros((len(points), 2))])
        timed[:, size - chart.channels : size] = self.level[0] + offsets
        states, parameters = np.hsplit(
            kalman.prepare(chart.layout, False)(timed), [self.filter.sizes[0]]
        )
        log_prior = outputs[:, size] - 0.5 * np.sum((offsets / self.level[1]) ** 2, axis=1)
        return states, parameters, log_prior

    def unknown(self, states: Array, values: Array) -> Array:
        """These filter states, with the modes free to be as large as the samples could need."""
        away = np.nan_to_num(self.units.apply(values) - self.level[0])
        count, n = self.chart.structure.states, self.chart.layout.states
        states, where = states.copy(), kalman.ESTIMATE + n + triangle_index(n)[:count, :count]
        states[:, where] = _WIDE * np.max(np.sum(away**2, axis=1), initial=1) * np.eye(count)
        return states

    def swings(self, parameters: Array) -> Array:
        """The complex modes' poles, from each row of filter parameters."""
        pairs = self.chart.structure.complex
        return parameters[:, 0 : 2 * pairs : 2] + 1j * parameters[:, 1 : 2 * pairs : 2]

    def rows(self, block: Block, since: float) -> Array:
        """The filter's rows for a block that follows the time `since`."""
        values = self.units.apply(block[1])
        present = np.isfinite(values)
        return np.column_stack(
            [np.where(present, values, 0), present, np.diff(block[0], prepend=since)]
        )
