"""Lines of UTF-8 text, taken from its bytes a few at a time."""

from collections.abc import Iterator

import numpy as np

from ident.errors import InputError
from ident.records.limits import MAX_LINE_BYTES
from ident.records.text import dialect


def line_end(data: bytes, position: int) -> int:
    """Where the line that holds `position` ends."""
    end = data.find(b"\n", position, position + MAX_LINE_BYTES)
    if end < 0 and len(data) - position > MAX_LINE_BYTES:
        raise InputError(f"a line is beyond the limit of {MAX_LINE_BYTES / 1e6:g} MB.")
    return len(data) if end < 0 else end


def line_start(data: bytes, skipped: int) -> int:
    """Where the text goes on after its first `skipped` lines."""
    position = 0
    for _ in range(skipped):
        position = line_end(data, position) + 1
    return position


def first_lines(data: bytes, count: int) -> list[str]:
    """The first `count` lines that are not comments, with the comments among them."""
    lines: list[str] = []
    position = 0
    while position < len(data) and count and len(lines) < 50_000:
        end = line_end(data, position)
        lines.append(data[position:end].decode())
        count -= not dialect.is_remark(lines[-1])
        position = end + 1
        if position > 400_000 and len(lines) >= 12 and len(lines[-1]) > 1000:
            break
        if position > MAX_LINE_BYTES:
            break
    return lines


def spread_lines(data: bytes, start: int, count: int) -> list[str]:
    """Up to `count` lines from all over the text after `start`."""
    if start >= len(data):
        return []
    places = np.linspace(start - 1, len(data) - 1, count, endpoint=False)
    begins = sorted({line_end(data, int(place)) + 1 for place in places})
    lines = (data[begin : line_end(data, begin)].decode() for begin in begins)
    return [line for line in lines if line and line.count('"') % 2 == 0]


def line_blocks(
    data: bytes, position: int, stop: int, line: int, size: int = 1 << 21
) -> Iterator[tuple[str, int]]:
    """The text from `position`, which begins this `line`, in blocks with their first line."""
    while position < stop:
        end = line_end(data, position + size) if position + size < stop else stop
        text = data[position : min(end, stop)].decode()
        yield text, line
        position, line = end + 1, line + text.count("\n") + 1
