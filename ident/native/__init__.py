"""CasADi function -> C -> cached library -> batched calls.

Start at `kernel.Kernel`, a function of one vector, or `scan.Scan`, a step looped over rows.
`source` prints their C and `compiler` builds it. Without a compiler, both are interpreted.
"""

from ident.native.compiler import notices
from ident.native.kernel import Kernel
from ident.native.scan import Scan
from ident.native.source import LANES

__all__ = ["LANES", "Kernel", "Scan", "notices"]
