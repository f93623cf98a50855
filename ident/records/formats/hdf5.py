"""HDF5 files."""

import io
from typing import Any

import numpy as np

from ident.records.formats.file import File
from ident.records.limits import check_bytes
from ident.records.options import Options
from ident.records.table import Table
from ident.records.tabulate.arrays import variables_table


def recognise(file: File) -> bool:
    return file.data.startswith((b"\x89HDF", b"MATLAB 7.3"))


def read(file: File, options: Options) -> Table:
    """MATLAB 7.3, which is HDF5 with each matrix stored transposed, or plain HDF5."""
    data = file.data
    import h5py

    datasets = {}

    def collect(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        text = item.attrs.get("MATLAB_class") in (b"char", "char")
        stored_here = not item.external and not item.is_virtual
        if item.dtype.kind in "biuf" and stored_here and not text:
            datasets[name.replace("/", ".")] = item

    with h5py.File(io.BytesIO(data), "r") as root:
        root.visititems(collect)
        check_bytes(sum(8 * item.size for item in datasets.values()))
        arrays = {name: np.asarray(item[()]) for name, item in datasets.items()}
    matlab = data.startswith(b"MATLAB")
    return variables_table({name: a.T if matlab else a for name, a in arrays.items()}, options)
