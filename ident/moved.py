"""Keeps each released name importable from the module that defined it when it was released.

Editors import a name from its defining module, so users' scripts hold those paths. `install` adds
an import hook that stands in for the modules that are gone, and gives a module that still exists
the names that have left it.
"""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

RELEASED = {
    "errors": "ComputationError InputError",
    "export.writing": "export_c",
    "files": "copy_examples",
    "inference.checks": "Check",
    "inference.estimate": "Estimate",
    "inference.sampling": "SamplingReport",
    "modes.analysis": "find_modes",
    "modes.model": "ModalModel",
    "modes.priors": "Priors",
    "modes.result": "Candidate Mode ModesResult Projection",
    "modes.scan.analysis": "scan_modes",
    "modes.scan.result": "ScanResult",
    "modes.smoothing": "Smoothed",
    "modes.tracking.history": "TrackResult",
    "modes.tracking.run": "track",
    "modes.tracking.snapshot": "Alarm Snapshot",
    "modes.tracking.tracker": "Tracker",
    "records": "Record RowReader informative_channels read_record",
    "records.channels": "informative_channels",
    "records.pmu": "prepare_pmus",
    "records.read": "read_record",
    "records.record": "Record",
    "records.rows": "RowReader",
    "report.saved": "load_result",
    "sde.embedding": "Embedding Matrices Stability",
    "sde.estimates": "DivergenceError StateEstimates",
    "sde.filters": "Filter estimate predict",
    "sde.fitting.analysis": "fit",
    "sde.fitting.result": "FitResult Rival",
    "sde.fitting.validation": "Comparison",
    "sde.linearise": "LinearisedModes",
    "sde.method": "Method",
    "sde.model": "Model",
    "sde.model_files": "load_model",
    "sde.network": "network_model",
    "sde.simulation": "Simulation simulate",
    "sde.tuning.analysis": "tune",
    "sde.tuning.result": "Contender TuneResult",
}
"""The modules of version 0.1.0, below `ident`, and the names that users could take from each."""

_HANDED_OUT = {
    "Alarm": "ident.tracking.snapshot",
    "Candidate": "ident.modes.findings",
    "Check": "ident.inference.checks",
    "Comparison": "ident.fitting.validation",
    "Contender": "ident.tuning.findings",
    "Matrices": "ident.filters.carleman.embedding",
    "Mode": "ident.modes.findings",
    "Projection": "ident.modes.findings",
    "Rival": "ident.fitting.findings",
    "RowReader": "ident.records",
    "SamplingReport": "ident.inference.sampling",
    "Smoothed": "ident.modes.model.smoothing",
    "Snapshot": "ident.tracking.snapshot",
    "Stability": "ident.filters.carleman.embedding",
    "informative_channels": "ident.records",
}
"""Where the released names that are not in `ident.__all__` are now."""


def install(public: Mapping[str, str]) -> None:
    """Serve the released paths. `public` gives each public name's module now, below `ident`."""
    homes = _HANDED_OUT | {name: f"ident.{module}" for name, module in public.items()}
    lost: dict[str, dict[str, str | None]] = {}
    for path, names in RELEASED.items():
        module = f"ident.{path}"
        moved = {name: homes[name] for name in names.split() if homes[name] != module}
        if moved:
            lost.setdefault(module, {}).update(moved)
        while moved and module.count(".") > 1:
            module, _, child = module.rpartition(".")
            lost.setdefault(module, {})[child] = None
    sys.meta_path.insert(0, _Finder(lost))


class _Finder:
    """`lost` gives each old module's names with their modules now, or None for a submodule."""

    def __init__(self, lost: Mapping[str, Mapping[str, str | None]]) -> None:
        self._lost = lost

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if (lost := self._lost.get(name)) is None:
            return None
        # By name, since a reloaded `ident.moved` leaves a finder of the earlier class behind.
        for finder in (x for x in sys.meta_path if type(x).__module__ != __name__):
            # A folder that holds only stale bytecode is found too, but has no origin.
            if (spec := finder.find_spec(name, path, target)) and spec.origin:
                spec.loader = _Loader(lost, spec.loader)  # type: ignore[assignment]
                return spec
        loader: Any = _Loader(lost, None)
        return ModuleSpec(name, loader, is_package=None in lost.values())


class _Loader:
    """Runs the module's own loader, if it has one, and then adds the lost names."""

    def __init__(self, lost: Mapping[str, str | None], own: Any) -> None:
        self._lost, self._own = lost, own

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        if self._own:
            module.__loader__ = module.__spec__.loader = self._own
            self._own.exec_module(module)
        else:
            module.__all__ = [name for name, home in self._lost.items() if home]
            module.__dir__ = lambda: list(self._lost)
        earlier = vars(module).get("__getattr__")

        def find(name: str) -> Any:
            if home := self._lost.get(name):
                return getattr(import_module(home), name)
            if name in self._lost:
                return import_module(f"{module.__name__}.{name}")
            if earlier:
                return earlier(name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        module.__getattr__ = find
