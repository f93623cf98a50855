"""States at which a model's drift vanishes."""

import numpy as np
from scipy.optimize import least_squares

from ident.arrays import Array
from ident.errors import InputError
from ident.sde.model import Model


def find_equilibrium(model: Model, inputs: Array, time: float) -> Array:
    """Search from the initial state, the origin and points around them. Stable roots come first."""
    q = model._equations
    function = q.function(q.drift, q.jacobian)
    start = model._start(inputs, time)[0]
    lower, upper = model._bounds

    def drift(x: Array) -> Array:
        return function(x, inputs, time, model._vector)[0].full().ravel()

    def slope(x: Array) -> Array:
        return np.nan_to_num(function(x, inputs, time, model._vector)[1].full())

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
    if not roots:
        raise InputError(
            f"no equilibrium of {model.name} was found at these inputs; start it nearer to one, "
            "or give the centre as numbers."
        )
    return min(roots, key=lambda root: root[:2])[2]
