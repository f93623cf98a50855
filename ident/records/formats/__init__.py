"""The file formats, one file each.

A format has two functions: `recognise(file)` says whether a `file.File` is of that format, and
`read(file, options)` gives its `Table`. To add one, write its file and give it a line in FORMATS.
The first format to recognise a file reads it. A file that none recognises is delimited text.
"""

from types import ModuleType

from ident.records.formats import (
    audio,
    comtrade,
    hdf5,
    lvm,
    matlab,
    miniseed,
    netcdf,
    numpy_files,
    parquet,
    peer,
    refused,
    side_notes,
    tdms,
    universal,
    workbook,
)

FORMATS: dict[str, ModuleType] = {
    "NumPy": numpy_files,
    "MATLAB": matlab,
    "netCDF": netcdf,
    "HDF5": hdf5,
    "Parquet": parquet,
    "Excel or OpenDocument": workbook,
    "TDMS": tdms,
    "sound": audio,
    "miniSEED": miniseed,
    "universal": universal,
    "LabVIEW LVM": lvm,
    "PEER": peer,
    "oscilloscope": side_notes,
    "COMTRADE": comtrade,
    "unsupported": refused,
}
