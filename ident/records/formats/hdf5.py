"""HDF5 files. MATLAB 7.3 and netCDF-4 are HDF5 too, and have their own readers."""

import io
from contextlib import suppress
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.formats.file import File
from ident.records.limits import check_bytes
from ident.records.options import Options
from ident.records.table import Table
from ident.records.tabulate.arrays import Unread, as_text, variables_table

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def recognise(file: File) -> bool:
    """The signature may follow a user's own block of 512, 1024, 2048 or more bytes."""
    places = (0, *(512 << i for i in range(20)))
    return any(file.data.startswith(_SIGNATURE, place) for place in places)


def read(file: File, options: Options) -> Table:
    """Each dataset, or field of a compound one, is a variable. Attributes give units and rate."""
    import h5py

    check_size(file.data)
    variables: dict[str, Any] = {}
    attributes: dict[str, Any] = {}

    def collect(path: str, item: Any) -> None:
        name = path.replace("/", ".")
        if as_text(item.attrs.get("pandas_type", "")):
            raise InputError("it is a pandas HDF store, which is not read. Save it as Parquet.")
        about = _scalar_attributes(item)
        attributes.update({f"{name}.{key}".lstrip("."): value for key, value in about.items()})
        if not isinstance(item, h5py.Dataset) or item.shape is None:
            return
        values = stored_values(item)
        unit = next((as_text(v) for k, v in about.items() if k.lower() in ("unit", "units")), "")
        if fields := getattr(getattr(values, "dtype", None), "names", None):
            prefix = f"{name}." * (len(item.file) > 1 or "/" in path)
            variables.update({prefix + field: values[field] for field in fields})
        else:
            variables[f"{name} [{unit}]" if unit and item.size > 1 else name] = values

    with h5py.File(io.BytesIO(file.data), "r") as root:
        collect("", root)
        root.visititems(collect)
    return variables_table(attributes | variables, options)


def _scalar_attributes(item: Any) -> dict[str, Any]:
    found = {}
    for key in item.attrs:
        with suppress(OSError, TypeError):  # of a type that NumPy lacks, and so no rate or unit
            if item.attrs.get_id(key).shape in ((), (1,)):
                found[key] = item.attrs[key]
    return found


def check_size(data: bytes) -> None:
    """Refuse a file whose datasets, which may be compressed or never written, are too large."""
    import h5py

    sizes = []

    def measure(_: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            sizes.append(item.size * max(8, item.dtype.itemsize))

    with h5py.File(io.BytesIO(data), "r") as root:
        root.visititems(measure)
    check_bytes(sum(sizes))


def stored_values(dataset: Any) -> Array | Unread:
    """A dataset's values. Those kept in other files are never fetched."""
    if dataset.external or dataset.is_virtual:
        return Unread("", "stored in another file")
    values = np.asarray(dataset[()])
    if values.dtype.names in (("real", "imag"), ("r", "i")):
        return Unread("", "complex")
    return values
