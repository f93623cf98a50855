"""Saving a fit, loading it again, and its page."""

import math
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ident.display.folder import PathLike, verified, write_folder
from ident.display.stored import read_sampling
from ident.display.tables import check_table, write_csv
from ident.filters.method import Method
from ident.fitting.findings import Findings, Rival
from ident.fitting.report import tables
from ident.fitting.validation import Comparison
from ident.inference.checks import Check
from ident.inference.draws import write_draws
from ident.inference.estimate import Estimate
from ident.sde.model import Model
from ident.sde.model_files import FITTED

FILES = (FITTED, "parameters.csv", "report.html", "series.npz", "posterior.nc")
_SERIES = ("time", "measured", "simulated", "innovations", "residuals")
_SECTIONS = {
    "fit": ("The fit", "The free run follows the inputs from the initial state, without noise."),
    "validation": ("Validation", "This record's outputs only set the initial state."),
    "residuals": (
        "Residuals",
        "One-step errors over their expected size, in the first record. If the model is right, "
        "they are white and normal, with unit variance throughout.",
    ),
    "profiles": ("Profiles", "The interval is where the curve lies below the dashed line."),
    "trace": ("Posterior draws", ""),
    "pairs": ("Posterior pairs", ""),
}


def save(result: Findings, folder: PathLike) -> Path:
    compared = [*result.records, *filter(None, [result.validation])]
    series = {f"{x}{i}": getattr(each, x) for i, each in enumerate(compared) for x in _SERIES}
    writers: dict[str, Callable[[Path], object]] = {
        FITTED: result.model.save,
        "parameters.csv": lambda path: write_csv(result.to_frame(), path),
        "series.npz": lambda path: np.savez(path, **series),
        "report.html": lambda path: write_report(result, path),
    }
    if draws := result.draws:
        writers["posterior.nc"] = lambda path: write_draws(draws, path)
    # The model is kept here too, so that its own file may be edited.
    more = {"model_file": result.model.to_toml(), "command": result.command}
    return write_folder(folder, "fit", result.to_dict() | more, writers)


def load(folder: PathLike, content: dict[str, Any]) -> Findings:
    model, count = Model(**tomllib.loads(content["model_file"])), len(content["records"])
    sources = [each["source"] for each in (*content["records"], content["validation"]) if each]
    with np.load(verified(folder, content, "series.npz"), allow_pickle=False) as series:
        compared = [
            Comparison(source, model.outputs, *(series[f"{x}{i}"] for x in _SERIES))
            for i, source in enumerate(sources)
        ]
    sampling, draws = read_sampling(folder, content)
    return Findings(
        model=model,
        method=Method(**content["method"]),
        parameters={name: _estimate(**each) for name, each in content["parameters"].items()},
        log_likelihood=content["log_likelihood"],
        inseparable=tuple(map(tuple, content["inseparable"])),
        profiles={x: np.array([y["values"], y["drops"]]) for x, y in content["profiles"].items()},
        candidates=tuple(Rival(**_with_nans(each)) for each in content["candidates"]),
        records=tuple(compared[:count]),
        validation=compared[count] if content["validation"] else None,
        starts=(content["starts"]["tried"], content["starts"]["at_best"]),
        checks=tuple(Check(**each) for each in content["checks"]),
        warnings=tuple(content["warnings"]),
        sampling=sampling,
        draws=draws,
        command=content["command"],
    )


def write_report(result: Findings, path: Path) -> None:
    from ident.display.page import Section, write_page
    from ident.fitting.report.plots import available, plot

    checks = {"residuals": [check_table(result.checks)]} if result.checks else {}
    sections = [
        Section(*_SECTIONS[kind], checks.get(kind, ()), [plot(result, kind)])
        for kind in available(result)
    ]
    answer = Section("Answer", tables.headline(result), tables.tables(result))
    title, command = f"Fit of {result.model.name}", result.command or "ident.fit"
    write_page(path, title, answer, result.warnings, sections, command)


def _with_nans(content: dict[str, Any]) -> dict[str, Any]:
    """JSON has null for a number that is not finite."""
    return {key: math.nan if value is None else value for key, value in content.items()}


def _estimate(value: float, low: float | None, high: float | None) -> Estimate:
    """JSON has null both for an open side and for no interval."""
    if low is None and high is None:
        return Estimate(value, math.nan, math.nan)
    return Estimate(value, -math.inf if low is None else low, math.inf if high is None else high)
