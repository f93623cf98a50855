"""Saving a modes result, loading it again, and its page."""

from collections.abc import Callable
from dataclasses import asdict, replace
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
from ident.display.tables import write_csv
from ident.inference.checks import Check
from ident.inference.draws import write_draws
from ident.modes.findings import Candidate, Findings, Mode, Projection
from ident.modes.modal_model import ModalModel
from ident.modes.model.excitation import Excitation
from ident.modes.report.shape_tables import motion_of, pole_of, shape_frame
from ident.modes.shapes import universal
from ident.modes.shapes.geometry import Geometry, with_every_channel

FILES = (
    *("modes.csv", "shapes.csv", "modes.uff", "report.html"),
    *("record.npz", "shape_errors.npz", "posterior.nc", "excitation.npz", "inputs.npz"),
)
Writers = dict[str, Callable[[Path], object]]


def save(result: Findings, folder: PathLike) -> Path:
    content, writers = _stored(result, "")
    writers |= {
        "modes.csv": lambda path: write_csv(result.to_frame(), path),
        "shapes.csv": lambda path: write_csv(shape_frame(result), path),
        "modes.uff": lambda path: write_universal(result, path),
        "report.html": lambda path: write_report(result, path),
    }
    return write_folder(folder, "modes", content, writers)


def load(folder: PathLike, content: dict[str, Any]) -> Findings:
    return _loaded(folder, content, "")


def write_report(result: Findings, path: Path) -> None:
    from ident.modes.report import page

    page.write(result, path)


def write_universal(result: Findings, path: Path) -> None:
    """The geometry and the oscillations, numbered as in the result's table."""
    geometry = with_every_channel(result.geometry, result.channels)
    modes = [
        (number, pole_of(mode), motion_of(mode, result, geometry))
        for number, mode in enumerate(result.modes, 1)
        if mode.kind == "complex" and not mode.background
    ]
    universal.write_modes(path, geometry, modes)


def _stored(result: Findings, prefix: str) -> tuple[dict[str, Any], Writers]:
    """What `_loaded` needs. Each set-up's files have a prefix, and its content is nested."""
    numbers = vars(result.model).items()
    model = {name: array_to_json(value) for name, value in numbers if name != "excitation"}
    content: dict[str, Any] = result.to_dict() | {"model": model, "command": result.command}
    if result.projection:
        content["projection"] = asdict(result.projection)
    if result.geometry:
        content["geometry"] = result.geometry.to_dict()
    writers: Writers = {f"{prefix}shape_errors.npz": lambda path: _write_shape_errors(result, path)}
    if not result.setups:
        writers[f"{prefix}record.npz"] = lambda path: write_samples(result.record, path)
    if excitation := result.model.excitation:
        writers[f"{prefix}excitation.npz"] = lambda path: np.savez(path, **vars(excitation))
    if inputs := result.inputs:
        writers[f"{prefix}inputs.npz"] = lambda path: write_samples(inputs, path)
    if draws := result.draws:
        writers[f"{prefix}posterior.nc"] = lambda path: write_draws(draws, path)
    for i, (name, setup) in enumerate(result.setups.items()):
        own, more = _stored(setup, f"setup{i + 1}_")
        content["setups"][i] = {"name": name} | own
        writers |= more
    return content, writers


def _loaded(folder: PathLike, content: dict[str, Any], prefix: str) -> Findings:
    def path_of(name: str) -> Path:
        return verified(folder, content, prefix + name)

    setups = {
        own["name"]: _loaded(folder, own | {"files": content["files"]}, f"setup{i + 1}_")
        for i, own in enumerate(content.get("setups", ()))
    }
    modes = [Mode.from_dict(mode) for mode in content["modes"]]
    if f"{prefix}shape_errors.npz" in content["files"]:
        with np.load(path_of("shape_errors.npz"), allow_pickle=False) as errors:
            modes = [replace(x, shape_error=errors.get(str(i))) for i, x in enumerate(modes)]
    sampling, draws = read_sampling(folder, content, f"{prefix}posterior.nc")
    model = {name: array_from_json(value) for name, value in content["model"].items()}
    if f"{prefix}excitation.npz" in content["files"]:
        with np.load(path_of("excitation.npz"), allow_pickle=False) as stored:
            model["excitation"] = Excitation(**stored)
    first = next(iter(setups.values()), None)
    return Findings(
        modes=tuple(modes),
        candidates=tuple(
            Candidate(**x | {"probability_by_width": _by_number(x["probability_by_width"])})
            for x in content["candidates"]
        ),
        log_likelihood=content["best"]["log_likelihood"],
        model=ModalModel(**model),
        record=first.record if first else read_samples(path_of("record.npz")),
        channels=tuple(content["channels"]),
        band=content["band_hz"] and tuple(content["band_hz"]),
        checks=tuple(Check(**check) for check in content["checks"]),
        warnings=tuple(content["warnings"]),
        sampling=sampling,
        draws=draws,
        command=content["command"],
        inputs=read_samples(path_of("inputs.npz")) if content.get("inputs") else None,
        robust=content.get("robust", False),
        projection=_projection(**content["projection"]) if "projection" in content else None,
        units=tuple(content.get("units", ())),
        geometry=Geometry.from_dict(content["geometry"]) if "geometry" in content else None,
        setups=setups,
    )


def _write_shape_errors(result: Findings, path: Path) -> None:
    errors: dict[str, Any] = {str(i): mode.shape_error for i, mode in enumerate(result.modes)}
    np.savez(path, **{name: error for name, error in errors.items() if error is not None})


def _projection(names: list[str], units: list[str], mean: Any, weights: Any) -> Projection:
    return Projection(tuple(names), tuple(units), array_from_json(mean), array_from_json(weights))


def _by_number(table: dict[str, float]) -> dict[float, float]:
    return {float(key): value for key, value in table.items()}
