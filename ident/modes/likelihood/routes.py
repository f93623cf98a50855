"""One run of the Kalman filter through a record, by the quickest route for each stretch."""

import math
from collections import deque
from functools import partial

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood.kalman import UNSETTLED
from ident.modes.likelihood.settled.fixed_gain import Back, FixedGain
from ident.modes.likelihood.settled.lagged_products import Cut, Pool, Stretch
from ident.modes.model.system import Layout
from ident.native import Scan

# Costs are in units of which a full step, with n states and M channels, takes n^2 (M + 3).
_CALL_COST = 40_000  # of a call to compiled code
_SWITCHING_COST = 200_000  # of a change to fixed gain
_DOUBLING_COST = 1_500_000  # of finding the gain's limit by doubling
_FIXED_GAIN_SHARE = 1 / 6
"""What the exact correction for the start adds to each row, over a full step."""


class Sweep:
    """A batch of full-filter states on their way through `rows`, and the way back for gradients."""

    def __init__(
        self, layout: Layout, full: Scan, rows: Array, prepared: Array, keep: bool, lanes: bool
    ) -> None:
        self._layout, self._full, self._rows = layout, full, rows
        self._keep, self._lanes = keep, lanes
        self.state = prepared[:, : full.sizes[0]]
        self._parameters = prepared[:, full.sizes[0] :].copy()
        self._step_cost = (layout.states + 2 * layout.tones) ** 2 * (layout.channels + 3)
        self._done = 0
        self._backs: list[Back] = []
        self._cuts: dict[Pool, Cut] = {}
        self._middles: deque[tuple[int, int]] = deque()  # counted already, and still ahead

    def take(self, stretch: Stretch, pool: Pool) -> None:
        """Go on to the end of this stretch, unless the full filter might as well do that."""
        cut = self._cuts.get(pool)
        memory = cut.memory if cut and stretch in cut.stretches else 0
        if memory:
            self._middles.append((stretch.first + memory, stretch.end - memory))
            if 2 * memory * self._step_cost < _SWITCHING_COST:
                return
        elif len(stretch.rows) < 32 + _CALL_COST // self._step_cost:
            return
        self.advance(stretch.first)
        slow = self._settle(stretch.first + memory if memory else stretch.end, stretch.end)
        if self._done == stretch.end or (not slow and (self.state[:, UNSETTLED] > 0).any()):
            return
        fixed = FixedGain(self._layout, stretch.present, self._parameters, self._lanes)
        choose = partial(self._rows_left, stretch, pool, fixed)
        try:
            if slow:
                self.state, back = fixed.unsettled(self.state, choose)
            else:
                self.state, back = fixed.settled(self.state, choose, self._keep)
        except np.linalg.LinAlgError:
            if not cut:  # one made just now has not been counted after all
                self._cuts.pop(pool, None)
            return
        self._backs.append(back)
        self._middles.clear()
        self._done = stretch.end

    def advance(self, end: int, watch: int = -1) -> None:
        """Run the full filter to row `end`, over any middles that are counted already."""
        while self._middles and self._middles[0][0] < end:
            first, resume = self._middles.popleft()
            self._run(first, -1)
            self._done = resume
        self._run(end, watch)

    def pullback(self, state_bar: Array) -> Array:
        """From the gradient by the last state to that by the prepared state and parameters."""
        parameters_bar = np.zeros_like(self._parameters)
        for back in reversed(self._backs):
            state_bar, part = back(state_bar)
            parameters_bar += part
        return np.concatenate([state_bar, parameters_bar], axis=1)

    def _run(self, end: int, watch: int) -> None:
        if self._done < end:
            run = self._full.run(
                self.state,
                self._rows[self._done : end],
                self._parameters,
                while_positive=watch,
                keep=self._keep,
                lanes=self._lanes,
            )
            self._backs.append(run.pullback)
            self.state, self._done = run.state, self._done + run.rows

    def _settle(self, latest: int, end: int) -> bool:
        """Run until the gain settles. True if that was given up, for doubling to finish."""
        rows, change = 64 + 100_000 // self._step_cost, math.inf
        # `change` is the square of the covariance's last change, over that which counts as settled.
        while self._done < latest and change > 1:
            self.advance(min(self._done + rows, latest), UNSETTLED)
            before, change = change, float(np.fmax.reduce(self.state[:, UNSETTLED])) + 1
            if change > 1 and math.isfinite(change + before):
                pace = math.log(before / change) / rows if before > change else 0.0
                left = end - self._done
                wait = min(math.log(change) / pace if pace else math.inf, left)
                dear = (wait - _FIXED_GAIN_SHARE * left) * self._step_cost > _DOUBLING_COST
                if dear and np.isfinite(self.state).all():
                    return True
                rows *= 2
        return False

    def _rows_left(
        self, stretch: Stretch, pool: Pool, fixed: FixedGain, gains: Array
    ) -> tuple[Array, int]:
        """The rows to run at these gains, and how many samples they stand for.

        The first stretch of a pool that can be cut records the cut, and counts every middle.
        """
        done = self._done - stretch.first
        if cut := self._cuts.get(pool):
            rows = (stretch.ends(cut.memory) if stretch in cut.stretches else stretch.rows)[done:]
            return rows, len(rows)
        needed = max(fixed.memory(self.state, gains, pool.longest_memory()), done)
        if math.isfinite(needed) and (cut := pool.cut(stretch, int(needed) + 1)):
            self._cuts[pool] = cut
            return cut.rows[done:], 2 * cut.memory - done + cut.removed
        return stretch.rows[done:], len(stretch.rows) - done
