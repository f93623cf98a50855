"""Samples one at a time, from a file, a growing file or standard input."""

import io
import itertools
import math
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ident.arrays import Array
from ident.errors import InputError
from ident.records.clock.window import bounds
from ident.records.formats.file import File
from ident.records.options import Options
from ident.records.read import read_record
from ident.records.rows import RowReader
from ident.records.sources import format_of, source_name
from ident.records.text.encoding import stream_encoding
from ident.text import naming

_FIRST_LINES = 40
_POLL_S = 0.1
_LONGEST_LINE = 1 << 20
_TEXT_SUFFIXES = ("", ".csv", ".tsv", ".txt", ".log", ".tab")


class Stream:
    """Iterating gives (time, values), with a NaN time for a garbled row.

    Delimited text is read as it comes, at constant memory. Any other source is read whole by
    `read_record`. Nothing is cleaned. With `follow`, the end of a file is waited at for ever.
    """

    def __init__(self, source: Any, *, follow: bool = False, **reading: Any) -> None:
        self._samples: Iterator[tuple[float, Array]]
        self.cut_short = False  # the latest row had no line end
        if reading.pop("detrend", False):
            raise InputError("--detrend needs the whole record, so a stream cannot use it")
        is_path = isinstance(source, str | os.PathLike)
        if is_path and (str(source) == "-" or follow or _is_text(Path(source), reading)):
            try:
                self._open_text(source, follow, reading)
                return
            except InputError:
                if follow or not Path(source).is_file():
                    raise  # for a whole file, all its rows may settle what its first ones cannot
        record = read_record(source, **reading, clean=False)
        self.source, self.names, self.units = record.source, record.names, record.units
        self.origin, self.warnings = record.origin, record.warnings
        self._samples = zip(record.time.tolist(), record.values, strict=True)

    def __iter__(self) -> Iterator[tuple[float, Array]]:
        return self._samples

    def _open_text(self, source: Any, follow: bool, reading: dict[str, Any]) -> None:
        self.source = source_name(str(source))
        lines = _lines(source, follow, reading.get("encoding"))
        first = list(itertools.islice(lines, _FIRST_LINES))
        if kind := format_of(File("".join(first).encode())):
            raise InputError(f"{self.source}: a stream must be delimited text, not {kind}.")
        reader = RowReader(first, self.source, **reading)
        if reader.provisional and not follow and Path(source).is_file():
            raise InputError("only the whole file shows its layout")
        self.names, self.units, self.origin = reader.names, reader.units, reader.origin
        self.warnings = reader.warnings
        with naming(self.source):
            low, high = bounds(self.origin, Options(**reading))
        rows = itertools.chain(first[reader.header_lines :], lines)
        self._samples = self._parsed(reader, rows, low, high)

    def _parsed(
        self, reader: RowReader, lines: Iterator[str], low: float, high: float
    ) -> Iterator[Any]:
        beyond = 0
        for line in lines:
            garbled, sample = reader.garbled, reader.parse(line)
            self.cut_short = not line.endswith("\n") and len(line) < _LONGEST_LINE
            if sample is None:
                if reader.garbled > garbled:
                    yield math.nan, ()
            elif sample[0] > high:
                if (beyond := beyond + 1) > 3:  # a single one may be a garbled stamp
                    return
            elif sample[0] >= low:
                beyond = 0
                yield sample


def _is_text(path: Path, reading: dict[str, Any]) -> bool:
    return path.suffix.lower() in _TEXT_SUFFIXES and reading.get("channels_in") != "rows"


class _Growing(io.FileIO):
    """A file whose end is waited at, so that a half-written line or character is never seen."""

    def readinto(self, buffer: Any) -> int:
        while not (count := super().readinto(buffer)):
            time.sleep(_POLL_S)
        return count


def _lines(source: Any, follow: bool, encoding: str | None) -> Iterator[str]:
    """Lines with their \\n, except for an unfinished last one and the pieces of a vast one."""
    opener = _Growing if follow else io.FileIO
    try:
        raw: Any = sys.stdin.buffer if str(source) == "-" else opener(source)
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}") from None
    with raw if hasattr(raw, "peek") else io.BufferedReader(raw) as buffered:
        text = io.TextIOWrapper(buffered, stream_encoding(buffered.peek(2000), encoding), "replace")
        while line := text.readline(_LONGEST_LINE):
            yield line
