"""What a modal model says of its states at any time, given a whole record."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood.exact import ExactLikelihood
from ident.modes.likelihood.kalman import ESTIMATE
from ident.modes.model.excitation import Excitation
from ident.modes.model.modal_form import (
    ModalForm,
    is_growing,
    mode_variances,
    to_system,
    with_modes,
    with_rescaled_modes,
)
from ident.modes.model.simulate import known_part
from ident.modes.model.system import triangle_index
from ident.records import Record

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Smoothed:
    """Posterior means and standard deviations, one row a time. A 95% band is 1.96 sd each way.

    Attributes:
        signal: Each channel without its measurement noise.
        signal_sd: Add the model's noise variance to its square for the spread of a new sample.
        amplitudes: Each mode's complex amplitude z, in the order of the model's poles. Its part
            of the channels is Re(shape * z), and abs(z) is its envelope.
        amplitudes_sd: sqrt(E |z - mean|^2).
    """

    time: Array
    names: tuple[str, ...]
    signal: Array
    signal_sd: Array
    amplitudes: Array
    amplitudes_sd: Array

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        columns: dict[str, Array] = {}
        for i, name in enumerate(self.names):
            columns |= {name: self.signal[:, i], f"{name}_sd": self.signal_sd[:, i]}
        for j, envelope in enumerate(np.abs(self.amplitudes.T)):
            columns |= {f"envelope_{j}": envelope, f"envelope_{j}_sd": self.amplitudes_sd[:, j]}
        return pd.DataFrame(columns, index=pd.Index(self.time, name="time"))

    def __repr__(self) -> str:
        return f"Smoothed({len(self.time)} times, {len(self.names)} channels)"


def smooth(model: ModalForm, record: Record, time: Array) -> Smoothed:
    """The known response is taken off, and the rest is smoothed from one event to the next."""
    order = np.argsort(model.poles.imag == 0, kind="stable")
    sizes = np.sqrt(mode_variances(model))
    unit = with_modes(with_rescaled_modes(model, 1 / sizes + 0j), order)
    everywhere, excitation = np.union1d(record.time, time), unit.excitation or Excitation()
    known, amplitudes = known_part(unit, everywhere)
    values = np.full((len(everywhere), len(record.names)), np.nan)
    values[np.searchsorted(everywhere, record.time)] = record.values
    stretch = excitation.stretch_at(everywhere)
    values[excitation.left_out(everywhere)] = np.nan
    level = excitation.level_at(everywhere) if unit.excitation or is_growing(unit) else None
    quiet = replace(unit, sinusoid_hz=np.empty(0), mean=np.empty(0))
    pieces = []
    for k in np.unique(stretch):
        rows, first = stretch == k, None
        if len(excitation.start_s):  # the first state is fitted, and so about as uncertain as large
            first = 1 + np.abs(excitation.states[k]) ** 2
        elif is_growing(unit):
            first = np.full(len(unit.poles), 1e4)
        own = None if level is None else level[rows]
        pieces.append(_smoothed(quiet, everywhere[rows], (values - known)[rows], own, first))

    rows, d = np.searchsorted(everywhere, time), len(unit.forcing)
    means, variances = (np.concatenate(parts)[rows] for parts in zip(*pieces, strict=True))
    members = np.eye(len(order))[unit.mode_of_state]
    parts = np.where(np.diff(unit.mode_of_state, prepend=-1) == 0, 1j, 1)
    back = np.argsort(order)
    return Smoothed(
        time=time,
        names=record.names,
        signal=known[rows] + means @ unit.observation.T,
        signal_sd=np.sqrt(variances[:, d:]),
        amplitudes=(amplitudes[rows] + means * parts @ members)[:, back] * sizes,
        amplitudes_sd=np.sqrt(variances[:, :d] @ members)[:, back] * sizes,
    )


def _smoothed(
    model: ModalForm, time: Array, values: Array, level: Array | None, first: Array | None
) -> tuple[Array, Array]:
    """The states' means, and the variances of the states and then of the channels.

    `first` is each mode's variance at the start, if that is not stationary.

    This Rauch-Tung-Striebel smoother is apart from the nonlinear filters', which reads a stored
    prediction for each row: here the transition is known, so a long record needs half the memory.
    """
    layout, system = to_system(model)
    n, d = layout.states, len(model.forcing)
    entries = slice(ESTIMATE, ESTIMATE + n + n * (n + 1) // 2)
    start = None if first is None else np.diag(np.pad(first[model.mode_of_state], (0, n - d)))
    filtered = ExactLikelihood(time, values, None, level=level).trace(
        layout, system, entries, start
    )
    packed = n + triangle_index(n)[:d, :d]

    to_modal, poles = model.diagonalising()
    stationary, observation = model.covariance, model.observation
    means = filtered[:, :d].copy()
    variances = np.empty((len(time), d + len(observation)))
    covariance, step, move, gained = filtered[-1][packed], None, np.eye(d), np.eye(d)
    for i in reversed(range(len(time))):
        if i < len(time) - 1:
            if step != (step := time[i + 1] - time[i]):
                move = (to_modal.conj().T * np.exp(poles * step) @ to_modal).real
                gained = stationary - move @ stationary @ move.T
            own = filtered[i][packed]
            ahead = move @ own @ move.T + (gained if level is None else level[i + 1] * gained)
            gain = np.linalg.solve(ahead + 1e-14 * np.eye(d), move @ own).T
            means[i] += gain @ (means[i + 1] - move @ means[i])
            covariance = own + gain @ (covariance - ahead) @ gain.T
        variances[i, :d] = covariance.diagonal()
        variances[i, d:] = np.sum(observation @ covariance * observation, axis=1)
    return means, np.maximum(variances, 0)
