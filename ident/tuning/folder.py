"""Saving a ranking of estimators, loading it again, and its page."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from ident.display.folder import PathLike, write_folder
from ident.display.tables import write_csv
from ident.filters.method import TUNED, Method
from ident.tuning import tables
from ident.tuning.findings import Contender, Findings

FILES = (TUNED, "ranking.csv", "report.html")


def save(result: Findings, folder: PathLike) -> Path:
    writers: dict[str, Callable[[Path], object]] = {
        TUNED: result.best.save,
        "ranking.csv": lambda path: write_csv(result.to_frame(), path),
        "report.html": lambda path: write_report(result, path),
    }
    return write_folder(folder, "tune", result.to_dict() | {"command": result.command}, writers)


def load(folder: PathLike, content: dict[str, Any]) -> Findings:
    ranking = tuple(map(_contender, content["ranking"]))
    result = Findings(**{field.name: content[field.name] for field in fields(Findings)})
    return replace(result, ranking=ranking, warnings=tuple(content["warnings"]))


def write_report(result: Findings, path: Path) -> None:
    from ident.display.page import Section, write_page
    from ident.tuning.plots import plot

    answer = Section("Answer", tables.headline(result), [tables.table(result)])
    text = "NIS and NEES are near 1 when a filter's own spread is truthful. Cost does not count."
    sections = [Section("Score and cost", text, figures=[plot(result)])]
    title, command = f"Estimators for {result.model}", result.command or "ident.tune"
    write_page(path, title, answer, result.warnings, sections, command)


def _contender(content: dict[str, Any]) -> Contender:
    entry: dict[str, Any] = {x: math.nan if y is None else y for x, y in content.items()}
    entry["method"] = Method(**entry["method"])
    return Contender(**entry)
