"""What a modal model says of its states at any time, given a whole record."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood.exact import ExactLikelihood
from ident.modes.likelihood.kalman import ESTIMATE
from ident.modes.model.modal_form import (
    ModalForm,
    mode_variances,
    to_system,
    with_modes,
    with_rescaled_modes,
)
from ident.modes.model.simulate import sinusoids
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
    """The Rauch-Tung-Striebel smoother, over the record's times and those asked for.

    It is apart from the nonlinear filters' smoother, which reads a stored prediction for each row:
    here the transition is known in closed form, so a long record needs half the memory.
    """
    order = np.argsort(model.poles.imag == 0, kind="stable")
    sizes = np.sqrt(mode_variances(model))
    unit = with_modes(with_rescaled_modes(model, 1 / sizes + 0j), order)
    everywhere = np.union1d(record.time, time)
    values = np.full((len(everywhere), len(record.names)), np.nan)
    values[np.searchsorted(everywhere, record.time)] = record.values - sinusoids(model, record.time)
    layout, system = to_system(replace(unit, sinusoid_hz=np.empty(0)))
    n, d = layout.states, len(unit.forcing)
    entries = slice(ESTIMATE, ESTIMATE + n + n * (n + 1) // 2)
    filtered = ExactLikelihood(everywhere, values, None).trace(layout, system, entries)
    packed = n + triangle_index(n)[:d, :d]

    to_modal, poles = unit.diagonalising()
    stationary, observation = unit.covariance, unit.observation
    means = filtered[:, :d].copy()
    variances = np.empty((len(everywhere), d + len(observation)))
    covariance, step, move = filtered[-1][packed], None, np.eye(d)
    for i in reversed(range(len(everywhere))):
        if i < len(everywhere) - 1:
            if step != (step := everywhere[i + 1] - everywhere[i]):
                move = (to_modal.conj().T * np.exp(poles * step) @ to_modal).real
            own = filtered[i][packed]
            ahead = move @ (own - stationary) @ move.T + stationary
            gain = np.linalg.solve(ahead + 1e-14 * np.eye(d), move @ own).T
            means[i] += gain @ (means[i + 1] - move @ means[i])
            covariance = own + gain @ (covariance - ahead) @ gain.T
        variances[i, :d] = covariance.diagonal()
        variances[i, d:] = np.sum(observation @ covariance * observation, axis=1)

    rows = np.searchsorted(everywhere, time)
    means, variances = means[rows], np.maximum(variances[rows], 0)
    members = np.eye(len(order))[unit.mode_of_state]
    parts = np.where(np.diff(unit.mode_of_state, prepend=-1) == 0, 1j, 1)
    back = np.argsort(order)
    return Smoothed(
        time=time,
        names=record.names,
        signal=model.mean + means @ observation.T + sinusoids(model, time),
        signal_sd=np.sqrt(variances[:, d:]),
        amplitudes=(means * parts @ members)[:, back] * sizes,
        amplitudes_sd=np.sqrt(variances[:, :d] @ members)[:, back] * sizes,
    )
