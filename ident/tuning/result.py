"""The result of `tune`: its findings, which it can draw and save."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ident.tuning.findings import Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TuneResult(Findings):
    __doc__ = Findings.__doc__

    def plot(self) -> "Figure":
        """Each estimator's score before and after tuning, and its cost."""
        from ident.tuning.plots import plot

        return plot(self)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write result.json, report.html, ranking.csv and the winner's method.toml.

        Args:
            folder: Where to write them. It is made if need be.

        Returns:
            The folder's path.
        """
        from ident.tuning.folder import save

        return save(self, folder)
