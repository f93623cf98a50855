"""Which records a scan covers, and how a changed one is noticed."""

import glob
import hashlib
import os
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

from ident.display.folder import saved_files
from ident.errors import InputError
from ident.files import companions
from ident.records import Record
from ident.records.sources import source_name
from ident.scan.checkpoint import PROGRESS
from ident.text import printable, unique


def named_sources(given: Any, checkpoint: Path | None) -> dict[str, Any]:
    """Each record once, by name. Folders and patterns are expanded, less what ident wrote there."""
    own = cache(partial(_own_files, checkpoint=checkpoint))
    found: dict[Any, Any] = {}
    for item in given if isinstance(given, list | tuple | Iterator) else [given]:
        if isinstance(item, str | os.PathLike) and item != "-":
            for path in _expanded(Path(item)):
                if path == Path(item) or path.name not in own(path.parent):
                    found.setdefault(Path(os.path.realpath(path)), path)
        else:
            found[len(found)] = item
    pairs = {x.with_suffix("") for x in found if _suffix(x) == ".cfg"}
    kept = [found[x] for x in found if not (_suffix(x) == ".dat" and x.with_suffix("") in pairs)]
    if not kept:
        raise InputError("there are no files to scan.")
    names = (x.source if isinstance(x, Record) else source_name(x) for x in kept)
    return dict(zip(unique(map(plain, names)), kept, strict=True))


def fingerprint(source: Any) -> str | None:
    """A digest of a file's content; None for anything else, which is then read every time."""
    if not isinstance(source, Path):
        return None
    digest = hashlib.sha256("".join(source.suffixes[-2:]).encode(errors="replace"))
    try:
        if not source.is_file():
            return None
        for path in (source, *filter(Path.is_file, companions(source))):
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    except OSError:
        return None
    return digest.hexdigest()


def plain(text: str) -> str:
    """`text` without control characters, or the undecodable bytes that a file's name may hold."""
    return printable(text.encode(errors="replace").decode())


def _suffix(key: Any) -> str:
    return key.suffix.lower() if isinstance(key, Path) else ""


def _own_files(folder: Path, checkpoint: Path | None) -> set[str]:
    """The names in `folder` of a scan's progress, and of the files that a saved result lists."""
    progress = {PROGRESS}
    if checkpoint and os.path.realpath(checkpoint.parent) == os.path.realpath(folder):
        progress.add(checkpoint.name)
    return progress | {f"{name}-journal" for name in progress} | saved_files(folder)


def _expanded(path: Path) -> Iterator[Path]:
    """The files in a folder or pattern. What cannot be expanded stays, to fail with its reason."""
    if os.path.isdir(path):  # noqa: PTH112  (Path.is_dir raises where it may not look)
        try:
            entries = sorted(x for x in path.iterdir() if not x.name.startswith("."))
        except OSError:
            yield path
            return
        for entry in entries:
            if not (entry.is_symlink() and entry.is_dir()):
                yield from _expanded(entry)
    elif os.path.lexists(path):
        yield path
    elif matches := sorted(glob.glob(str(path), recursive=True)):  # noqa: PTH207
        for match in matches:
            yield from _expanded(Path(match))
    else:
        yield path
