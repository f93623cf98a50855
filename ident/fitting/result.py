"""The result of `fit`: its findings, which it can draw and save."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ident.fitting.findings import Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitResult(Findings):
    __doc__ = Findings.__doc__

    def plot(self, kind: str = "fit") -> "Figure":
        """Draw the fit, or one of its checks.

        Args:
            kind: "fit", "validation", "residuals", "profiles", "trace" or "pairs".

        Returns:
            A Matplotlib figure.
        """
        from ident.fitting.report.plots import plot

        return plot(self, kind)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write result.json, report.html, model.toml and the rest, which `load_result` reads.

        Args:
            folder: Where to write them. It is made if need be.

        Returns:
            The folder's path.
        """
        from ident.fitting.report.folder import save

        return save(self, folder)
