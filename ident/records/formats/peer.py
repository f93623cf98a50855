"""PEER strong-motion records (.AT2, .VT2, .DT2): a short header, then one wrapped channel."""

import re

import numpy as np

from ident.errors import InputError
from ident.records.clock.rates import rate_of_step
from ident.records.formats.file import File
from ident.records.limits import check_shape
from ident.records.options import Options
from ident.records.table import Column, Table
from ident.records.text.encoding import to_utf8
from ident.records.text.wrapped import wrapped_column

_STEP = r"(\d*\.?\d+(?:E[-+]?\d{1,2})?)"
_SIZE = re.compile(
    rf'^[ "]*(?:NPTS *= *(\d+)[ ,]*DT *= *{_STEP}|(\d+)[ ,]+{_STEP} +NPTS, *DT).*\n',
    re.IGNORECASE | re.MULTILINE,
)


def recognise(file: File) -> bool:
    titled = file.head.startswith(("PEER NGA STRONG", "PEER STRONG", "PACIFIC ENGINEERING AND"))
    return titled or bool(_SIZE.search(file.head[:1000]))


def read(file: File, options: Options) -> Table:
    """The line above NPTS and DT gives the quantity and its unit."""
    data, warnings = to_utf8(file.data, options.encoding)
    head = data[:4000].decode(errors="ignore")
    if not (size := _SIZE.search(head)):
        raise InputError("its line of NPTS and DT is missing or damaged.")
    count, step = int(size[1] or size[3]), size[2] or size[4]
    check_shape(count, 2)
    about = re.search(r"(\w+) TIME \w+ IN UNITS OF ([\w/^*]+)", head[: size.start()], re.IGNORECASE)
    column = wrapped_column(data, head[: size.end()].count("\n"))
    if (unreadable := np.isnan(column.cells)).any():
        raise InputError(f"it is damaged: sample {np.argmax(unreadable) + 1:,} is not a number.")
    if len(column.cells) < count or column.cells[count:].any():
        raise InputError(f"its header lists {count:,} samples, but {len(column.cells):,} follow.")
    if re.search(rb"[eE][-+]\d\d[\s-]+[\d.]+([eE][-+]?\d?)?\Z", data[-80:]):
        raise InputError("it is cut off within its last number.")
    name, unit = (about[1].lower(), about[2].lower()) if about else ("ch0", "")
    rate_hz, doubts = rate_of_step(step)
    return Table([Column(name, unit, column.cells[:count])], warnings + doubts, rate_hz=rate_hz)
