"""`export_c`: a model and a method, or a fitted modal model, as a folder of C."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ident.display.folder import RESULT, PathLike, check_folder, read_folder, write_folder
from ident.errors import InputError
from ident.export.cores import modal_core, state_core
from ident.export.printing import Core, Entry, files, identifier
from ident.filters.method import Method, MethodLike, as_method
from ident.modes.modal_model import ModalModel
from ident.modes.result import ModesResult
from ident.saved import load_result
from ident.sde.model_files import ModelLike, load_model

_TAKEN = r"main|math|stdio|stdlib|string|features|con|prn|aux|nul|(com|lpt)\d"
"""Names that the C files or their headers have, and those that Windows keeps for devices."""


def export_c(
    model: ModelLike | ModesResult | ModalModel,
    folder: PathLike,
    method: MethodLike = "ekf",
    *,
    name: str | None = None,
    case: str | None = None,
    values: Mapping[str, Any] | None = None,
) -> Path:
    """Write a filter as C99: NAME.h, NAME.c and main.c, which `cc *.c -lm` builds.

    Args:
        model: Anything that `load_model` takes. Or a modal model, a result of `find_modes` or its
            folder, whose Kalman filter is exported.
        folder: Where to write the files. It is made if need be.
        method: A Gaussian filter or the observer.
        name: The prefix of every C name; by default `ident_` and the model's name.
        case: One of the model's cases, as for `load_model`.
        values: Changes to the model, likewise.

    Returns:
        The folder's path.

    Example:
        ```python
        import ident

        ident.export_c("battery", "battery_c", case="example")
        ```
    """
    check_folder(folder, "export", ())
    source: Any = model
    saved = isinstance(source, str | Path) and Path(source, RESULT).is_file()
    if saved and read_folder(source)["kind"] == "modes":
        source = load_result(source)
    if isinstance(source, ModesResult | ModalModel):
        if case or values or as_method(method) != Method():
            raise InputError("a modal model has one filter; it takes no --method, --case or --set.")
        core, label = _modal(source), "modes"
    else:
        source = load_model(source, case=case, values=values)
        core, label = state_core(source, as_method(method)), source.name
    name = f"ident_{identifier(label).lower()}" if name is None else name
    if not re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,59}", name) or re.fullmatch(_TAKEN, name.lower()):
        raise InputError(f"--name must be a C identifier of its own, not {name!r}.")
    write = partial(Path.write_text, encoding="ascii", newline="\n")
    writers = {file: partial(write, data=text) for file, text in files(core, name).items()}
    groups = {key: [x.name for x in getattr(core, key)] for key in ("inputs", "outputs", "states")}
    return write_folder(
        folder, "export", {"name": name, **groups, "warnings": core.warnings}, writers
    )


def _modal(source: ModesResult | ModalModel) -> Core:
    if isinstance(source, ModalModel):
        return modal_core(source, [Entry(f"ch{i}") for i in range(len(source.shapes))])
    record = source.record
    if not source.projection and not set(record.names) <= set(source.channels):
        raise InputError(
            "this result was fitted to principal components and does not hold their weights; "
            "run ident modes again."
        )
    core = modal_core(source.model, list(map(Entry, record.names, record.units)), source.projection)
    warnings = []
    if source.projection:
        warnings.append(
            "The model was fitted to principal components. Its filter estimates those, and "
            "only predicts through a sample that lacks any channel."
        )
    if source.band:
        warnings.append(
            "The model was fitted from {:g} to {:g} Hz only. Its filter takes whatever the "
            "channels hold outside that band for part of the modes.".format(*source.band)
        )
    return replace(core, warnings=tuple(warnings))
