"""Saving a modes result, loading it again, and its page."""

from collections.abc import Callable
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ident.display.folder import PathLike, verified, write_folder
from ident.display.stored import (
    array_from_json,
    array_to_json,
    read_samples,
    read_sampling,
    write_samples,
)
from ident.display.tables import check_table, write_csv
from ident.inference.checks import Check
from ident.inference.draws import write_draws
from ident.modes.findings import Candidate, Findings, Mode, Projection
from ident.modes.modal_model import ModalModel
from ident.modes.report import tables

FILES = ("modes.csv", "report.html", "record.npz", "shape_errors.npz", "posterior.nc")


def save(result: Findings, folder: PathLike) -> Path:
    model = {
        each.name: array_to_json(getattr(result.model, each.name)) for each in fields(ModalModel)
    }
    writers: dict[str, Callable[[Path], object]] = {
        "modes.csv": lambda path: write_csv(result.to_frame(), path),
        "record.npz": lambda path: write_samples(result.record, path),
        "shape_errors.npz": lambda path: _write_shape_errors(result, path),
        "report.html": lambda path: write_report(result, path),
    }
    if draws := result.draws:
        writers["posterior.nc"] = lambda path: write_draws(draws, path)
    content = result.to_dict() | {"model": model, "command": result.command}
    if result.projection:
        content["projection"] = asdict(result.projection)
    return write_folder(folder, "modes", content, writers)


def load(folder: PathLike, content: dict[str, Any]) -> Findings:
    sampling, draws = read_sampling(folder, content)
    model = {name: array_from_json(value) for name, value in content["model"].items()}
    return Findings(
        modes=_modes(folder, content),
        candidates=tuple(
            Candidate(**x | {"probability_by_width": _by_number(x["probability_by_width"])})
            for x in content["candidates"]
        ),
        log_likelihood=content["best"]["log_likelihood"],
        model=ModalModel(**model),
        record=read_samples(verified(folder, content, "record.npz")),
        channels=tuple(content["channels"]),
        band=content["band_hz"] and tuple(content["band_hz"]),
        checks=tuple(Check(**check) for check in content["checks"]),
        warnings=tuple(content["warnings"]),
        sampling=sampling,
        draws=draws,
        command=content["command"],
        projection=_projection(**content["projection"]) if "projection" in content else None,
    )


def write_report(result: Findings, path: Path) -> None:
    from ident.display.page import Section, write_page
    from ident.modes.report.plots import plot

    def section(title: str, text: str, *kinds: str, tables: Any = ()) -> Section:
        return Section(title, text, tables, [plot(result, kind) for kind in kinds])

    more = " The first 12 channels are shown." if len(result.record.names) > 12 else ""
    sections = [
        section("The record", "The series that were fitted.", "record"),
        section(
            "Spectrum",
            "The fitted line should follow the measured one. Correlated modes can cancel or "
            f"reinforce each other, so their own parts need not add up to it.{more}",
            "spectrum",
        ),
    ]
    if any(mode.damping_ratio for mode in result.modes):
        text = "Bars hold 95%. Grey modes are background, and dashed lines are the thresholds."
        sections.append(section("Damping", text, "damping"))
    if len(result.channels) > 1 and not all(mode.background for mode in result.modes):
        text = "Channels that point in opposite directions swing against each other."
        sections.append(section("Shapes", text, "shapes"))
    if len(result.candidates) > 1:
        text = "A log Bayes factor of -3 is odds of 1 to 20. Blank cells were not tried."
        sections.append(
            section("Evidence", text, "evidence", tables=[tables.candidate_table(result, 10)])
        )
    text = "If the model is right, these are white and normal, with unit variance throughout."
    sections.append(section("Residuals", text, "residuals", tables=[check_table(result.checks)]))
    if result.draws:
        kinds = ["trace", "pairs"][: len(result.draws)]
        sections.append(section("Posterior draws", "Numbers refer to the modes above.", *kinds))
    text = f"{tables.headline(result)} {tables.method(result)}"
    answer = Section("Answer", text, tables.mode_tables(result))
    title, command = f"Modes of {result.record.source}", result.command or "ident.find_modes"
    write_page(path, title, answer, result.warnings, sections, command)


def _write_shape_errors(result: Findings, path: Path) -> None:
    errors: dict[str, Any] = {str(i): mode.shape_error for i, mode in enumerate(result.modes)}
    np.savez(path, **{name: error for name, error in errors.items() if error is not None})


def _modes(folder: PathLike, content: dict[str, Any]) -> tuple[Mode, ...]:
    modes = [Mode.from_dict(mode) for mode in content["modes"]]
    if "shape_errors.npz" not in content["files"]:
        return tuple(modes)
    with np.load(verified(folder, content, "shape_errors.npz"), allow_pickle=False) as errors:
        return tuple(replace(x, shape_error=errors.get(str(i))) for i, x in enumerate(modes))


def _projection(names: list[str], units: list[str], mean: Any, weights: Any) -> Projection:
    return Projection(tuple(names), tuple(units), array_from_json(mean), array_from_json(weights))


def _by_number(table: dict[str, float]) -> dict[float, float]:
    return {float(key): value for key, value in table.items()}
