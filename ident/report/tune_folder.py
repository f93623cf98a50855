"""A ranking of estimators: its table, plot, folder and page."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ident.report.folder import PathLike, write_folder
from ident.report.series_files import check_kind
from ident.report.tables import Table, write_csv
from ident.sde.method import TUNED, Method
from ident.sde.tuning.result import Contender, TuneResult
from ident.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = (TUNED, "ranking.csv", "report.html")
_SCORES = {"likelihood": "Log likelihood", "error": "Error"}


def everything(result: TuneResult) -> list[Table | str]:
    return [_headline(result), "", _table(result)]


def save(result: TuneResult, folder: PathLike) -> Path:
    check_kind(folder, "tune")
    writers: dict[str, Callable[[Path], object]] = {
        TUNED: result.best.save,
        "ranking.csv": lambda path: write_csv(result.to_frame(), path),
        "report.html": lambda path: write_report(result, path),
    }
    return write_folder(folder, "tune", result.to_dict() | {"command": result.command}, writers)


def load(folder: PathLike, content: dict[str, Any]) -> TuneResult:
    ranking = tuple(map(_contender, content["ranking"]))
    result = TuneResult(**{field.name: content[field.name] for field in fields(TuneResult)})
    return replace(result, ranking=ranking, warnings=tuple(content["warnings"]))


def write_report(result: TuneResult, path: Path) -> None:
    from ident.report.page import Section, write_page

    answer = Section("Answer", _headline(result), [_table(result)])
    text = "NIS and NEES are near 1 when a filter's own spread is truthful. Cost does not count."
    sections = [Section("Score and cost", text, figures=[plot(result)])]
    title, command = f"Estimators for {result.model}", result.command or "ident.tune"
    write_page(path, title, answer, result.warnings, sections, command)


def plot(result: TuneResult) -> "Figure":
    from ident.report.plots import panels

    ranking = result.ranking
    figure, axes = panels(1, 2, height=0.6 + 0.28 * len(ranking), sharey=True, width_ratios=[2, 1])
    (score, cost), rows = axes[0], range(len(ranking))
    score.plot([x.untuned_score for x in ranking], rows, "o", mfc="none", c="0.5", label="untuned")
    score.plot([x.score for x in ranking], rows, "o", ms=4, label="as ranked")
    plain: dict[str, Any] = {"process_scale": 1, "measurement_scale": 1, "gains": None, "p0": 1}
    score.set_yticks(rows, [str(replace(x.method, **plain)) for x in ranking], fontsize=8)
    score.set(xlabel=_SCORES[result.objective], ylim=(len(ranking) - 0.5, -0.5))
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    cost.plot([x.microseconds for x in ranking], rows, "s", ms=4, color="0.4")
    cost.set(xlabel="Microseconds a sample", xscale="log")
    cost.set_xlim(left=0.1, right=max(100, cost.get_xlim()[1]))
    return figure


def _headline(result: TuneResult) -> str:
    return printable(
        f"The best for {result.model} is --method {result.best}, by {result.description}."
    )


def _table(result: TuneResult) -> Table:
    def cell(value: float, form: str = ".3g") -> str:
        return format(value, form) if math.isfinite(value) else ""

    form, states = (
        (".1f", [])
        if result.objective == "likelihood"
        else (".3g", list(result.ranking[0].rmse)[:4])
    )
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
    columns = ["Method", _SCORES[result.objective], "Untuned", *middle, "Lost", "µs a sample"]
    return Table("", columns, rows, ["Method"])


def _contender(content: dict[str, Any]) -> Contender:
    entry: dict[str, Any] = {x: math.nan if y is None else y for x, y in content.items()}
    entry["method"] = Method(**entry["method"])
    return Contender(**entry)
