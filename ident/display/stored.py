"""Records, draws and arrays inside saved results. Nothing is pickled."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ident.display.folder import PathLike, verified
from ident.inference.draws import Draws, read_draws
from ident.records import Record

if TYPE_CHECKING:
    from ident.inference.sampling import SamplingReport

_DESCRIPTION = ("names", "units", "warnings", "origin", "source")


def write_samples(record: Record, path: Path) -> None:
    description = json.dumps({name: getattr(record, name) for name in _DESCRIPTION})
    np.savez(path, time=record.time, values=record.values, description=description)


def read_samples(path: Path) -> Record:
    with np.load(path, allow_pickle=False) as stored:
        return Record(stored["time"], stored["values"], **json.loads(str(stored["description"])))


def read_sampling(
    folder: PathLike, content: dict[str, Any], name: str = "posterior.nc"
) -> "tuple[SamplingReport | None, Draws | None]":
    """How a result's sampling went, and its draws. Both are None if it was not sampled."""
    if not content["sampling"]:
        return None, None
    from ident.inference.sampling import SamplingReport

    report = SamplingReport(**content["sampling"])
    return report, read_draws(verified(folder, content, name))


def array_to_json(value: Any) -> Any:
    """Nested lists; for complex numbers, {"real": ..., "imag": ...}."""
    array = np.asarray(value)
    if np.iscomplexobj(array):
        return {"real": array.real.tolist(), "imag": array.imag.tolist()}
    return array.tolist()


def array_from_json(value: Any) -> Any:
    if isinstance(value, dict):
        return np.array(value["real"]) + 1j * np.array(value["imag"])
    return np.array(value) if isinstance(value, list) else value
