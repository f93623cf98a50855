"""Result folders: written whole before anything is replaced, and never over someone else's files.

`result.json` names the kind of result, its format version, and each other file with its digest. A
file whose digest has changed was edited by the user, and is set aside rather than overwritten.
"""

import hashlib
import json
import os
import tempfile
import warnings
from collections.abc import Callable, Collection, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from ident.errors import InputError
from ident.files import EditedFileWarning, replacing, saving
from ident.text import strict_json
from ident.version import __version__

FORMAT = 1
RESULT = "result.json"
PathLike = str | os.PathLike[str]


def check_folder(folder: PathLike, kind: str, names: Collection[str]) -> None:
    """Raise, before the work is done, if these files could not be saved there."""
    folder = Path(folder)
    nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not nearest.is_dir():
        raise InputError(f"cannot save in {folder}: {nearest} is a file, not a folder")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"cannot save in {folder}: {nearest} is read-only")
    ours = saved_files(folder)
    if ours and (held := read_folder(folder)["kind"]) != kind:
        raise InputError(f"{folder} holds a result of `ident {held}`; choose another folder")
    if clashes := [x for x in (RESULT, *names) if os.path.lexists(folder / x) and x not in ours]:
        raise InputError(
            f"{folder} already holds {', '.join(clashes)}, which ident did not write; "
            "choose another folder"
        )


def write_folder(
    folder: PathLike,
    kind: str,
    content: Mapping[str, Any],
    writers: Mapping[str, Callable[[Path], object]],
) -> Path:
    """Save `content` as result.json, beside one file from each writer."""
    folder = Path(folder)
    check_folder(folder, kind, writers)
    existed = folder.exists()
    with saving(folder):
        folder.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(".partial", ".", folder if existed else folder.parent)
        staged = Path(scratch.name, "result")
        staged.mkdir()
    with scratch:
        for name, write in writers.items():
            with saving(folder / name):
                write(staged / name)
        files = {name: _digest(staged / name) for name in writers}
        whole = {"format": FORMAT, "kind": kind, **content, "ident": __version__}
        whole = json.loads(strict_json(whole))
        with saving(folder / RESULT):
            _write_result(staged / RESULT, whole | {"digest": _own_digest(whole), "files": files})
        if not existed:
            try:
                staged.rename(folder)
                return folder
            except OSError:  # another run has just made it
                check_folder(folder, kind, writers)
        _move_in(staged, folder, writers)
    return folder


def replace_file(folder: PathLike, name: str, write: Callable[[Path], object]) -> Path:
    """Write one of a saved result's files again, and return its path."""
    path, content = Path(folder, name), read_folder(folder)
    with replacing(path) as scratch:
        write(scratch)
        digest = _digest(scratch)
        if path.exists() and _digest(path) not in (digest, content["files"].get(name)):
            _set_aside(path)
    if content["files"].get(name) != digest:
        with replacing(Path(folder, RESULT)) as scratch:
            _write_result(scratch, content | {"files": content["files"] | {name: digest}})
    return path


def read_folder(folder: PathLike) -> dict[str, Any]:
    """The content of result.json."""
    path = Path(folder, RESULT)
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} holds no {RESULT}; give a folder written by --out") from None
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    if not isinstance(content, dict) or not {"format", "kind", "ident", "files"} <= content.keys():
        raise InputError(f"{path} is not a result of ident")
    if not isinstance(content["files"], dict):
        raise InputError(f"{path} is damaged: it does not list its files")
    if content["format"] != FORMAT:
        raise InputError(
            f"{path} has format {content['format']}, and this version of ident reads format "
            f"{FORMAT}; upgrade ident"
        )
    return content


def verified(folder: PathLike, content: Mapping[str, Any], name: str) -> Path:
    """The path of one of the result's files, if it is still the one that was saved."""
    path = Path(folder, name)
    if not path.is_file() or _digest(path) != content["files"].get(name):
        raise InputError(f"{path} is missing, or is not the file that was saved with {RESULT}")
    return path


def saved_files(folder: Path) -> set[str]:
    """The names of the files of the result in `folder`; none if it holds no result."""
    try:
        names = read_folder(folder)["files"]
    except (InputError, OSError):
        return set()
    return {RESULT, *(name for name in names if Path(name).name == name)}


def _move_in(staged: Path, folder: Path, names: Collection[str]) -> None:
    """Replace the result in `folder`, if there is one, by the staged one."""
    ours = saved_files(folder)
    for name in _edited(folder, ours):
        _set_aside(folder / name)
    # New files are claimed before they arrive, or a kill would leave them looking foreign.
    for name in (*names, RESULT) if ours.issuperset(names) else (RESULT, *names):
        with saving(folder / name):
            (staged / name).replace(folder / name)
    for name in ours - {RESULT, *names}:
        (folder / name).unlink(missing_ok=True)


def _edited(folder: Path, names: set[str]) -> list[str]:
    """Those of a result's files that have changed. Version 0.1.0 kept no digest of result.json."""
    if not names:
        return []
    content = read_folder(folder)
    present = sorted(name for name in names - {RESULT} if (folder / name).exists())
    changed = [
        x for x in present if (folder / x).is_dir() or _digest(folder / x) != content["files"][x]
    ]
    return changed + [RESULT] * (content.get("digest") not in (None, _own_digest(content)))


def _set_aside(path: Path) -> None:
    """Rename modes.csv to modes.edited.csv or, if that is taken, modes.edited-2.csv and so on."""
    marks = (f"edited-{number}" if number > 1 else "edited" for number in count(1))
    names = (path.with_stem(f"{path.stem}.{mark}") for mark in marks)
    aside = next(name for name in names if not os.path.lexists(name))
    if path.name == RESULT:  # until it is replaced, it has to say whose the other files are
        with replacing(aside) as scratch:
            scratch.write_bytes(path.read_bytes())
    else:
        path.rename(aside)
    message = f"{path} was changed after it was saved, so it is kept as {aside.name}."
    warnings.warn(message, EditedFileWarning, stacklevel=2)


def _write_result(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(strict_json(content, indent=1) + "\n", encoding="utf-8")


def _own_digest(content: Mapping[str, Any]) -> str:
    """Of the content of result.json, less its digests."""
    rest = {key: value for key, value in content.items() if key not in ("digest", "files")}
    return hashlib.sha256(json.dumps(rest).encode()).hexdigest()


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
