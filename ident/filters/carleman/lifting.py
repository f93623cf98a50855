"""Carleman's embedding in symbols: the bilinear equation that the state's monomials obey."""

import math
from functools import lru_cache
from typing import NamedTuple

import casadi as ca

from ident.errors import InputError
from ident.filters.carleman import polynomials as poly
from ident.filters.carleman.polynomials import Monomial, Polynomial
from ident.sde.language.equations import Equations

MOST_MONOMIALS = 500
HIGHEST_ORDER = 9


class Lifting(NamedTuple):
    """dz = (b + A z) dt + sum_k (L[:, k] + D[k] z) dB_k, about the centre `Equations.x`.

    Rows r M to (r + 1) M of d + C z are the M outputs to the power r + 1.
    """

    b: ca.SX
    A: ca.SX
    L: ca.SX
    D: tuple[ca.SX, ...]
    d: ca.SX
    C: ca.SX


def lifted_size(states: int, order: int, most: int = MOST_MONOMIALS) -> int:
    """The number of monomials. Raises InputError beyond the limits."""
    if isinstance(order, bool) or order not in range(1, HIGHEST_ORDER + 1):
        raise InputError(f"--order must be a whole number from 1 to {HIGHEST_ORDER}, not {order}.")
    size = math.comb(states + order, order) - 1
    if size > most:
        other = " or use --centre mean" * (size <= MOST_MONOMIALS)
        raise InputError(
            f"--order {order} lifts {states} states to {size:,} monomials, and the limit is "
            f"{most}; lower the order{other}."
        )
    return size


def check_basis(basis: str) -> None:
    if basis not in ("deviation", "raw"):
        raise InputError(f"--basis must be deviation or raw, not {basis!r}.")


@lru_cache(maxsize=16)
def lift(q: Equations, order: int, raw: bool, powers: int = 1) -> Lifting:
    """Ito's rule on each monomial, with Taylor polynomials for drift and diffusion, truncated."""
    basis = poly.monomials(q.x.numel(), order)

    def expanded(expressions: ca.SX) -> list[Polynomial]:
        about = poly.taylor(expressions, q.x, order)
        return [poly.multiplied_out(p, q.x) for p in about] if raw else about

    def along(field: list[Polynomial], monomial: Polynomial) -> Polynomial:
        variables = sorted({i for each in monomial for i in each})
        terms = (poly.product(poly.derivative(monomial, i), field[i], order) for i in variables)
        return poly.total(terms)

    drift = expanded(q.drift)
    noises = [expanded(q.diffusion[:, k]) for k in range(len(q.noises))]

    def generated(monomial: Monomial) -> Polynomial:
        terms = [along(drift, {monomial: ca.SX(1)})]
        for noise in noises:
            for i in sorted(set(monomial)):
                inner = along(noise, poly.derivative({monomial: ca.SX(0.5)}, i))
                terms.append(poly.product(inner, noise[i], order))
        return poly.total(terms)

    driven = [poly.coefficients([along(g, {m: ca.SX(1)}) for m in basis], basis) for g in noises]
    measured = expanded(ca.vertcat(*(q.output ** (r + 1) for r in range(powers))))
    return Lifting(
        *poly.coefficients([generated(monomial) for monomial in basis], basis),
        ca.horzcat(ca.SX(len(basis), 0), *(constant for constant, _ in driven)),
        tuple(matrix for _, matrix in driven),
        *poly.coefficients(measured, basis),
    )


def lifted_moments(mean: ca.SX, covariance: ca.SX, order: int) -> tuple[ca.SX, ca.SX]:
    """The mean and covariance of the monomials of a normal vector."""
    zero = ca.SX(mean.numel(), 1)
    basis = poly.monomials(mean.numel(), order)
    # Taking moments about the mean avoids the cancellation in E[x^2] - E[x]^2.
    _, shift = poly.coefficients([poly.multiplied_out({m: ca.SX(1)}, -mean) for m in basis], basis)
    central = poly.Gaussian(zero, covariance)
    first = ca.sparsify(central.moments(basis))
    products = central.moments([tuple(sorted(a + b)) for a in basis for b in basis])
    spread = ca.sparsify(products.reshape((len(basis), len(basis)))) - first @ first.T
    return poly.Gaussian(mean, covariance).moments(basis), shift @ spread @ shift.T
