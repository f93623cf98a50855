"""A fit's progress and its time limit."""

import math
import time
from typing import Any

from ident.arrays import Progress, silent

_QUIET_S = 5.0
"""The longest that a fit goes without a word."""


class Watch:
    """A fit's clock. It passes progress on, and repeats the last line through a long silence."""

    def __init__(self, limit_s: float = math.inf, progress: Progress = silent) -> None:
        self._began = self._spoke = time.time()
        self._deadline, self._progress, self._line = self._began + limit_s, progress, ""

    def __call__(self, line: str) -> None:
        self._line, self._spoke = line, time.time()
        self._progress(line)

    @property
    def expired(self) -> bool:
        now = time.time()
        if now > self._spoke + _QUIET_S:
            self._spoke = now
            self._progress(f"{self._line} ({now - self._began:.0f} s so far)")
        return now > self._deadline

    def unlimited(self) -> "Watch":
        """The same clock without its limit, for work that must be finished."""
        other = Watch(math.inf, self._progress)
        other._began, other._line = self._began, self._line
        return other

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_progress": silent}
