"""Channel names: filling in those that are missing, and finding the ones a user asks for."""

import difflib
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from numbers import Integral

from ident.errors import InputError
from ident.text import listing, unique

Channels = str | int | Sequence[str | int]


def final_names(names: Sequence[str]) -> tuple[str, ...]:
    """Unique names, with ch0, ch1 and so on, by column, where there was none."""
    return unique(name or f"ch{position}" for position, name in enumerate(names))


def positions(
    wanted: Channels, names: Sequence[str], units: Sequence[str], option: str
) -> list[int]:
    """Where the `wanted` names, 0-based positions, ranges (0-4) or globs are, without repeats.

    A name may be given with its unit, as in "f [Hz]". `units` is empty for things that have none.
    """
    if isinstance(wanted, str):
        whole = _named(wanted, names, units)
        items: list[str | int] = [wanted] if whole else [*filter(None, wanted.split(","))]
    else:
        items = [wanted] if isinstance(wanted, int | Integral) else list(wanted)
    found: list[int] = []
    for item in items:
        text = str(item).strip()
        matches = _named(text, names, units) if isinstance(item, str) else []
        matches = matches or _numbered(text, len(names)) or _globbed(text, names)
        if not matches:
            close = difflib.get_close_matches(text, names, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise InputError(
                f"{option} {text!r} matches none of {listing(names, 12)} "
                f"(positions 0 to {len(names) - 1}).{hint}"
            )
        found += matches
    if not found:
        raise InputError(f"{option} names no column.")
    return list(dict.fromkeys(found))


def _named(text: str, names: Sequence[str], units: Sequence[str]) -> list[int]:
    if text in names:
        return [names.index(text)]
    key = text.casefold().replace(" ", "")
    matches = [
        position
        for position, (name, unit) in enumerate(zip(names, units or [""] * len(names), strict=True))
        for form in (name, f"{name}[{unit}]", f"{name}({unit})")
        if form.casefold().replace(" ", "") == key
    ]
    return matches if len(matches) == 1 else []


def _numbered(text: str, count: int) -> list[int]:
    match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", text)
    if not match or int(match[2] or match[1]) >= count:
        return []
    return list(range(int(match[1]), int(match[2] or match[1]) + 1))


def _globbed(pattern: str, names: Sequence[str]) -> list[int]:
    exact = [i for i, name in enumerate(names) if fnmatchcase(name, pattern)]
    return exact or [
        i for i, name in enumerate(names) if fnmatchcase(name.lower(), pattern.lower())
    ]
