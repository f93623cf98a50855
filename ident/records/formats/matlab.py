"""MATLAB files."""

import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ident.records.formats.file import File
from ident.records.limits import MAX_BYTES, check_bytes
from ident.records.options import Options
from ident.records.table import Table
from ident.records.tabulate.arrays import variables_table

_MAT_COMPRESSED = 15


def recognise(file: File) -> bool:
    return file.data.startswith(b"MATLAB 5") or (file.suffix == ".mat" and b"\0" in file.data[:4])


def read(file: File, options: Options) -> Table:
    """MATLAB 4 to 7. A field of a struct is the variable struct.field."""
    data = file.data
    from scipy.io import loadmat

    check_bytes(_mat_unpacked_size(data))
    content = loadmat(io.BytesIO(data), simplify_cells=True)
    return variables_table(dict(_flattened(content, "")), options)


def _mat_unpacked_size(data: bytes) -> int:
    """The sum of the sizes that the variables of a version 5 to 7 file declare."""
    if not data.startswith(b"MATLAB"):
        return len(data)
    tag = "<II" if data[126:128] == b"IM" else ">II"
    position, total = 128, 0
    while position + 8 <= len(data) and total <= MAX_BYTES:
        kind, size = struct.unpack_from(tag, data, position)
        if kind == _MAT_COMPRESSED:
            inner = zlib.decompressobj().decompress(data[position + 8 : position + 1032], 8)
            total += struct.unpack(tag, inner)[1]
        else:
            total += size
        position += 8 + size
    return total


def _flattened(content: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in content.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__") and not isinstance(value, list):
            array = np.asarray(value)
            if array.dtype.kind in "biufc":
                yield prefix + name, array
