"""What the user has asked of an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ident.errors import InputError
from ident.modes.model.modal_form import ModalForm
from ident.modes.model.priors import Priors
from ident.modes.search.counts import Limits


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

    def __post_init__(self) -> None:
        if min(self.effective_size, self.budget) < 1 or min(self.components or 0, self.seed) < 0:
            raise InputError(
                "effective_size and budget must be positive, components and seed not negative"
            )

    @property
    def as_lines(self) -> bool:
        """Whether a fitted mode may be reported as a sinusoid, since neither count is fixed."""
        return self.limits.complex is None and self.limits.sinusoids is None
