"""The HTML report: one file, with its pictures inside and no use of the network."""

import base64
import gzip
import hashlib
import io
import platform
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ident.display.tables import Table
from ident.files import replacing
from ident.text import strict_json
from ident.version import __version__


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    tables: Sequence[Table] = ()
    figures: Sequence[Figure] = ()
    lead: str = ""  # stands out, before the text
    widget: str = ""  # the id of an element, after the text, that the page's script fills


@dataclass(frozen=True)
class Script:
    """JavaScript that defines `draw(data)`, which is called once plotly is ready."""

    source: str
    data: Mapping[str, Any]


def write_page(
    path: Path,
    title: str,
    answer: Section,
    notes: Sequence[str],
    sections: Sequence[Section],
    command: str,
    script: Script | None = None,
) -> None:
    """The answer, then the warnings in `notes`, then the other sections. All text is escaped."""
    source = resources.files("ident.display").joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    libraries = ("casadi", "numpy", "scipy", "emcee", "arviz")
    versions = [f"ident {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in libraries]
    html = template.render(
        title=title,
        answer=answer,
        notes=notes,
        sections=sections,
        command=command,
        versions=", ".join(versions),
        picture=_picture,
        in_order=_in_order,
        script=script and _embedded(script),
    )
    with replacing(path) as scratch:
        scratch.write_text(html, encoding="utf-8")


def _in_order(cell: str) -> str:
    """With a mark after right-to-left words, which would otherwise take the next number along."""
    return re.sub(r"([\u0590-\u08ff])(?!\s*[\u0590-\u08ff])", "\\1\u200e", str(cell))


def _embedded(script: Script) -> dict[str, str]:
    """The page's policy lets only these two scripts run, and names them by their digests."""
    source = script.source + resources.files("ident.display").joinpath("page.js").read_text("utf-8")
    packed, digest = _plotly()
    return {
        "source": source,
        "data": strict_json(script.data).replace("<", "\\u003c"),
        "plotly": packed,
        "allowed": f"{_digest(source.encode())} {digest} 'unsafe-eval'",
    }


@cache
def _plotly() -> tuple[str, str]:
    """plotly.js, compressed to two fifths, and its digest."""
    from plotly.offline import get_plotlyjs

    source = get_plotlyjs().encode()
    return base64.b64encode(gzip.compress(source, 4, mtime=0)).decode(), _digest(source)


def _digest(source: bytes) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source).digest()).decode()}'"


def _picture(figure: Figure) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
