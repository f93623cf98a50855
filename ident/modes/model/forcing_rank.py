"""The forcing when there are fewer channels than states.

Data then fix only the spectrum, which M sources can produce in several ways: the zeros of the
transfer function B (s - D)^-1 L can each be mirrored in the imaginary axis. The version with
every zero on the left (minimum phase) stands for them all.
"""

from dataclasses import dataclass

import numpy as np

from ident.arrays import Array


def fewest_sources(drift: Array, observation: Array, forcing: Array) -> Array:
    """L with min(M, d) columns such that forcing L L' gives the same spectrum as `forcing`."""
    m, d = observation.shape
    scale = np.sqrt(np.diag(forcing))
    correlation = forcing / np.outer(scale, scale) + 1e-10 * np.eye(d)
    values, vectors = np.linalg.eigh(correlation)
    vectors = vectors * np.sqrt(np.maximum(values, 1e-10))
    if d <= m:
        return scale[:, None] * vectors
    seen = _seen_first(observation * scale)
    speed = np.abs(drift).max()
    a = seen @ (drift * scale / scale[:, None]) @ seen.T / speed
    k = seen @ vectors @ vectors.T @ seen.T
    k = (k + k.T) / 2
    try:
        hidden = _hidden_covariance(a, k, m)
        root = np.linalg.cholesky(k[:m, :m])
        rest = np.linalg.solve(root, a[:m, m:] @ hidden + k[:m, m:]).T
        return scale[:, None] * (seen.T @ np.vstack([root, rest]))
    except (np.linalg.LinAlgError, ValueError):
        return scale[:, None] * vectors[:, -m:]


def _hidden_covariance(drift: Array, forcing: Array, m: int) -> Array:
    """The covariance of the other states, given the whole past of the first m without noise.

    It solves a Riccati equation, and comes from the stable eigenvectors of the Hamiltonian. Where
    that is too ill-conditioned, SciPy's method is worth its import.
    """
    own, seen = drift[m:, m:], drift[:m, m:]
    rest, cross, first = forcing[m:, m:], forcing[m:, :m], forcing[:m, :m]
    if np.linalg.cond(first) < 1e6:
        slope = np.linalg.solve(first, cross.T).T
        move, gain = own - slope @ seen, seen.T @ np.linalg.solve(first, seen)
        values, vectors = np.linalg.eig(
            np.block([[move.T, -gain], [slope @ cross.T - rest, -move]])
        )
        top, bottom = np.split(vectors[:, np.argsort(values.real)[: len(own)]], 2)
        if np.linalg.cond(top) < 1e8:
            return np.linalg.solve(top.T, bottom.T).real
    from scipy.linalg import solve_continuous_are

    return solve_continuous_are(own.T, seen.T, rest, first, s=cross)


@dataclass(frozen=True)
class Zeros:
    """Each zero z, with the directions x and v in which (z - D) x = L v and B x = 0."""

    values: Array
    states: Array
    sources: Array

    @staticmethod
    def of(drift: Array, observation: Array, factor: Array) -> "Zeros":
        m = len(observation)
        scale = np.linalg.norm(factor, axis=1)
        seen = _seen_first(observation * scale)
        a = seen @ (drift * scale / scale[:, None]) @ seen.T
        driven = seen @ (factor / scale[:, None])
        cancel = -np.linalg.solve(driven[:m], a[:m, m:])
        values, vectors = np.linalg.eig(a[m:, m:] + driven[m:] @ cancel)
        return Zeros(values + 0j, scale[:, None] * (seen[m:].T @ vectors), cancel @ vectors)

    def groups(self) -> list[list[int]]:
        """The zeros that are mirrored together: a real one alone, a complex one with its pair."""
        turn = self.values.imag
        return [[i, i + 1] if turn[i] > 0 else [i] for i in range(len(turn)) if turn[i] >= 0]

    def mirrored(self, factor: Array, chosen: list[int]) -> tuple[Array, float]:
        """The factor with these zeros mirrored, and the log Jacobian of that map.

        The map from L to what the data see has determinant prod_(i<=j) |z_i + z_j|, up to a
        factor that mirroring leaves alone.
        """
        z, v = self.values[chosen], self.sources[:, chosen]
        gram = v.conj().T @ v / (z.conj()[:, None] + z)
        image = factor - (self.states[:, chosen] @ np.linalg.solve(gram, v.conj().T)).real
        after = self.values.copy()
        after[chosen] = -z.conj()
        return image, _log_pair_sums(self.values) - _log_pair_sums(after)


def _log_pair_sums(zeros: Array) -> float:
    logs = np.log(np.abs(zeros[:, None] + zeros))
    return float(logs.sum() + logs.trace()) / 2


def _seen_first(observation: Array) -> Array:
    """An orthogonal change of states whose first M rows span what the channels see."""
    return np.linalg.svd(observation)[2]
