"""IPOPT on a function whose value, gradient and Hessian come from Python."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, Protocol

import casadi as ca
import numpy as np

from ident.arrays import Array


class Objective(Protocol):
    def value(self, x: Array) -> float: ...
    def gradient(self, x: Array) -> Array: ...
    def hessian(self, x: Array) -> Array: ...
    def finished(self, x: Array) -> bool:
        """Called at each accepted point. The objective decides when to stop."""


def minimise(objective: Objective, start: Array, max_iterations: int) -> None:
    _solver(len(start)).run(objective, start, max_iterations)


class _Function(ca.Callback):
    """A CasADi function that passes its buffers to `call` as arrays."""

    def __init__(
        self,
        name: str,
        inputs: list[ca.Sparsity],
        outputs: list[ca.Sparsity],
        call: Callable[[Array], list[Any]],
    ) -> None:
        super().__init__()
        self._inputs, self._outputs, self._call = inputs, outputs, call
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return self._inputs[i]

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return self._outputs[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        values = self._call(np.frombuffer(arguments[0]).copy())
        for buffer, value in zip(results, values, strict=True):
            if buffer is not None:
                np.frombuffer(buffer)[:] = value
        return 0


class _Solver:
    def __init__(self, size: int) -> None:
        self._objective: Objective
        self._error: BaseException | None = None
        self._remaining, self._in_objective = 0, False
        vector, one, none = ca.Sparsity.dense(size), ca.Sparsity.dense(1), ca.Sparsity.dense(0)
        upper = np.tril_indices(size)
        value = self._guarded(lambda x: self._objective.value(x), 0.0)
        gradient = self._guarded(lambda x: self._objective.gradient(x), 0.0)
        hessian = self._guarded(lambda x: self._objective.hessian(x)[upper], 0.0)
        finished = self._guarded(self._finished, True)
        self._functions = {
            "f": _Function("f", [vector], [one], lambda x: [value(x)]),
            "grad_f": _Function(
                "grad_f", [vector, none], [one, vector], lambda x: [value(x), gradient(x)]
            ),
            "hess_lag": _Function(
                "hess_lag",
                [vector, none, one, none],
                [ca.Sparsity.upper(size)],
                lambda x: [hessian(x)],
            ),
            "iteration_callback": _Function(
                "each", [vector, one, none, vector, none, none], [one], lambda x: [finished(x)]
            ),
        }
        x = ca.MX.sym("x", size)
        options = {name: f for name, f in self._functions.items() if name != "f"} | {
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": False,
            "show_eval_warnings": False,
            "ipopt": {
                "print_level": 0,
                "sb": "yes",
                "option_file_name": "",
                "tol": 1e-14,
                "acceptable_iter": 0,
                "max_iter": 100_000,
                "nlp_scaling_method": "none",
                "watchdog_shortened_iter_trigger": 0,
                "fast_step_computation": "yes",
                "mumps_pivot_order": 0,
                "mumps_permuting_scaling": 0,
                "mumps_mem_percent": 20,
            },
        }
        # IPOPT's own BLAS reads this as it loads. Its threads only slow matrices this small.
        chosen = os.environ.get("OPENBLAS_NUM_THREADS")
        os.environ["OPENBLAS_NUM_THREADS"] = chosen or "1"
        try:
            self._nlp = ca.nlpsol("fit", "ipopt", {"x": x, "f": self._functions["f"](x)}, options)
        finally:
            if chosen is None:
                del os.environ["OPENBLAS_NUM_THREADS"]

    def run(self, objective: Objective, start: Array, max_iterations: int) -> None:
        self._objective, self._remaining, self._error = objective, max_iterations, None
        try:
            with self._keeping_interrupts():
                self._nlp(x0=start)
        finally:
            del self._objective
        if self._error:
            raise self._error

    def _finished(self, x: Array) -> bool:
        self._remaining -= 1
        return self._objective.finished(x) or self._remaining < 0

    def _guarded(self, call: Callable[[Array], Any], after_error: Any) -> Callable[[Array], Any]:
        """IPOPT would swallow an exception, Ctrl-C included. Keep it, wind down, and raise it."""

        def guarded(x: Array) -> Any:
            try:
                try:
                    self._in_objective = True
                    return after_error if self._error else call(x)
                finally:
                    self._in_objective = False
            except BaseException as error:
                self._error = error
                return after_error

        return guarded

    @contextmanager
    def _keeping_interrupts(self) -> Iterator[None]:
        """Ctrl-C may also come between the guarded calls, while IPOPT or CasADi is at work."""
        usual = signal.getsignal(signal.SIGINT)
        if not callable(usual) or threading.current_thread() is not threading.main_thread():
            yield
            return

        def keep(number: int, frame: Any) -> None:
            try:
                usual(number, frame)
            except BaseException as error:
                self._error = error
                if self._in_objective:
                    raise

        signal.signal(signal.SIGINT, keep)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)


@lru_cache(maxsize=16)
def _solver(size: int) -> _Solver:
    return _Solver(size)
