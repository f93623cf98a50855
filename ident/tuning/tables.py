"""A ranking of estimators, for the terminal and the page."""

import math

from ident.display.tables import Table
from ident.text import printable
from ident.tuning.findings import Findings

SCORES = {"likelihood": "Log likelihood", "error": "Error"}


def everything(result: Findings) -> list[Table | str]:
    return [headline(result), "", table(result)]


def headline(result: Findings) -> str:
    return printable(
        f"The best for {result.model} is --method {result.best}, by {result.description}."
    )


def table(result: Findings) -> Table:
    def cell(value: float, form: str = ".3g") -> str:
        return format(value, form) if math.isfinite(value) else ""

    form = ".1f" if result.objective == "likelihood" else ".3g"
    states = list(result.ranking[0].rmse)[:4]
    rows = [
        [
            str(x.method),
            cell(x.score, form),
            cell(x.untuned_score, form),
            *(cell(x.rmse.get(name, math.nan)) for name in states),
            cell(x.nis),
            *[cell(x.nees)] * bool(states),
            f"{x.lost} of {result.runs}",
            cell(x.microseconds, ",.1f"),
        ]
        for x in result.ranking
    ]
    middle = [*(f"RMSE {name}" for name in states), "NIS", *["NEES"] * bool(states)]
    columns = ["Method", SCORES[result.objective], "Untuned", *middle, "Lost", "µs a sample"]
    return Table("", columns, rows, ["Method"])
