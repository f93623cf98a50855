"""NumPy, MATLAB and Parquet files. Nothing in them is ever unpickled."""

import io
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.limits import MAX_BYTES, check_bytes, check_shape
from ident.records.options import Options
from ident.records.table import Table
from ident.records.tabulate.arrays import array_table, frame_table, variables_table

_MAT_COMPRESSED = 15


def npy_table(data: bytes, options: Options) -> Table:
    """The one array of a .npy file."""
    return array_table(_npy(io.BytesIO(data)), options)


def npz_table(data: bytes, options: Options) -> Table:
    """The named arrays of a .npz file."""
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        names = [name for name in archive.zip.namelist() if name.endswith(".npy")]
        return variables_table({name[:-4]: _npy(archive.zip.open(name)) for name in names}, options)


def _npy(stream: Any) -> Array:
    npy = np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded. Save plain arrays.")
    check_bytes(math.prod(shape) * dtype.itemsize)
    stream.seek(0)
    return np.asarray(npy.read_array(stream, allow_pickle=False))


def mat_table(data: bytes, options: Options) -> Table:
    """MATLAB 4 to 7. A field of a struct is the variable struct.field."""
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


def hdf5_table(data: bytes, options: Options) -> Table:
    """MATLAB 7.3, which is HDF5 with each matrix stored transposed, or plain HDF5."""
    import h5py

    datasets = {}

    def collect(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        text = item.attrs.get("MATLAB_class") in (b"char", "char")
        stored_here = not item.external and not item.is_virtual
        if item.dtype.kind in "biuf" and stored_here and not text:
            datasets[name.replace("/", ".")] = item

    with h5py.File(io.BytesIO(data), "r") as file:
        file.visititems(collect)
        check_bytes(sum(8 * item.size for item in datasets.values()))
        arrays = {name: np.asarray(item[()]) for name, item in datasets.items()}
    matlab = data.startswith(b"MATLAB")
    return variables_table({name: a.T if matlab else a for name, a in arrays.items()}, options)


def parquet_table(data: bytes, options: Options) -> Table:
    """A Parquet file, read as the data frame that it was saved from."""
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(data))
    about = file.metadata
    check_shape(about.num_rows, about.num_columns)
    check_bytes(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
    return frame_table(file.read(use_threads=False).to_pandas(use_threads=False), options)
