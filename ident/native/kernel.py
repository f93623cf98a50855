"""A function of one vector, for many vectors a call, with its exact reverse derivative."""

from collections.abc import Callable
from functools import cached_property

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.native.calls import Interpreted, address, checked, entry_point
from ident.native.source import LANES, from_lanes, function_source, preamble, to_lanes

_DRIVER = """
EXPORT count run(count groups, const real *x, real *y)
{{
    for (count g = 0; g < groups; g++) kernel(x + g * {inputs}, y + g * {outputs});
    return groups;
}}
"""
_PATIENCE = 3000
"""Interpreted batches cost about as much as compiling once they have held this many sets."""


class Kernel:
    """y = f(x) for each row x of an array.

    The graph is interpreted until repeated batches have made compiling it worth the wait. Both
    round alike, so the moment of the change affects no result.
    """

    def __init__(self, x: ca.SX, y: ca.SX) -> None:
        self._x, self._y = x, ca.densify(y)
        self.function = ca.Function("kernel", [x], [self._y])
        self.inputs, self.outputs = x.numel(), y.numel()
        self._interpreted: dict[int, Interpreted] = {}
        self._sets_seen = 0

    def __call__(self, x: Array, *, repeated: bool = False) -> Array:
        """`repeated` says that many more batches like this one will follow."""
        x = checked(x, self.inputs, "x")
        if repeated:
            self._sets_seen += len(x)
            if self._sets_seen > _PATIENCE and self._compiled:
                packed = to_lanes(x, LANES)
                y = np.empty((len(packed), self.outputs, LANES))
                self._compiled(len(packed), address(packed), address(y))
                return from_lanes(y, len(x))
        if len(x) not in self._interpreted:
            self._interpreted[len(x)] = Interpreted(self.function.map(len(x)))
        return self._interpreted[len(x)](x)[0]

    def pullback(self, x: Array, y_bar: Array, *, repeated: bool = False) -> Array:
        """The gradient of `y_bar . f(x)` with respect to x, row by row."""
        return self._reverse(np.concatenate([x, y_bar], axis=1), repeated=repeated)

    @cached_property
    def _reverse(self) -> "Kernel":
        y_bar = ca.SX.sym("y_bar", self.outputs)
        return Kernel(ca.vertcat(self._x, y_bar), ca.jtimes(self._y, self._x, y_bar, True))

    @cached_property
    def _compiled(self) -> Callable[..., int] | None:
        def source() -> str:
            kernel = function_source(self.function, "kernel", lanes=LANES)
            driver = _DRIVER.format(inputs=self.inputs, outputs=self.outputs)
            return preamble(LANES) + kernel + driver

        return entry_point(self.function, "kernel", source, counts=1, arrays=2, fused=False)
