"""Simulating a model."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ident.arrays import Array
from ident.errors import ComputationError, InputError
from ident.native import notices
from ident.records import Record
from ident.sde import paths as sample_paths
from ident.sde.interpreted import TOO_STIFF
from ident.sde.language.expressions import nearest
from ident.sde.language.schema import number
from ident.sde.model import Model
from ident.sde.model_files import ModelLike, load_model
from ident.sde.output_noise import drawn
from ident.sde.signals import MOST_ROWS, Columns, Signals, on_grid, snapped
from ident.sde.stepper import with_memory
from ident.sde.timeline import Timeline, missed, timeline

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Jump = tuple[float, str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The paths that `simulate` drew.

    Attributes:
        time: The rows' times, in the model's unit.
        inputs: Times by inputs.
        states: Paths by times by states.
        outputs: Paths by times by outputs, with their noise.
        step_s: The time between the points at which noise enters, in the model's unit.
    """

    model: Model
    time: Array
    inputs: Array
    states: Array
    outputs: Array
    step_s: float
    warnings: tuple[str, ...]

    def record(self, path: int = 0) -> Record:
        """Take one path as a record, ready for `estimate` and `fit`.

        Args:
            path: Which one, counting from 0.

        Returns:
            Its inputs, states and outputs. A record's times are always in seconds.
        """
        names = (*self.model.inputs, *self.model.states, *self.model.outputs)
        values = np.hstack([self.inputs, self.states[path], self.outputs[path]])
        units = self.model.units
        seconds = self.time * self.model._unit_s
        return Record(seconds, values, names, [units[x] for x in names], source="simulation")

    def to_frame(self) -> "pd.DataFrame":
        """Time, inputs, states and outputs. An ensemble is stacked, with a last column `path`."""
        import pandas as pd

        count = len(self.states)
        shared = np.tile(np.column_stack([self.time, self.inputs]), (count, 1))
        own = np.concatenate([self.states, self.outputs], axis=2).reshape(len(shared), -1)
        names = ["time", *self.model.inputs, *self.model.states, *self.model.outputs]
        frame = pd.DataFrame(np.hstack([shared, own]), columns=names)
        if count > 1:
            frame.insert(len(names), "path", np.repeat(np.arange(count), len(self.time)), True)
        return frame

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: everything but the series."""
        paths, samples = self.states.shape[:2]
        counts = {"paths": paths, "samples": samples, "step_s": self.step_s}
        return {"model": self.model.name, **counts, "warnings": list(self.warnings)}

    def plot(self) -> "Figure":
        """Each input, state and output against time."""
        from ident.sde.plots import plot_simulation

        return plot_simulation(self.model, self.time, self.inputs, self.states, self.outputs)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write `to_frame()` as CSV.

        Args:
            path: Where to write it.

        Returns:
            The file's path.
        """
        from ident.display.series_files import save_series

        return save_series(self.to_frame(), path)

    def __repr__(self) -> str:
        count, length = self.states.shape[:2]
        end = f"{self.time[-1]:g} {self.model.time_unit}"
        return f"Simulation({self.model.name}: {count} x {length:,} samples to {end})"


def simulate(
    model: ModelLike,
    duration_s: float,
    rate_hz: float,
    *,
    inputs: Any = None,
    columns: Columns | None = None,
    paths: int = 1,
    jumps: Sequence[Jump] = (),
    step_s: float | None = None,
    seed: int = 0,
    **reading: Any,
) -> Simulation:
    """Sample paths from time 0 to `duration_s` inclusive. Each draws its own initial state.

    Args:
        model: A `Model`, a built-in name, a model file, or the folder of a saved fit.
        duration_s: In seconds or, like every time here, in the model's `time_unit` if it has one.
        rate_hz: Rows in each such unit.
        inputs: A record of the inputs. By default they keep the model's values.
        columns: That record's column for each input whose name differs.
        paths: How many to draw.
        jumps: Triples (time, state, size): the state is that much greater from that time on.
        step_s: The longest time between points at which noise enters. By default it is a tenth
            of the fastest time scale. The drift's own steps are always chosen by their error.
        seed: The same seed gives the same paths.
        **reading: Options of `read_record`, for `inputs`.

    Returns:
        The inputs, states and outputs at each row.

    Raises:
        ComputationError: A path stops being finite. The message says when.

    Example:
        ```python
        import ident

        doses = {"time": [0, 12], "dose": [200, 100]}
        run = ident.simulate("dosing", duration_s=24, rate_hz=4, inputs=doses)  # 24 hours
        print(run.to_frame().tail())
        ```
    """
    model = load_model(model)
    for _, name, _ in jumps:
        if name not in model.states:
            raise InputError(f"--jump: there is no state {name!r}.{nearest(name, model.states)}")
    moments = np.array([number(time, "the time of --jump") for time, _, _ in jumps])
    signals, kept = on_grid(model, duration_s, rate_hz, inputs, columns, moments, **reading)
    moments, (first, last) = snapped(moments, signals.time[kept]), signals.time[[0, -1]]
    if ((moments < first) | (moments > last)).any():
        raise InputError(
            f"the time of --jump must be from {first:g} to {last:g} {model.time_unit}."
        )
    if not (isinstance(paths, int | np.integer) and 0 < paths * len(signals.time) <= MOST_ROWS):
        raise InputError(f"--paths must be at least 1, and give at most {MOST_ROWS:,} rows in all.")
    if step_s is not None and not step_s > 0:
        raise InputError(f"--step must be a positive time, not {step_s}.")
    shifts: dict[int, Array] = {}
    for row, (_, name, size) in zip(np.searchsorted(signals.time, moments), jumps, strict=True):
        shift = shifts.setdefault(int(row), np.zeros(len(model.states)))
        shift[model.states.index(name)] += number(size, "the size of --jump")
    notes = _hidden_changes(model, signals, kept)
    signals = replace(signals, warnings=(*signals.warnings, *notes))
    return draw(model, signals, paths, seed, kept, shifts, step_s)


def _hidden_changes(model: Model, signals: Signals, kept: Array) -> list[str]:
    """A warning if the rows `kept` do not show what the inputs did between them."""
    shown = signals.part(kept)
    implied = shown.inputs[np.searchsorted(shown.time, signals.time, "right") - 1]
    for i, channel in enumerate(model._timed.schedule.channels[: len(model.inputs)]):
        if channel.hold == "linear":
            implied[:, i] = np.interp(signals.time, shown.time, shown.inputs[:, i])
        elif channel.hold == "impulse":
            implied[~np.isin(signals.time, shown.time), i] = 0
    hidden = np.abs(implied - signals.inputs) > 1e-9 * np.ptp(signals.inputs, axis=0)
    return [
        f"An input changes between rows, first at {time:g} {model.time_unit}. The paths follow it, "
        "but the rows do not show when, which will mislead a filter or a fit."
        for time in signals.time[hidden.any(axis=1)][:1]
    ]


def draw(
    model: Model,
    signals: Signals,
    paths: int,
    seed: int,
    kept: Array | slice = slice(None),
    shifts: Mapping[int, Array] | None = None,
    step_s: float | None = None,
) -> Simulation:
    """Paths at the times and inputs of `signals`, of which the rows `kept` are returned."""
    warnings = [*signals.warnings, *missed(model, signals), *notices()]
    shown, rows = signals.part(kept), timeline(model, signals)
    kept, shifts = rows.kept[kept], {rows.kept[i]: x for i, x in (shifts or {}).items()}
    if step_s is None:
        step_s, notes = _choose_step(model, rows, float(np.median(shown.intervals)), shifts)
        warnings += notes
    rng = np.random.default_rng(seed)
    states = _states(model, rows, paths, rng, shifts, step_s)[:, kept]
    many = (np.tile(rows.inputs[kept], (paths, 1)), np.tile(shown.time, paths))
    clean, variance = (
        x.reshape(paths, len(shown.time), len(model.outputs))
        for x in sample_paths.observe(model, states.reshape(-1, len(model.states)), *many)
    )
    variance = variance / np.where(model._equations.continuous, shown.intervals[:, None], 1)
    outputs = drawn(model, clean, variance, rng)
    for path, row, i in np.argwhere(~np.isfinite(outputs))[:1]:
        name, law = model.outputs[i], model._timed.laws[i]
        at = f"at {shown.time[row]:g} {model.time_unit}"
        if clean[path, row, i] < 0 and law in ("lognormal", "poisson"):
            raise ComputationError(
                f"output {name} is negative {at}, but has {law} noise; give its states min = 0."
            )
        raise ComputationError(f"output {name} is not finite {at}; check outputs.{name}.")
    return Simulation(model, shown.time, shown.inputs, states, outputs, step_s, tuple(warnings))


def _choose_step(
    model: Model, signals: Timeline, interval: float, shifts: Mapping[int, Array]
) -> tuple[float, list[str]]:
    """A sub-step that suits the states visited by a trial path, and a warning if none is cheap."""
    if not model.noises:
        return interval, []
    shortest, step = interval / sample_paths.MOST_SUBSTEPS, interval / 2
    for _ in range(4):
        trial = _states(model, signals, 1, np.random.default_rng(0), shifts, step, False)[0]
        fine = np.isfinite(trial).all(axis=1)
        wanted = sample_paths.noise_step(
            model, trial[fine], signals.inputs[fine], signals.time[fine], interval
        )
        if wanted > 0.8 * step:
            break
        step = max(interval / np.ceil(interval / wanted), shortest)
        if step == shortest:
            break
    note = (
        f"Noise enters every {step:.3g} {model.time_unit}, but the fastest motion asks for "
        f"{wanted:.3g} {model.time_unit}, so the "
        "variance of the fastest states may be wrong. A higher rate or --step shortens it."
    )
    return step, [note] * bool(wanted < step / 4)


def _states(
    model: Model,
    signals: Timeline,
    paths: int,
    rng: np.random.Generator,
    shifts: Mapping[int, Array],
    step_s: float,
    strict: bool = True,
) -> Array:
    time, size = signals.time, len(model.states)
    states = np.full((paths, len(time), size), np.nan)
    states[:, 0] = sample_paths.initial_states(model, signals.inputs[0], time[0], paths, rng)
    for first, last in pairwise([*sorted({0, *shifts}), len(time) - 1]):
        states[:, first] = np.clip(states[:, first] + shifts.get(first, 0), *model._bounds)
        part, start = slice(first, last + 1), with_memory(states[:, first])
        passage = sample_paths.follow(model, start, time[part], signals.inputs[part], step_s, rng)
        states[:, first + 1 : last + 1] = passage.reports
        if strict and passage.status.any():
            worst = np.argmin(passage.rows)
            stiff = passage.status[worst] == TOO_STIFF
            raise ComputationError(
                f"the simulation {'needs too many steps' if stiff else 'stops being finite'} after "
                f"{time[first + passage.rows[worst]]:g} {model.time_unit}; check the drift's "
                "signs and the parameters, or give the states a min and a max."
            )
    return states
