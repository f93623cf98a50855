"""States at which a model's drift vanishes."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from ident.arrays import Array


def find_equilibrium(
    function: Callable[[Array], tuple[ca.DM, ca.DM]], start: Array, lower: Array, upper: Array
) -> Array | None:
    """A root within the bounds, or None. `function` gives the drift and its Jacobian.

    The search begins at `start`, the origin and points around them. A stable root is preferred,
    and then the nearest.
    """
    from scipy.optimize import least_squares

    def drift(x: Array) -> Array:
        return function(x)[0].full().ravel()

    def slope(x: Array) -> Array:
        return np.nan_to_num(function(x)[1].full())

    scatter = np.random.default_rng(0).standard_normal((12, len(start))) * (np.abs(start) + 1)
    roots: list[tuple[bool, float, Array]] = []
    for guess in np.clip([start, 0 * start, *(start + scatter)], lower, upper):
        if not np.isfinite(drift(guess)).all():
            continue
        with np.errstate(all="ignore"):
            x = least_squares(
                drift, guess, slope, (lower, upper), xtol=1e-15, ftol=1e-15, gtol=None, max_nfev=200
            ).x
        typical = np.abs(slope(x)) @ (np.abs(x) + 1e-3 * np.abs(guess) + 1e-6)
        if (np.abs(drift(x)) <= 1e-8 * typical).all():
            rates = np.linalg.eigvals(slope(x))
            unstable = bool(rates.real.max() > 1e-7 * np.abs(rates).max())
            if not unstable and np.array_equal(guess, start):
                return x
            roots.append((unstable, float(np.linalg.norm(x - start)), x))
    return min(roots, key=lambda root: root[:2])[2] if roots else None
