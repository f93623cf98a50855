"""Exact samples of a modal model."""

import numpy as np

from ident.arrays import Array
from ident.modes.model.modal_form import ModalForm, is_growing


def sinusoids(model: ModalForm, time: Array) -> Array:
    """The sinusoids' part of each channel."""
    turns = np.exp(2j * np.pi * np.outer(time - model.epoch_s, model.sinusoid_hz))
    return (turns @ model.phasors.T).real


def known_part(model: ModalForm, time: Array) -> tuple[Array, Array]:
    """All of each channel that is not random, and each mode's amplitude in that."""
    known = model.mean + sinusoids(model, time)
    if not (model.excitation and len(model.excitation.start_s)):
        return known, np.zeros((len(time), len(model.poles)))
    amplitudes, direct = model.excitation.response(model.poles, time)
    return known + direct + (amplitudes @ model.shapes.T).real, amplitudes


def sample_states(model: ModalForm, time: Array, rng: np.random.Generator) -> Array:
    """The random part of a path, from the exact transition over each step.

    It starts from the stationary law, or at rest where events or growth leave none.
    """
    from scipy.signal import lfilter

    to_modal, poles = model.diagonalising()
    forcing = to_modal @ model.forcing @ to_modal.conj().T
    sums = poles[:, None] + poles.conj()
    steps = np.diff(time)
    even = len(steps) > 0 and np.ptp(steps) < 1e-6 * steps[0]
    steps = np.array([steps.mean()]) if even else steps
    gained = to_modal.conj().T @ (forcing * np.expm1(sums * steps[:, None, None]) / sums) @ to_modal
    draws = rng.standard_normal((len(time), len(poles), 1))
    kicks = np.concatenate(
        [_root(model.covariance[None]) @ draws[:1], _root(gained.real) @ draws[1:]]
    )
    if excitation := model.excitation:
        kicks *= np.sqrt(excitation.level_at(time))[:, None, None]
    if is_growing(model) or (excitation and len(excitation.start_s)):
        kicks[0] = 0.0
    path = kicks[:, :, 0] @ to_modal.T
    decay = np.exp(steps[:, None] * poles)
    if even:
        for j in range(len(poles)):
            path[:, j] = lfilter([1], [1, -decay[0, j]], path[:, j])
    else:
        for i in range(1, len(time)):
            path[i] += decay[i - 1] * path[i - 1]
    return (path @ to_modal.conj()).real


def sample_values(model: ModalForm, time: Array, seed: int) -> Array:
    rng = np.random.default_rng(seed)
    stretch = model.excitation.stretch_at(time) if model.excitation else np.zeros(len(time))
    states = [sample_states(model, time[stretch == k], rng) for k in np.unique(stretch)]
    signal = known_part(model, time)[0] + np.concatenate(states) @ model.observation.T
    return signal + model.noise_sd * rng.standard_normal(signal.shape)


def _root(covariances: Array) -> Array:
    """The symmetric square root, which does not depend on how eigenvectors are signed."""
    values, vectors = np.linalg.eigh(covariances)
    return vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.swapaxes(1, 2)
