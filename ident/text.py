"""Names and counts in messages, users' text kept as text, and numbers as valid JSON."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ident.errors import InputError


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Put the name of the source before the message of any InputError."""
    try:
        yield
    except InputError as error:
        message = str(error).removeprefix(f"{source}: ")
        raise type(error)(printable(f"{source}: {message}")) from None


def unique(names: Iterable[str]) -> tuple[str, ...]:
    """`names` with _2, _3 and so on after each repeat."""
    given = list(names)
    taken = set(given)
    counts: dict[str, int] = {}
    result = []
    for name in given:
        new = name
        if name in counts:
            while new in taken:
                counts[name] += 1
                new = f"{name}_{counts[name]}"
            taken.add(new)
        counts.setdefault(name, 1)
        result.append(new)
    return tuple(result)


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few `items` for a message, and a count of the rest."""
    texts = [printable(str(item))[:60] for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def counted(count: int, noun: str) -> str:
    """A count and its noun, as in "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """`text` without the control characters that would drive a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def plot_label(text: str) -> str:
    """`text` as matplotlib shows it literally: no mathtext, and not hidden from a legend."""
    literal = printable(text).replace("$", r"\$")
    return f" {literal}" if literal.startswith("_") else literal


def spreadsheet_cell(text: str) -> str:
    """`text` with a leading apostrophe where a spreadsheet would run it as a formula."""
    runs = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if runs else text


def strict_json(content: Any, indent: int | None = None) -> str:
    """JSON with null for NaN and infinity, and lists for arrays."""
    return json.dumps(_plain(content), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
