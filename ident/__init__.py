"""System identification on CasADi: modes, nonlinear filters and honest uncertainty.

Names load on first use, so that `import ident` and `ident --help` stay quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_PUBLIC = {
    "ComputationError": "errors",
    "DivergenceError": "sde.estimates",
    "Embedding": "sde.embedding",
    "Estimate": "inference.estimate",
    "Filter": "sde.filters",
    "FitResult": "sde.fitting.result",
    "InputError": "errors",
    "LinearisedModes": "sde.linearise",
    "Method": "sde.method",
    "ModalModel": "modes.model",
    "Model": "sde.model",
    "ModesResult": "modes.result",
    "Priors": "modes.priors",
    "Record": "records",
    "ScanResult": "modes.scan.result",
    "Simulation": "sde.simulation",
    "StateEstimates": "sde.estimates",
    "TrackResult": "modes.tracking.history",
    "track": "modes.tracking.run",
    "Tracker": "modes.tracking.tracker",
    "TuneResult": "sde.tuning.result",
    "estimate": "sde.filters",
    "export_c": "export.writing",
    "copy_examples": "files",
    "find_modes": "modes.analysis",
    "fit": "sde.fitting.analysis",
    "load_model": "sde.model_files",
    "load_result": "report.saved",
    "network_model": "sde.network",
    "predict": "sde.filters",
    "prepare_pmus": "records.pmu",
    "read_record": "records",
    "scan_modes": "modes.scan.analysis",
    "simulate": "sde.simulation",
    "tune": "sde.tuning.analysis",
}
__all__ = sorted(_PUBLIC)

if TYPE_CHECKING:
    from ident.errors import ComputationError as ComputationError
    from ident.errors import InputError as InputError
    from ident.export.writing import export_c as export_c
    from ident.files import copy_examples as copy_examples
    from ident.inference.estimate import Estimate as Estimate
    from ident.modes.analysis import find_modes as find_modes
    from ident.modes.model import ModalModel as ModalModel
    from ident.modes.priors import Priors as Priors
    from ident.modes.result import ModesResult as ModesResult
    from ident.modes.scan.analysis import scan_modes as scan_modes
    from ident.modes.scan.result import ScanResult as ScanResult
    from ident.modes.tracking.history import TrackResult as TrackResult
    from ident.modes.tracking.run import track as track
    from ident.modes.tracking.tracker import Tracker as Tracker
    from ident.records import Record as Record
    from ident.records import read_record as read_record
    from ident.records.pmu import prepare_pmus as prepare_pmus
    from ident.report.saved import load_result as load_result
    from ident.sde.embedding import Embedding as Embedding
    from ident.sde.estimates import DivergenceError as DivergenceError
    from ident.sde.estimates import StateEstimates as StateEstimates
    from ident.sde.filters import Filter as Filter
    from ident.sde.filters import estimate as estimate
    from ident.sde.filters import predict as predict
    from ident.sde.fitting.analysis import fit as fit
    from ident.sde.fitting.result import FitResult as FitResult
    from ident.sde.linearise import LinearisedModes as LinearisedModes
    from ident.sde.method import Method as Method
    from ident.sde.model import Model as Model
    from ident.sde.model_files import load_model as load_model
    from ident.sde.network import network_model as network_model
    from ident.sde.simulation import Simulation as Simulation
    from ident.sde.simulation import simulate as simulate
    from ident.sde.tuning.analysis import tune as tune
    from ident.sde.tuning.result import TuneResult as TuneResult


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'ident' has no attribute {name!r}")
    return getattr(import_module(f"ident.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return __all__
