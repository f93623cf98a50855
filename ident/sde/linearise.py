"""The modes of a model, linearised about an equilibrium."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.sde.language.equations import Equations

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_ROUNDING = 1e-7
"""How far rounding splits a double eigenvalue, as a fraction of its size."""


class Linearisable(Protocol):
    """What this file reads of a `Model`, whose own module imports this one."""

    name: str
    states: tuple[str, ...]
    outputs: tuple[str, ...]
    _equations: Equations
    time_unit: str
    _unit_s: float
    _vector: Array
    _bounds: list[Array]


@dataclass(frozen=True, eq=False, repr=False)
class LinearisedModes:
    """The modes of dx = A x dt + diffusion dB, y = C x, where x and y are small deviations.

    Attributes:
        equilibrium: The state that was linearised about, in the order of `model.states`.
        state_matrix: A, in 1/s.
        output_matrix: C.
        diffusion: States by noises, at the equilibrium.
        poles: The eigenvalues -a + i w of A with w >= 0: complex ones by rising frequency, then
            real ones from the slowest to decay.
        shapes: `channels` by poles: C times each eigenvector, scaled so that its largest entry
            is 1, or all zero if the outputs do not see that mode. A positive phase is a lead.
        channels: The outputs, or the states of a model that has none.
    """

    model: Linearisable
    equilibrium: Array
    state_matrix: Array
    output_matrix: Array
    diffusion: Array
    poles: Array
    shapes: Array
    channels: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `ident linearise --json` prints. Growth has negative damping or time constant."""
        modes = []
        for pole, shape in zip(self.poles.tolist(), self.shapes.T, strict=True):
            mode: dict[str, Any] = {"kind": "complex" if pole.imag else "real"}
            if pole.imag:
                mode["frequency_hz"] = pole.imag / (2 * np.pi)
                mode["damping_ratio"] = -pole.real / abs(pole) + 0.0
            else:
                mode["time_constant_s"] = -1 / pole.real if pole.real else np.inf
            mode["shape"] = [
                {"channel": name, "amplitude": abs(x), "phase_deg": float(np.angle(x, deg=True))}
                for name, x in zip(self.channels, shape.tolist(), strict=True)
            ]
            modes.append(mode)
        return {
            "model": self.model.name,
            "equilibrium": dict(zip(self.model.states, self.equilibrium.tolist(), strict=True)),
            "modes": modes,
            "state_matrix": self.state_matrix.tolist(),
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> "pd.DataFrame":
        """One row a mode."""
        import pandas as pd

        parts = ("amplitude", "phase_deg")
        rows = [
            mode | {f"{key} {x['channel']}": x[key] for x in mode["shape"] for key in parts}
            for mode in self.to_dict()["modes"]
        ]
        columns = ["kind", "frequency_hz", "damping_ratio", "time_constant_s"]
        columns += [f"{key} {name}" for name in self.channels for key in parts]
        return pd.DataFrame(rows, columns=columns)

    def plot(self) -> "Figure":
        """The poles in the complex plane."""
        from ident.sde.linearised_display import plot_poles

        return plot_poles(self.poles)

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
        pairs = self.poles[self.poles.imag > 0]
        swings = [f"{x.imag / (2 * np.pi):.4g} Hz at {-100 * x.real / abs(x):.3g}%" for x in pairs]
        parts = [*swings, f"{len(self.poles) - len(pairs)} real"]
        return f"LinearisedModes({self.model.name}: {', '.join(parts)})"


def linearised_modes(
    model: Linearisable, state: Array, inputs: Array, time: float
) -> LinearisedModes:
    """The eigenvalues of d drift/dx at the equilibrium `state`, and their shapes on the outputs."""
    q = model._equations
    seen = q.output if model.outputs else q.x
    wanted = (q.jacobian, ca.jacobian(seen, q.x), q.diffusion, ca.vertcat(ca.SX(1), *q.radicands))
    drift, output, diffusion, radicands = (
        x.full() for x in q.function(*wanted)(state, inputs, time, model._vector)
    )
    if not (np.isfinite(drift).all() and np.isfinite(output).all()) or radicands.min() < 1e-14:
        raise InputError(
            f"{model.name} has no derivative at its equilibrium, as where the square root of zero "
            "is taken; choose other inputs with --set."
        )
    drift, diffusion = drift / model._unit_s, diffusion / model._unit_s**0.5
    poles, vectors = (np.asarray(x, complex) for x in np.linalg.eig(drift))
    split = np.abs(poles.imag) <= _ROUNDING * np.abs(poles)
    vectors = np.where(split, vectors.real + vectors.imag, vectors)
    poles = np.where(split, poles.real, poles)
    poles.real[np.abs(poles.real) < 1e-13 * np.abs(poles).max()] = 0
    order = [i for i in np.lexsort((-poles.real, poles.imag, split)) if poles[i].imag >= 0]
    poles, shapes = poles[order], output @ vectors[:, order]
    largest = shapes[np.argmax(np.abs(shapes), axis=0), np.arange(len(poles))]
    visible = np.abs(largest) > 1e-12 * np.abs(output).max()
    shapes = np.where(visible, shapes / np.where(visible, largest, 1), 0) + 0.0
    doubts = {
        "The equilibrium is unstable: a mode with negative damping or time constant grows.": (
            poles.real.max() > 0
        ),
        f"The drift depends on time, and was linearised as it is at {time:g} {model.time_unit}.": (
            ca.depends_on(q.drift, q.t)
        ),
        "Delays and events are no part of the linearisation.": (
            q.schedule.events or len(q.schedule.channels) > q.schedule.inputs
        ),
        "The equilibrium lies on a bound of a state, which the linearisation ignores.": (
            np.isclose(state, model._bounds, rtol=1e-9, atol=1e-9).any()
        ),
    }
    warnings = tuple(text for text, holds in doubts.items() if holds)
    channels = model.outputs or model.states
    return LinearisedModes(
        model, state, drift, output, diffusion, poles, shapes, channels, warnings
    )
