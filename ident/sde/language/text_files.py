"""Reading and writing the small text files that hold models, methods and networks."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from ident.errors import InputError
from ident.files import replacing
from ident.records.text.encoding import decode_text

_LARGEST_BYTES = 2_000_000


def read_text(path: Path) -> str:
    """The file's text, from any common encoding."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
    if len(data) > _LARGEST_BYTES:
        raise InputError(f"the file is larger than the limit of {_LARGEST_BYTES:,} bytes.")
    return decode_text(data)


def write_text(text: str, path: str | os.PathLike[str]) -> Path:
    """Write UTF-8 with the same line ends on every system, making the folder if need be."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())
    return Path(path)


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file in any common encoding."""
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its tables or lists are nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"this is not valid TOML: {error}.{_hint(str(error), text)}") from None


def _hint(message: str, text: str) -> str:
    """The line at fault, and its likely cause."""
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else text.rstrip().split("\n")[-1]
    key = line.partition("=")[0]
    hint = f" The line is {line[:80]!r}."
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return f"{hint} Use straight quotes."
    if not key.isascii() and '"' not in key:
        return f"{hint} A name with letters outside A to Z goes in quotes."
    if "=" in line and '"' not in line and re.search("Invalid value|Expected newline", message):
        return f"{hint} Expressions go in quotes, and the decimal mark is a point."
    return hint
