"""Coordinates without redundancy, centred on a given model.

Three changes leave a model's data unchanged: rescaling a shape against its forcing, turning its
phase, and rotating the sources. A chart removes them: shapes move at right angles to their
anchors, and the forcing's factor is triangular on chosen rows. The prior is defined without
reference to any chart, so the evidence is the same in all of them.
"""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from ident.arrays import Array
from ident.inference.algebra import leading_rows
from ident.modes.model import priors
from ident.modes.model.forcing_rank import fewest_sources
from ident.modes.model.modal_form import (
    ModalForm,
    complex_first,
    from_system,
    with_rescaled_modes,
)
from ident.modes.model.parameters import (
    MOST_OVERDAMPED,
    SECOND_ORDER,
    Inputs,
    Structure,
    dominant_pole,
    input_shapes,
    parameter_graph,
)
from ident.modes.model.priors import unbounded
from ident.modes.model.system import System
from ident.native import Kernel


class Setting(Protocol):
    """What coordinates need to know of a record. `Observations` has it."""

    channels: int
    middle: float
    band: tuple[float, float] | None
    scales: priors.Scales
    roughness: Array
    known_noise: Array
    unaliased: bool
    signed: bool  # modes may grow, and levels are fitted elsewhere


def structure_of(model: ModalForm, process: str = "free") -> Structure:
    pairs = int((model.poles.imag > 0).sum())
    return Structure(len(model.poles) - pairs, pairs, len(model.sinusoid_hz), process)


class Chart:
    """Graph inputs = origin + point @ basis. The point zero is the model given."""

    def __init__(self, model: ModalForm, seen: Setting, process: str = "free") -> None:
        self.structure = structure_of(model, process)
        self.channels, self.epoch_s, self.scales = seen.channels, seen.middle, seen.scales
        self.unaliased, self.signed = seen.unaliased, seen.signed
        self.layout = self.structure.layout(self.channels, self.unaliased)
        shapes = input_shapes(self.structure, self.channels)
        ends = np.cumsum([0] + [rows * columns for rows, columns in shapes])
        self.at = Inputs(
            *(
                np.arange(first, end).reshape(shape, order="F")
                for first, end, shape in zip(ends[:-1], ends[1:], shapes, strict=True)
            )
        )
        self.origin = np.zeros(ends[-1])
        self.origin[self.at.scales[:, 0]] = self.scales
        self.log_constant = 0.0
        self.pivots = np.empty(0, dtype=int)
        self._rows: list[Array] = []
        self._precisions: list[float] = []
        if process in SECOND_ORDER:
            self._place_second_order(model)
        elif len(model.poles):
            self._place_modes(complex_first(model))
        self._place_channels(model, seen)
        self._place_sinusoids(model)
        self.basis = np.reshape(self._rows, (-1, len(self.origin)))
        self.precision = np.array(self._precisions)
        del self._rows, self._precisions

    @property
    def graph(self) -> Kernel:
        return parameter_graph(self.structure, self.channels, self.unaliased, self.signed)

    def inputs(self, points: Array) -> Array:
        return self.origin + points @ self.basis

    def outputs(self, points: Array) -> Array:
        return self.graph(self.inputs(points))

    def systems(self, points: Array) -> System:
        return self.layout.unflatten(self.outputs(points)[:, : self.layout.size])

    def model(self, point: Array) -> ModalForm:
        system = System(*(part[0] for part in self.systems(point[None])))
        return from_system(system, self.structure.states, self.epoch_s)

    def factors(self, points: Array) -> Array:
        """Each point's L, with forcing L L'."""
        flat = self.outputs(points)[:, self.layout.size + 1 :]
        return flat.reshape(len(points), -1, self.structure.states).swapaxes(1, 2)

    def _free(self, where: Array, value: Array | float, precision: float) -> None:
        """Make each of these inputs a coordinate."""
        self.origin[where.ravel()] = value
        self._free_along(where, np.eye(where.size), precision)

    def _free_along(self, where: Array, directions: Array, precision: float) -> None:
        for direction in directions:
            self._rows.append(np.zeros(len(self.origin)))
            self._rows[-1][where.ravel()] = direction
            self._precisions.append(precision)

    def _free_bounded(
        self, where: Array, values: Array, low: float, high: float, signed: bool = False
    ) -> None:
        coordinates = np.array([unbounded(value, low, high, signed) for value in values])
        self._free(where, coordinates, priors.BOUNDED_PRECISION / self.scales.width**2)

    def _free_size(self, where: Array, log_sizes: Array | float) -> None:
        self._free(where, log_sizes, (priors.LOG_SPREAD * self.scales.width) ** -2)

    def _free_shape(self, states: Array, anchor: Array) -> None:
        """The anchor has unit length, and a row for each state of the mode."""
        m, count = self.channels, len(anchor)
        self.origin[self.at.shape_anchor[states]] = anchor
        fixed = [anchor.ravel()] + [np.concatenate([-anchor[-1], anchor[0]])] * (count - 1)
        self._free_along(self.at.shape[states], _orthogonal_to(np.array(fixed)), count * m)
        self.log_constant += (
            math.lgamma(m) - (m - 1) * math.log(math.pi)
            if count == 2
            else _log_uniform(m) + math.log(2)
        )

    def _place_modes(self, model: ModalForm) -> None:
        scales, pairs, owner = self.scales, self.structure.complex, model.mode_of_state
        rate, omega = -model.poles.real, model.poles.imag
        self._free_bounded(self.at.omega, omega[:pairs], scales.lowest_omega, scales.highest_omega)
        damping = (rate / np.abs(model.poles))[:pairs]
        self._free_bounded(
            self.at.rate[:pairs],
            damping,
            scales.lowest_damping,
            scales.highest_damping,
            self.signed,
        )
        self._free_bounded(
            self.at.rate[pairs:], rate[pairs:], scales.lowest_rate, scales.highest_rate
        )
        model = _with_unit_shapes(model)
        for mode in range(len(rate)):
            self._free_shape(owner == mode, model.observation[:, owner == mode].T)
        lengths = np.sqrt(np.bincount(owner, np.maximum(np.diag(model.forcing), 1e-200)))
        if self.structure.process != "independent":
            factor = fewest_sources(model.drift, model.observation, model.forcing)
            lengths = np.sqrt(np.bincount(owner, np.sum(factor**2, axis=1)))
        # The sizes of `parameters`, from the length of each mode's rows in the forcing's factor.
        pace = scales.band_high + (0 if self.signed else np.abs(rate))
        log_sizes = np.log(lengths) - 0.5 * np.log(2 * pace * np.bincount(owner))
        spread = priors.FAINT_SPREAD if self.signed else priors.LOG_SPREAD
        self._free(self.at.size, log_sizes, (spread * scales.width) ** -2)
        if self.structure.process != "independent":
            self._place_directions(factor / lengths[owner, None], owner, log_sizes)

    def _place_directions(self, directions: Array, owner: Array, log_sizes: Array) -> None:
        """Uniform directions are normal vectors scaled to unit length, so making them triangular
        brings the weights |L_ii|^(r - i) of Bartlett's decomposition."""
        rank = directions.shape[1]
        # Strongly forced modes make the steadiest pivots.
        weighted = directions * np.exp(log_sizes / 2)[owner, None]
        self.pivots = leading_rows(weighted)
        directions = directions @ np.linalg.qr(weighted[self.pivots].T)[0]
        directions *= np.where(directions[self.pivots, np.arange(rank)] < 0, -1, 1)
        free, powers = np.ones(directions.shape, dtype=bool), np.zeros(directions.shape)
        for column, row in enumerate(self.pivots):
            free[row, column + 1 :] = False
            powers[row, column] = power = rank - 1 - column
            self.log_constant -= _log_radial(power + 1) + math.log(2 / math.pi) / 2
        self.origin[self.at.pivot_power] = powers
        for mode in range(owner[-1] + 1):
            entries = free & (owner == mode)[:, None]
            anchor, count = directions[entries], int(entries.sum())
            anchor = np.where(powers[entries] > 0, np.maximum(anchor, 0.02), anchor)
            anchor /= np.linalg.norm(anchor)
            self.origin[self.at.forcing_anchor[entries]] = anchor
            self.origin[self.at.forcing_freedom[mode]] = count - 1
            self._free_along(self.at.forcing[entries], _orthogonal_to(anchor[None]), count / 2)
            self.log_constant += _log_radial(count + powers[entries].sum())
            self.log_constant -= count / 2 * math.log(2 * math.pi)

    def _place_second_order(self, model: ModalForm) -> None:
        scales, drift = self.scales, model.drift
        natural = math.sqrt(np.linalg.det(drift))
        damping = -float(np.trace(drift)) / (2 * natural)
        if self.structure.process == "langevin":
            self._free_bounded(
                self.at.omega, np.array([natural]), scales.lowest_rate, scales.highest_omega
            )
            self._free_bounded(
                self.at.rate, np.array([damping]), scales.lowest_damping, MOST_OVERDAMPED
            )
        else:
            self._free_bounded(
                self.at.rate, -model.poles.real, scales.lowest_rate, scales.highest_rate
            )
        values, vectors = np.linalg.eigh(model.observation @ model.covariance @ model.observation.T)
        shift = priors.log_forcing_over_sd(dominant_pole(natural, damping)[0], scales)
        self._free_size(self.at.size, 0.5 * math.log(values[-1]) + shift)
        self._free_shape(np.array([True]), vectors[:, -1:].T)

    def _place_channels(self, model: ModalForm, seen: Setting) -> None:
        free = np.isnan(seen.known_noise)
        fitted = model.noise_sd
        if self.signed:  # the graph adds the least noise again
            fitted = np.sqrt(np.maximum(fitted**2 - priors.LEAST_NOISE**2, (fitted / 30) ** 2))
        noise = np.log(np.maximum(np.where(free, fitted, seen.known_noise), 1e-12))
        self.origin[self.at.noise[:, 0]] = noise
        self.origin[self.at.noise_centre[:, 0]] = np.log(priors.NOISE * seen.roughness)
        self.origin[self.at.noise_free[:, 0]] = free
        self._free_size(self.at.noise[free], noise[free])
        if seen.band is None and not self.signed:
            self.origin[self.at.mean_free] = 1.0
            self._free(self.at.mean, model.mean, (priors.MEAN_SPREAD * self.scales.width) ** -2)

    def _place_sinusoids(self, model: ModalForm) -> None:
        scales, count = self.scales, 2 * self.channels
        order = np.argsort(model.sinusoid_hz)
        omega, phasors = 2 * np.pi * model.sinusoid_hz[order], model.phasors[:, order]
        self._free_bounded(self.at.tone, omega, scales.lowest_omega, scales.highest_omega)
        lengths = np.linalg.norm(phasors, axis=0)
        self._free_size(self.at.tone_size, np.log(lengths / math.sqrt(2)))
        for k, phasor in enumerate((phasors / lengths).T):
            anchor = np.concatenate([phasor.real, -phasor.imag])
            self.origin[self.at.phasor_anchor[k]] = anchor
            self._free_along(self.at.phasor[k], _orthogonal_to(anchor[None]), count / 2)
            self.log_constant += _log_uniform(count)


def _with_unit_shapes(model: ModalForm) -> ModalForm:
    """Shapes of unit length, turned to be as nearly real as they can."""
    shapes = np.where(model.poles.imag > 0, model.shapes, model.shapes.real)
    turn = np.where(model.poles.imag > 0, np.exp(0.5j * np.angle(np.sum(shapes**2, axis=0))), 1)
    return with_rescaled_modes(replace(model, shapes=shapes), np.linalg.norm(shapes, axis=0) * turn)


def _orthogonal_to(vectors: Array) -> Array:
    return np.linalg.svd(vectors)[2][len(vectors) :]


def _log_radial(n: float) -> float:
    """log of the integral of r^(n-1) exp(-r^2 / 2) over r > 0."""
    return math.lgamma(n / 2) + (n / 2 - 1) * math.log(2)


def _log_uniform(n: int) -> float:
    """The log density of the uniform distribution on the unit sphere in n dimensions."""
    return _log_radial(n) - n / 2 * math.log(2 * math.pi)
