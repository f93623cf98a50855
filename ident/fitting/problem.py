"""Setting a fit up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ident.errors import InputError
from ident.filters.diagnosis import require_noise
from ident.filters.method import Method
from ident.fitting.likelihood import FilterPosterior
from ident.fitting.plans import MOST_STEPS
from ident.fitting.unknowns import choose_unknowns, free_names, uncertain_starts
from ident.fitting.watch import Watch
from ident.inference.workers import Workers
from ident.sde.model import Model
from ident.sde.signals import Columns, Signals, read_signals
from ident.sde.timeline import timeline


@dataclass(frozen=True)
class Effort:
    """How hard to work. `sampling` is the effective size to reach, and the budget of gradients."""

    starts: int
    profile: bool
    sampling: tuple[int, int] | None
    seed: int
    workers: Workers
    progress: Watch


@dataclass(frozen=True)
class Problem:
    """One model, its records, and the names that were asked to be freed and held."""

    model: Model
    method: Method
    records: tuple[Signals, ...]
    free: list[str]
    fix: list[str]

    @cached_property
    def plain(self) -> FilterPosterior:
        return pose(self.model, self.method, self.records, self.free, self.fix)

    @cached_property
    def full(self) -> FilterPosterior:
        """With each record's own mean for the initial states that are uncertain, too."""
        starts = uncertain_starts(self.model, self.records, self.fix)
        return pose(self.model, self.method, self.records, [*self.free, *starts], self.fix)


def problems(
    models: Sequence[Model],
    method: Method,
    records: Any,
    names: tuple[str | Sequence[str], ...],
    columns: Columns | None,
    reading: dict[str, Any],
) -> list[Problem]:
    """One for each model. `names` is those to free and those to fix."""
    several = isinstance(records, list | tuple) and not any(
        isinstance(x, Real | list) for x in records
    )
    sources = list(records) if several else [records]
    if not sources:
        raise InputError("there is no record to fit.")
    lists = [x.replace(",", " ").split() if isinstance(x, str) else list(x) for x in names]
    found: list[Problem] = []
    for rival, model in enumerate(models):
        # A rival need not have every name that the first model has.
        own = [*free_names(model), *model.inputs, *model.outputs, *model.states]
        mapped = {x: y for x, y in (columns or {}).items() if not rival or x in own}
        signals = tuple(read_signals(model, source, mapped, **reading) for source in sources)
        free, fix = ([x for x in each if not rival or x in own] for each in lists)
        found.append(Problem(model, method, signals, free, fix))
        if _observed(found[-1].plain) != _observed(found[0].plain):
            raise InputError(
                f"--against: {model.name} explains other outputs than {models[0].name}."
            )
    return found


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
    for each in records:
        timeline(model, each)  # which says what is wrong with a start or a switch
    if 2 * posterior.steps > MOST_STEPS and not posterior.stiff_rule():
        raise InputError(
            f"the records span over {MOST_STEPS // 2:,} of their usual intervals; choose a part "
            "with --from and --to, or split them at their gaps."
        )
    if not model.noises:
        require_noise(posterior.model_at(posterior.origin, 0), records[0])
    return posterior


def _observed(posterior: FilterPosterior) -> list[bytes]:
    """The data that it explains, which rivals must share."""
    columns = (x for each in posterior.records for x in each.outputs.T if np.isfinite(x).any())
    return sorted(column.tobytes() for column in columns)
