"""What the lines above a table state about it: the step or rate, the first time and the length."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ident.records.clock import rates
from ident.records.table import Table
from ident.records.text.dialect import SPACE, split
from ident.records.text.numerals import decimal_mark, number
from ident.records.vocabulary import seconds_in, tidy
from ident.text import listing

_KEYS = re.compile(
    rf"(?<![^\W_])(?:(?P<rate>{rates.RATE_NAME})|(?P<step>{rates.STEP_NAME})"
    r"|(?P<count>npts|(?:number|no\.?|num)[ _]?(?:of[ _])?(?:data[ _])?(?:points|samples|values)))"
    rf"|(?:^|(?<=[,;\t#%/]))[ \"]{{0,9}}(?:(?P<bare_rate>{rates.BARE_RATE_NAME})"
    rf"|(?P<bare_step>{rates.BARE_STEP_NAME})|(?P<start>start|[tx]0|hoffset))",
    re.IGNORECASE,
)
_KEYLESS = re.compile(
    r"(?:^[#% ]*|, )(\d{1,12}(?:\.\d{1,20})?) ?(?:(?P<rate>sps|samples/s(?:ec)?)\b"
    r"|(?P<step>[mu]?s(?:ec)?)/sample|(?P<count>samples)(?=,|$))"
)
_UNIT = r"[^\W\d_]+(?:/[a-z]+)?|1/s"
_VALUE = (
    rf"(?:(?: in |_| ?[\[(])(?P<before>{_UNIT})[\])]?)?(?P<mark>[\s\":=,;]+)(?:CH\d:)?"
    r"(?P<number>[-+]?(?:\d{{1,20}}{more}|\.\d{{1,20}})(?:e[-+]?\d{{1,3}})?)(?![\d:/-]|\.\d)"
    rf"(?:(?P<gap>[\s\",;\[(]*)(?P<after>{_UNIT})(?![^\W_]| *[:=]))?"
)


@dataclass
class Statement:
    """`kind` is rate, step, start or count. `digits` are in a `unit` that may be empty."""

    kind: str
    digits: str
    unit: str
    text: str


def statements(lines: Sequence[str], separator: str, decimal: str) -> list[Statement]:
    """Each key and value in `lines`, where the value follows the key or stands below it."""
    found: list[Statement] = []
    lines = ["\t".join(map(tidy, line.split("\t"))) for line in lines if len(line) < 2000]
    for line, below in zip(lines, [*lines[1:], ""], strict=False):
        pairs = zip(split(line, separator), split(below, separator), strict=False)
        stacked = [
            f"{key.rstrip(' :')} = {value}"
            for key, value in pairs
            if is_key(key) and separator != SPACE
        ]
        for text in (line, *stacked):
            found += _in_line(text, separator, decimal)
    return found


def is_key(cell: str) -> bool:
    """Whether a header cell is just the name of something that `statements` looks for."""
    return bool(_KEYS.fullmatch(re.sub(r" ?[\[(].*|[ :=]*$", "", cell[:80].strip())))


def is_statement(cell: str) -> bool:
    """Whether a header cell is a key, or a key with its value."""
    return is_key(cell.partition("=")[0].partition(":")[0])


def _in_line(line: str, separator: str, decimal: str) -> Iterator[Statement]:
    for bare in _KEYLESS.finditer(line):
        kind = str(bare.lastgroup)
        yield Statement(kind, bare[1], bare[kind], tidy(bare[0].strip("#%,")))
    for key in _KEYS.finditer(line):
        in_cells = separator == "," and not re.match(r"[^,]{0,12}[:=] *\d", line[key.end() :])
        more = r"(?:,000\b)*(?:\.\d{0,20})?" if in_cells else r"(?:[.,]\d{1,20}){0,3}"
        value = re.compile(_VALUE.format(more=more), re.IGNORECASE).match(line, key.end())
        if not value:
            continue
        kind = str(key.lastgroup).removeprefix("bare_")
        size = rates.hertz_in if kind == "rate" else seconds_in
        unit = value["before"] or value["after"] or ""
        if unit and not size(unit) and kind != "count":
            if value["before"] or not value["gap"].strip(" [("):
                continue
            unit = ""  # the word is the next cell's
        written = value["number"]
        mark = "." if in_cells else decimal_mark(written) or decimal or "."
        digits = written.replace("," if mark == "." else ".", "").replace(",", ".")
        if number(digits) is None:
            continue
        text = tidy(
            line[key.start() : value.end("after" if unit == value["after"] else "number")].replace(
                '"', ""
            )
        )
        yield Statement(kind, digits, unit, text)
        if kind in ("rate", "step") and separator != SPACE and separator in value["mark"]:
            for cell in split(line[value.end("number") :].replace('"', ""), separator)[
                1:
            ]:  # one for each channel
                if not re.fullmatch(r"\d[\d.,eE+-]*", cell.strip()) or not number(cell):
                    break
                yield Statement(kind, cell.strip().replace(",", "."), unit, f"{text} or {cell}")


def sample_count(stated: Sequence[Statement]) -> int | None:
    """The number of samples, if it is stated."""
    return next((int(x.digits) for x in stated if x.kind == "count" and x.digits.isdecimal()), None)


def apply(stated: Sequence[Statement], table: Table) -> None:
    """Give `table` the stated rate and first time.

    A step outranks a rate, since an oscilloscope may state its converter's rate beside the step of
    the samples that it saved. Steps that differ, or rates that do, settle nothing.
    """
    found: dict[str, dict[str, float]] = {"step": {}, "rate": {}}
    doubts = {}
    for x in stated:
        if x.kind == "start":
            table.start_s = (
                float(x.digits) * (seconds_in(x.unit) or 1) if abs(float(x.digits)) < 1e6 else 0.0
            )
        elif x.kind in found and 1e-20 < float(x.digits) < 1e20:
            if x.kind == "step":
                rate, doubts[x.text] = rates.rate_of_step(x.digits, seconds_in(x.unit) or 1)
            else:
                rate = float(x.digits) * (rates.hertz_in(x.unit) or 1)
            found[x.kind][x.text] = rate
    best = found["step"] or found["rate"]
    if not best:
        return
    if max(best.values()) > 1.005 * min(best.values()):
        table.doubt = f"its header states several rates ({listing(best)}). Save each on its own."
        return
    exact = {x: r for x, r in found["rate"].items() if abs(r / max(best.values()) - 1) < 0.02}
    text, table.rate_hz = next(iter((exact or best).items()))
    rounded = ", which is rounded" if doubts.get(text) else ""
    table.rate_source = f"{text!r} in the header{rounded}"
