"""The states that a filter, a smoother or a prediction found."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ident.arrays import Array
from ident.errors import ComputationError
from ident.filters.method import Method
from ident.sde.model import Model

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class StateEstimates:
    """One row a time.

    Attributes:
        kind: "filtered", "smoothed" or "predicted".
        mean: Times by states.
        covariance: Times by states by states. The observer's is its weight P, not an uncertainty.
        innovations: Each output less its prediction from earlier rows; NaN where it is missing.
            For an output with log-normal noise they are differences of logarithms.
        innovation_sd: What the filter expected of their size.
        log_likelihood: The log density of the outputs; NaN for the observer.
        nis: The mean normalised innovation squared for each output value. It should be near 1.
        truth: The record's columns that bear the states' names, if it has any; NaN for the rest.
    """

    model: Model
    method: Method
    kind: str
    time: Array
    mean: Array
    covariance: Array
    innovations: Array
    innovation_sd: Array
    log_likelihood: float
    nis: float
    truth: Array | None
    warnings: tuple[str, ...]

    @property
    def sd(self) -> Array:
        """Times by states."""
        return np.sqrt(np.maximum(np.diagonal(self.covariance, axis1=1, axis2=2), 0))

    @property
    def rmse(self) -> dict[str, float]:
        """The root-mean-square error of each state whose truth is known."""
        errors: Any = [] if self.truth is None else (self.mean - self.truth).T
        pairs = zip(self.model.states, errors, strict=False)
        return {x: float(np.sqrt(np.nanmean(e**2))) for x, e in pairs if np.isfinite(e).any()}

    def to_frame(self) -> "pd.DataFrame":
        """Columns `time`, then X and X_sd for each state X."""
        import pandas as pd

        columns = {"time": self.time}
        for name, mean, sd in zip(self.model.states, self.mean.T, self.sd.T, strict=True):
            columns |= {name: mean, f"{name}_sd": sd}
        return pd.DataFrame(columns)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: everything but the series."""
        last = zip(self.model.states, self.mean[-1:].T, self.sd[-1:].T, strict=True)
        content = {
            "model": self.model.name,
            "method": self.method.to_dict(),
            "kind": self.kind,
            "samples": len(self.time),
            "final": {name: {"mean": x[0], "sd": sd[0]} for name, x, sd in last if len(x)},
        }
        if self.kind != "predicted":
            content |= {"log_likelihood": self.log_likelihood, "nis": self.nis, "rmse": self.rmse}
        return content | {"warnings": list(self.warnings)}

    def plot(self) -> "Figure":
        """Each state with its 95% band and, where known, the truth."""
        from ident.filters.plots import plot_estimates

        sd = None if self.method.name == "observer" else self.sd
        title = f"{self.kind} by {self.method.name}"
        return plot_estimates(self.model, title, self.time, self.mean, sd, self.truth)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write `to_frame()` as CSV.

        Args:
            path: Where to write it.

        Returns:
            The file's path.
        """
        from ident.display.series_files import save_series

        return save_series(self.to_frame(), path)

    def __repr__(self) -> str:
        fit = f", log likelihood {self.log_likelihood:.2f}" * bool(np.isfinite(self.nis))
        return (
            f"StateEstimates({self.model.name}: {len(self.time):,} samples {self.kind} by "
            f"{self.method}{fit})"
        )


class DivergenceError(ComputationError):
    """A filter could not reach `time`. `partial` holds a record's rows before that."""

    def __init__(self, message: str, time: float, partial: StateEstimates | None = None) -> None:
        super().__init__(message)
        self.time, self.partial = time, partial

    def __reduce__(self) -> tuple[Any, ...]:
        return DivergenceError, (str(self), self.time, self.partial)
