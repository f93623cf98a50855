"""One model of the whole record, from the poles and residues of its response."""

from dataclasses import replace

import numpy as np

from ident.arrays import Array
from ident.modes.groups.response.noise import leading_shape
from ident.modes.groups.response.search import Response
from ident.modes.likelihood.driven import DrivenObservations
from ident.modes.likelihood.regressors import Inputs
from ident.modes.model.excitation import Excitation, delayed, input_response
from ident.modes.model.modal_form import ModalForm


def assembled(
    found: Response, seen: DrivenObservations, blows: Inputs | None
) -> tuple[ModalForm, Array]:
    """The standardised model, and the error of each shape as poles by channels by columns.

    `blows` holds a hammer's pulses, which were fitted as events.
    """
    fit, step = found.fit, seen.step
    back, poles = np.linalg.inv(fit.mixing), fit.poles / step
    units, sizes = zip(
        *(leading_shape(fit.residues[:, j], fit.precisions[:, j]) for j in range(len(poles))),
        strict=True,
    )
    pushes = 2 * np.stack(sizes, axis=1)  # pieces by poles by causes
    seen_as = np.sum(np.abs(pushes / 2) ** 2 * fit.precisions, axis=(0, 2))
    errors = np.hstack([back.T, 1j * back.T]) / np.sqrt(2 * seen_as)[:, None, None]
    gains = np.average(pushes[..., 1:], axis=0, weights=fit.precisions[..., 1:] + 1e-300)
    excitation = Excitation(
        event_s=np.array([x.time_s for x in seen.events]),
        start_s=np.array([x.time[0] for x in fit.pieces]),
        end_s=np.array([x.time[-1] for x in fit.pieces]),
        states=_first_states(found, pushes),
    )
    shapes = (np.array(units) @ back).T
    if given := seen.inputs:
        excitation = replace(
            excitation, input_s=given.time, inputs=given.values, gains=gains, tap_s=given.delays
        )
    elif blows:
        excitation = _struck(excitation, poles, shapes, blows, seen)
    excitation, noise_sd = _completed(excitation, poles, shapes, found)
    # Forcing of unit variance a sample in both states gives a line of half that height.
    forcing = np.diag(np.repeat(2 * found.noise.forcing / step + 1e-12 * abs(poles.real), 2))
    return ModalForm(poles, shapes, forcing, noise_sd, excitation=excitation), errors


def _first_states(found: Response, pushes: Array) -> Array:
    """A stretch's coefficients show its first state less the state after its last row."""
    states, poles = [], found.fit.poles
    for piece, push in zip(found.fit.pieces, pushes, strict=True):
        count = len(piece.time)
        after = np.exp(np.outer(poles, count - np.arange(count))) @ piece.inputs
        states.append((push[:, 0] + np.sum(push[:, 1:] * after, axis=1)) / -np.expm1(count * poles))
    return np.array(states)


def _struck(
    excitation: Excitation, poles: Array, shapes: Array, blows: Inputs, seen: DrivenObservations
) -> Excitation:
    """With the gains and taps by which the pulses best explain the whole record from rest."""
    rows = (seen.time >= blows.time[0]) & np.isfinite(seen.values).all(axis=1)
    time, values = seen.time[rows], seen.values[rows]
    paths = input_response(poles, blows.time, blows.values, blows.time[0], time)
    paths = paths.transpose(2, 1, 0).reshape(len(time), -1)  # by modes, and within them by inputs
    taps = delayed(blows.time, blows.values, blows.delays, time).reshape(-1, len(time)).T
    common = np.column_stack([taps, np.ones(len(time))])
    inverse = np.linalg.pinv(common)
    rest, columns = paths - common @ (inverse @ paths), shapes.repeat(blows.values.shape[1], axis=1)
    # The response is the real part of a complex sum, so each gain is solved for with its conjugate.
    rest, both = np.hstack([rest, rest.conj()]), np.hstack([columns, columns.conj()]) / 2
    gram = (rest.conj().T @ rest) * (both.conj().T @ both)
    gram += 1e-9 * np.diag(gram.diagonal() + 1e-300)
    pulls = np.sum(rest.conj().T @ values * both.conj().T, axis=1)
    gains = np.linalg.solve(gram, pulls)[: paths.shape[1]]
    direct = (inverse @ (values - (paths * gains @ columns.T).real))[:-1]
    gains = gains.reshape(len(poles), -1)
    # A stretch's first row is pushed by the input there, which its first state must then leave out.
    first = np.searchsorted(blows.time, excitation.start_s - 1e-3 * seen.step)
    return replace(
        excitation,
        states=excitation.states - blows.values[first] @ gains.T,
        input_s=blows.time,
        inputs=blows.values,
        gains=gains,
        tap_s=blows.delays,
        taps=direct.reshape(len(blows.delays), -1, len(shapes)).mT,
    )


def _completed(
    excitation: Excitation, poles: Array, shapes: Array, found: Response
) -> tuple[Excitation, Array]:
    """With the levels, ramps and taps that fit what the modes leave, and the spread of the rest."""
    pieces, channels = found.fit.pieces, len(shapes)
    time, series = np.concatenate([x.time for x in pieces]), np.vstack([x.series for x in pieces])
    flat = np.zeros((len(pieces), channels))
    taps = np.zeros((len(excitation.tap_s), channels, pieces[0].inputs.shape[1]))
    excitation = replace(
        excitation, levels=flat, ramps=flat, taps=taps if taps.size else excitation.taps
    )
    amplitudes, direct = excitation.response(poles, time)
    left = series - (amplitudes @ shapes.T).real - direct
    inside = np.eye(len(pieces))[stretch := excitation.stretch_at(time)]
    columns = [inside, inside * (time - excitation.start_s[stretch])[:, None]]
    if taps.size:
        driving = delayed(excitation.input_s, excitation.inputs, excitation.tap_s, time)
        columns.append(driving.reshape(-1, len(time)).T)
    design = np.hstack(columns)
    slopes = np.linalg.lstsq(design.T @ design, design.T @ left, rcond=1e-13)[0]
    levels, ramps, direct = np.split(slopes, [len(pieces), 2 * len(pieces)])
    return replace(
        excitation,
        levels=levels,
        ramps=ramps,
        taps=direct.reshape(len(taps), -1, channels).mT if taps.size else excitation.taps,
        power=np.mean(np.abs(amplitudes) ** 2, axis=0) / 2 * (1 + found.noise.random),
    ), _white_part(left - design @ slopes)


def _white_part(series: Array) -> Array:
    """The standard deviation of white noise with each column's median power."""
    power = np.abs(np.fft.rfft(series, axis=0, norm="ortho")) ** 2
    return np.sqrt(np.median(power, axis=0) / np.log(2)) + 1e-12
