"""The HTML report: one file, with its pictures inside and no use of the network."""

import base64
import io
import platform
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata, resources
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from ident.display.tables import Table
from ident.files import replacing
from ident.version import __version__


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    tables: Sequence[Table] = ()
    figures: Sequence[Figure] = ()


def write_page(
    path: Path,
    title: str,
    answer: Section,
    notes: Sequence[str],
    sections: Sequence[Section],
    command: str,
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
    )
    with replacing(path) as scratch:
        scratch.write_text(html, encoding="utf-8")


def _picture(figure: Figure) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
