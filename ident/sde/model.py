"""A nonlinear stochastic model."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import tomli_w

from ident.arrays import Array
from ident.errors import InputError
from ident.sde.equilibrium import find_equilibrium
from ident.sde.language import schema
from ident.sde.language.building import equations, numbers
from ident.sde.language.expressions import nearest
from ident.sde.language.text_files import write_text
from ident.sde.linearise import LinearisedModes, linearised_modes


class Model:
    """A stochastic differential equation (Ito's), and the outputs through which it is seen.

    With states x, inputs u, independent Brownian motions B and outputs y:

        dx = drift(x, u, t) dt + diffusion(x, u, t) dB
        y  = output(x, u, t) + noise

    A model never changes: `with_values` and `with_case` return new ones.

    Args:
        **sections: The sections of a model file: `name`, `description`, `time_unit`, `start`,
            `parameters`, `inputs`, `define`, `tables`, `states`, `outputs`, `events` and `cases`.
            An expression is a number, text, or a scalar CasADi expression whose symbols bear the
            model's names.

    Attributes:
        states: The states' names, in the order of every array. So are `inputs`, `outputs`
            and `noises`, the Brownian motions.
        cases: The names that `with_case` takes.
        time_unit: The unit of `t` and of every rate; "s" unless the model says otherwise.

    Example:
        ```python
        import ident

        model = ident.Model(
            parameters={"k": 2},
            states={"x": {"drift": "1 - k*x**3", "noise": {"w": 0.1}}},
            outputs={"y": {"value": "x", "noise_sd": 0.05}},
        )
        print(model.equilibrium())
        ```
    """

    def __init__(self, /, **sections: Any) -> None:
        self._table = schema.checked(sections)
        self.name: str = self._table["name"] or "model"
        self.description: str = self._table["description"]
        self.states: tuple[str, ...] = tuple(self._table["states"])
        self.inputs: tuple[str, ...] = tuple(self._table["inputs"])
        self.outputs: tuple[str, ...] = tuple(self._table["outputs"])
        self.cases: tuple[str, ...] = tuple(self._table["cases"])
        self.time_unit: str = self._table.get("time_unit", "s")
        self._unit_s = schema.TIME_UNITS[self.time_unit]
        self._equations, self._timed = equations(self._table)
        self.noises: tuple[str, ...] = self._equations.noises
        given = numbers(self._table)
        self._vector: Array = np.array([given.get(name, 0.0) for name in self._equations.slots])
        self._input_values: Array = np.array(
            [entry.get("value", np.nan) for entry in self._table["inputs"].values()]
        )
        schedule = self._equations.schedule
        self._input_values[[i for i in schedule.impulses if i < schedule.inputs]] = 0
        self._bounds = [x.full().ravel() for x in self._equations.start(0, 0, self._vector)[2:]]
        for name, low, high in zip(self.states, *self._bounds, strict=True):
            if not low < high:
                raise InputError(f"states.{name}.min must be below its max.")
            if not low <= given.get(f"{name}.initial", low) <= high:
                raise InputError(f"states.{name}.initial is outside min {low:g} and max {high:g}.")
        self._check_timing_and_noise()

    def _check_timing_and_noise(self) -> None:
        schedule = self._equations.schedule
        times = schedule.times(self._vector).full().ravel()
        for channel, lag in zip(schedule.channels, times, strict=False):
            if not 0 <= lag < np.inf:
                name = self.inputs[channel.source]
                raise InputError(f"the delay of {name} is {lag:g}, but must be 0 or more.")
        for field, values in zip(
            ("dof", "period"), self._equations.shapes(self._vector), strict=True
        ):
            for name, value in zip(self.outputs, values.full().ravel(), strict=True):
                if field in self._table["outputs"][name] and not 0 < value < np.inf:
                    raise InputError(f"outputs.{name}.{field} must be positive, not {value:g}.")
        for count in np.flatnonzero(~np.isfinite(times[len(schedule.channels) :])):
            raise InputError(f"events.{count + 1}.time is not a finite number at these values.")

    @property
    def parameters(self) -> dict[str, float]:
        """Each parameter's value."""
        return {name: entry["value"] for name, entry in self._table["parameters"].items()}

    @property
    def units(self) -> dict[str, str]:
        """The unit of each parameter, input, state and output; empty where none is given."""
        sections = (self._table[section] for section in schema.FIELDS)
        return {name: entry.get("unit", "") for each in sections for name, entry in each.items()}

    @cached_property
    def drift(self) -> ca.Function:
        """(x, u, t) -> dx/dt without noise, for numbers or symbols."""
        return self._function("drift")

    @cached_property
    def diffusion(self) -> ca.Function:
        """(x, u, t) -> the matrix of `states` by `noises`."""
        return self._function("diffusion")

    @cached_property
    def output(self) -> ca.Function:
        """(x, u, t) -> the outputs without noise."""
        return self._function("output")

    def with_values(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> "Model":
        """Change parameters or fields, as `--set` does.

        Args:
            changes: New values by name, such as `{"loss": 0.2, "temp.initial": 80}`.
            **more: More of them, for names without a dot.

        Returns:
            A new model.
        """
        return Model(**schema.changed(self._table, {**(changes or {}), **more}))

    def with_case(self, name: str) -> "Model":
        """Apply the changes of a case, as `--case` does.

        Args:
            name: One of `cases`.

        Returns:
            A new model.
        """
        if name not in self.cases:
            raise InputError(f"{self.name} has no case {name!r}.{nearest(name, self.cases)}")
        return self.with_values(self._table["cases"][name])

    def equilibrium(self, inputs: Mapping[str, float] | None = None, time: float = 0.0) -> Array:
        """Find a state at which the drift is zero: if possible, a stable one near the start.

        Args:
            inputs: Values that replace the inputs' own, by name.
            time: The value of `t`, in the model's unit of time.

        Returns:
            One value a state.

        Raises:
            InputError: There seems to be no such state.
        """
        held, q = self._held(inputs), self._equations
        function, start = q.function(q.drift, q.jacobian), self._start(held, time)[0]
        found = find_equilibrium(
            lambda x: function(x, held, time, self._vector), start, *self._bounds
        )
        if found is None:
            raise InputError(
                f"no equilibrium of {self.name} was found at these inputs; start it nearer to one, "
                "or give the centre as numbers."
            )
        return found

    def linearised_modes(
        self, inputs: Mapping[str, float] | None = None, time: float = 0.0
    ) -> LinearisedModes:
        """Find the modes of small motions about the `equilibrium`.

        Args:
            inputs: Values that replace the inputs' own, by name.
            time: The value of `t`, in the model's unit of time.

        Returns:
            The poles, in 1/s whatever the model's unit of time, and their shapes.
        """
        return linearised_modes(self, self.equilibrium(inputs, time), self._held(inputs), time)

    def to_toml(self) -> str:
        """The text of a model file that loads as this model."""
        sections = {key: value for key, value in self._table.items() if value or value == 0}
        return tomli_w.dumps({"format": schema.FORMAT, **sections})

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the model file, with its tables inside it.

        Args:
            path: Where to write it.

        Returns:
            The file's path.
        """
        return write_text(self.to_toml(), path)

    def _held(self, inputs: Mapping[str, float] | None = None, base: Array | None = None) -> Array:
        """The vector of inputs: those given, else those of `base`, else the model's own."""
        values = (self._input_values if base is None else base).copy()
        for name, value in (inputs or {}).items():
            if name not in self.inputs:
                raise InputError(f"{self.name} has no input {name!r}.{nearest(name, self.inputs)}")
            values[self.inputs.index(name)] = schema.number(value, name)
        for name in np.array(self.inputs)[np.isnan(values)]:
            raise InputError(f"inputs.{name} has no value: give a record of it, or --set {name}=V.")
        return values

    def _start(self, inputs: Array, time: float) -> tuple[Array, Array]:
        """The initial mean, within the bounds, and its sd. `inputs` may be a timeline's."""
        inputs = inputs[: len(self.inputs)]
        mean, sd = (x.full().ravel() for x in self._equations.start(inputs, time, self._vector)[:2])
        for field, values in (("initial", mean), ("initial_sd", sd)):
            for name in np.array(self.states)[~np.isfinite(values)]:
                raise InputError(f"states.{name}.{field} is not a finite number at these values.")
        return np.clip(mean, *self._bounds), np.abs(sd)

    def _function(self, name: str) -> ca.Function:
        q = self._equations
        value = ca.substitute(getattr(q, name), q.p, ca.SX(ca.DM(self._vector)))
        return ca.Function(name, [q.x, q.u, q.t], [ca.densify(value)], ["x", "u", "t"], [name])

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_table, (self._table,)

    def __repr__(self) -> str:
        groups = {"states": self.states, "inputs": self.inputs, "outputs": self.outputs}
        parts = [f"{label} {', '.join(names)}" for label, names in groups.items() if names]
        return f"Model({self.name}: {'; '.join(parts)})"


def _from_table(table: schema.Table) -> Model:
    return Model(**table)
