"""Formats that are known and not read. Naming one tells the user what to convert."""

import re

from ident.errors import InputError
from ident.records.formats.file import File
from ident.records.options import Options
from ident.records.table import Table

_SIGNATURES = {
    "an ASAM MDF file": rb"MDF {5}|UnFinMF",
    "a TDMS index; give the .tdms file beside it": rb"TDSh.\0",
    "a full SEED volume; extract its miniSEED": rb"\d{6}V[ *]0(05|08|10)",
    "a netCDF file of the CDF-5 kind": rb"CDF\x05",
    "an HDF4 file": rb"\x0e\x03\x13\x01",
    "an EDF or BDF file": rb"(0 {7}|\xffBIOSEMI).{160}\d\d\.\d\d\.\d{4}\.\d\d\.\d\d",
    "an Axon ABF file": rb"ABF[ 2].{0,4}\0",
    "an imc FAMOS file": rb"\|CF,2,1,",
    "an RPC III file": rb"FORMAT[\0 ]{26}",
    "a Campbell TOB file": rb'"TOB[123]"',
    "a LeCroy waveform": rb".{0,21}WAVEDESC",
    "a Tektronix waveform": rb"..:WFM#|:WFMP",
    "a CSMIP, COSMOS or SMC record": rb"(?i)(\d )?(un)?corrected accel(erog|\w+ +\(format)",
    "a FITS file": rb"SIMPLE  = +T",
    "a PX4 ULog file": rb"ULog\x01",
    "a ROS bag": rb"#ROSBAG|\x89MCAP",
    "a network capture": rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}(M<|\x1a\+)",
    "an SQLite database": rb"SQLite format 3\0",
    "an Arrow or Feather file": rb"ARROW1\0|FEA1\0",
    "a Python pickle, which is never loaded": rb"\x80[\x04\x05]\x95|\x80[\x02\x03][]}c(]",
    "sound compressed with loss (MP3 or Ogg)": rb"ID3[\x02-\x04]|OggS\0|\xff[\xf2\xf3\xfb]",
    "a tar archive; unpack it": rb".{257}ustar[\0 ]",
    "a 7z, RAR or Zstandard archive; unpack it": rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
    "a picture or a PDF": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|%PDF-",
    "a Git LFS pointer; fetch the file itself": rb"version https://git-lfs",
}
_BINARY_SUFFIXES = {
    "a SAC file": (".sac",),
    "a SEG-Y or SEG-2 file": (".sgy", ".segy", ".sg2", ".seg2"),
    "a Dewesoft file": (".dxd", ".dxz", ".d7d"),
    "a Simcenter Testlab file": (".ldsf",),
    "a WinDaq file": (".wdq", ".wdh"),
    "an oscilloscope's waveform": (".wfm", ".trc", ".isf", ".psdata"),
    "the data half of an NI TDM pair": (".tdx",),
}


def recognise(file: File) -> bool:
    return _kind(file) is not None


def read(file: File, options: Options) -> Table:
    """Always refuses."""
    kind, _, advice = str(_kind(file)).partition("; ")
    advice = advice or "export its samples as CSV or another format that is read"
    raise InputError(f"it is {kind}. That is not read: {advice}.")


def _kind(file: File) -> str | None:
    start = file.data[:400]
    signed = (kind for kind, mark in _SIGNATURES.items() if re.match(mark, start, re.DOTALL))
    named = (kind for kind, ends in _BINARY_SUFFIXES.items() if file.suffix in ends)
    return next(signed, next(named, None) if b"\0" in start else None)
