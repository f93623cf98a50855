"""What a modal model says of its states at any time, given a whole record."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ident.arrays import Array
from ident.modes.model.excitation import Excitation
from ident.modes.model.modal_form import (
    ModalForm,
    is_growing,
    mode_variances,
    with_modes,
    with_rescaled_modes,
)
from ident.modes.model.simulate import known_part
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


class _Stage(NamedTuple):
    """The filter at one row: all that does not depend on the values."""

    key: tuple  # the step to this row, the forcing's level and the channels that are present
    move: Array  # of the states from the row before
    covariance: Array  # of the predicted states
    weights: Array  # B' inv(V), for the covariance V of the prediction errors


def _smoothed(
    model: ModalForm, time: Array, values: Array, level: Array | None, first: Array | None
) -> tuple[Array, Array]:
    """The states' means, and the variances of the states and then of the channels.

    `first` is each mode's variance at the start, if that is not stationary.

    This is Durbin and Koopman's smoother. It is apart from the nonlinear filters' and from the
    compiled likelihood's filter because rows share their matrices once those have settled, so that
    sixty modes on a long record need neither gigabytes nor a long compilation.
    """
    observation, d = model.observation, len(model.forcing)
    stages, values = _stages(model, time, np.isfinite(values), level, first), np.nan_to_num(values)
    means, pulls, state = np.empty((len(time), d)), np.empty((len(time), d)), np.zeros(d)
    for i, stage in enumerate(stages):
        means[i] = state = stage.move @ state
        pulls[i] = stage.weights @ (values[i] - observation @ state)
        state = state + stage.covariance @ pulls[i]

    variances = np.empty((len(time), d + len(observation)))
    pull, information, settled = np.zeros(d), np.zeros((d, d)), False
    later = None
    for i in reversed(range(len(time))):
        if (stage := stages[i]) is not later:
            seen = stage.weights @ observation
            kept, settled = np.eye(d) - seen @ stage.covariance, False
        pull = pulls[i] + kept @ pull
        means[i] += stage.covariance @ pull
        if not settled:
            here = seen + kept @ information @ kept.T
            covariance = stage.covariance - stage.covariance @ here @ stage.covariance
            row = np.append(
                covariance.diagonal(), np.sum(observation @ covariance * observation, 1)
            )
            before, information = information, stage.move.T @ here @ stage.move
            settled = stage is later and _alike(before, information)
        variances[i], pull, later = row, pull @ stage.move, stage
    return means, np.maximum(variances, 0)


def _stages(
    model: ModalForm, time: Array, present: Array, level: Array | None, first: Array | None
) -> list[_Stage]:
    to_modal, poles = model.diagonalising()
    stationary, observation = model.covariance, model.observation
    levels = np.ones(len(time)) if level is None else level
    covariance = levels[0] * stationary if first is None else np.diag(first[model.mode_of_state])
    steps, rounding = np.diff(time, prepend=time[0]), 4 * np.spacing(np.abs(time).max())
    stages: list[_Stage] = []
    step, settled = np.inf, False
    for i, known in enumerate(present):
        if abs(steps[i] - step) > rounding:
            step = steps[i]
            move = (to_modal.conj().T * np.exp(poles * step) @ to_modal).real
            gained = stationary - move @ stationary @ move.T
        key = (step, levels[i], known.tobytes())
        if settled and key == stages[-1].key:
            stages.append(stages[-1])
            continue
        ahead = move @ covariance @ move.T + levels[i] * gained
        rows, weights = observation[known], np.zeros(observation.T.shape)
        errors = rows @ ahead @ rows.T
        errors += np.diag(model.noise_sd[known] ** 2 + 1e-14 * errors.diagonal() + 1e-300)
        weights[:, known] = np.linalg.solve(errors, rows).T
        covariance = ahead - ahead @ weights @ observation @ ahead
        covariance = (covariance + covariance.T) / 2
        settled = i > 0 and key == stages[-1].key and _alike(stages[-1].covariance, ahead)
        stages.append(_Stage(key, move, ahead, weights))
    return stages


def _alike(before: Array, after: Array) -> bool:
    return bool(np.abs(after - before).max(initial=0) <= 1e-12 * np.abs(after).max(initial=0))
