"""A candidate's posterior: its chart, its prior and the record's likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood import fisher
from ident.modes.likelihood.observations import Observations
from ident.modes.model.coordinates import Chart
from ident.modes.model.tangents import tangents


@dataclass(frozen=True)
class ModalPosterior:
    """An `ident.inference.posterior.Posterior`. A small `prior_weight` leaves the likelihood."""

    chart: Chart
    seen: Observations
    prior_weight: float = 1.0

    @property
    def precision(self) -> Array:
        return self.chart.precision * max(self.prior_weight, 0.01)

    def evaluate(
        self, points: Array, *, keep: bool = False, lanes: bool = False
    ) -> tuple[Array, Callable[[], Array]]:
        chart, size = self.chart, self.chart.layout.size
        graph, inputs = chart.graph, chart.inputs(points)
        outputs = graph(inputs, repeated=lanes)
        log_likelihood, systems_gradient = self.seen.likelihood.evaluate(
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
                return fisher.information(*tangents(self.chart, point), self.seen)
        except np.linalg.LinAlgError:
            return np.full((len(point), len(point)), np.nan)
