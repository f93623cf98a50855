"""Opening whatever was given: unpacking it, and handing it to the format that recognises it."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

from ident.errors import InputError
from ident.records.formats import FORMATS
from ident.records.formats.file import File
from ident.records.limits import check_bytes
from ident.records.names import positions
from ident.records.options import Options
from ident.records.table import Table
from ident.records.tabulate.arrays import array_table, variables_table
from ident.records.tabulate.datasets import dataset_table
from ident.records.tabulate.frames import frame_table, is_frame
from ident.records.text.delimited import text_table
from ident.text import listing

_PACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}


def source_name(source: Any) -> str:
    """What messages call a source."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "stream")) if hasattr(source, "read") else "data"


def open_table(source: Any, options: Options) -> Table:
    """The table in any source that `read_record` takes, other than a Record."""
    if isinstance(source, str) and source == "-":
        source = sys.stdin.buffer
    if isinstance(source, str | os.PathLike):
        return _file_table(_on_disk(Path(source)), options)
    if hasattr(type(source), "dims") and hasattr(source, "coords"):
        return dataset_table(source, options)
    if is_frame(source):
        return frame_table(source, options)
    if hasattr(source, "read"):
        if isinstance(source.read(0), str):  # whoever opened it has chosen its encoding
            options = replace(options, encoding=None)
        return _file_table(File(_read(source)), options)
    if isinstance(source, Mapping):
        return variables_table(source, options)
    return array_table(source, options)


def format_of(file: File) -> str | None:
    """The name of the format that recognises `file`; None for delimited text or an archive."""
    return next((name for name, module in FORMATS.items() if module.recognise(file)), None)


def _file_table(file: File, options: Options) -> Table:
    for _ in range(3):
        with _reading("zip or Excel" if file.data.startswith(b"PK") else "compressed"):
            kind = format_of(file)
            inner = None if kind else _unpacked(file, options)
        if kind:
            with _reading(kind):
                return FORMATS[kind].read(file, options)
        if inner is None:
            return text_table(file.data, options)
        file = inner
    raise InputError("it is packed more than twice over.")


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """Libraries report a damaged file with every kind of exception; all mean the same here."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(
            f"reading {kind} files needs a library: pip install {error.name}"
        ) from None
    except Exception as error:
        raise InputError(f"it is not a readable {kind} file ({str(error)[:200]}).") from None


def _on_disk(path: Path) -> File:
    def beside(suffix: str) -> bytes | None:
        name = _namesake(path.name, suffix, (other.name for other in path.parent.iterdir()))
        return _on_disk(path.with_name(name)).data if name else None

    if path.is_dir():
        raise InputError("it is a folder, not a file.")
    try:
        check_bytes(path.stat().st_size)
        with path.open("rb") as stream:
            return File(_read(stream), path.name, beside)
    except OSError as error:
        raise InputError(f"{error.strerror or error}.") from None


def _namesake(name: str, suffix: str, names: Iterable[str]) -> str | None:
    """The one of `names` that is `name` with another suffix, in the same case or else in any."""
    stem = name.rpartition(".")[0]
    found = [other for other in names if other.casefold() == (stem + suffix).casefold()]
    return min(found, key=lambda other: (not other.startswith(stem), other), default=None)


def _read(stream: Any) -> bytes:
    held = io.BytesIO()
    try:
        while block := stream.read(1 << 22):
            held.write(block.encode() if isinstance(block, str) else block)
            check_bytes(held.tell())
    except UnicodeError:
        raise InputError(
            "it is not in the encoding it was opened with. Give its path, or open it as binary."
        ) from None
    return held.getvalue()


def _unpacked(file: File, options: Options) -> File | None:
    """The file inside a compressed file or a zip archive; None if `file` is neither."""
    for magic, unpack in _PACKERS.items():
        if file.data.startswith(magic):
            return File(_read(unpack(io.BytesIO(file.data))), PurePath(file.name).stem)
    if not file.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    archive, names = zipfile.ZipFile(io.BytesIO(file.data)), file.members
    lowered = {name.lower() for name in names}
    records = [name for name in names if not _is_companion(name.lower(), lowered)] or names
    if len(records) > 1 and options.sheet is not None:
        records = [records[positions(options.sheet, records, (), "--sheet")[0]]]
    if len(records) != 1:
        advice = f"{listing(records)}. Pick one with --sheet" if records else "no file"
        raise InputError(f"the archive holds {advice}.")

    def beside(suffix: str) -> bytes | None:
        name = _namesake(records[0], suffix, names)
        return _read(archive.open(name)) if name else None

    return File(_read(archive.open(records[0])), records[0], beside)


def _is_companion(name: str, others: set[str]) -> bool:
    """Whether an archive member only accompanies a record."""
    stem, _, suffix = name.rpartition(".")
    if suffix in ("dat", "hdr", "inf") and f"{stem}.cfg" in others:
        return True
    extras = ("readme", "licen", "thumbs.db", "desktop.ini")
    return suffix in ("md", "pdf") or PurePath(name).name.startswith(extras)
