"""Checkpoints: a zip of NumPy arrays, with a JSON tree that says how they fit together.

Only the dataclasses in `_CLASSES` are ever made from one. The names there and the names of their
fields are the format. A field may be added if it has a default; renaming or removing one needs a
new `FORMAT` and a migration. Followers are stored as `candidates.stored` says.
"""

import json
import os
import zipfile
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.files import replacing
from ident.inference.workers import one_thread
from ident.modes.channels import Components
from ident.modes.likelihood.observations import Units
from ident.tracking.alarms import Watch
from ident.tracking.candidates import stored
from ident.tracking.candidates.identities import Identities
from ident.tracking.candidates.rivals import Rivals
from ident.tracking.disturbances.damping import Readings
from ident.tracking.disturbances.forcing import Forcing
from ident.tracking.disturbances.harmonics import Wave
from ident.tracking.following import Following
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
    "Following": Following,
    "Forcing": Forcing,
    "Identities": Identities,
    "Monitor": Monitor,
    "Narrowing": Decimator,
    "Queue": Queue,
    "Readings": Readings,
    "Schedule": Schedule,
    "Series": Series,
    "Settings": Settings,
    "Units": Units,
    "Watch": Watch,
    "Wave": Wave,
}
_NAMES = {cls: name for name, cls in _CLASSES.items()}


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
        classes = _CLASSES | ({"Monitor": _monitor_of_format_1} if tree["format"] == 1 else {})
        state = Pipeline(**_unpacked(tree["state"], arrays, classes))
        if following := state.monitor.following:
            following.rivals = _revived(following, following.rivals, state.settings)
    except (LookupError, TypeError, ValueError, AttributeError, zipfile.BadZipFile) as error:
        raise InputError(f"the checkpoint {path} is damaged: {error!r}") from None
    return state


def _revived(following: Following, plain: Any, settings: Settings) -> Rivals:
    rivals = Rivals(settings.limits(), plain["memory"], plain["unaliased"])
    recent = following.recent[0], following.recent[1][:, following.live]
    revived = partial(
        stored.revived, recent=recent, memory=rivals.memory, unaliased=rivals.unaliased
    )
    with one_thread():
        followers = [found for each in plain["followers"] if (found := revived(each))]
        calm = plain.get("calm") and revived(plain["calm"])
    return replace(rivals, followers=followers, calm=calm)


def _monitor_of_format_1(rivals: Any, recent: Any, reviewed: float, **rest: Any) -> Monitor:
    """Format 1 has the fields of the monitor's parts side by side with its own."""

    def gathered(part: Any) -> Any:
        return part(**{x.name: rest.pop(x.name) for x in fields(part) if x.name in rest})

    schedule, series, watch = gathered(Schedule), gathered(Series), gathered(Watch)
    sinusoids_hz = rest.pop("sinusoids_hz", ())
    monitor = Monitor(schedule=schedule, series=series, **rest)
    if rivals is None:
        return replace(monitor, first=recent)
    step = (series.narrowing or schedule).step
    samples = recent or (np.empty(0), np.empty((0, len(series.live))))
    following = Following(rivals, samples, series.live, step, reviewed, watch)
    following.sinusoids_hz = sinusoids_hz
    return replace(monitor, following=following, new_clock=recent is None)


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
        value = {
            "memory": value.memory,
            "unaliased": value.unaliased,
            "followers": [stored.plain(x) for x in value.followers],
            "calm": value.calm and stored.plain(value.calm),
        }
    if type(value) in _NAMES:
        content = {x.name: getattr(value, x.name) for x in fields(value)}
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


def _unpacked(node: Any, arrays: dict[str, Array], classes: dict[str, Any]) -> Any:
    if isinstance(node, list):
        return [_unpacked(item, arrays, classes) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    if tag == "array":
        kind, first, shape = content
        return arrays[kind][first : first + int(np.prod(shape))].reshape(shape).copy()
    if tag == "dict":
        return {key: _unpacked(item, arrays, classes) for key, item in content.items()}
    if tag == "tuple":
        return tuple(_unpacked(content, arrays, classes))
    if tag == "complex":
        return complex(*content)
    # Format 1 also names the classes inside followers, which are read as plain numbers.
    return classes.get(content[0], dict)(**_unpacked(content[1], arrays, classes))
