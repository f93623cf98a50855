"""Checkpoints: a zip of NumPy arrays, with a JSON tree that says how they fit together.

Only the dataclasses in `_CLASSES` are ever made from one. The names there and the names of their
fields are the format. A field may be added if it has a default; renaming or removing one needs a
new `FORMAT` and a migration. Format 1 differs from format 2 only in how followers are stored,
which `candidates.stored` deals with.
"""

import json
import os
import zipfile
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.files import replacing
from ident.modes.channels import Components
from ident.modes.likelihood.observations import Units
from ident.tracking.alarms import Watch
from ident.tracking.candidates import stored
from ident.tracking.candidates.identities import Identities
from ident.tracking.candidates.rivals import Rivals
from ident.tracking.monitor import Monitor
from ident.tracking.pipeline import Pipeline
from ident.tracking.settings import Settings
from ident.tracking.snapshot import Alarm
from ident.tracking.stream.decimation import Decimator
from ident.tracking.stream.intake import Cleaner, Queue
from ident.tracking.stream.schedule import Schedule
from ident.tracking.stream.series import Series

FORMAT = 2
_CLASSES: dict[str, Any] = {
    "Alarm": Alarm,
    "Cleaner": Cleaner,
    "Components": Components,
    "Identities": Identities,
    "Monitor": Monitor,
    "Narrowing": Decimator,
    "Queue": Queue,
    "Settings": Settings,
    "Units": Units,
}
_NAMES = {cls: name for name, cls in _CLASSES.items()}
_PARTS: dict[type, dict[str, Any]] = {
    Monitor: {"schedule": Schedule, "series": Series, "watch": Watch}
}
"""Fields whose own fields are stored as if they were their owner's."""


def write(path: str | os.PathLike[str], state: Pipeline) -> None:
    """Replace `path` atomically, unless it is a file of another kind."""
    if Path(path).exists():
        _tree(path)
    pools = _Pools()
    tree = {"format": FORMAT, "kind": "track", "state": _packed(vars(state), pools)}
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, tree=np.frombuffer(json.dumps(tree).encode(), np.uint8), **pools.joined())
        file.flush()
        os.fsync(file.fileno())


def read(path: str | os.PathLike[str]) -> Pipeline:
    """The state that `write` saved, in this version or an earlier one."""
    tree = _tree(path)
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive if name != "tree"}
        state = Pipeline(**_unpacked(tree["state"], arrays))
        if state.monitor.rivals is not None:
            state.monitor.rivals = _revived(state.monitor, state.monitor.rivals)
    except (LookupError, TypeError, ValueError, AttributeError, zipfile.BadZipFile) as error:
        raise InputError(f"the checkpoint {path} is damaged: {error!r}") from None
    return state


def _revived(monitor: Monitor, plain: Any) -> Rivals:
    rivals = Rivals(monitor.settings.limits(), plain["memory"], plain["unaliased"])
    recent = monitor.recent and (monitor.recent[0], monitor.recent[1][:, monitor.series.live])
    found = (stored.revived(x, recent, rivals.memory, rivals.unaliased) for x in plain["followers"])
    return replace(rivals, followers=[each for each in found if each])


def _tree(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        # Given a name, NumPy leaves a damaged zip open, and Windows cannot then delete it.
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            tree = json.loads(archive["tree"].tobytes())
        version, _ = tree["format"], tree["state"]
    except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile):
        raise InputError(
            f"{path} is not a checkpoint of ident track; choose another path"
        ) from None
    if version not in range(1, FORMAT + 1):
        raise InputError(
            f"{path} has format {version}, and this version of ident reads up to format {FORMAT}; "
            "upgrade ident"
        )
    return tree


class _Pools:
    """Arrays end to end, in one pool for each type."""

    def __init__(self) -> None:
        self._parts: dict[str, list[Array]] = {}
        self._sizes: dict[str, int] = {}

    def add(self, array: Array) -> list[Any]:
        """The array's pool, where it begins there, and its shape."""
        kind = array.dtype.name
        first = self._sizes.get(kind, 0)
        self._parts.setdefault(kind, []).append(array.ravel())
        self._sizes[kind] = first + array.size
        return [kind, first, array.shape]

    def joined(self) -> dict[str, Any]:
        return {kind: np.concatenate(parts) for kind, parts in self._parts.items()}


def _packed(value: Any, pools: _Pools) -> Any:
    def each(items: Any) -> list[Any]:
        return [_packed(item, pools) for item in items]

    if isinstance(value, np.ndarray):
        return {"array": pools.add(value)}
    if isinstance(value, Rivals):
        followers = [stored.plain(x) for x in value.followers]
        value = {"memory": value.memory, "unaliased": value.unaliased, "followers": followers}
    if type(value) in _NAMES:
        content = {x.name: getattr(value, x.name) for x in fields(value)}
        for name in _PARTS.get(type(value), ()):
            content |= vars(content.pop(name))
        return {"class": [_NAMES[type(value)], _packed(content, pools)]}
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
    attributes = _unpacked(content[1], arrays)
    chosen = _CLASSES.get(content[0], dict)  # format 1 also names the classes inside followers
    for name, part in _PARTS.get(chosen, {}).items():
        own = [x.name for x in fields(part) if x.name in attributes]
        attributes[name] = part(**{x: attributes.pop(x) for x in own})
    return chosen(**attributes)
