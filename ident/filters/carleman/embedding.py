"""Carleman's embedding of a model, in numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ident.arrays import Array
from ident.errors import InputError
from ident.filters.carleman.lifting import check_basis, lift, lifted_moments, lifted_size
from ident.filters.carleman.polynomials import monomials
from ident.sde.model import Model
from ident.sde.model_files import ModelLike, load_model

Centre = str | Sequence[float]


class Matrices(NamedTuple):
    """`L` has a column, and `D` a matrix, for each noise."""

    b: Array
    A: Array
    L: Array
    D: Array
    d: Array
    C: Array


@dataclass(frozen=True)
class Stability:
    """The growth rates (1/s) of the truncated system's mean and second moments.

    `stable` says that both are negative. It is a property of the truncation, not of the model.
    """

    eigenvalues: Array
    mean_rate: float
    mean_square_rate: float
    stable: bool


class Embedding:
    """The monomials z of the state, of degree 1 to `order`, and the equation they nearly obey:

        dz = (b + A z) dt + sum_k (L[:, k] + D[k] z) dB_k
        (y, y^2, ..., y^powers) = d + C z

    Drift, diffusion and outputs are replaced by their Taylor polynomials about `centre`, Ito's
    rule is applied to each monomial, and terms of a degree above `order` are dropped.

    Args:
        model: A `Model`, a built-in name, a model file, or the folder of a saved fit.
        order: The highest degree of the monomials.
        centre: "equilibrium", "origin", "mean" (the initial mean) or one number a state.
        basis: "deviation" for monomials of x - centre, "raw" for those of x.
        powers: How many powers of the outputs `d` and `C` describe.

    Example:
        ```python
        import ident

        embedding = ident.Embedding("swing", order=2)
        print(embedding.monomials, embedding.matrices().A)
        ```
    """

    def __init__(
        self,
        model: ModelLike,
        order: int = 3,
        *,
        centre: Centre = "equilibrium",
        basis: str = "deviation",
        powers: int = 1,
    ) -> None:
        self.model, self.order, self.basis = load_model(model), order, basis
        self.size = lifted_size(len(self.model.states), order)
        check_basis(basis)
        if powers not in range(1, 10):
            raise InputError(f"powers must be from 1 to 9, not {powers}.")
        self._lifting = lift(self.model._equations, order, basis == "raw", powers)
        self.centre: Array = fixed_centre(self.model, centre)

    @property
    def monomials(self) -> tuple[str, ...]:
        """The entries of z, such as "angle**2*speed"."""
        names = self.model.states
        return tuple(
            "*".join(names[i] + f"**{m.count(i)}" * (m.count(i) > 1) for i in sorted(set(m)))
            for m in monomials(len(names), self.order)
        )

    @cached_property
    def function(self) -> ca.Function:
        """(u, t, parameters) -> b, A, L, D side by side, d and C, for numbers or symbols."""
        q, parts, count = self.model._equations, self._lifting, len(self.model.parameters)
        symbols = ca.vertsplit(q.p)
        fixed = ca.vertcat(q.x, *symbols[count:])
        values = ca.SX(ca.DM(np.concatenate([self.centre, self.model._vector[count:]])))
        results = parts._replace(D=ca.horzcat(ca.SX(self.size, 0), *parts.D))
        inputs = [q.u, q.t, ca.vertcat(ca.SX(0, 1), *symbols[:count])]
        outputs = ca.substitute(list(results), [fixed], [values])
        return ca.Function("embedding", inputs, outputs, ["u", "t", "parameters"], results._fields)

    def matrices(self, inputs: Mapping[str, float] | None = None, time: float = 0.0) -> Matrices:
        """The coefficients at the model's parameter values.

        Args:
            inputs: Values that replace the inputs' own, by name.
            time: The value of `t`, in the model's unit of time.

        Returns:
            The arrays b, A, L, D, d and C.
        """
        values = self.function(self.model._held(inputs), time, list(self.model.parameters.values()))
        b, drift, constant, linear, d, measured = (x.full() for x in values)
        linear = linear.reshape(self.size, len(self.model.noises), self.size).swapaxes(0, 1)
        return Matrices(b.ravel(), drift, constant, linear, d.ravel(), measured)

    def moments(self, mean: ArrayLike, covariance: ArrayLike) -> tuple[Array, Array]:
        """Lift a normal law of the state to the monomials.

        Args:
            mean: One value a state.
            covariance: States by states.

        Returns:
            The mean and the covariance of z.
        """
        count = len(self.centre)
        if np.shape(mean) != (count,) or np.shape(covariance) != (count, count):
            raise InputError(
                f"mean and covariance must have shapes ({count},), ({count}, {count})."
            )
        offset = np.asarray(mean, float) - self.centre * (self.basis == "deviation")
        spread = ca.SX(ca.DM(np.asarray(covariance, float)))
        first, second = lifted_moments(ca.SX(ca.DM(offset)), spread, self.order)
        return ca.evalf(first).full().ravel(), ca.evalf(second).full()

    def stability(self, inputs: Mapping[str, float] | None = None, time: float = 0.0) -> Stability:
        """Whether the truncated system is stable with these inputs held.

        Args:
            inputs: Values that replace the inputs' own, by name.
            time: The value of `t`, in the model's unit of time.

        Returns:
            The growth rates of its mean and its second moments, in each unit of time.
        """
        _, drift, _, linear, _, _ = self.matrices(inputs, time)
        eigenvalues = np.linalg.eigvals(drift)
        rate = float(eigenvalues.real.max())
        square = _mean_square_rate(drift, linear) if linear.any() else 2 * rate
        return Stability(eigenvalues, rate, square, rate < 0 and square < 0)

    def __repr__(self) -> str:
        about = ", ".join(f"{x:.6g}" for x in self.centre)
        return (
            f"Embedding({self.model.name}: order {self.order}, {self.size} {self.basis} monomials "
            f"about ({about}))"
        )


def fixed_centre(model: Model, centre: Centre) -> Array:
    """The centre in numbers. Raises InputError where the model has no Taylor series."""
    if isinstance(centre, str):
        if centre not in ("mean", "equilibrium", "origin"):
            raise InputError(f"--centre must be mean, equilibrium, origin or numbers: {centre!r}.")
        point = np.zeros(len(model.states))
        if centre != "origin":
            point = model._start(model._held(), 0)[0] if centre == "mean" else model.equilibrium()
    else:
        point = np.array(centre, dtype=float)
    if point.shape != (len(model.states),) or not np.isfinite(point).all():
        raise InputError(f"--centre needs one finite number for each of {', '.join(model.states)}.")
    q = model._equations
    slope = q.function(ca.jacobian(ca.vertcat(q.drift, ca.vec(q.diffusion), q.output), q.x))
    inputs = np.nan_to_num(model._input_values, nan=1.0)
    at, near, far = (
        slope(point + step * (1 + np.abs(point)), inputs, 0, model._vector).full()
        for step in (0, 1e-13, 1e-9)
    )
    if not np.isfinite(at).all() or (np.abs(near) > 3 * np.abs(far) + 1e-6).any():
        about = ", ".join(f"{x:.3g}" for x in point)
        raise InputError(f"--centre: {model.name} is not smooth at ({about}); choose another.")
    return point


def _mean_square_rate(drift: Array, linear: Array) -> float:
    """The rightmost eigenvalue of S -> A S + S A' + sum D S D'."""
    from scipy.linalg import lapack, schur
    from scipy.optimize import brentq

    eye = np.eye(len(drift))
    if len(drift) <= 30:
        operator = np.kron(drift, eye) + np.kron(eye, drift) + sum(np.kron(d, d) for d in linear)
        return float(np.linalg.eigvals(operator).real.max())
    triangle, rotation = schur(drift)
    turned, square = rotation.T @ linear @ rotation, eye.copy()

    def excess(rate: float) -> float:
        """By power iteration, the gain round the loop of noise and decay at this rate, less 1."""
        shifted, gain = rate / 2 * eye - triangle, 0.0
        for _ in range(200):
            fed = sum(d @ square @ d.T for d in turned)
            solution, scale, _ = lapack.dtrsyl(shifted, shifted, fed, tranb="T")
            gain, before = float(np.linalg.norm(solution) / scale), gain
            square[:] = solution / (gain * scale) if gain else eye
            if abs(gain - before) <= 1e-9 * gain:
                break
        return gain - 1

    rates = np.linalg.eigvals(drift)
    least, step = 2 * float(rates.real.max()), 1e-8 * (float(np.abs(rates).max()) or 1.0)
    if excess(least + step) <= 0:
        return least
    while excess(least + 10 * step) > 0:
        step *= 10
    return float(brentq(excess, least + step, least + 10 * step, xtol=1e-7 * step))
