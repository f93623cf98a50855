"""Opening whatever was given: unpacking it, and telling its format from its content."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

from ident.errors import InputError
from ident.records.formats import comtrade as comtrade_files
from ident.records.formats import matlab as array_files
from ident.records.formats.workbook import workbook_table
from ident.records.limits import check_bytes
from ident.records.names import positions
from ident.records.options import Options
from ident.records.table import Table
from ident.records.tabulate import arrays as in_memory
from ident.records.text.delimited import text_table
from ident.text import listing

Reader = Callable[[bytes, Options], Table]

_PACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_FORMATS: dict[bytes, tuple[str, Reader]] = {
    b"\x93NUMPY": ("NumPy", array_files.npy_table),
    b"MATLAB 7.3": ("MATLAB", array_files.hdf5_table),
    b"MATLAB 5": ("MATLAB", array_files.mat_table),
    b"\x89HDF": ("HDF5", array_files.hdf5_table),
    b"PAR1\x15": ("Parquet", array_files.parquet_table),
    b"\xd0\xcf\x11\xe0": ("Excel", workbook_table),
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
        return _file_table(Path(source), options)
    if hasattr(source, "iloc"):
        return in_memory.frame_table(source, options)
    if hasattr(source, "read"):
        if isinstance(source.read(0), str):  # whoever opened it has chosen its encoding
            options = replace(options, encoding=None)
        return _bytes_table(_read(source), "", options)
    if isinstance(source, Mapping):
        return in_memory.variables_table(source, options)
    return in_memory.array_table(source, options)


def _file_table(path: Path, options: Options) -> Table:
    if path.is_dir():
        raise InputError("it is a folder, not a file.")
    try:
        data = _content(path)
        if path.suffix.lower() == ".cfg":
            if not (dat := _beside(path, ".dat")):
                raise InputError(f"its COMTRADE data file {path.stem}.dat is not beside it.")
            return _comtrade(data, _content(dat), options)
        cfg = _beside(path, ".cfg") if path.suffix.lower() == ".dat" else None
        if cfg and _is_cfg(about := _content(cfg)):
            return _comtrade(about, data, options)
    except OSError as error:
        raise InputError(f"{error.strerror or error}.") from None
    return _bytes_table(data, path.name, options)


def _content(path: Path) -> bytes:
    check_bytes(path.stat().st_size)
    with path.open("rb") as stream:
        return _read(stream)


def _beside(path: Path, suffix: str) -> Path | None:
    """The file of the same name with another suffix, in any case; the same case is preferred."""
    name = (path.stem + suffix).casefold()
    found = [other for other in path.parent.iterdir() if other.name.casefold() == name]
    return min(found, key=lambda other: (other.stem != path.stem, other.name), default=None)


def _is_cfg(data: bytes) -> bool:
    lines = data[:2000].upper().splitlines()
    return len(lines) > 2 and b"A," in lines[1] and lines[1].strip().endswith(b"D")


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


def _guarded(kind: str, read: Callable[[], Any]) -> Any:
    """Libraries report a damaged file with every kind of exception; all mean the same here."""
    try:
        return read()
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"it is not a readable {kind} file ({str(error)[:200]}).") from None


def _comtrade(cfg: bytes, dat: bytes, options: Options) -> Table:
    return _guarded("COMTRADE", lambda: comtrade_files.comtrade_table(cfg, dat, options))


def _bytes_table(data: bytes, name: str, options: Options, depth: int = 0) -> Table:
    if depth > 2:
        raise InputError("it is packed more than twice over.")
    for magic, unpack in _PACKERS.items():
        if data.startswith(magic):
            inner = _guarded("compressed", lambda: _read(unpack(io.BytesIO(data))))  # noqa: B023
            return _bytes_table(inner, PurePath(name).stem, options, depth + 1)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _guarded("zip or Excel", lambda: _zip_table(data, options, depth))
    found = next((entry for magic, entry in _FORMATS.items() if data.startswith(magic)), None)
    if found is None and b"--- file type: cfg" in data[:30].lower():
        found = "COMTRADE", comtrade_files.cff_table
    if found is None and name.lower().endswith(".mat") and b"\0" in data[:4]:
        found = "MATLAB", array_files.mat_table
    if found is None:
        return text_table(data, options)
    kind, read = found
    return _guarded(kind, lambda: read(data, options))


def _zip_table(data: bytes, options: Options, depth: int) -> Table:
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_bytes(sum(member.file_size for member in archive.infolist()))
    names = [
        name
        for name in archive.namelist()
        if not name.endswith("/") and not PurePath(name).name.startswith(".")
    ]
    if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & set(names):
        return workbook_table(data, options)
    if names and all(name.endswith(".npy") for name in names):
        return array_files.npz_table(data, options)
    partners = {name.lower(): name for name in names}
    records = [name for name in names if not _is_companion(name.lower(), partners)] or names
    if len(records) > 1 and options.sheet is not None:
        records = [records[positions(options.sheet, records, (), "--sheet")[0]]]
    if len(records) != 1:
        advice = f"{listing(records)}. Pick one with --sheet" if records else "no file"
        raise InputError(f"the archive holds {advice}.")
    content = _read(archive.open(records[0]))
    partner = partners.get(records[0].lower().removesuffix(".cfg") + ".dat")
    if partner:
        return _comtrade(content, _read(archive.open(partner)), options)
    return _bytes_table(content, records[0], options, depth + 1)


def _is_companion(name: str, others: Mapping[str, str]) -> bool:
    """Whether an archive member only accompanies a record."""
    stem, _, suffix = name.rpartition(".")
    if suffix in ("dat", "hdr", "inf") and f"{stem}.cfg" in others:
        return True
    extras = ("readme", "licen", "thumbs.db", "desktop.ini")
    return suffix in ("md", "pdf") or PurePath(name).name.startswith(extras)
