"""Opening a saved result of any kind."""

from dataclasses import fields
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from ident.display.folder import RESULT, PathLike, read_folder, replace_file
from ident.errors import InputError

KINDS = {
    "modes": ("modes.report.folder", "ModesResult"),
    "track": ("tracking.folder", "TrackResult"),
    "scan": ("scan.folder", "ScanResult"),
    "fit": ("fitting.report.folder", "FitResult"),
    "tune": ("tuning.folder", "TuneResult"),
}
"""For each kind, the module with `load` and `write_report`, and the public class of its result."""


def load_result(folder: PathLike) -> Any:
    """The result that `--out` or `save()` wrote to `folder`, ready to use.

    Args:
        folder: Holds a `result.json`, written by this or any earlier release.

    Returns:
        A `ModesResult`, `TrackResult`, `ScanResult`, `FitResult` or `TuneResult`.

    Example:
        ```python
        ident.find_modes("data/three_pmus.csv", real=1, complex=2).save("result")
        print(ident.load_result("result").to_frame())
        ```
    """
    content = read_folder(folder)
    try:
        findings = _module(folder, content).load(folder, content)
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{Path(folder, RESULT)} is damaged: {error!r}") from None
    result = getattr(import_module("ident"), KINDS[content["kind"]][1])
    return result(**{each.name: getattr(findings, each.name) for each in fields(findings)})


def redraw_report(folder: PathLike) -> Path:
    """Write `report.html` again from the result saved in `folder`, and return its path."""
    result, module = load_result(folder), _module(folder, read_folder(folder))
    return replace_file(folder, "report.html", lambda path: module.write_report(result, path))


def _module(folder: PathLike, content: dict[str, Any]) -> ModuleType:
    if content["kind"] not in KINDS:
        raise InputError(
            f"{folder} holds a result of kind {content['kind']!r}, which cannot be loaded"
        )
    return import_module(f"ident.{KINDS[content['kind']][0]}")
