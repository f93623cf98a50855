"""Finding a posterior's mode with IPOPT.

IPOPT gets the Fisher information as its Hessian, with two amendments. BFGS updates from recent
steps add the curvature that Fisher information misses when the model is not the true one. A
Levenberg-Marquardt term keeps steps short in directions that the data hardly determine.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.inference import ipopt
from ident.inference.algebra import solve_positive
from ident.inference.posterior import Posterior

_LONGEST_STEP = 1.0
"""In prior standard deviations, along any one coordinate."""


@dataclass(frozen=True)
class Optimum:
    point: Array
    log_density: float
    converged: bool
    gain: float = 0.0  # over the start


def maximise(
    posterior: Posterior,
    start: Array,
    *,
    tolerance: float = 1e-5,
    max_iterations: int = 300,
    must_reach: float = -np.inf,
    curvature: Array | None = None,
) -> Optimum:
    """Climb from `start` until a Newton step promises less than `tolerance` nats.

    The climb is given up when, at its recent pace, it would stay below `must_reach`. `curvature`
    replaces the Fisher information, for a last polish with the observed Hessian.
    """
    with np.errstate(all="ignore"):
        climb = _Climb(posterior, start, tolerance, must_reach, curvature)
        if not np.isfinite(value := -climb.value(start)):
            return Optimum(start, -np.inf, False)
        if not len(start):
            return Optimum(start, value, True)
        ipopt.minimise(climb, start, max_iterations)
    height = max([value, *climb.heights])
    return Optimum(climb.point, height, climb.converged, height - value)


class _Climb:
    """The negative log density, as `ipopt.Objective`."""

    def __init__(
        self,
        posterior: Posterior,
        start: Array,
        tolerance: float,
        must_reach: float,
        curvature: Array | None,
    ) -> None:
        self._posterior, self._tolerance, self._must_reach = posterior, tolerance, must_reach
        self._exact = curvature is not None
        self._base = np.empty(0) if curvature is None else curvature
        self._taken_at = 0  # the step at which the Fisher information was last taken
        self._trial = np.array([np.nan])
        self._value = np.inf
        self._gradient: Array | Callable[[], Array] = np.empty(0)
        self._trials = 0
        self._damping = 0.0
        self._secants: deque[tuple[Array, Array]] = deque(maxlen=24)
        self._slope = self._hessian = np.empty(0)
        self.point = start
        self.heights: list[float] = []
        self.converged = False

    def value(self, x: Array) -> float:
        if not np.array_equal(x, self._trial):
            values, self._gradient = self._posterior.evaluate(x[None], keep=True)
            self._trial, self._trials = x, self._trials + 1
            self._value = -float(values[0]) if np.isfinite(values[0]) else np.inf
        return self._value

    def gradient(self, x: Array) -> Array:
        self.value(x)
        if callable(self._gradient):
            self._gradient = -self._gradient()[0]
        return self._gradient

    def hessian(self, x: Array) -> Array:
        return self._hessian

    def finished(self, x: Array) -> bool:
        slope, height = self.gradient(x), -self.value(x)
        if not np.isfinite(slope).all() or (self.heights and height < self.heights[-1]):
            return True
        if self.heights:
            self._learn(x - self.point, slope - self._slope)
        self.point, self._slope, self._trials = x, slope, 0
        self.heights.append(height)
        if not self._exact and self._base_is_stale():
            self._base = self._posterior.information(x) + np.diag(self._posterior.precision)
            self._taken_at = len(self.heights) - 1
        if not np.isfinite(self._base).all():
            return True
        promise = self._choose_hessian(slope)
        self.converged = promise < self._tolerance
        return self.converged or self._hopeless(promise) or self._stalled()

    def _base_is_stale(self) -> bool:
        """Fisher information costs several steps. Until the fit has changed much, BFGS keeps up."""
        size, since = len(self.point), self.heights[self._taken_at :]
        changed = since[-1] - since[0] > size / 2 and len(since) > 1 + size // 60
        return len(self.heights) == 1 or changed or len(since) > 20

    def _learn(self, step: Array, change: Array) -> None:
        length = float(np.sqrt(abs(step @ self._base @ step)))
        if length > 12:
            self._secants.clear()
        elif step @ change > 1e-4 * length**2:
            self._secants.append((step, change))
        self._damping = max(4 * self._damping, 1.0) if self._trials > 1 else self._damping / 4

    def _choose_hessian(self, slope: Array) -> float:
        """Set the Hessian for the next step, and return the gain that an undamped one promises."""
        hessian, precision = self._updated(), self._posterior.precision
        promise = np.inf
        damping = 0.0
        for _ in range(40):
            self._hessian = hessian + np.diag(damping * precision)
            if (step := solve_positive(self._hessian, slope)) is not None:
                if promise == np.inf:
                    promise = 0.5 * float(step @ slope)
                short = np.max(np.abs(step) * np.sqrt(precision)) <= _LONGEST_STEP
                if short and (damping >= self._damping or self._damping < 0.05):
                    break
            damping = max(4 * damping, self._damping, 0.5)
        return promise

    def _updated(self) -> Array:
        """The base curvature after one BFGS update for each remembered step."""
        if not self._secants:
            return self._base
        steps, changes = (np.array(part) for part in zip(*self._secants, strict=True))
        images = steps @ self._base
        added = changes / np.sqrt(np.sum(steps * changes, axis=1))[:, None]
        for i, step in enumerate(steps):
            image = images[i] + (added[:i] @ step) @ added[:i] - (images[:i] @ step) @ images[:i]
            images[i] = image / np.sqrt(abs(image @ step))
        return self._base + added.T @ added - images.T @ images

    def _hopeless(self, promise: float) -> bool:
        if len(self.heights) < 8:
            return False
        pace = self.heights[-1] - self.heights[-6]
        return self.heights[-1] + 6 * pace + min(promise, 5) < self._must_reach

    def _stalled(self) -> bool:
        return len(self.heights) > 12 and self.heights[-1] - self.heights[-12] < self._tolerance
