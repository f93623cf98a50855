"""The twin of stepper.c, for when nothing compiles. Its comments explain both."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.native.calls import Interpreted
from ident.sde import steps

NOT_FINITE, TOO_STIFF = 1, 2


class Interval:
    """The flow between the rows `before` and `row`. `settings` holds the macros of stepper.c."""

    def __init__(
        self,
        calls: Mapping[str, Interpreted],
        settings: Mapping[str, Any],
        *context: Array,
    ) -> None:
        self._calls, self._settings, self._context = calls, settings, context
        self._begin, self._span = context[0][0], context[1][0] - context[0][0]
        self._order = settings["ORDER"]

    def advance(self, state: Array, trail: Array | None) -> int:
        """Move `state` in place, and return a status."""
        (y, peak), span, settings = np.split(state[:-1], 2), self._span, self._settings
        if not span > 0:
            return 0
        fastest = self._call("gauge", 0, span, y, y, peak)[-1]
        worth_leaping = self._order <= settings["SMALL"] or span * fastest > self._order
        if settings["LINEAR"] and trail is None and worth_leaping:
            rate = self._call("rate", 0, span, y)
            ramp = (self._call("rate", span, span, y) - rate)[: self._order] / span
            y += self._exponential(self._slope(0, span, y), span, ramp, rate)
            return 0 if np.isfinite(y).all() else NOT_FINITE
        tolerance = settings["TOLERANCE"] if trail is None else trail[0]
        done, h, stiff, refused, limited = 0.0, abs(state[-1]) or span, state[-1] < 0, 0, 0
        for count in range(settings["MOST_STEPS"]):
            if done >= span:
                state[-1] = -h if stiff else h
                return 0
            pieces, wanted = max(1, math.ceil((span - done) / h - 1e-9)), h
            h = (span - done) / pieces
            implicit = trail is not None or (stiff and h * fastest > 3)
            following, miss = (self._implicit if implicit else self._explicit)(y, done, h)
            peak[:], power = np.maximum(peak, np.abs(y)), -0.25 if implicit else -0.2
            scale = self._call("gauge", done, -h if implicit else h, y, following, peak)
            error, fastest = np.max(np.abs(miss) / (tolerance * scale[:-1] + 1e-290)), scale[-1]
            error = error if error < 1e300 else math.inf
            shortest = span * (1e-14 if span * fastest > 1e8 else 1e-10)
            if refused >= 40 or count >= 1000:
                shortest = max(shortest, span / max(1e4, 100 * span * fastest))
            if error <= 1 or (h <= 1.001 * shortest and error < math.inf):
                y[:] = self._calls["confine"](following, self._context[2])[0]
                done = done + h if pieces > 1 else span
                if trail is not None and pieces > 1:
                    if trail[2] + 3 >= trail[1]:
                        return TOO_STIFF
                    trail[3 + int(trail[2])], trail[2] = self._begin + done, trail[2] + 1
                limited += not implicit and h * fastest > 1
                h = max(5 * h, wanted) if error < 2e-4 else 0.9 * h * error**power
            else:
                refused, h = refused + 1, h * max(0.2, 0.9 * error**power)
            if limited >= 15 and (span - done) * fastest > settings["WORTH"]:
                stiff, limited, h = True, 0, 20 * h
            stiff = stiff and not (implicit and h * fastest < 3)
            h = max(h, shortest) if error < math.inf else h
            if h < 1e-15 * span:
                return NOT_FINITE
        return TOO_STIFF

    def _explicit(self, y: Array, done: float, h: float) -> tuple[Array, Array]:
        def rate(at: Array, share: float) -> Array:
            return self._call("rate", done + share * h, h, at)

        return steps.runge_kutta(steps.DORMAND_PRINCE, rate, y, h)

    def _implicit(self, y: Array, done: float, step: float) -> tuple[Array, Array]:
        n, changes, defects = self._order, [], []
        others = n + self._settings["MOMENTS"] * n * (n + 1) // 2
        for count in steps.COUNTS:
            at, h = y.copy(), step / count
            for time in done + h * np.arange(1, count + 1):
                rate = self._call("rate", time, h, at)
                change = _damped(self._slope(time, h, at), h, h * rate[:n])
                at[:n] += change
                rate, slope = self._call("rate", time, h, at), self._slope(time, h, at)
                defect = _damped(slope, h, h * rate[:n] - change)
                at[others:] += _damped(slope, h, h * rate[others:])
                if rate[n:others].any():
                    settling = slope - np.eye(n) / (2 * h), self._settings["SETTLED"] * h
                    at[n:others] += self._exponential(*settling, np.zeros(n), rate)[n:others]
            changes.append(at - y)
            defects.append(defect)
        miss = np.abs(np.dot(steps.MISSES, changes))
        miss[:n] += np.abs(np.dot(steps.CORNERS, defects))
        return y + np.dot(steps.WEIGHTS, changes), miss

    def _exponential(self, slope: Array, h: float, ramp: Array, rate: Array) -> Array:
        n, size = self._order, h * np.abs(slope).sum() / steps.SHORT
        doublings = math.ceil(math.log2(size)) if 1 < size < 1e60 else 0
        rows, columns = np.triu_indices(n * self._settings["MOMENTS"])
        mean, triangle, others = np.split(rate, [n, n + len(rows)])
        spread = np.zeros((n, n))
        spread[rows, columns] = spread[columns, rows] = triangle
        whole, risen, added = steps.exponential(slope, np.eye(n), h, doublings, ramp, spread)
        moved = others.reshape(-1, n) @ whole.T
        return np.concatenate([whole @ mean + risen, added[columns, rows], moved.ravel()])

    def _slope(self, done: float, h: float, y: Array) -> Array:
        n, entries = self._order, self._call("slope", done, h, y)
        return np.bincount(self._settings["PLACES"], entries, n * n).reshape(n, n).T

    def _call(self, name: str, done: float, h: float, *states: Array) -> Array:
        return self._calls[name](*states, np.array([self._begin + done, h]), *self._context)[0][0]


def _damped(slope: Array, h: float, vectors: Array) -> Array:
    """inv(I - h slope) times each of the vectors, which lie end to end."""
    try:
        columns = vectors.reshape(-1, len(slope)).T
        return np.linalg.solve(np.eye(len(slope)) - h * slope, columns).T.ravel()
    except np.linalg.LinAlgError:
        return vectors * np.nan
