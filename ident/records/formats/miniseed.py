"""miniSEED 2 and 3, as seismometers and structural monitors write them."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np

from ident.errors import InputError
from ident.records.formats.file import File
from ident.records.limits import check_values
from ident.records.options import Options
from ident.records.table import Table
from ident.records.tabulate.traces import Trace, traces_table
from ident.records.vocabulary import tidy
from ident.text import listing


def recognise(file: File) -> bool:
    """Version 2 opens with a sequence number, a quality letter, codes, and a year in binary."""
    version_2 = rb"[\d \0]{6}[DRQM][ \0][ -~\0]{12}(\x07[\x6c-\xff]|\x08.|[\x6c-\xff]\x07|.\x08)"
    return file.data.startswith(b"MS\x03") or bool(re.match(version_2, file.data, re.DOTALL))


def read(file: File, options: Options) -> Table:
    """A channel for each source, named NETWORK.STATION.LOCATION.CHANNEL. Gaps stay gaps."""
    from pymseed import MS3Record, MS3TraceList, get_error_messages

    check_values(sum(record.samplecnt for record in MS3Record.from_buffer(file.data)))
    with MS3TraceList.from_buffer(file.data, unpack_data=True) as sources:
        if complaints := get_error_messages():  # such as a failed check of a compressed record
            raise InputError(f"it is damaged: {complaints[0][:200].strip()}")
        pieces = [(_name(source.sourceid), piece) for source in sources for piece in source]
        logs = {x for x, piece in pieces if piece.sampletype == "t" or not piece.samprate > 0}
        pieces = [(name, piece) for name, piece in pieces if name not in logs]
        zero_us = min((piece.starttime for _, piece in pieces), default=0) // 1000
        traces = [
            Trace(
                name,
                "counts" if piece.sampletype == "i" else "",
                np.array(piece.np_datasamples, float),
                piece.samprate,
                (piece.starttime - 1000 * zero_us) / 1e9,
            )
            for name, piece in pieces
        ]
    origin = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=zero_us)
    table = traces_table(traces, options, origin.isoformat())
    table.warnings += [f"Left out the logs {listing(sorted(logs))}."] * bool(logs)
    return table


def _name(source: str) -> str:
    """FDSN:IU_ANMO_00_B_H_Z as seismologists write it, IU.ANMO.00.BHZ."""
    codes = tidy(source).removeprefix("FDSN:").split("_")
    return ".".join([*codes[:3], "".join(codes[3:])]) if len(codes) == 6 else tidy(source)
