"""netCDF files, classic or on HDF5, read by the CF conventions."""

import io
import warnings
from typing import Any

import numpy as np

from ident.records.formats import hdf5
from ident.records.formats.file import File
from ident.records.names import positions
from ident.records.options import Options
from ident.records.table import Table
from ident.records.tabulate.datasets import dataset_table
from ident.text import listing

_AS_STORED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "concat_characters"), False
)
_DEFAULT_FILLS = {
    "i2": -32767,
    "i4": -2147483647,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def recognise(file: File) -> bool:
    marks = (b"_NCProperties", b"_Netcdf4Dimid", b"_Netcdf4Coordinates")
    on_hdf5 = hdf5.recognise(file) and any(mark in file.data for mark in marks)
    return on_hdf5 or file.data.startswith((b"CDF\x01", b"CDF\x02"))


def read(file: File, options: Options) -> Table:
    """The variables along time in the group that holds most, or in the one that --sheet names."""
    import xarray as xr

    classic = file.data.startswith(b"CDF")
    if not classic:
        hdf5.check_size(file.data)
    stream = io.BytesIO(file.data)
    if classic:
        groups = {"/": xr.open_dataset(stream, engine="scipy", **_AS_STORED)}
    else:
        groups = xr.open_groups(stream, engine="h5netcdf", **_AS_STORED, phony_dims="sort")
    try:
        names = [name for name, group in groups.items() if group.data_vars] or ["/"]
        name = max(names, key=lambda name: groups[name].nbytes)
        if options.sheet is not None:
            name = names[positions(options.sheet, [x.lstrip("/") for x in names], (), "--sheet")[0]]
        inherited = {k: c for k, c in groups["/"].coords.items() if k in groups[name].dims}
        dataset = groups[name].assign_coords(inherited | dict(groups[name].coords))
        dataset.attrs = groups["/"].attrs | dataset.attrs
        table = dataset_table(_unpacked(dataset.load()), options)
    finally:
        for group in groups.values():
            group.close()
    if len(names) > 1 and options.sheet is None:
        table.warnings.append(f"Read group {name} of {listing(names)}; --sheet picks another.")
    return table


def _unpacked(raw: Any) -> Any:
    """Scaled values, with NaN for fills and for values outside the valid range.

    xarray does the first two, but leaves the range and the fill of a variable that states none.
    """
    import xarray as xr

    with warnings.catch_warnings(action="ignore"):
        dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
    for name, variable in raw.variables.items():
        about, stored = variable.attrs, variable.values
        if stored.dtype.kind not in "iuf" or "_Unsigned" in about:
            continue
        low, high = about.get("valid_range", (about.get("valid_min"), about.get("valid_max")))
        packed = "scale_factor" in about and stored.dtype.kind != "f"
        scaled_range = packed and any(np.asarray(x).dtype.kind == "f" for x in (low, high))
        values = dataset[name].values if scaled_range else stored
        invalid = (values < (-np.inf if low is None else low)) | (
            values > (np.inf if high is None else high)
        )
        if "_FillValue" not in about and (fill := _DEFAULT_FILLS.get(stored.dtype.str[1:])):
            invalid |= stored == fill
        if invalid.any():
            dataset[name] = dataset[name].variable.where(~invalid)
    return dataset
