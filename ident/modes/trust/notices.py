"""Warnings in order of importance, so that the few that a terminal shows are the right ones."""

from collections.abc import Iterable
from enum import IntEnum

SHOWN = 3
"""Warnings in the terminal. The report and the JSON hold them all."""


class Weight(IntEnum):
    GROWING = 0  # an oscillation is unstable
    ANSWER = 1  # the values, or the list of modes, would be different if it were mended
    USUAL = 2  # of a warning that states no weight, such as those from reading the record
    INTERVALS = 3  # the intervals or probabilities are rough
    MINOR = 4  # the tables say it too, or it touches no clear mode


class Notice(str):
    """A warning that knows its weight."""

    weight = Weight.USUAL

    def __new__(cls, text: str, weight: Weight = Weight.USUAL) -> "Notice":
        notice = super().__new__(cls, text)
        notice.weight = weight
        return notice


def by_importance(warnings: Iterable[str]) -> tuple[str, ...]:
    """Each warning once, as plain text. Those of one weight keep their order."""
    ordered = sorted(warnings, key=lambda x: getattr(x, "weight", Weight.USUAL))
    return tuple(dict.fromkeys(map(str, ordered)))


def numbered(numbers: Iterable[int]) -> str:
    """As "mode 2", "modes 1 and 3" or "modes 1 to 5 and 8"."""
    runs: list[list[int]] = []
    for number in (ordered := sorted(numbers)):
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    words = [
        word
        for run in runs
        for word in ([f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run))
    ]
    listed = " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
    return f"mode{'s' * (len(ordered) > 1)} {listed}" if ordered else "no mode"
