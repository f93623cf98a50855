"""Channel names: making them unique, and finding the ones a user asks for."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from numbers import Integral

from ident.errors import InputError
from ident.text import printable

Channels = str | int | Sequence[str | int]


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Put the name of the source before the message of any InputError."""
    try:
        yield
    except InputError as error:
        message = str(error).removeprefix(f"{source}: ")
        raise InputError(printable(f"{source}: {message}")) from None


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


def final_names(names: Sequence[str]) -> tuple[str, ...]:
    """Unique names, with ch0, ch1 and so on, by column, where there was none."""
    return unique(name or f"ch{position}" for position, name in enumerate(names))


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few `items` for a message, and a count of the rest."""
    texts = [printable(str(item))[:60] for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def counted(count: int, noun: str) -> str:
    """A count and its noun, as in "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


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
