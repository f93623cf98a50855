"""What `find_modes` returns."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ident.modes.findings import Findings

if TYPE_CHECKING:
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
        projection: How `record` was made from the channels, if it holds principal components.
    """

    def plot(self, kind: str = "spectrum") -> "Figure":
        """One of the report's plots.

        `kind` is spectrum, record, damping, shapes, evidence, residuals, trace or pairs.
        """
        from ident.modes.report.plots import plot

        return plot(self, kind)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write result.json, modes.csv, report.html, the record and any draws."""
        from ident.modes.report.folder import save

        return save(self, folder)

    def __repr__(self) -> str:
        from ident.modes.report.tables import as_text

        return as_text(self)
