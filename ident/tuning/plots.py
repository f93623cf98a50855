"""The plot of a ranking of estimators."""

from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

from ident.display.plots import panels
from ident.tuning.findings import Findings
from ident.tuning.tables import SCORES


def plot(result: Findings) -> Figure:
    ranking = result.ranking
    figure, axes = panels(1, 2, height=0.6 + 0.28 * len(ranking), sharey=True, width_ratios=[2, 1])
    (score, cost), rows = axes[0], range(len(ranking))
    score.plot([x.untuned_score for x in ranking], rows, "o", mfc="none", c="0.5", label="untuned")
    score.plot([x.score for x in ranking], rows, "o", ms=4, label="as ranked")
    plain: dict[str, Any] = {"process_scale": 1, "measurement_scale": 1, "gains": None, "p0": 1}
    score.set_yticks(rows, [str(replace(x.method, **plain)) for x in ranking], fontsize=8)
    score.set(xlabel=SCORES[result.objective], ylim=(len(ranking) - 0.5, -0.5))
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    cost.plot([x.microseconds for x in ranking], rows, "s", ms=4, color="0.4")
    cost.set(xlabel="Microseconds a sample", xscale="log")
    cost.set_xlim(left=0.1, right=max(100, cost.get_xlim()[1]))
    return figure
