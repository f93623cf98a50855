"""Polynomials with symbolic coefficients: Taylor's, their products and their Gaussian means."""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement

import casadi as ca

Monomial = tuple[int, ...]
"""The variables multiplied, in rising order: (0, 0, 1) is x0^2 x1, and () is 1."""
Polynomial = dict[Monomial, ca.SX]


def monomials(variables: int, order: int) -> list[Monomial]:
    """Those of degree 1 to `order`: x0, x1, x0^2, x0 x1, x1^2, ..."""
    degrees = range(1, order + 1)
    return [m for d in degrees for m in combinations_with_replacement(range(variables), d)]


def taylor(expressions: ca.SX, x: ca.SX, order: int) -> list[Polynomial]:
    """Each entry's Taylor polynomial in the deviation from `x`. Coefficients depend on `x`."""
    found: list[Polynomial] = [{} for _ in range(expressions.numel())]
    entries = ca.vec(expressions)
    level: list[tuple[int, Monomial, ca.SX]] = [(i, (), entries[i]) for i in range(len(found))]
    for degree in range(order + 1):
        level = [entry for entry in level if not entry[2].is_zero()]
        for i, monomial, derivative in level:
            repeats = math.prod(math.factorial(monomial.count(j)) for j in set(monomial))
            found[i][monomial] = derivative / repeats
        if degree == order or not level:
            break
        slopes = ca.cse(ca.jacobian(ca.vertcat(*(entry[2] for entry in level)), x))
        level = [
            (level[row][0], (*level[row][1], j), slopes[row, j])
            for row, j in zip(*slopes.sparsity().get_triplet(), strict=True)
            if j >= max(level[row][1], default=0)
        ]
    return found


def total(polynomials: Iterable[Polynomial]) -> Polynomial:
    result: Polynomial = {}
    for polynomial in polynomials:
        for monomial, coefficient in polynomial.items():
            result[monomial] = result[monomial] + coefficient if monomial in result else coefficient
    return result


def product(first: Polynomial, second: Polynomial, order: float = math.inf) -> Polynomial:
    """The product, without the terms of degree above `order`."""
    return total(
        {tuple(sorted(a + b)): x * y for b, y in second.items() if len(a) + len(b) <= order}
        for a, x in first.items()
    )


def derivative(polynomial: Polynomial, variable: int) -> Polynomial:
    return {
        _without(monomial, variable): monomial.count(variable) * coefficient
        for monomial, coefficient in polynomial.items()
        if variable in monomial
    }


def multiplied_out(polynomial: Polynomial, centre: ca.SX) -> Polynomial:
    """A polynomial in x - centre, as one in x."""
    terms = []
    for monomial, coefficient in polynomial.items():
        term: Polynomial = {(): coefficient}
        for i in monomial:
            term = product(term, {(i,): ca.SX(1), (): -centre[i]})
        terms.append(term)
    return total(terms)


def coefficients(polynomials: Sequence[Polynomial], basis: list[Monomial]) -> tuple[ca.SX, ca.SX]:
    """The vector of constants, and the sparse matrix of the coefficients on `basis`."""
    column = {monomial: j for j, monomial in enumerate([(), *basis])}
    rows = [ca.SX(1, len(column)) for _ in polynomials]
    for row, polynomial in zip(rows, polynomials, strict=True):
        for monomial, coefficient in polynomial.items():
            if not coefficient.is_zero():
                row[0, column[monomial]] = coefficient
    matrix = ca.vertcat(ca.SX(0, len(column)), *rows)
    return matrix[:, 0], matrix[:, 1:]


class Gaussian:
    """Expectations of polynomials of a normal vector, by Stein's recursion:

    E[x_i m(x)] = mean_i E[m(x)] + sum_j covariance_ij E[dm/dx_j]
    """

    def __init__(self, mean: ca.SX, covariance: ca.SX) -> None:
        self._mean, self._covariance = mean, covariance
        self._known: dict[Monomial, ca.SX] = {(): ca.SX(1)}

    def moments(self, wanted: Sequence[Monomial]) -> ca.SX:
        """The column of their means. Repeats cost nothing."""
        place = {monomial: i for i, monomial in enumerate(dict.fromkeys(wanted))}
        return ca.vertcat(*map(self.moment, place))[[place[monomial] for monomial in wanted], 0]

    def moment(self, monomial: Monomial) -> ca.SX:
        if monomial not in self._known:
            i, rest = monomial[0], monomial[1:]
            value = ca.SX(0) if self._mean[i].is_zero() else self._mean[i] * self.moment(rest)
            for j in sorted(set(rest)):
                if not (covariance := self._covariance[i, j]).is_zero():
                    value += rest.count(j) * covariance * self.moment(_without(rest, j))
            self._known[monomial] = value
        return self._known[monomial]

    def mean(self, polynomials: Sequence[Polynomial]) -> ca.SX:
        means = (sum((x * self.moment(m) for m, x in p.items()), ca.SX(1, 1)) for p in polynomials)
        return ca.vertcat(ca.SX(0, 1), *means)

    def slope(self, polynomials: Sequence[Polynomial]) -> ca.SX:
        """The mean Jacobian, which is also the regression of the polynomials on the vector."""
        variables = range(self._mean.numel())
        columns = [self.mean([derivative(p, j) for p in polynomials]) for j in variables]
        return ca.sparsify(ca.horzcat(*columns))

    def second_moment(self, polynomials: Sequence[Polynomial]) -> ca.SX:
        result = ca.SX(len(polynomials), len(polynomials))
        for i, first in enumerate(polynomials):
            for j, second in enumerate(polynomials[: i + 1]):
                if first and second:
                    result[i, j] = result[j, i] = self.mean([product(first, second)])
        return result

    def residual(self, polynomials: Sequence[Polynomial]) -> ca.SX:
        """The covariance of what the regression leaves over."""
        curved = [{m: x for m, x in p.items() if len(m) > 1} for p in polynomials]
        mean, slope = ca.sparsify(self.mean(curved)), self.slope(curved)
        return self.second_moment(curved) - mean @ mean.T - slope @ self._covariance @ slope.T


def _without(monomial: Monomial, variable: int) -> Monomial:
    at = monomial.index(variable)
    return monomial[:at] + monomial[at + 1 :]
