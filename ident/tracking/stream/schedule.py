"""The lengths of time that follow from the settings, once the sampling step is known."""

import math
from dataclasses import dataclass

from ident.errors import InputError
from ident.modes.likelihood.observations import checked_band
from ident.tracking.settings import Settings
from ident.tracking.stream.blocks import FEWEST


@dataclass
class Schedule:
    """All in seconds, and NaN until the step is known."""

    step: float = math.nan  # between samples
    memory: float = math.nan
    hop: float = math.nan  # the length of a block
    hops_a_snapshot: int = 1

    @staticmethod
    def of(settings: Settings, step: float) -> "Schedule":
        """A hop divides the time between snapshots, and is at most max(memory / 24, 4 steps)."""
        if settings.band:
            checked_band(settings.band, step * 0.98)  # the step is only judged so far
        memory = settings.memory_s or max(120.0, round(300 * step, 6))
        if memory < FEWEST * step:
            raise InputError(
                f"a memory of {memory:g} s is too short: give at least {FEWEST * step:.3g} s"
            )
        every = max(settings.every_s or memory / 24, step)
        hops = math.ceil(every / max(memory / 24, 4 * step) - 1e-9)
        return Schedule(step, memory, every / hops, hops)

    @property
    def grace(self) -> float:
        """How long a block stays open for late rows."""
        return 2 * self.step

    def first_stretch(self, settings: Settings) -> float:
        """How long to gather samples before the first fit."""
        wanted = settings.start_after_s or max(self.memory / 3, 150 * self.step)
        return max(wanted, 0.6 * FEWEST / settings.band[1]) if settings.band else wanted
