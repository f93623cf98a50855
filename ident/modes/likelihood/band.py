"""The band-limited (Whittle) log-likelihood: the Fourier coefficients in a band, taken as
independent complex normal vectors whose covariance is the model's spectrum."""

import copy
import math
from functools import lru_cache

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.modes.likelihood import fourier
from ident.modes.likelihood.interface import Gradient
from ident.modes.likelihood.kalman import log_product
from ident.modes.model.system import (
    Layout,
    flatten,
    symbols,
    symmetric,
    transition_change,
    triangle,
)
from ident.native import LANES, Kernel, Scan


class BandLikelihood:
    def __init__(self, coefficients: fourier.Coefficients) -> None:
        count, self.channels = coefficients.values.shape
        self._step = coefficients.step
        weight = coefficients.worth
        self.counts = np.full(self.channels, 2 * weight.sum())
        self._constant = weight.sum() * self.channels * math.log(math.pi)
        self._offset = offset = np.expm1(1j * coefficients.omega * self._step)
        rows = np.column_stack(
            [
                weight,
                offset.real,
                offset.imag,
                coefficients.values.real,
                coefficients.values.imag,
                coefficients.omega,
                coefficients.centre,
                coefficients.length,
                fourier.tone_gain(coefficients.length, self._step),
            ]
        )
        padding = np.repeat(rows[-1:], -count % LANES, axis=0)
        padding[:, 0] = 0.0
        rows = np.concatenate([rows, padding])
        self._blocks = rows.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1).copy()

    def evaluate(
        self, layout: Layout, systems: Array, *, keep: bool = False, lanes: bool = False
    ) -> tuple[Array, Gradient]:
        inputs = np.column_stack([systems, np.full(len(systems), self._step)])
        parameters = _residues(layout)(inputs, repeated=lanes)
        total, gradient = _whittle(layout).total(self._blocks, parameters, keep=keep)
        return (
            -total - self._constant,
            lambda: _residues(layout).pullback(inputs, -gradient(), repeated=lanes)[:, :-1],
        )

    def spectra(self, layout: Layout, system: Array) -> Array:
        """The lower triangle of the spectrum, with axes (channel, channel, coefficient)."""
        m, z = self.channels, self._offset
        packed = m * (m + 1) // 2
        parts = _residues(layout)(np.append(system, self._step)[None])[0]
        pairs = parts[packed : packed + layout.pairs * (2 + 4 * packed)].reshape(layout.pairs, -1)
        even1, odd1, even0, odd0 = np.split(pairs[:, 2:].T, 4)
        over = 1 / ((z - pairs[:, :1]) * z + pairs[:, 1:2])
        turned = z * over
        real = parts[:packed, None] + even1 @ turned.real.copy() + even0 @ over.real.copy()
        spectra = np.zeros((m, m, len(z)), dtype=complex)
        spectra[np.tril_indices(m)] = real + 1j * (
            odd1 @ turned.imag.copy() + odd0 @ over.imag.copy()
        )
        return spectra

    def of_values(self, values: Array) -> "BandLikelihood":
        """For other values at the same frequencies, with axes (channel, coefficient)."""
        other, m = copy.copy(self), self.channels
        padded = np.zeros((2 * m, len(self._blocks) * LANES))
        padded[:m, : values.shape[1]], padded[m:, : values.shape[1]] = values.real, values.imag
        other._blocks = self._blocks.copy()
        other._blocks[:, 3 : 3 + 2 * m] = padded.reshape(2 * m, -1, LANES).swapaxes(0, 1)
        return other


@lru_cache(maxsize=8)
def _residues(layout: Layout) -> Kernel:
    """The spectrum's partial fractions. With E = A - I for each pair, and z = exp(i w h) - 1,

    spectrum = B S B' + R + sum over pairs of [T + T^H],
    T = (z B A S B' - B A adj(E) S B') / (z^2 - z tr E + det E).

    This is `ModalForm.spectrum` as a graph: that one diagonalises, which has no derivative at
    critical damping.
    """
    flat, system = layout.symbols()
    step = ca.SX.sym("step")
    cross = system.covariance @ system.shapes.T
    parts = [triangle(system.shapes @ cross + ca.diag(system.noise))]
    for pair, change in enumerate(ca.vertsplit(transition_change(system.blocks, step), 2)):
        states = slice(2 * pair, 2 * pair + 2)
        left = system.shapes[:, states] @ (change + ca.SX.eye(2))
        adjugate = ca.trace(change) * ca.SX.eye(2) - change
        parts += [ca.trace(change), ca.det(change)]
        for residue in (left @ cross[states, :], -left @ adjugate @ cross[states, :]):
            parts += [triangle(residue + residue.T), triangle(residue - residue.T)]
    return Kernel(ca.vertcat(flat, step), flatten(*parts, system.tones, system.phasors))


@lru_cache(maxsize=8)
def _whittle(layout: Layout) -> Scan:
    m, one = layout.channels, (1, 1)
    packed = (m * (m + 1) // 2, 1)
    total = ca.SX.sym("total")
    row, (weight, z_re, z_im, y_re, y_im, omega, centre, length, gain) = symbols(
        one, one, one, (m, 1), (m, 1), one, one, one, one
    )
    each_pair = [one, one, packed, packed, packed, packed]
    parameters, (real, *pairs, tones, phasors) = symbols(
        packed, *each_pair * layout.pairs, (layout.tones, 1), (m, 2 * layout.tones)
    )
    imaginary = ca.SX(*packed)
    for first in range(0, len(pairs), 6):
        trace, determinant, even1, odd1, even0, odd0 = pairs[first : first + 6]
        below_re = (z_re - trace) * z_re - z_im**2 + determinant
        below_im = (2 * z_re - trace) * z_im
        scale = 1 / (below_re**2 + below_im**2)
        f_re, f_im = below_re * scale, -below_im * scale
        real = real + (z_re * f_re - z_im * f_im) * even1 + f_re * even0
        imaginary = imaginary + (z_re * f_im + z_im * f_re) * odd1 + f_im * odd0
    for k in range(layout.tones):
        offset = (tones[k] - omega) * length / 2
        edge = sum(_sinc(offset * fourier.TAPERED + turn) for turn in (-math.pi / 2, math.pi / 2))
        size = gain * _sinc(offset * (1 - fourier.TAPERED)) * edge
        cos, sin = size * ca.cos(tones[k] * centre), size * ca.sin(tones[k] * centre)
        y_re = y_re - phasors[:, 2 * k] * cos - phasors[:, 2 * k + 1] * sin
        y_im = y_im - phasors[:, 2 * k] * sin + phasors[:, 2 * k + 1] * cos
    deviance = _complex_normal(symmetric(real, m), symmetric(imaginary, m), y_re, y_im)
    return Scan(total, row, parameters, total + weight * deviance)


def _sinc(x: ca.SX) -> ca.SX:
    away = ca.sqrt(x**2 + 1e-10)
    return ca.sin(away) / away


def _complex_normal(real: ca.SX, imaginary: ca.SX, y_re: ca.SX, y_im: ca.SX) -> ca.SX:
    """log det S + y^H inv(S) y, by elimination on the lower triangle of S."""
    pivots, squares = [], ca.SX(0)
    while True:
        pivots.append(real[0, 0])
        scale = 1 / real[0, 0]
        squares += scale * (y_re[0] ** 2 + y_im[0] ** 2)
        if real.shape[0] == 1:
            return log_product(ca.vertcat(*pivots)) + squares
        c_re, c_im = real[1:, 0], imaginary[1:, 0]
        l_re, l_im = c_re * scale, c_im * scale
        y_re, y_im = (
            y_re[1:] - l_re * y_re[0] + l_im * y_im[0],
            y_im[1:] - l_re * y_im[0] - l_im * y_re[0],
        )
        real = real[1:, 1:] - l_re @ c_re.T - l_im @ c_im.T
        imaginary = imaginary[1:, 1:] - l_im @ c_re.T + l_re @ c_im.T
