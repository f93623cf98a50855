"""Result folders: written whole before anything is replaced, and never over someone else's files.

`result.json` names the kind of result, its format version, and each other file with its digest.
"""

import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from ident.errors import InputError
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
    ours = _our_files(folder)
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
    folder.parent.mkdir(parents=True, exist_ok=True)
    existed = folder.exists()
    with tempfile.TemporaryDirectory(".partial", ".", folder if existed else folder.parent) as work:
        staged = Path(work, "result")
        staged.mkdir()
        for name, write in writers.items():
            write(staged / name)
        files = {name: _digest(staged / name) for name in writers}
        whole = {"format": FORMAT, "kind": kind, **content, "ident": __version__, "files": files}
        (staged / RESULT).write_text(strict_json(whole, indent=1) + "\n", encoding="utf-8")
        if not existed:
            try:
                staged.rename(folder)
                return folder
            except OSError:  # another run has just made it
                check_folder(folder, kind, writers)
        ours = _our_files(folder)
        stale = ours - {RESULT, *writers}
        # New files are claimed before they arrive, or a kill would leave them looking foreign.
        for name in (*writers, RESULT) if ours.issuperset(writers) else (RESULT, *writers):
            (staged / name).replace(folder / name)
    for name in stale:
        (folder / name).unlink(missing_ok=True)
    return folder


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


def _our_files(folder: Path) -> set[str]:
    try:
        names = read_folder(folder)["files"]
    except (InputError, OSError):
        return set()
    return {RESULT, *(name for name in names if Path(name).name == name)}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
