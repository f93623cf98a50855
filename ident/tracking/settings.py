"""What the user has asked of a tracker."""

import math
from dataclasses import dataclass

from ident.errors import InputError
from ident.modes.search.counts import Limits, checked_limits
from ident.modes.summary import checked_thresholds


@dataclass(frozen=True)
class Settings:
    """The keywords of `Tracker`, which documents them."""

    band: tuple[float, float] | None
    memory_s: float | None
    every_s: float | None
    start_after_s: float | None
    real: int | None
    complex: int | None
    max_states: int
    components: int | None
    damping_thresholds: tuple[float, ...]

    def __post_init__(self) -> None:
        times = {"the memory": self.memory_s, "the time between snapshots": self.every_s}
        for name, value in (times | {"the first stretch": self.start_after_s}).items():
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be a positive number of seconds, not {value}")
        if not checked_thresholds(self.damping_thresholds):
            raise InputError("give at least one of the damping thresholds")
        if (self.components or 0) < 0:
            raise InputError("the number of components cannot be negative")
        self.limits()

    def limits(self) -> Limits:
        """On the counts of modes. A sinusoid is followed as a complex mode."""
        return checked_limits(self.real, self.complex, 0, self.max_states)
