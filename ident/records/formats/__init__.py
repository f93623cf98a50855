"""The file formats, one file each.

A format has two functions: `recognise(file)` says whether a `file.File` is of that format, and
`read(file, options)` gives its `Table`. To add one, write its file and give it a line in FORMATS.
The first format to recognise a file reads it. A file that none recognises is delimited text.
"""

from types import ModuleType

from ident.records.formats import comtrade, hdf5, lvm, matlab, numpy_files, parquet, workbook

FORMATS: dict[str, ModuleType] = {
    "NumPy": numpy_files,
    "MATLAB": matlab,
    "HDF5": hdf5,
    "Parquet": parquet,
    "Excel or OpenDocument": workbook,
    "LabVIEW LVM": lvm,
    "COMTRADE": comtrade,
}
