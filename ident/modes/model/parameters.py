"""From unconstrained coordinates to a system and its prior density, as a CasADi graph.

A mode has a rate (and a frequency), a size, a shape of unit length, and a forcing direction of
unit length. Each unit vector is an anchor plus an offset; `coordinates` chooses the anchors
and the directions in which the offsets may move.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import casadi as ca

from ident.modes.model import priors
from ident.modes.model.priors import Scales, bounded
from ident.modes.model.system import Layout, System, flatten, step_noise, symbols
from ident.native import Kernel

SECOND_ORDER = ("filtered-ou", "langevin")
"""The processes x'' + 2 zeta w x' + w^2 x = noise, which have one shape and one size."""
_ALIASED = 0.117
"""The part of a step's noise to remove for a random walk's band-limited prediction error."""
MOST_OVERDAMPED = 100.0
"""The upper bound on a Langevin process's damping ratio."""


@dataclass(frozen=True, order=True)
class Structure:
    """One candidate: how many components of each kind, and how they are forced."""

    real: int = 0
    complex: int = 0
    sinusoids: int = 0
    process: str = "free"

    @property
    def states(self) -> int:
        return self.real + 2 * self.complex

    def layout(self, channels: int, unaliased: bool = False) -> Layout:
        layout = Layout.holding(self.states, channels, self.sinusoids)
        return replace(layout, pairs=2 * layout.pairs) if unaliased else layout

    def sources(self, channels: int) -> int:
        """The rank of the forcing. Data on M channels can show no more than M sources."""
        if self.process in SECOND_ORDER:
            return 0
        return self.states if self.process == "independent" else min(channels, self.states)


class Inputs(NamedTuple):
    """The graph's inputs: symbols, or positions in its input vector. Rows are modes or states."""

    omega: Any
    rate: Any  # for a complex mode, the damping ratio's coordinate
    size: Any
    shape: Any
    shape_anchor: Any
    forcing: Any
    forcing_anchor: Any
    forcing_freedom: Any  # how many ways each mode's direction can turn
    pivot_power: Any
    noise: Any
    noise_centre: Any
    noise_free: Any
    mean: Any
    mean_free: Any
    tone: Any
    tone_size: Any
    phasor: Any
    phasor_anchor: Any
    scales: Any


def input_shapes(structure: Structure, m: int) -> list[tuple[int, int]]:
    d, r, t = structure.states, structure.sources(m), structure.sinusoids
    modes = sizes = structure.real + structure.complex
    turning = structure.complex
    if structure.process in SECOND_ORDER:
        d, sizes, modes, turning = 1, 1, *((1, 1) if structure.process == "langevin" else (2, 0))
    return [
        *[(turning, 1), (modes, 1), (sizes, 1), (d, m), (d, m)],
        *[(d, r), (d, r), (sizes, 1), (d, r)],
        *[(m, 1)] * 5,
        *[(t, 1), (t, 1), (t, 2 * m), (t, 2 * m), (len(Scales._fields), 1)],
    ]


@lru_cache(maxsize=16)
def parameter_graph(structure: Structure, m: int, unaliased: bool, signed: bool = False) -> Kernel:
    """Inputs -> the flat system, the log prior up to the chart's constant, the forcing's factor.

    With `signed`, a complex mode may grow, and so no size is a stationary variance.
    """
    flat, parts = symbols(*input_shapes(structure, m))
    x = Inputs(*parts)
    scales = Scales(*x.scales.elements())
    build: Any = _second_order if structure.process in SECOND_ORDER else partial(_modes, signed)
    blocks, shapes, covariance, factor, log_prior = build(structure, x, scales)

    spread = priors.LOG_SPREAD * scales.width
    log_prior += ca.dot(x.noise_free, priors.log_normal(x.noise - x.noise_centre, spread))
    log_prior += ca.dot(x.mean_free, priors.log_normal(x.mean, priors.MEAN_SPREAD * scales.width))
    for coordinate in (x.omega, x.rate, x.tone):
        log_prior += priors.log_logistic(coordinate, scales.width)

    direction, stretch = _on_sphere(x.phasor, x.phasor_anchor, ca.DM.eye(structure.sinusoids))
    log_prior += _log_size_prior(x.tone_size, m, scales) - (2 * m - 1) * ca.sum1(stretch)
    phasors = ca.reshape(direction.T @ ca.diag(math.sqrt(2) * ca.exp(x.tone_size)), m, -1)
    tones = bounded(x.tone, scales.lowest_omega, scales.highest_omega)

    system = System(blocks, shapes, covariance, _noise(x, signed), x.mean, tones, phasors)
    if unaliased:
        system = _without_aliases(system, math.pi / scales.band_high)
    whole = structure.layout(m, unaliased).flatten(system)
    return Kernel(flat, flatten(whole, log_prior, factor))


def _noise(x: Inputs, signed: bool) -> ca.SX:
    return ca.exp(2 * x.noise) + signed * priors.LEAST_NOISE**2


def _without_aliases(system: System, step: ca.SX) -> System:
    """The system as it is seen through a sharp anti-alias filter.

    Plain samples fold the spectrum's tails back as nearly white noise, and ignoring their absence
    puts damping a quarter too low. Memoryless states of negative covariance take that noise off.
    """
    n, spare = system.blocks.shape[0], system.blocks.shape[0] - system.shapes.shape[1]
    shapes = ca.horzcat(system.shapes, ca.SX(system.shapes.shape[0], spare))
    stationary = ca.diagcat(system.covariance, ca.SX(spare, spare))
    return system._replace(
        blocks=ca.vertcat(system.blocks, ca.repmat(-100 / step * ca.SX.eye(2), n // 2, 1)),
        shapes=ca.horzcat(shapes, shapes),
        covariance=ca.diagcat(stationary, -_ALIASED * step_noise(system.blocks, stationary, step)),
    )


def _modes(signed: bool, structure: Structure, x: Inputs, scales: Scales) -> tuple[ca.SX, ...]:
    pairs, m = structure.complex, x.shape.shape[1]
    modes = pairs + structure.real
    if not modes:
        return -ca.SX.eye(2), ca.SX(m, 0), ca.SX(0, 0), ca.SX(0, 0), ca.SX(0)
    owner = [j // 2 for j in range(2 * pairs)] + list(range(pairs, modes))
    members = ca.sparsify(ca.DM.eye(modes)[:, owner])
    states = ca.sum2(members)

    turning = bounded(x.omega, scales.lowest_omega, scales.highest_omega)
    within = priors.bounded_signed if signed else bounded
    damping = within(x.rate[:pairs, 0], scales.lowest_damping, scales.highest_damping)
    rate = ca.vertcat(
        turning * damping / ca.sqrt(1 - damping**2),
        bounded(x.rate[pairs:, 0], scales.lowest_rate, scales.highest_rate),
    )
    omega = ca.vertcat(turning, ca.SX(structure.real, 1))

    # Shapes are uniform over directions, whatever their sign or phase.
    lengths = 1 + members @ ca.sum2(x.shape**2)
    shapes = (ca.diag(members.T @ (1 / ca.sqrt(lengths))) @ (x.shape_anchor + x.shape)).T
    log_prior = -m / 2 * ca.dot(states, ca.log(lengths))

    if signed:
        variance = ca.exp(2 * x.size) * scales.band_high / rate
        push = ca.exp(x.size) * ca.sqrt(2 * scales.band_high * states)
        noise = ca.sum1(ca.log(_noise(x, signed))) / (2 * m)
        centre = noise + priors.FAINT_FORCING
        log_prior += ca.sum1(priors.log_normal(x.size - centre, priors.FAINT_SPREAD * scales.width))
    else:
        log_sd = x.size - priors.log_forcing_over_sd(rate, scales)
        variance, push = ca.exp(2 * log_sd), ca.exp(log_sd) * ca.sqrt(2 * rate * states)
        visible = log_sd + 0.5 * ca.log(priors.visible_fraction(rate, omega, scales))
        log_prior += _log_size_prior(visible, m, scales)

    if structure.process == "independent":
        factor, covariance = ca.SX(0, 0), ca.diag(members.T @ variance)
    else:
        direction, stretch = _on_sphere(x.forcing, x.forcing_anchor, members)
        pivots = ca.log(direction**2 + (x.pivot_power == 0))
        log_prior += ca.dot(x.pivot_power, pivots) / 2 - ca.dot(x.forcing_freedom, stretch)
        factor = ca.diag(members.T @ push) @ direction
        covariance = _stationary(rate, omega, factor, pairs)

    blocks = [ca.blockcat([[-rate[j], -omega[j]], [omega[j], -rate[j]]]) for j in range(pairs)]
    for j in range(pairs, modes, 2):
        blocks.append(ca.diagcat(-rate[j], -rate[min(j + 1, modes - 1)]))
    return ca.vertcat(*blocks), shapes, covariance, factor, log_prior


def _second_order(structure: Structure, x: Inputs, scales: Scales) -> tuple[ca.SX, ...]:
    """The states are x and x'/w, which have equal variance and no correlation."""
    m = x.shape.shape[1]
    if structure.process == "langevin":
        natural = bounded(x.omega, scales.lowest_rate, scales.highest_omega)
        damping = bounded(x.rate, scales.lowest_damping, MOST_OVERDAMPED)
    else:
        rates = bounded(x.rate, scales.lowest_rate, scales.highest_rate)
        natural = ca.sqrt(rates[0] * rates[1])
        damping = ca.sum1(rates) / (2 * natural)
    rate, omega = dominant_pole(natural, damping)
    log_sd = x.size - priors.log_forcing_over_sd(rate, scales)
    visible = log_sd + 0.5 * ca.log(priors.visible_fraction(rate, omega, scales))
    length = 1 + ca.sumsqr(x.shape)
    return (
        natural * ca.blockcat([[0, 1], [-1, -2 * damping]]),
        ca.horzcat((x.shape_anchor + x.shape).T / ca.sqrt(length), ca.SX(m, 1)),
        ca.exp(2 * log_sd) * ca.SX.eye(2),
        ca.SX(0, 0),
        _log_size_prior(visible, m, scales) - m / 2 * ca.log(length),
    )


def dominant_pole(natural: Any, damping: Any) -> tuple[Any, Any]:
    """A rate and frequency near those of a second-order process's slower pole, smooth in both."""
    return natural * damping / (1 + 2 * damping**2), natural / (1 + damping**4)


def _log_size_prior(log_sd: ca.SX, channels: int, scales: Scales) -> ca.SX:
    centre = math.log(priors.AMPLITUDE * math.sqrt(channels))
    return ca.sum1(priors.log_normal(log_sd - centre, priors.LOG_SPREAD * scales.width))


def _on_sphere(offset: ca.SX, anchor: ca.SX, members: ca.DM) -> tuple[ca.SX, ca.SX]:
    """Stereographic projection of each group of rows, and the log of how it shrinks lengths."""
    quarter = members @ ca.sum2(offset**2) / 4
    kept, scale = (ca.diag(members.T @ (part / (1 + quarter))) for part in (1 - quarter, 1))
    return kept @ anchor + scale @ offset, ca.log1p(quarter)


def _stationary(rate: ca.SX, omega: ca.SX, factor: ca.SX, pairs: int) -> ca.SX:
    """Solve D S + S D' + L L' = 0, from E[z z^H] and E[z z'] for the complex amplitudes z."""
    modes, d = rate.numel(), factor.shape[0]
    order = [k for j in range(pairs) for k in (j, modes + j)] + list(range(pairs, modes))
    place = ca.sparsify(ca.DM.eye(2 * modes)[:, order])
    real, imaginary = ca.vertsplit(place @ factor, modes)
    rr, ii, ir = real @ real.T, imaginary @ imaginary.T, imaginary @ real.T
    a, w = ca.repmat(rate, 1, modes), ca.repmat(omega, 1, modes)

    def over(top_re: ca.SX, top_im: ca.SX, turn: ca.SX) -> tuple[ca.SX, ca.SX]:
        scale = 0.5 / ((a + a.T) ** 2 + turn**2)
        return (
            (top_re * (a + a.T) - top_im * turn) * scale,
            (top_im * (a + a.T) + top_re * turn) * scale,
        )

    h_re, h_im = over(rr + ii, ir - ir.T, w - w.T)
    t_re, t_im = over(rr - ii, ir + ir.T, w + w.T)
    whole = ca.blockcat([[h_re + t_re, t_im - h_im], [t_im + h_im, h_re - t_re]])
    return ca.reshape(whole[order, order], d, d)
