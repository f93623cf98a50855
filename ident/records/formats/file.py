"""What a format is given to recognise and to read."""

import io
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePath

from ident.records.limits import check_bytes
from ident.records.text.encoding import stream_encoding


@dataclass
class File:
    """A file's content and name. `beside` gives that of its namesake with another suffix."""

    data: bytes
    name: str = ""
    beside: Callable[[str], bytes | None] = lambda suffix: None

    @property
    def suffix(self) -> str:
        return PurePath(self.name).suffix.lower()

    @cached_property
    def head(self) -> str:
        """The first lines as text, whatever their encoding."""
        start = self.data[:4000]
        text = start.decode(stream_encoding(start), "replace").lstrip("\ufeff")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    @cached_property
    def members(self) -> list[str]:
        """The visible files in a zip archive; empty for any other file."""
        if not self.data.startswith(b"PK\x03\x04"):
            return []
        archive = zipfile.ZipFile(io.BytesIO(self.data))
        check_bytes(sum(member.file_size for member in archive.infolist()))
        names = (name for name in archive.namelist() if not name.endswith("/"))
        return [name for name in names if not PurePath(name).name.startswith(".")]


@contextmanager
def on_disk(data: bytes) -> Iterator[str]:
    """A temporary path that holds `data`, for a library that reads best from a path."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "record"
        path.write_bytes(data)
        yield str(path)
