"""A linear model in modal form: poles, shapes, forcing and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.modes.model.excitation import Excitation, no_numbers
from ident.modes.model.system import Layout, System


@dataclass(frozen=True, eq=False)
class ModalForm:
    """The numbers of a `ModalModel`, which documents them, and the algebra on them."""

    poles: Array
    shapes: Array
    forcing: Array = field(default_factory=no_numbers)
    noise_sd: Array = field(default_factory=no_numbers)
    mean: Array = field(default_factory=no_numbers)
    sinusoid_hz: Array = field(default_factory=no_numbers)
    phasors: Array = field(default_factory=no_numbers)
    epoch_s: float = 0.0
    excitation: Excitation | None = None

    def __post_init__(self) -> None:
        poles = self._set("poles", np.atleast_1d(self.poles), complex, (np.size(self.poles),))
        if ((poles.imag < 0) | (poles.real == 0) | (poles.real > 0) & (poles.imag == 0)).any():
            raise InputError(
                "each pole must be -a + i w with a > 0 and w >= 0, or with a < 0 and w > 0 for an "
                "oscillation that grows"
            )
        shapes = np.atleast_2d(self.shapes)
        m, d = len(shapes), len(self.mode_of_state)
        self._set("shapes", shapes, complex, (m, len(poles)))
        default = np.diag(2 * np.abs(poles.real)[self.mode_of_state])
        self._set("forcing", self.forcing if np.size(self.forcing) else default, float, (d, d))
        scale = np.sqrt(np.abs(np.diag(self.forcing)) + 1e-300)
        unit = self.forcing / np.outer(scale, scale)
        if d and (np.abs(unit - unit.T).max() > 1e-6 or np.linalg.eigvalsh(unit)[0] < -1e-6):
            raise InputError("forcing must be a covariance: symmetric and positive semidefinite")
        for name in ("noise_sd", "mean"):
            given = np.asarray(getattr(self, name) if np.size(getattr(self, name)) else 0.0)
            self._set(name, np.full(m, given.item()) if given.size == 1 else given, float, (m,))
        tones = np.atleast_1d(self.sinusoid_hz)
        self._set("sinusoid_hz", tones, float, (len(tones),))
        phasors = np.atleast_2d(self.phasors) if len(tones) else np.empty((m, 0))
        self._set("phasors", phasors, complex, (m, len(tones)))
        if self.excitation and len(self.excitation.power) != len(poles):
            raise InputError("the excitation belongs to other modes; give excitation=None")

    def _set(self, name: str, value: Any, kind: type, shape: tuple[int, ...]) -> Array:
        array: Array = np.array(value, dtype=kind)
        if array.shape != shape:
            raise InputError(f"{name} must have shape {shape}, not {array.shape}")
        if not np.isfinite(array).all():
            raise InputError(f"{name} must be finite")
        object.__setattr__(self, name, array)
        return array

    @staticmethod
    def pole(frequency_hz: float, damping_ratio: float) -> complex:
        """The pole of a complex mode with this damped frequency and this damping ratio."""
        if not (frequency_hz > 0 and 0 < abs(damping_ratio) < 1):
            raise InputError(
                "a mode needs a positive frequency and a damping ratio within (0, 1), or within "
                "(-1, 0) if it grows"
            )
        omega = 2 * np.pi * frequency_hz
        return complex(-omega * damping_ratio / np.sqrt(1 - damping_ratio**2), omega)

    @property
    def mode_of_state(self) -> Array:
        """For each state, the number of the pole that it belongs to."""
        return np.repeat(np.arange(len(self.poles)), 1 + (self.poles.imag > 0))

    @property
    def drift(self) -> Array:
        """D in du = D u dt + dW."""
        drift = np.diag(self.poles.real[self.mode_of_state])
        second = self._second_states()
        drift[second, second - 1] = self.poles.imag[self.mode_of_state[second]]
        drift[second - 1, second] = -drift[second, second - 1]
        return drift

    @property
    def observation(self) -> Array:
        """B in y = B u + ..."""
        matrix = self.shapes.real[:, self.mode_of_state]
        second = self._second_states()
        matrix[:, second] = -self.shapes.imag[:, self.mode_of_state[second]]
        return matrix

    @property
    def covariance(self) -> Array:
        """The states' stationary covariance S, with D S + S D' + forcing = 0.

        A growing mode has none. Its part of S is then negative, and still gives the right spectrum
        and the right noise over a step.
        """
        to_modal, poles = self.diagonalising()
        modal = to_modal @ self.forcing @ to_modal.conj().T / -(poles[:, None] + poles.conj())
        return (to_modal.conj().T @ modal @ to_modal).real

    def spectrum(self, frequency_hz: Array, step_s: float) -> Array:
        """One-sided cross-spectral densities (unit^2/Hz) of samples `step_s` apart, no sinusoids.

        The result has one M x M matrix a frequency.
        """
        to_modal, poles = self.diagonalising()
        left = self.observation @ to_modal.conj().T
        right = to_modal @ self.covariance @ self.observation.T
        turn = 2j * np.pi * np.asarray(frequency_hz, dtype=float)[:, None]
        weights = -1 / np.expm1((poles - turn) * step_s) - 0.5
        m = len(left)
        residues = np.einsum("mj,jn->jmn", left, right).reshape(len(poles), m * m)
        half = (weights @ residues).reshape(-1, m, m)
        return 2 * step_s * (half + half.conj().swapaxes(1, 2) + np.diag(self.noise_sd**2))

    def _second_states(self) -> Array:
        return np.flatnonzero(np.diff(self.mode_of_state) == 0) + 1

    def diagonalising(self) -> tuple[Array, Array]:
        """A unitary U and the eigenvalues in U D U^H."""
        poles = self.poles[self.mode_of_state]
        unitary = np.eye(len(poles), dtype=complex)
        for i in self._second_states():
            unitary[i - 1 : i + 1, i - 1 : i + 1] = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)
            poles[i] = poles[i].conjugate()
        return unitary, poles

    def __repr__(self) -> str:
        pairs = int((self.poles.imag > 0).sum())
        return (
            f"{type(self).__name__}({len(self.poles) - pairs} real, {pairs} complex, "
            f"{len(self.sinusoid_hz)} sinusoids, {len(self.shapes)} channels)"
        )


def with_modes(model: ModalForm, modes: Sequence[int] | Array) -> ModalForm:
    """The model with only these modes, in this order."""
    chosen = np.asarray(modes, dtype=int)
    states = [state for mode in chosen for state in np.flatnonzero(model.mode_of_state == mode)]
    forcing = model.forcing[np.ix_(states, states)]
    return replace(
        model,
        poles=model.poles[chosen],
        shapes=model.shapes[:, chosen],
        forcing=forcing,
        excitation=model.excitation and model.excitation.of_modes(chosen),
    )


def complex_first(model: ModalForm) -> ModalForm:
    """Complex modes by rising frequency, then real modes from the slowest."""
    poles = model.poles
    return with_modes(model, np.lexsort((-poles.real, poles.imag, poles.imag == 0)))


def is_growing(model: ModalForm) -> bool:
    return bool((model.poles.real > 0).any())


def mode_variances(model: ModalForm) -> Array:
    """The mean variance of each mode's states, or their mean square over a fitted record."""
    if model.excitation:
        return np.maximum(model.excitation.power, 1e-200)
    modes = model.mode_of_state
    totals = np.bincount(modes, np.abs(np.diag(model.covariance)), len(model.poles))
    return np.maximum(totals / np.bincount(modes, minlength=len(model.poles)), 1e-200)


def with_rescaled_modes(model: ModalForm, factors: Array) -> ModalForm:
    """The same process, with each z_j multiplied and each shape divided by a complex factor."""
    change = np.diag(factors.real[model.mode_of_state])
    second = model._second_states()
    change[second, second - 1] = factors.imag[model.mode_of_state[second]]
    change[second - 1, second] = -change[second, second - 1]
    return replace(
        model,
        shapes=model.shapes / factors,
        forcing=change @ model.forcing @ change.T,
        excitation=model.excitation and model.excitation.of_modes(np.arange(len(factors)), factors),
    )


def at_mean_level(model: ModalForm) -> ModalForm:
    """The steady model whose spectrum is that of the whole record's random part."""
    level = model.excitation.level if model.excitation else ()
    return replace(
        model, forcing=model.forcing * (np.mean(level) if len(level) else 1), excitation=None
    )


def at_epoch(model: ModalForm, epoch_s: float) -> ModalForm:
    turn = np.exp(2j * np.pi * model.sinusoid_hz * (epoch_s - model.epoch_s))
    return replace(model, phasors=model.phasors * turn, epoch_s=epoch_s)


def to_system(model: ModalForm) -> tuple[Layout, Array]:
    """The flat system of a model whose complex modes come first."""
    d, m = len(model.mode_of_state), len(model.shapes)
    n = Layout.holding(d, m, 0).states
    drift, covariance, shapes = -np.eye(n), np.zeros((n, n)), np.zeros((m, n))
    drift[:d, :d], covariance[:d, :d], shapes[:, :d] = (
        model.drift,
        model.covariance,
        model.observation,
    )
    if d % 2:
        drift[-1, -1] = drift[-2, -2]
    blocks = np.vstack([drift[i : i + 2, i : i + 2] for i in range(0, n, 2)])
    phasors = np.stack([model.phasors.real, -model.phasors.imag], axis=2).reshape(m, -1)
    tones = 2 * np.pi * model.sinusoid_hz
    return Layout.packed(
        System(blocks, shapes, covariance, model.noise_sd**2, model.mean, tones, phasors)
    )


def from_system(system: System, states: int, epoch_s: float) -> ModalForm:
    """The model in the first `states` states of a numeric system, its blocks put in modal form."""
    n = len(system.blocks)
    drift, basis, poles = np.zeros((n, n)), np.eye(n), []
    for i in range(0, states, 2):
        block = drift[i : i + 2, i : i + 2] = system.blocks[i : i + 2]
        if not block[0, 1]:
            poles += list(np.diag(block)[: states - i])
        elif block[0, 0] == block[1, 1]:
            poles.append(complex(block[0, 0], block[1, 0]))
        else:
            values, vectors = np.linalg.eig(block)
            order = np.lexsort((-values.real, -values.imag))
            values, vectors = values[order], vectors[:, order]
            if values[0].imag:
                values, vectors = values[:1], np.array([vectors[:, 0].real, -vectors[:, 0].imag]).T
            poles += list(values)
            basis[i : i + 2, i : i + 2] = vectors.real
    inverse = np.linalg.inv(basis)
    forcing = -inverse @ (drift @ system.covariance + system.covariance @ drift.T) @ inverse.T
    columns = iter((system.shapes @ basis).T)
    shapes = [next(columns) - (1j * next(columns) if pole.imag else 0) for pole in poles]
    return ModalForm(
        poles=np.array(poles),
        shapes=np.reshape(shapes, (len(poles), len(system.shapes))).T,
        forcing=(forcing + forcing.T)[:states, :states] / 2,
        noise_sd=np.sqrt(system.noise),
        mean=system.mean,
        sinusoid_hz=system.tones / (2 * np.pi),
        phasors=system.phasors[:, 0::2] - 1j * system.phasors[:, 1::2],
        epoch_s=epoch_s,
    )
