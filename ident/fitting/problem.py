"""Setting a fit up."""

from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Progress
from ident.errors import InputError
from ident.filters.diagnosis import require_noise
from ident.filters.method import Method
from ident.fitting.likelihood import MOST_STEPS, FilterPosterior
from ident.fitting.unknowns import choose_unknowns
from ident.inference.workers import Workers
from ident.sde.model import Model
from ident.sde.signals import Signals


@dataclass(frozen=True)
class Effort:
    """How hard to work. `sampling` is the effective size to reach, and the budget of gradients."""

    starts: int
    profile: bool
    sampling: tuple[int, int] | None
    seed: int
    workers: Workers
    progress: Progress


def pose(
    model: Model, method: Method, records: tuple[Signals, ...], free: list[str], fix: list[str]
) -> FilterPosterior:
    """The posterior to climb. Raises InputError if the records cannot support it."""
    model, unknowns = choose_unknowns(model, records, free, fix)
    if method.centre == "equilibrium":  # it stays where the starting values put it
        method = replace(method, centre=records[0].completing(model).equilibrium().tolist())
    posterior = FilterPosterior(model, method, records, tuple(unknowns), 1.0)
    posterior = replace(posterior, step_s=posterior.usual_interval)
    count = sum(int(np.isfinite(each.outputs).sum()) for each in records)
    if count <= len(unknowns):
        raise InputError(f"{count} output values are too few to fit {len(unknowns)} unknowns.")
    if 2 * posterior.steps > MOST_STEPS:
        raise InputError(
            f"the records span over {MOST_STEPS // 2:,} of their usual intervals; choose a part "
            "with --from and --to, or split them at their gaps."
        )
    if not model.noises:
        require_noise(posterior.model_at(posterior.origin, 0), records[0])
    return posterior


def observed(posterior: FilterPosterior) -> list[bytes]:
    """The data that it explains, which rivals must share."""
    columns = (x for each in posterior.records for x in each.outputs.T if np.isfinite(x).any())
    return sorted(column.tobytes() for column in columns)
