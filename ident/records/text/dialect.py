"""Splitting lines of text into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile

from ident.records.clock.stamp_shapes import shape_of
from ident.records.options import Options
from ident.records.text.numerals import number, unit_suffix

SPACE = " "
SINGLE = "\x1f"
"""The separator of text with one column: one that never occurs."""

COMMENT = re.compile(r"[ \t]*(?:#(?![A-Z/0]{2,6}[!?]?(?:[,;\t]|$))+|%+|//|```|!)")
_RULE = re.compile(r"[-=_+|: ]*[-=]{3}[-=_+|: ]*")


def is_remark(line: str) -> bool:
    """Whether a line is a comment, or a rule drawn under a header."""
    return bool(COMMENT.match(line) or (4 < len(line) < 2000 and _RULE.fullmatch(line)))


def split(line: str, separator: str) -> list[str]:
    """A line's cells, unquoted. With SPACE, any run of white space separates."""
    if '"' in line:
        try:
            text = line.strip().replace("\t", " ") if separator == SPACE else line
            return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split() if separator == SPACE else line.split(separator)


def rows_of(lines: Sequence[str], separator: str) -> Iterator[tuple[int, str]]:
    """Each row's first line number and text, which spans lines where a quoted cell does.

    A stray quote must not swallow rows, so a line as full as the one that opens the quote ends it.
    """
    at = 0
    while at < len(lines):
        line, taken = lines[at], 1
        if line.count('"') % 2 and (line.startswith('"') or f'{separator}"' in line):
            cells = line.count(separator)
            full = cells >= (lines[at - 1].count(separator) if at else 1)
            for more, later in enumerate(lines[at + 1 : at + 20], 2):
                if full and later.count(separator) >= cells:
                    break
                if later.count('"') % 2:
                    line, taken = " ".join(lines[at : at + more]), more
                    break
        yield at, line
        at += taken


def find_separator(lines: Sequence[str], options: Options) -> tuple[str, list[str]]:
    """The separator that leaves the least text unexplained as numbers and stamps, and any doubt."""
    if chosen := options.separator:
        return {"tab": "\t", "space": SPACE}.get(chosen, chosen), []
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)):
        return declared[1], []
    filled = [line[:2000] for line in lines if re.search(r"\d", line) and not is_remark(line)]
    body = filled[len(filled) // 2 :][-30:]
    costs = {}
    for separator in ("\t", ";", ",", "|", SPACE, SINGLE):
        rows = [split(line, separator) for line in body]
        widths = Counter(map(len, rows))
        if separator == SINGLE or 2 * widths[1] < len(rows):
            cost = sum(len(cell) for row in rows for cell in row if not _is_value(cell.strip()))
            costs[separator] = 2 * cost if separator == SPACE else cost
    best = min(costs, key=costs.__getitem__)
    could_be_one = best == "," and not costs[SINGLE] and not any(map(shape_of, body))
    if not could_be_one or options.decimal == ".":
        return best, []
    return (SINGLE, []) if options.decimal else _one_column_or_two(lines, body)


def _one_column_or_two(lines: Sequence[str], body: Sequence[str]) -> tuple[str, list[str]]:
    """The separator of lines such as 1,5, which are one number or two.

    A value such as -0,5 or 1,05 speaks for one, as does a lone name above lines that do not count
    upward. A header with a comma speaks for two. Unless just one side speaks, there is a warning.
    """
    header = list(takewhile(lambda line: not (line.strip() and _is_value(line.strip())), lines))
    first = next((line for line in header if line.strip() and not is_remark(line)), "")
    last = next((line for line in reversed(header) if re.search(r"\w", line)), "")
    wholes = [number(line.partition(",")[0]) or 0 for line in body]
    counting = len(body) > 3 and all(a < b for a, b in pairwise(wholes))
    telling = next((line for line in body if re.search(r"^\s*-0,|,0\d", line)), "")
    two = "," in last
    one = bool(telling or (first and "," not in first and not two and not counting))
    if one != two:
        return (SINGLE if one else ","), []
    example = (telling or next(line for line in body if "," in line)).strip()
    doubt = (
        f"Read lines such as {example} as {'one number' if one else 'separate columns'}; "
        "--decimal , reads one number with a decimal comma, and --decimal . separate columns."
    )
    return (SINGLE if one else ","), [doubt]


def _is_value(cell: str) -> bool:
    return number(cell) is not None or bool(shape_of(cell) or unit_suffix(cell))


def header_cells(line: str, separator: str, width: int) -> list[str]:
    """A header line's cells. Between spaces, names may hold single spaces and units."""
    if separator != SPACE or '"' in line:
        return split(line, separator)
    text = line.strip()
    forms = [
        text.split(),
        re.split(r"\s{2,}|\t", text),
        re.split(r"\s+(?![\s\[(])", text),
        re.split(r"\s*[,;]\s*", text),
    ]
    for wanted in (width, width - 1):
        for cells in forms[::-1]:
            if len(cells) == wanted > 1:
                return cells
    return [text]
