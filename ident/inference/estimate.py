"""A number with its uncertainty."""

from dataclasses import dataclass

import numpy as np

from ident.arrays import Array


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval, from `low` to `high`."""

    value: float
    low: float
    high: float

    @staticmethod
    def from_draws(draws: Array) -> "Estimate":
        """The median and the equal-tailed interval."""
        return Estimate(*np.quantile(draws, [0.5, 0.025, 0.975]).tolist())

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"{self.value:.6g} [{self.low:.6g}, {self.high:.6g}]"
