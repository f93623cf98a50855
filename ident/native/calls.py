"""Calling compiled and interpreted functions on NumPy arrays, with no copies."""

import ctypes
import threading
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.native import compiler


def entry_point(
    graph: ca.Function,
    variant: object,
    source: Callable[[], str],
    counts: int,
    arrays: int,
    fused: bool = True,
) -> Callable[..., int] | None:
    """The C function `run(counts..., arrays...)` built from `graph`, or None with no compiler."""
    library = compiler.load(repr((variant, ca.__version__, graph.serialize())), source, fused)
    if library is None:
        return None
    run = library.run
    run.argtypes = [ctypes.c_longlong] * counts + [ctypes.c_void_p] * arrays
    run.restype = ctypes.c_longlong
    return run


def address(array: Array | None) -> int | None:
    return None if array is None else array.ctypes.data


def checked(array: Any, width: int, name: str) -> Array:
    """`array` as contiguous rows of doubles. Neither C nor CasADi's buffers check this."""
    rows = np.ascontiguousarray(array, dtype=np.float64)
    if rows.ndim != 2 or rows.shape[1] != width:
        raise ValueError(f"{name} must have shape (n, {width}), not {rows.shape}")
    return rows


class Interpreted:
    """A CasADi function called through its buffer. Array rows are CasADi's columns."""

    def __init__(self, function: ca.Function) -> None:
        self._function = function
        self._buffer, self._evaluate = function.buffer()
        self._turn = threading.Lock()
        self._shapes = [function.size_out(i)[::-1] for i in range(function.n_out())]

    def __call__(self, *arguments: Array) -> list[Array]:
        inputs = [np.ascontiguousarray(argument) for argument in arguments]
        outputs = [np.empty(shape) for shape in self._shapes]
        with self._turn:
            for i, array in enumerate(inputs):
                self._buffer.set_arg(i, array.data)
            for i, array in enumerate(outputs):
                self._buffer.set_res(i, array.data)
            self._evaluate()
        return outputs
