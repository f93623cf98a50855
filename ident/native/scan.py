"""One step looped over the rows of a record: compiled once, whatever the record's length."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.native.calls import checked
from ident.native.loops import CompiledLoop, InterpretedLoop, Loop
from ident.native.source import LANES

_TAPE_BYTES = 64 << 20
"""States kept for a reverse sweep. A longer run keeps checkpoints, and goes over its rows again."""

Pullback = Callable[..., tuple[Array, Array]]


@dataclass(frozen=True, slots=True)
class Run:
    """The states after `rows` rows.

    `pullback(state_bar)` gives the gradients of `state_bar . state` with respect to the initial
    state and to the parameters. For a single set without lanes, `pullback(state_bar, rows_bar)`
    also fills `rows_bar`, an array like the rows, with the gradient by each row.
    """

    state: Array
    rows: int
    pullback: Pullback


class Scan:
    """state <- step(state, row, parameters) over many rows, for many parameter sets.

    Whatever is wanted from the loop, such as a log-likelihood, is carried in the state.
    """

    def __init__(self, state: ca.SX, row: ca.SX, parameters: ca.SX, following: ca.SX) -> None:
        self.step = ca.Function("step", [state, row, parameters], [ca.densify(following)])
        self.sizes = (state.numel(), row.numel(), parameters.numel())
        self._compiled: dict[tuple[int, bool], CompiledLoop] = {}

    def run(
        self,
        state: Array,
        rows: Array,
        parameters: Array,
        *,
        while_positive: int = -1,
        keep: bool = False,
        lanes: bool = False,
    ) -> Run:
        """Run each row of `state` and `parameters` through all of `rows`.

        With `while_positive`, stop soon after that state entry is positive in no set. `keep`
        stores what makes `pullback` quick. `lanes` runs the sets through vector instructions.
        """
        state = checked(state, self.sizes[0], "state")
        rows = checked(rows, self.sizes[1], "rows")
        parameters = checked(parameters, self.sizes[2], "parameters")
        if len(state) != len(parameters):
            raise ValueError("state and parameters must have one row for each set")
        loop = self._loop(LANES if lanes else 1)
        return _run(loop, state, rows, parameters, while_positive, keep)

    def total(
        self, blocks: Array, parameters: Array, *, keep: bool = False
    ) -> tuple[Array, Callable[[], Array]]:
        """For a step that only adds to a one-entry state: the sums, and their gradients.

        The order of the rows cannot matter, so vector lanes share them out and one parameter set
        runs at full width. `blocks` has shape (n, row size, LANES).
        """
        blocks = checked(blocks.reshape(len(blocks), -1), self.sizes[1] * LANES, "blocks")
        sets = len(parameters)
        copies = np.repeat(checked(parameters, self.sizes[2], "parameters"), LANES, axis=0)
        zero = np.zeros((len(copies), 1))
        loop = self._loop(LANES, row_lanes=True)
        runs = (
            [_run(loop, zero, blocks, copies, -1, keep)]
            if isinstance(loop, CompiledLoop)
            else [
                _run(loop, zero[:sets], blocks[:, lane::LANES], parameters, -1, keep)
                for lane in range(LANES)
            ]
        )

        def add(parts: list[Array]) -> Array:
            return np.sum([part.reshape(sets, -1, part.shape[1]) for part in parts], axis=(0, 2))

        def gradient() -> Array:
            return add([run.pullback(np.ones_like(run.state))[1] for run in runs])

        return add([run.state for run in runs])[:, 0], gradient

    def trace(
        self, state: Array, rows: Array, parameters: Array, entries: Array | slice = slice(None)
    ) -> Array:
        """The chosen entries of the state after each row, for one parameter set."""
        return self.traces(state[None], rows, parameters[None], entries)[0][0]

    def traces(
        self, state: Array, rows: Array, parameters: Array, entries: Array | slice
    ) -> tuple[Array, Array]:
        """For many sets: the entries with axes (set, row, entry), and the last states."""
        state = checked(state, self.sizes[0], "state")
        rows = checked(rows, self.sizes[1], "rows")
        parameters = checked(parameters, self.sizes[2], "parameters")
        (sets, size), loop = state.shape, self._loop(LANES if len(state) > 1 else 1)
        traced = np.empty((sets, len(rows), state[0, entries].size))
        length = max(1, _TAPE_BYTES // (64 * state.size))
        for first in range(0, len(rows), length):
            piece = rows[first : first + length]
            state, _, tape = loop.forward(state, piece, parameters, -1, True)
            before = np.asarray(tape)
            before = before.reshape(len(before), len(piece), size, -1)[:, 1:, entries]
            after = traced[:, first : first + length]
            after[:, :-1] = np.concatenate(before.transpose(0, 3, 1, 2))[:sets]
            after[:, -1] = state[:, entries]
        return traced, state

    def _loop(self, lanes: int, row_lanes: bool = False) -> Loop:
        key = (lanes, row_lanes)
        if key not in self._compiled:
            self._compiled[key] = CompiledLoop(self.step, lanes, row_lanes)
        return self._compiled[key] if self._compiled[key].available else self._interpreted

    @cached_property
    def _interpreted(self) -> InterpretedLoop:
        return InterpretedLoop(self.step)


def _run(loop: Loop, state: Array, rows: Array, parameters: Array, watch: int, keep: bool) -> Run:
    length = max(64, _TAPE_BYTES // (8 * state.size))
    pieces: list[tuple[Array, Array, Array | None]] = []
    done = 0
    while done < len(rows):
        piece = rows[done : done + length]
        start = state
        state, used, tape = loop.forward(start, piece, parameters, watch, keep and not pieces)
        pieces.append((start, piece[:used], tape))
        done += used
        if watch >= 0 and not (state[:, watch] > 0).any():
            break

    def pullback(state_bar: Array, rows_bar: Array | None = None) -> tuple[Array, Array]:
        state_bar = checked(state_bar, state.shape[1], "state_bar")
        parameters_bar, end = np.zeros_like(parameters), done
        for start, piece, tape in reversed(pieces):
            if tape is None:
                tape = loop.forward(start, piece, parameters, -1, True)[2]
            piece_bar = None if rows_bar is None else rows_bar[end - len(piece) : end]
            state_bar, part = loop.reverse(
                np.asarray(tape), piece, parameters, state_bar, piece_bar
            )
            end -= len(piece)
            parameters_bar += part
        return state_bar, parameters_bar

    return Run(state, done, pullback)
