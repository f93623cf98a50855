"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import io
import math
import zipfile
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.formats.file import File
from ident.records.limits import check_bytes
from ident.records.options import Options
from ident.records.table import Table
from ident.records.tabulate.arrays import array_table, variables_table


def recognise(file: File) -> bool:
    arrays = bool(file.members) and all(name.endswith(".npy") for name in file.members)
    return arrays or file.data.startswith(b"\x93NUMPY")


def read(file: File, options: Options) -> Table:
    """The one array of a .npy file, or the named arrays of a .npz file."""
    if not file.members:
        return array_table(_npy(io.BytesIO(file.data)), options)
    with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        arrays = {name[:-4]: _npy(archive.open(name)) for name in file.members}
    return variables_table(arrays, options)


def _npy(stream: Any) -> Array:
    npy = np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded. Save plain arrays.")
    check_bytes(math.prod(shape) * dtype.itemsize)
    stream.seek(0)
    return np.asarray(npy.read_array(stream, allow_pickle=False))
