"""MATLAB files, of versions 4 to 7.3."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ident.records.formats import hdf5
from ident.records.formats.file import File
from ident.records.limits import MAX_CHANNELS, check_bytes
from ident.records.options import Options
from ident.records.table import Table
from ident.records.tabulate.arrays import Unread, as_text, variables_table
from ident.text import unique

_MATRIX, _COMPRESSED = 14, 15
_ELEMENT_KINDS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, _MATRIX, _COMPRESSED, 16, 17, 18}
_OBJECT = "a MATLAB object or sparse matrix; save it as plain arrays"


def recognise(file: File) -> bool:
    version_4 = file.suffix == ".mat" and b"\0" in file.data[:4]
    return version_4 or file.data.startswith((b"MATLAB 5", b"MATLAB 7.3"))


def read(file: File, options: Options) -> Table:
    """A field of a struct is the variable struct.field, and Simulink's signals take labels."""
    content = _version_7_3(file.data) if file.data.startswith(b"MATLAB 7.3") else _older(file.data)
    found = [pair for name, value in content.items() for pair in _flattened(name, value)]
    names = unique(name for name, _ in found)
    return variables_table({x: value for x, (_, value) in zip(names, found, strict=True)}, options)


def _older(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    if data.startswith(b"MATLAB"):
        _check_elements(data)
    with warnings.catch_warnings(action="ignore"):  # it calls every object None, and warns of that
        content = loadmat(io.BytesIO(data), simplify_cells=True)
    if "None" in content:
        content[as_text(np.ravel(content["None"])[0][0])] = Unread("", _OBJECT)
    return {k: v for k, v in content.items() if not k.startswith("__") and k != "None"}


def _version_7_3(data: bytes) -> dict[str, Any]:
    """The file as `loadmat` would give an older one. It is HDF5, with each matrix transposed."""
    import h5py

    visited = set()

    def content(item: Any) -> Any:
        kind = as_text(item.attrs.get("MATLAB_class", ""))
        if "MATLAB_object_decode" in item.attrs or "MATLAB_sparse" in item.attrs:
            return Unread("", _OBJECT)
        if "MATLAB_empty" in item.attrs or item.id in visited:
            return ""
        visited.add(item.id)
        if isinstance(item, h5py.Group):
            linked = (x for x in item if isinstance(item.get(x, getlink=True), h5py.HardLink))
            fields = {name: content(item[name]) for name in linked if not name.startswith("#")}
            if (
                fields
                and not any("MATLAB_class" in item[name].attrs for name in fields)
                and all(isinstance(value, list) for value in fields.values())
            ):  # an array of structs is stored as a struct of arrays
                return [
                    dict(zip(fields, x, strict=True)) for x in zip(*fields.values(), strict=True)
                ]
            return fields
        values = hdf5.stored_values(item)
        if isinstance(values, Unread):
            return values
        if h5py.check_ref_dtype(item.dtype):
            return [content(item.file[reference]) for reference in values.ravel()]
        return "".join(map(chr, values.ravel()[:200])) if kind == "char" else values.T

    hdf5.check_size(data)
    with h5py.File(io.BytesIO(data), "r") as root:
        return dict(content(root))


def _check_elements(data: bytes) -> None:
    """Refuse a version 5 to 7 file that is too large, or is damaged in ways that crash SciPy."""
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    pending, unpacked = [memoryview(data)[128:]], 0
    while pending:
        elements, position, count = pending.pop(), 0, 0
        while position + 8 <= len(elements):
            kind, size = tag.unpack_from(elements, position)
            kind, size = (kind & 0xFFFF, 0) if kind >> 16 else (kind, size)  # a small element
            content = elements[position + 8 : position + 8 + size]
            if kind not in _ELEMENT_KINDS or len(content) < size - 8:
                raise ValueError("it is cut off or damaged")
            if kind == _COMPRESSED:
                inner = 8 + tag.unpack(zlib.decompressobj().decompress(content[:1024], 8))[1]
                check_bytes(unpacked := unpacked + inner)
                pending.append(memoryview(zlib.decompressobj().decompress(content, inner + 1)))
            elif kind == _MATRIX:
                pending.append(content)
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            count += 1
        flags = (
            tag.unpack_from(elements, 8)[0] if count and tag.unpack_from(elements)[0] == 6 else 0
        )
        if 6 <= flags & 0xFF <= 15 and count < 4 + bool(flags & 0x800):
            raise ValueError("a matrix lacks its real or imaginary part")


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays in a variable, which may be a struct, or a cell or struct array of any depth."""
    if type(value).__name__ == "mat_struct":  # as those in a matrix of cells remain
        value = {field: getattr(value, field) for field in value._fieldnames}
    if isinstance(value, Mapping) and "values" in value and "dimensions" in value:
        label = value.get("label")
        labelled = isinstance(label, str) and label
        yield from _flattened(
            f"{name.rpartition('.')[0]}.{label}" if labelled else name, value["values"]
        )
    elif isinstance(value, Mapping):
        for field, inner in value.items():
            yield from _flattened(f"{name}.{field}", inner)
    elif isinstance(value, Unread) or type(value).__name__.startswith(("Matlab", "csc", "coo")):
        yield name, value if isinstance(value, Unread) else Unread("", _OBJECT)
    elif isinstance(value, list) or np.asarray(value).dtype.kind == "O":
        cells = value if isinstance(value, list) else np.ravel(value).tolist()
        if len(cells) > MAX_CHANNELS:
            yield name, Unread("", "a long cell or struct array")
        elif not isinstance(value, list | np.ndarray):
            return
        else:
            for i, inner in enumerate(cells):
                yield from _flattened(f"{name}_{i}", inner)
    elif np.asarray(value).dtype.kind in "biufc":
        yield name, np.asarray(value)
