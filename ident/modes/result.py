"""What `find_modes` returns."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ident.arrays import Array
from ident.modes.findings import Findings

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class ModesResult(Findings):
    """The modes of the best candidate, and all the candidates.

    Attributes:
        modes: Complex modes and sinusoids by frequency, then real modes, then the background.
        candidates: The best first.
        log_likelihood: The best candidate's maximum, as a density in the record's own units.
        model: The best candidate at its posterior mode, on the channels of `record`.
        record: What was fitted: the informative channels, or their principal components.
        channels: The names that each mode's `shape` refers to.
        draws: With sampling, each quantity's draws, walkers by steps.
        inputs: The measured inputs, if any were named.
        robust: Whether the intervals were widened because the record does not follow the model.
        projection: How `record` was made from the channels, if it holds principal components.
        units: Those of `channels`; empty where unknown.
        geometry: The points, lines and sensors, if they were given.
        setups: With several runs or set-ups, each one's own result by its name. `modes` then
            combine them all, and `record`, `model` and `projection` are the first one's.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        own = {name: ModesResult(**vars(setup)) for name, setup in self.setups.items()}
        object.__setattr__(self, "setups", own)

    def shapes(self) -> "pd.DataFrame":
        """Every mode's shape on every channel, as `shapes.csv` holds it.

        Returns:
            One row a mode and channel, with its amplitude and its phase in degrees, and their 95%
            intervals. Both are relative to the channel where the mode is largest. `mode` counts
            from 1, as the printed table does, and `sd` is in the channel's unit.
        """
        from ident.modes.report.shape_tables import shape_frame

        return shape_frame(self)

    def frequency_response(self, frequency_hz: ArrayLike) -> Array:
        """The fitted response to the measured inputs, in each channel's unit over the input's.

        Args:
            frequency_hz: The frequencies wanted.

        Returns:
            Complex numbers with axes frequencies, the channels of `record`, and `inputs`.
        """
        return self.model.frequency_response(frequency_hz)

    def plot(self, kind: str = "spectrum") -> "Figure":
        """One of the report's plots.

        `kind` is spectrum, singular_values, record, damping, shapes, mac, evidence, residuals,
        trace or pairs. Results with events, inputs or a varying forcing level also have response,
        frequency_response or level.
        """
        from ident.modes.report.plots import plot

        return plot(self, kind)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write result.json, modes.csv, shapes.csv, modes.uff, report.html and the record."""
        from ident.modes.report.folder import save

        return save(self, folder)

    def __repr__(self) -> str:
        from ident.modes.report.tables import as_text

        return as_text(self)
