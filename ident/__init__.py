"""System identification on CasADi: modes, nonlinear filters and honest uncertainty.

Names load on first use, so that `import ident` and `ident --help` stay quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_PUBLIC = {
    "ComputationError": "errors",
    "InputError": "errors",
    "Record": "records",
    "read_record": "records",
}
__all__ = sorted(_PUBLIC)

if TYPE_CHECKING:
    from ident.errors import ComputationError as ComputationError
    from ident.errors import InputError as InputError
    from ident.records import Record as Record
    from ident.records import read_record as read_record


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'ident' has no attribute {name!r}")
    return getattr(import_module(f"ident.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return __all__
