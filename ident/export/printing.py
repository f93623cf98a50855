"""The three C files of a filter. A user's text becomes only identifiers, comments and strings."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import jinja2

from ident.sde.language.schedule import ROUNDING, Schedule
from ident.sde.timeline import SAME_TIME
from ident.text import spreadsheet_cell, unique
from ident.version import __version__

FORMAT = 1


@dataclass(frozen=True)
class Entry:
    """One element of a C array. `note` is its unit or meaning; `value` an input's default."""

    name: str
    note: str = ""
    value: float = math.nan

    @property
    def label(self) -> str:
        return f"{self.name} ({self.note})" if self.note else self.name


@dataclass(frozen=True)
class Stops:
    """What timeline.c.jinja needs for a model that does something between samples."""

    schedule: Schedule
    start: float | None
    history: int
    same_time: float = SAME_TIME
    rounding: float = ROUNDING


@dataclass(frozen=True)
class Core:
    """`source` defines start(inputs, time, p, state) and take(state, before, row, p, report).

    `take` returns a status, and reports a log density, the means and their standard deviations.
    `named` labels the first `parameters`, and `averaged` says that a row's interval matters.
    """

    title: str
    source: str
    size: int
    layout: str
    inputs: Sequence[Entry]
    outputs: Sequence[Entry]
    states: Sequence[Entry]
    named: Sequence[Entry] = ()
    parameters: Sequence[float] = ()
    averaged: bool = False
    likelihood: bool = True
    warnings: tuple[str, ...] = ()
    timeline: Stops | None = None
    time_unit: str = "s"


def identifier(text: str) -> str:
    """ASCII letters, digits and single underscores."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return "_".join(re.findall("[A-Za-z0-9]+", plain))[:40] or "unnamed"


def files(core: Core, name: str) -> dict[str, str]:
    """The text of each file, by its name."""
    loader = jinja2.PackageLoader("ident.export", ".")
    environment = jinja2.Environment(loader=loader, trim_blocks=True, keep_trailing_newline=True)
    environment.filters.update(comment=_comment, string=_string, literal=_literal)
    groups = {"INPUT": core.inputs, "OUTPUT": core.outputs, "STATE": core.states}
    groups |= {"PARAMETER": core.named} if core.named else {}
    header = io.StringIO()
    shown = [spreadsheet_cell(x.name) + sd for x in core.states for sd in ("", "_sd")]
    csv.writer(header).writerow(["time", *shown])
    context = {
        "core": replace(core, source=_quiet(core.source)),
        "name": name,
        "NAME": name.upper(),
        "version": __version__,
        "format": FORMAT,
        "groups": [
            (group, list(zip(unique(identifier(x.name) for x in entries), entries, strict=True)))
            for group, entries in groups.items()
        ],
        "row": 2 + len(core.inputs) + 2 * len(core.outputs),
        "columns": ["time", *(x.name for x in (*core.inputs, *core.outputs))],
        "header": header.getvalue().removesuffix("\r\n"),
    }
    templates = {f"{name}.h": "filter.h", f"{name}.c": "filter.c", "main.c": "main.c"}
    return {x: environment.get_template(f"{y}.jinja").render(context) for x, y in templates.items()}


def _quiet(source: str) -> str:
    """Mention every argument of the printed graphs, so that none is reported as unused."""

    def mentioned(match: re.Match[str]) -> str:
        names = re.findall(r"restrict (\w+)", match[0])
        return match[0] + "    " + " ".join(f"(void){name};" for name in names) + "\n"

    return re.sub(r"static void \w+\(.*restrict.*\)\n\{\n", mentioned, source)


def _comment(text: str) -> str:
    safe = re.sub(r"[^\w ()\[\]<>=+*/^%.,:;'-]", "_", text, flags=re.ASCII)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)", " ", safe)


def _string(text: str) -> str:
    data = text.encode(errors="replace")
    return (
        '"'
        + "".join(chr(x) if re.match(rb"[\w ,.:-]", bytes([x])) else f"\\{x:03o}" for x in data)
        + '"'
    )


def _literal(value: float) -> str:
    return repr(float(value)) if math.isfinite(value) else "NAN"
