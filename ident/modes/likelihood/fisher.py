"""The Fisher information of a modal system, from its spectrum S:

    I_ab = N / (2 pi) * integral over (0, pi) of tr(inv(S) dS_a inv(S) dS_b) d(w h)

S = T + T^H + R, with T = B (inv(I - A z) - I/2) G. The derivative of T by any one entry of A, B, G
or R has rank one, so the traces are products of small inner products. The spectrum is built here
from those same factors, which `ModalForm.spectrum` does not give.
"""

from typing import Protocol

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood.interface import Likelihood
from ident.modes.model.system import System


class Sampling(Protocol):
    """What the information needs to know of a record. `Observations` has it."""

    step: float
    duration: float
    samples: int
    band: tuple[float, float] | None
    omega_range: tuple[float, float]
    signed: bool

    @property
    def likelihood(self) -> Likelihood: ...


def information(system: System, slopes: System, seen: Sampling) -> Array:
    """`slopes` holds the system's derivative by each coordinate."""
    move, cross = (
        _transitions(system.blocks[None], seen.step)[0],
        system.covariance @ system.shapes.T,
    )
    step = 1e-7
    groups = (
        slopes.shapes,
        slopes.covariance @ system.shapes.T + system.covariance @ slopes.shapes.mT,
        (_transitions(system.blocks + step * slopes.blocks, seen.step) - move) / step,
        slopes.noise,
    )
    jacobian = np.concatenate([group.reshape(len(group), -1) for group in groups], axis=1)

    angles, weights = _quadrature(move, seen)
    extra = np.concatenate([[0.0], system.tones * seen.step])
    angles, weights = np.concatenate([extra, angles]), np.concatenate([0 * extra, weights])
    factors, inverse = _rank_one_factors(move, system.shapes, cross, system.noise, angles)
    count = float(seen.likelihood.counts.mean())
    total = jacobian @ _traces(factors, weights * count / 2) @ jacobian.T

    if seen.band is None:
        total += count * slopes.mean @ inverse[0].real @ slopes.mean.T
    phasors, changes = (x[..., 0::2] - 1j * x[..., 1::2] for x in (system.phasors, slopes.phasors))
    for k, weight in enumerate(inverse[1 : len(extra)] * seen.samples / 2):
        drift = np.outer(slopes.tones[:, k], phasors[:, k]) * seen.duration / np.sqrt(12)
        for part in (changes[:, :, k], drift):
            total += (part.conj() @ weight @ part.T).real
    return (total + total.T) / 2


def _transitions(blocks: Array, step: float) -> Array:
    """exp(D h) for every 2x2 block of every system."""
    blocks = blocks.reshape(len(blocks), -1, 2, 2) * step
    centre = (blocks[..., :1, :1] + blocks[..., 1:, 1:]) / 2
    traceless = blocks - centre * np.eye(2)
    root = np.sqrt(traceless[..., :1, :1] ** 2 + blocks[..., :1, 1:] * blocks[..., 1:, :1] + 0j)
    root, slow = root + 1e-100, np.exp(centre + root)
    gap = np.expm1(-2 * root) / 2
    return (slow * (1 + gap)).real * np.eye(2) - (slow * gap / root).real * traceless


def _quadrature(move: Array, seen: Sampling) -> tuple[Array, Array]:
    """Angles w h gathered about each pole, and weights that add up to one."""
    low, high = (edge * seen.step for edge in seen.omega_range)
    poles = np.log(np.linalg.eigvals(move).ravel() + 1e-30j)
    poles = poles[poles.imag >= 0][:, None]
    if seen.signed:  # the damping passes through zero, where no record resolves the peak
        poles = np.maximum(np.abs(poles.real), 2 * seen.step / seen.duration) + 1j * poles.imag
    offsets = np.array([-12, -4, -1.6, -0.6, 0, 0.6, 1.6, 4, 12])
    edges = np.concatenate(
        [
            (poles.imag - poles.real * offsets).ravel(),
            np.linspace(low, high, 17),
            np.geomspace(max(low, seen.step / seen.duration), high, 12),
        ]
    )
    edges = np.unique(np.clip(edges, low, high))
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges) / (high - low)


def _rank_one_factors(
    move: Array, shapes: Array, cross: Array, noise: Array, angles: Array
) -> tuple[list[tuple[Array, Array]], Array]:
    """For B, G, A and R in turn, whitened vectors p and q with dT = p q^H; and inv(S).

    Each array has axes (angle, block, entry, channel). A group's parameters are its blocks times
    the entries of p times the entries of q.
    """
    count, (m, n) = len(angles), shapes.shape
    z = np.exp(-1j * angles)[:, None, None, None]
    trace = (move[:, 0, 0] + move[:, 1, 1])[:, None, None]
    below = 1 - z * trace + z**2 * np.linalg.det(move)[:, None, None]
    resolvent = (np.eye(2) - z * (trace * np.eye(2) - move)) / below
    columns, rows = shapes.T.reshape(-1, 2, m), cross.reshape(-1, 2, m)
    left = (
        resolvent[:, :, 0, :, None] * columns[:, :1] + resolvent[:, :, 1, :, None] * columns[:, 1:]
    )
    right = resolvent[..., :1] * rows[:, :1] + resolvent[..., 1:] * rows[:, 1:]
    half = shapes @ (right - rows / 2).reshape(count, n, m)
    values, vectors = np.linalg.eigh(half + half.conj().swapaxes(1, 2) + np.diag(noise))
    unit = vectors.conj() / np.sqrt(np.maximum(values, 1e-14 * values[:, -1:]))[:, None]

    def white(vectors: Array, blocks: int) -> Array:
        return (vectors.reshape(count, n, m) @ unit).reshape(count, blocks, -1, m)

    factors = [
        (unit[:, None], white((right - rows / 2).conj(), 1)),
        (white(left - columns / 2, 1), unit[:, None]),
        (white(z * left, n // 2), white(right.conj(), n // 2)),
        (unit[:, :, None] / 2, unit[:, :, None]),
    ]
    return factors, unit.conj() @ unit.swapaxes(1, 2)


def _traces(factors: list[tuple[Array, Array]], weights: Array) -> Array:
    """Sum of weight * tr(dS_a dS_b) = 2 Re[(q_a^H p_b)(q_b^H p_a) + (q_a^H q_b)(p_b^H p_a)]."""
    count = len(weights)

    def inner(u: Array, v: Array) -> Array:
        """u^H v, with axes (u's block, v's block, u's entry, v's entry, angle)."""
        flat_u, flat_v = (each.reshape(count, -1, each.shape[-1]) for each in (u, v))
        products = flat_u.conj() @ flat_v.swapaxes(1, 2)
        return products.reshape(count, *u.shape[1:3], *v.shape[1:3]).transpose(1, 3, 2, 4, 0)

    def summed(x: Array, y: Array) -> Array:
        """Re sum of weight * x conj(y), with axes (blocks, x's entries, y's entries)."""
        flat_x, flat_y = (
            np.ascontiguousarray(each).reshape(*each.shape[:2], -1, count).view(float)
            for each in (x * weights, y)
        )
        return (flat_x @ flat_y.swapaxes(2, 3)).reshape(*x.shape[:4], *y.shape[2:4])

    blocks: list[list[Array]] = []
    for a, (pa, qa) in enumerate(factors):
        blocks.append([blocks[b][a].T for b in range(a)])
        for pb, qb in factors[a:]:
            crossed = summed(inner(qa, pb), inner(pa, qb)).transpose(0, 4, 2, 1, 3, 5)
            direct = summed(inner(qa, qb), inner(pa, pb)).transpose(0, 4, 2, 1, 5, 3)
            blocks[a].append(2 * (crossed + direct).reshape(np.prod(direct.shape[:3]), -1))
    return np.block(blocks)
