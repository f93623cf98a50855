"""What the user has asked of an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ident.errors import InputError
from ident.modes.model.modal_form import ModalForm
from ident.modes.model.priors import Priors
from ident.modes.search.counts import Limits
from ident.records import Record


@dataclass(frozen=True)
class Options:
    """The arguments of `find_modes`, which documents them."""

    band: tuple[float, float] | None
    limits: Limits
    limit_given: bool  # whether the user chose the most states to try
    processes: tuple[str, ...]
    components: int | None
    noise_sd: float | Sequence[float] | Mapping[str, float] | None
    priors: Priors | None
    start_from: Sequence[float] | ModalForm | None
    sensitivity: bool
    damping_thresholds: tuple[float, ...]
    sample: bool
    effective_size: int
    budget: int
    seed: int
    inputs: Record | None = None  # on the rows of the record that is analysed
    events: str | tuple[float, ...] = "auto"
    forcing: str = "auto"

    def __post_init__(self) -> None:
        if min(self.effective_size, self.budget) < 1 or min(self.components or 0, self.seed) < 0:
            raise InputError(
                "effective_size and budget must be positive, components and seed not negative"
            )
        checked_forcing(self.forcing)

    @property
    def as_lines(self) -> bool:
        """Whether a fitted mode may be reported as a sinusoid, since neither count is fixed."""
        return self.limits.complex is None and self.limits.sinusoids is None


def checked_forcing(forcing: str) -> str:
    if forcing not in ("auto", "steady", "varying"):
        raise InputError(f"forcing must be auto, steady or varying, not {forcing!r}")
    return forcing


def checked_events(events: str | float | Sequence[float]) -> str | tuple[float, ...]:
    """ "auto", "none", or the events' times, which may also come as text such as "1.5,20"."""
    if isinstance(events, str) and events in ("auto", "none"):
        return events
    try:
        times = np.array(events.split(",") if isinstance(events, str) else events, dtype=float)
    except (TypeError, ValueError):
        times = np.array(np.nan)
    if not np.isfinite(times).all():
        raise InputError(
            f"events must be auto, none, or times in seconds such as 1.5,20; not {events!r}"
        )
    return tuple(times.ravel().tolist()) or "none"
