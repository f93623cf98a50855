"""Oscilloscope exports with their settings beside the samples, as Tektronix and Siglent write.

Each channel takes six columns: a setting, its value, its unit, then time, the sample and a blank.
"""

import re
from dataclasses import replace

from ident.records.formats.file import File
from ident.records.options import Options
from ident.records.table import SpectraError, Table
from ident.records.text.delimited import text_table
from ident.records.text.encoding import to_utf8
from ident.records.text.lines import line_blocks
from ident.records.vocabulary import mentions_frequency


def recognise(file: File) -> bool:
    """The first setting has a fourth and a fifth cell beside it."""
    first = file.head.replace('"', "").lstrip().partition("\n")[0]
    beside = re.match(r"Record Length([,;\t])(?:.*?\1){2}[^,;\t].*?\1[^,;\t]", first)
    return bool(beside and not first.split(beside[1])[2].strip()[:1].isdigit())


def read(file: File, options: Options) -> Table:
    """The samples as delimited text, with the names and units that the settings give."""
    data, warnings = to_utf8(file.data, options.encoding)
    separator = re.findall(r"[,;\t]", file.head)[0]
    rows = [line.replace('"', "").split(separator) for line in file.head.strip().split("\n")]
    repeats = [i for i, cell in enumerate(rows[0]) if cell.strip() == "Record Length"]
    notes = [{row[at]: row[at + 1] for row in rows[:30] if len(row) > at + 1} for at in repeats]
    if any(mentions_frequency(note.get("Horizontal Units", "")) for note in notes):
        raise SpectraError("a spectrum")
    skipped = {at + i for at in repeats for i in range(3)}
    kept = [i for i, cell in enumerate(rows[0]) if i not in skipped and cell.strip()]
    lines = []
    if re.fullmatch(r" *[-+\d][-+\d.,Ee ]*", rows[0][3]):  # Siglent names its columns itself
        names = (f"{x.get('Source', '')} [{x.get('Vertical Units', '')}]" for x in notes)
        lines.append(separator.join(f"time [s]{separator}{x}" for x in names).encode())
    padding = separator * kept[-1]
    for text, _ in line_blocks(data, 0, len(data), 1):
        cells = ((line + padding).split(separator) for line in text.replace('"', "").split("\n"))
        lines.append("\n".join(separator.join([row[i] for i in kept]) for row in cells).encode())
    table = text_table(b"\n".join(lines), replace(options, encoding=None, separator=separator))
    table.warnings[:0] = warnings
    return table
