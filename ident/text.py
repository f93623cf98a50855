"""Keeping users' text as text, and numbers as valid JSON."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any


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
