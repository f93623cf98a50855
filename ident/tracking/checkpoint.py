"""Checkpoints: a zip of NumPy arrays, with a JSON tree that says how they fit together.

Only the classes listed here are ever made from one. Their attributes are the format: renaming one
needs a new `FORMAT` and a migration. Regrouping them does not: see `_PARTS`.
"""

import json
import os
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.files import replacing
from ident.modes.channels import Components
from ident.modes.likelihood.observations import Units
from ident.modes.model.coordinates import Chart
from ident.modes.model.parameters import Inputs, Structure
from ident.modes.model.priors import Scales
from ident.modes.model.system import Layout
from ident.modes.search.counts import Limits
from ident.tracking.alarms import Watch
from ident.tracking.candidates.follower import Follower
from ident.tracking.candidates.identities import Identities
from ident.tracking.candidates.rivals import Rivals
from ident.tracking.monitor import Monitor
from ident.tracking.pipeline import Pipeline
from ident.tracking.settings import Settings
from ident.tracking.snapshot import Alarm
from ident.tracking.stream.decimation import Narrowing
from ident.tracking.stream.intake import Cleaner, Queue
from ident.tracking.stream.series import Series
from ident.tracking.stream.timing import Pace

FORMAT = 1
_CLASSES: list[Any] = [
    *(Alarm, Chart, Cleaner, Components, Follower, Identities, Inputs, Layout, Limits),
    *(Monitor, Narrowing, Queue, Rivals, Scales, Settings, Structure, Units),
]
_PARTS: dict[type, dict[str, Any]] = {Monitor: {"pace": Pace, "series": Series, "watch": Watch}}
"""Attributes whose own attributes are stored as if they were their owner's."""


def write(path: str | os.PathLike[str], state: Pipeline) -> None:
    """Replace `path` atomically, unless it is a file of another kind."""
    if Path(path).exists():
        _tree(path)
    arrays: dict[str, list[Array]] = {}
    tree = {"format": FORMAT, "kind": "track", "state": _packed(vars(state), arrays)}
    pooled: dict[str, Any] = {kind: np.concatenate(parts) for kind, parts in arrays.items()}
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, tree=np.frombuffer(json.dumps(tree).encode(), np.uint8), **pooled)
        file.flush()
        os.fsync(file.fileno())


def read(path: str | os.PathLike[str]) -> Pipeline:
    """The state that `write` saved."""
    tree = _tree(path)
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = {name: stored[name] for name in stored if name != "tree"}
        return Pipeline(**_unpacked(tree["state"], arrays))
    except (KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"the checkpoint {path} is damaged: {error!r}") from None


def _tree(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        # Given a name, NumPy leaves a damaged zip open, and Windows cannot then delete it.
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as stored:
            tree = json.loads(stored["tree"].tobytes())
        version, _ = tree["format"], tree["state"]
    except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile):
        raise InputError(
            f"{path} is not a checkpoint of ident track; choose another path"
        ) from None
    if version != FORMAT:
        raise InputError(
            f"{path} has format {version}, and this version of ident reads format {FORMAT}; "
            "upgrade ident"
        )
    return tree


def _packed(
    value: Any, arrays: dict[str, list[Array]], offsets: dict[str, int] | None = None
) -> Any:
    """Arrays go into one pool for each type, and the tree keeps where each begins."""
    offsets = {} if offsets is None else offsets

    def each(items: Any) -> list[Any]:
        return [_packed(item, arrays, offsets) for item in items]

    if isinstance(value, np.ndarray):
        kind = value.dtype.name
        arrays.setdefault(kind, []).append(value.ravel())
        offsets[kind] = offsets.get(kind, 0) + value.size
        return {"array": [kind, offsets[kind] - value.size, value.shape]}
    if type(value) in _CLASSES:
        content = value._asdict() if hasattr(value, "_asdict") else dict(vars(value))
        for name in _PARTS.get(type(value), ()):
            content |= vars(content.pop(name))
        return {"class": [type(value).__name__, _packed(content, arrays, offsets)]}
    if isinstance(value, dict):
        return {"dict": dict(zip(value, each(value.values()), strict=True))}
    if isinstance(value, tuple):
        return {"tuple": each(value)}
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, np.generic):
        return value.item()
    return each(value) if isinstance(value, list) else value


def _unpacked(node: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(node, list):
        return [_unpacked(item, arrays) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    if tag == "array":
        kind, first, shape = content
        return arrays[kind][first : first + int(np.prod(shape))].reshape(shape).copy()
    if tag == "dict":
        return {key: _unpacked(item, arrays) for key, item in content.items()}
    if tag == "tuple":
        return tuple(_unpacked(content, arrays))
    if tag == "complex":
        return complex(*content)
    chosen = {each.__name__: each for each in _CLASSES}[content[0]]
    attributes = _unpacked(content[1], arrays)
    if issubclass(chosen, tuple):
        return chosen(**attributes)
    for name, part in _PARTS.get(chosen, {}).items():
        own = [x.name for x in fields(part) if x.name in attributes]
        attributes[name] = part(**{x: attributes.pop(x) for x in own})
    made = object.__new__(chosen)
    vars(made).update(attributes)
    return made
