"""A candidate's posterior: its chart, its prior and the record's likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood.observations import Observations
from ident.modes.model.coordinates import Chart
from ident.modes.model.tangents import tangents


@dataclass(frozen=True)
class ModalPosterior:
    """An `ident.inference.posterior.Posterior`. A small `prior_weight` leaves the likelihood.

    An optimiser needs `profiled`, whose gradient is exact also with events and inputs.
    """

    chart: Chart
    seen: Observations
    prior_weight: float = 1.0
    profiled: bool = False

    @property
    def precision(self) -> Array:
        return self.chart.precision * max(self.prior_weight, 0.01)

    def evaluate(
        self, points: Array, *, keep: bool = False, lanes: bool = False
    ) -> tuple[Array, Callable[[], Array]]:
        chart, size = self.chart, self.chart.layout.size
        graph, inputs = chart.graph, chart.inputs(points)
        outputs = graph(inputs, repeated=lanes)
        likelihood = self.seen.profile if self.profiled else self.seen.likelihood
        log_likelihood, systems_gradient = likelihood.evaluate(
            chart.layout, outputs[:, :size], keep=keep, lanes=lanes
        )

        def gradient() -> Array:
            bar = np.zeros_like(outputs)
            bar[:, :size], bar[:, size] = systems_gradient(), self.prior_weight
            return graph.pullback(inputs, bar, repeated=lanes) @ chart.basis.T

        log_prior = outputs[:, size] + chart.log_constant
        return log_likelihood + self.seen.log_jacobian + self.prior_weight * log_prior, gradient

    def information(self, point: Array) -> Array:
        if not len(point):
            return np.empty((0, 0))
        try:
            with np.errstate(all="ignore"):
                return self.seen.information(*tangents(self.chart, point))
        except np.linalg.LinAlgError:
            return np.full((len(point), len(point)), np.nan)

    def log_volume(self, point: Array) -> float:
        """What the profile lacks of the log density."""
        layout = self.chart.layout
        return self.seen.log_volume(layout, self.chart.outputs(point[None])[0, : layout.size])
