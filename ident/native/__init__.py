"""CasADi function -> C -> cached library -> batched calls."""

from ident.native.compiler import notices
from ident.native.kernel import Kernel
from ident.native.scan import Scan
from ident.native.source import LANES

__all__ = ["LANES", "Kernel", "Scan", "notices"]
