"""Complex modes that are better read as something else: the marks that forcing and bursts leave."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ident.modes.model.parameters import Structure
from ident.modes.search.fit import Fit
from ident.modes.search.quantities import quantiles

LEAST_DAMPING = 1e-3
"""A line surely narrower than this is taken for a forced oscillation that comes and goes."""


@dataclass(frozen=True)
class Lines:
    """Numbers of complex modes in a fitted model.

    `unsteady` ones are too sharp to be modes. `twins` overlap, share one shape and cancel each
    other's tails, which is how a stationary model draws the single line of a burst.
    """

    unsteady: tuple[int, ...] = ()
    twins: tuple[tuple[int, int], ...] = ()

    @staticmethod
    def of(found: Fit) -> "Lines":
        if found.structure.process not in ("free", "independent"):
            return Lines()
        twins: list[tuple[int, int]] = []
        for pair in combinations(range(found.structure.complex), 2):
            if not set(pair) & set(np.ravel(twins)) and _are_twins(found, *pair):
                twins.append(pair)
        return Lines(tuple(j for j in _too_sharp(found) if j not in np.ravel(twins)), tuple(twins))

    def counted(self, fitted: Structure) -> Structure:
        """The counts as they are reported."""
        return replace(
            fitted,
            complex=fitted.complex - len(self.unsteady) - len(self.twins),
            sinusoids=fitted.sinusoids + len(self.unsteady),
        )


def _too_sharp(found: Fit) -> list[int]:
    pairs, poles = found.structure.complex, found.model.poles
    narrow = (-poles.real < LEAST_DAMPING * np.abs(poles))[:pairs]
    if not narrow.any() or found.chart.scales.highest_damping <= LEAST_DAMPING:
        return []
    upper = np.quantile(quantiles(found)[:, pairs : 2 * pairs], 0.975, axis=0)
    return np.flatnonzero(upper < LEAST_DAMPING).tolist()


def _are_twins(found: Fit, i: int, j: int) -> bool:
    model = found.model
    poles, shapes = model.poles[[i, j]], model.shapes[:, [i, j]]
    rate = -poles.real.sum()
    if len(shapes) < 2 or abs(poles[0] - poles[1]) > 4 * rate or rate > 0.1 * abs(poles[0]):
        return False
    overlap = shapes.conj().T @ shapes
    parts = np.kron(np.eye(2), [1, 1j])
    states = [2 * i, 2 * i + 1, 2 * j, 2 * j + 1]
    forcing = overlap.T * (parts @ model.forcing[np.ix_(states, states)] @ parts.conj().T)
    # The two modes' responses to a kick nearly cancel, which they can only if their shapes agree.
    return bool(forcing.sum().real < 0.2 * np.trace(forcing).real)
