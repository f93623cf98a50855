"""System identification on CasADi: modes, nonlinear filters and honest uncertainty.

Names load on first use, so that `import ident` and `ident --help` stay quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ident import moved as _moved
from ident.version import __version__ as __version__

_PUBLIC = {
    "ComputationError": "errors",
    "DivergenceError": "filters.estimates",
    "Embedding": "filters.carleman.embedding",
    "Estimate": "inference.estimate",
    "Filter": "filters.analysis",
    "FitResult": "fitting.result",
    "InputError": "errors",
    "LinearisedModes": "sde.linearise",
    "Method": "filters.method",
    "ModalModel": "modes.modal_model",
    "Model": "sde.model",
    "ModeComparison": "modes.comparison",
    "compare_modes": "modes.comparison",
    "ModesResult": "modes.result",
    "Priors": "modes.model.priors",
    "Record": "records",
    "ScanResult": "scan.result",
    "Simulation": "sde.simulation",
    "StateEstimates": "filters.estimates",
    "TrackResult": "tracking.result",
    "track": "tracking.run",
    "Tracker": "tracking.tracker",
    "TuneResult": "tuning.result",
    "estimate": "filters.analysis",
    "export_c": "export.writing",
    "copy_examples": "files",
    "find_modes": "modes.analysis",
    "fit": "fitting.analysis",
    "load_model": "sde.model_files",
    "load_result": "saved",
    "network_model": "sde.networks.model",
    "predict": "filters.analysis",
    "prepare_pmus": "records.pmu",
    "read_record": "records",
    "scan_modes": "scan.analysis",
    "simulate": "sde.simulation",
    "tune": "tuning.analysis",
}
__all__ = sorted(_PUBLIC)
_moved.install(_PUBLIC)

if TYPE_CHECKING:
    from ident.errors import ComputationError as ComputationError
    from ident.errors import InputError as InputError
    from ident.export.writing import export_c as export_c
    from ident.files import copy_examples as copy_examples
    from ident.filters.analysis import Filter as Filter
    from ident.filters.analysis import estimate as estimate
    from ident.filters.analysis import predict as predict
    from ident.filters.carleman.embedding import Embedding as Embedding
    from ident.filters.estimates import DivergenceError as DivergenceError
    from ident.filters.estimates import StateEstimates as StateEstimates
    from ident.filters.method import Method as Method
    from ident.fitting.analysis import fit as fit
    from ident.fitting.result import FitResult as FitResult
    from ident.inference.estimate import Estimate as Estimate
    from ident.modes.analysis import find_modes as find_modes
    from ident.modes.comparison import ModeComparison as ModeComparison
    from ident.modes.comparison import compare_modes as compare_modes
    from ident.modes.modal_model import ModalModel as ModalModel
    from ident.modes.model.priors import Priors as Priors
    from ident.modes.result import ModesResult as ModesResult
    from ident.records import Record as Record
    from ident.records import read_record as read_record
    from ident.records.pmu import prepare_pmus as prepare_pmus
    from ident.saved import load_result as load_result
    from ident.scan.analysis import scan_modes as scan_modes
    from ident.scan.result import ScanResult as ScanResult
    from ident.sde.linearise import LinearisedModes as LinearisedModes
    from ident.sde.model import Model as Model
    from ident.sde.model_files import load_model as load_model
    from ident.sde.networks.model import network_model as network_model
    from ident.sde.simulation import Simulation as Simulation
    from ident.sde.simulation import simulate as simulate
    from ident.tracking.result import TrackResult as TrackResult
    from ident.tracking.run import track as track
    from ident.tracking.tracker import Tracker as Tracker
    from ident.tuning.analysis import tune as tune
    from ident.tuning.result import TuneResult as TuneResult


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'ident' has no attribute {name!r}")
    return getattr(import_module(f"ident.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return __all__
