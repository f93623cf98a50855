"""The linear system that every modal model becomes, as one flat vector.

States come in pairs, so the drift is a list of 2x2 blocks: a complex mode, two real modes, or a
second-order process. Compiled code then depends on the number of pairs, not on their kinds.
"""

from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ident.arrays import Array


class System(NamedTuple):
    """Symbols or numbers. With n = 2 * pairs states, M channels and T sinusoids:"""

    blocks: Any  # n x 2: the drift's diagonal blocks, one under another
    shapes: Any  # M x n
    covariance: Any  # n x n, stationary
    noise: Any  # M variances
    mean: Any  # M
    tones: Any  # T angular frequencies
    phasors: Any  # M x 2T: the coefficients of cos and sin, about the record's middle


@dataclass(frozen=True)
class Layout:
    pairs: int
    channels: int
    tones: int = 0

    @staticmethod
    def holding(states: int, channels: int, tones: int) -> "Layout":
        return Layout(max(1, (states + 1) // 2), channels, tones)

    @property
    def states(self) -> int:
        return 2 * self.pairs

    @property
    def shapes(self) -> list[tuple[int, int]]:
        n, m, t = self.states, self.channels, self.tones
        return [(n, 2), (m, n), (n * (n + 1) // 2, 1), (m, 1), (m, 1), (t, 1), (m, 2 * t)]

    @property
    def size(self) -> int:
        return sum(rows * columns for rows, columns in self.shapes)

    def symbols(self) -> tuple[ca.SX, System]:
        flat, parts = symbols(*self.shapes)
        parts[2] = symmetric(parts[2], self.states)
        return flat, System(*parts)

    def flatten(self, system: System) -> ca.SX:
        """The flat vector of a symbolic system. A missing odd state is added, unforced."""
        spare = self.states - system.shapes.shape[1]
        padded = system._replace(
            shapes=ca.horzcat(system.shapes, ca.SX(self.channels, spare)),
            covariance=triangle(ca.diagcat(system.covariance, ca.SX(spare, spare))),
        )
        return flatten(*padded)

    @staticmethod
    def packed(system: System) -> tuple["Layout", Array]:
        """The layout and the flat vector of a numeric system."""
        n = len(system.blocks)
        parts = system._replace(covariance=system.covariance[np.tril_indices(n)])
        flat = np.concatenate([np.ravel(part, order="F") for part in parts])
        return Layout(n // 2, len(system.shapes), len(system.tones)), flat

    def unflatten(self, flat: Array) -> System:
        """The numbers in flat vectors, with any leading axes kept."""
        ends = list(accumulate(rows * columns for rows, columns in self.shapes))
        parts = [
            part.reshape(*flat.shape[:-1], columns, rows).swapaxes(-1, -2)
            for part, (rows, columns) in zip(
                np.split(flat, ends[:-1], axis=-1), self.shapes, strict=True
            )
        ]
        blocks, shapes, packed, noise, mean, tones, phasors = parts
        covariance = packed[..., 0][..., triangle_index(self.states)]
        return System(
            blocks, shapes, covariance, noise[..., 0], mean[..., 0], tones[..., 0], phasors
        )


def symbols(*shapes: tuple[int, int]) -> tuple[ca.SX, list[ca.SX]]:
    """One vector of symbols, and the matrices that it holds column by column."""
    parts = [ca.SX.sym(f"v{i}", *shape) for i, shape in enumerate(shapes)]
    return flatten(*parts), parts


def flatten(*parts: Any) -> ca.SX:
    return ca.vertcat(*(ca.vec(ca.densify(ca.SX(part))) for part in parts))


@cache
def triangle_index(size: int) -> Array:
    """Where each entry of a symmetric matrix sits in its packed lower triangle."""
    index = np.zeros((size, size), dtype=int)
    rows, columns = np.tril_indices(size)
    index[rows, columns] = index[columns, rows] = np.arange(len(rows))
    return index


def triangle(matrix: ca.SX) -> ca.SX:
    rows, columns = np.tril_indices(matrix.shape[0])
    return ca.vec(ca.densify(matrix))[(rows + columns * matrix.shape[0]).tolist()]


def symmetric(packed: ca.SX, size: int) -> ca.SX:
    return ca.reshape(packed[triangle_index(size).ravel().tolist()], size, size)


def block_diagonal(blocks: ca.SX) -> ca.SX:
    return ca.diagcat(*ca.vertsplit(blocks, 2))


def transition_change(blocks: ca.SX, step: Any) -> ca.SX:
    """The blocks of exp(D h) - I, accurate for small h and through critical damping.

    A block with eigenvalues -a +- sqrt(q) has
    exp(D h) = exp(-a h) [cosh(sqrt(q) h) I + sinh(sqrt(q) h) / sqrt(q) (D + a I)].
    """
    p, q, r, s = blocks[0::2, 0], blocks[0::2, 1], blocks[1::2, 0], blocks[1::2, 1]
    centre, half = (p + s) / 2, (p - s) / 2
    discriminant = half**2 + q * r
    root = ca.sqrt(ca.fabs(discriminant) + 1e-60)
    real = discriminant > 0
    spread, turn = real * root, (1 - real) * root
    slow, gap = ca.expm1((centre + spread) * step), ca.expm1(-2 * spread * step) / 2
    sine, cosine = ca.sin(turn * step / 2), ca.cos(turn * step / 2)
    even = slow + (1 + slow) * (gap - 2 * sine**2)
    odd = (1 + slow) * (2 * sine * cosine - gap) * (1 / root)
    top, bottom = ca.horzcat(even + odd * half, odd * q), ca.horzcat(odd * r, even - odd * half)
    return ca.reshape(ca.horzcat(top, bottom).T, 2, blocks.shape[0]).T


def transition(blocks: ca.SX, step: Any) -> ca.SX:
    return transition_change(blocks, step) + ca.repmat(ca.SX.eye(2), blocks.shape[0] // 2, 1)


def step_noise(blocks: ca.SX, stationary: ca.SX, step: Any) -> ca.SX:
    """Q = S - A S A', without its cancellation for a short step."""
    change = block_diagonal(transition_change(blocks, step))
    moved = change @ stationary
    return -(moved + moved.T + moved @ change.T)
