"""Fitting each kind of process that is asked for, so that they can be ranked together."""

from collections.abc import Sequence
from dataclasses import replace

from ident.arrays import Progress, silent
from ident.errors import ComputationError, InputError
from ident.inference.workers import Workers
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_form import ModalForm
from ident.modes.model.parameters import Structure
from ident.modes.search.counts import Limits, Search
from ident.modes.search.fit import Fit, fit
from ident.modes.search.refinement import confirmed

PROCESSES = ("free", "independent", "ou", "filtered-ou", "langevin")


def fit_processes(
    processes: Sequence[str],
    seen: Observations,
    limits: Limits,
    start: ModalForm | None,
    workers: Workers,
    progress: Progress,
) -> list[Fit]:
    """Every candidate of every process, by falling evidence."""
    if unknown := [name for name in processes if name not in PROCESSES] or not processes:
        raise InputError(f"unknown process {unknown}; choose from {', '.join(PROCESSES)}")
    searched = {"free", "independent"} & set(processes)
    if not searched and (limits.real, limits.complex) != (None, None):
        raise InputError(
            f"the {processes[0]} process has its own counts; leave out --real and --complex"
        )
    fits: list[Fit] = []
    for name in dict.fromkeys(processes):
        if name in ("free", "independent"):
            fits += Search(seen, limits, name, workers, progress).run(start)
        else:
            progress(f"Fitting the {name} process")
            fits += _named(name, seen, limits.sinusoids or 0, workers)
    # With at most one state, the processes are the same model.
    simplest: dict[Structure, str] = {}
    for found in fits:
        counts = replace(found.structure, process="")
        if counts.states < 2 and (counts not in simplest or found.structure.process == "ou"):
            simplest[counts] = found.structure.process
    distinct = [
        x
        for x in fits
        if simplest.get(replace(x.structure, process="")) in (None, x.structure.process)
    ]
    if not distinct:
        raise ComputationError(
            "no model could be fitted to this record; check it with `ident inspect`, or choose a "
            "band or fewer channels"
        )
    return confirmed(distinct, seen, workers, progress)


def _named(name: str, seen: Observations, sinusoids: int, workers: Workers) -> list[Fit]:
    """Start from the free models that contain the process."""
    counts = {"ou": [(1, 0)], "filtered-ou": [(2, 0)], "langevin": [(2, 0), (0, 1)]}[name]
    starts = [
        found.model
        for real, pairs in counts
        for found in Search(seen, Limits(real, pairs, sinusoids), "free", workers, silent).run()
    ]
    fits = [found for start in starts if (found := fit(start, seen, name))]
    return sorted(fits, key=lambda found: -found.log_evidence)[:1]
