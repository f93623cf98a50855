"""Reading and writing the small text files that hold models, methods and networks."""

import os
import tomllib
from pathlib import Path
from typing import Any

from ident.errors import InputError
from ident.files import replacing
from ident.records.encoding import decode_text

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
        curly = any(mark in text for mark in "\u201c\u201d")
        hint = (
            " Use straight quotes."
            if curly
            else " Expressions go in quotes." * ("value" in str(error))
        )
        raise InputError(f"this is not valid TOML: {error}.{hint}") from None
