"""Opening a saved result of any kind."""

from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from ident.errors import InputError
from ident.report.folder import RESULT, PathLike, read_folder

KINDS = [
    "modes",
    "track",
    "scan",
    "fit",
    "tune",
]
"""Each has a module `KIND_folder` with `load(folder, content)` and `write_report(result, path)`."""


def load_result(folder: PathLike) -> Any:
    """The result that `--out` or `save()` wrote to `folder`, ready to use."""
    content = read_folder(folder)
    try:
        return _module(folder, content).load(folder, content)
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{Path(folder, RESULT)} is damaged: {error!r}") from None


def redraw_report(folder: PathLike) -> Path:
    """Write `report.html` again from the result saved in `folder`, and return its path."""
    path = Path(folder, "report.html")
    _module(folder, read_folder(folder)).write_report(load_result(folder), path)
    return path


def _module(folder: PathLike, content: dict[str, Any]) -> ModuleType:
    if content["kind"] not in KINDS:
        raise InputError(
            f"{folder} holds a result of kind {content['kind']!r}, which cannot be loaded"
        )
    return import_module(f"ident.report.{content['kind']}_folder")
