"""What each Gaussian filter takes the model to be, given the current mean z and covariance S.

    dz/dt = rate            dS/dt = slope S + S slope' + spread
    y = output + sensitivity (state - z) + an error of covariance residual + noise

The filters differ in nothing else.
"""

from dataclasses import dataclass, replace

import casadi as ca

from ident.filters.carleman import polynomials as poly
from ident.filters.carleman.lifting import lift
from ident.filters.covariance import deviations, factor, semidefinite
from ident.sde.language.equations import Equations

_EKF_MARGIN, _TAYLOR_MARGIN = 0.1, 1.0
"""Standard deviations by which derivatives are taken inside a bound, where they may not exist."""
_PAST_CORNER = 1e-7
"""Standard deviations by which the EKF's are taken past the mean. On the very corner of a `min` or
`max` a derivative is half of one side's, and a sum of such corners can miss both sides' slopes."""


@dataclass(frozen=True)
class Closure:
    rate: ca.SX
    slope: ca.SX
    spread: ca.SX
    output: ca.SX
    sensitivity: ca.SX
    residual: ca.SX


def extended(q: Equations, z: ca.SX, covariance: ca.SX, powers: int = 1) -> Closure:
    """Everything at the mean."""
    outputs = ca.vertcat(*(q.output ** (r + 1) for r in range(powers)))
    rate, noise, output = ca.substitute([q.drift, q.diffusion, outputs], [q.x], [q.inside(z)])
    near = q.inside(
        z + _PAST_CORNER * q.cornered * deviations(covariance), _EKF_MARGIN * deviations(covariance)
    )
    slope, sensitivity = ca.substitute([q.jacobian, ca.jacobian(outputs, q.x)], [q.x], [near])
    return Closure(rate, slope, noise @ noise.T, output, sensitivity, _none(output))


def relinearised(q: Equations, closure: Closure, z: ca.SX, point: ca.SX) -> Closure:
    """The closure at the mean z, with the outputs' tangent taken at `point` instead."""
    point = q.inside(point)
    output, sensitivity = ca.substitute([q.output, ca.jacobian(q.output, q.x)], [q.x], [point])
    return replace(closure, output=output + sensitivity @ (z - point), sensitivity=sensitivity)


def cubature(q: Equations, z: ca.SX, covariance: ca.SX) -> Closure:
    """Averages over the 2 n points z +- sqrt(n) times a column of the Cholesky factor."""
    size, lower = z.numel(), factor(covariance)[0]
    offsets = size**0.5 * ca.horzcat(lower, -lower)
    function = q.function(q.drift, q.diffusion @ q.diffusion.T, q.output)
    points = [function(q.inside(z + each), q.u, q.t, q.p) for each in ca.horzsplit(offsets)]
    drifts, outputs = (ca.horzcat(*(point[i] for point in points)) for i in (0, 2))
    tangent = extended(q, z, covariance)

    def regression(values: ca.SX, slope: ca.SX) -> ca.SX:
        """Along a direction with no spread to speak of, the tangent's slope stands."""
        excess = (values[:, :size] - values[:, size:]) / (2 * size**0.5) - slope @ lower
        change = ca.SX(*slope.shape)
        for j in reversed(range(size)):
            wide = lower[j, j] > 1e-6 * ca.fabs(z[j]) + 1e-30
            weight = ca.if_else(wide, 1 / ca.if_else(wide, lower[j, j], 1), 0)
            change[:, j] = (excess[:, j] - change @ lower[:, j]) * weight
        return slope + change

    output, sensitivity = ca.sum2(outputs) / (2 * size), regression(outputs, tangent.sensitivity)
    left = outputs - ca.repmat(output, 1, 2 * size) - sensitivity @ offsets
    return Closure(
        ca.sum2(drifts) / (2 * size),
        regression(drifts, tangent.slope),
        sum(point[1] for point in points) / (2 * size),
        output,
        sensitivity,
        left @ left.T / (2 * size),
    )


def recentred(q: Equations, z: ca.SX, covariance: ca.SX, order: int, kushner: bool) -> Closure:
    """Gaussian means of Taylor polynomials about the mean.

    This is Carleman's filter when its centre is moved to the mean, and its monomials are reset to
    Gaussian moments, at every instant. Kushner's is the same at order 3, except that it expands
    the diffusion's square, and what the outputs leave over, to order 2.
    """
    centre = q.inside(z, _TAYLOR_MARGIN * deviations(covariance))
    offset = [q.inside(z)[i] - centre[i] if bounded else 0 for i, bounded in enumerate(q.bounded)]
    law = poly.Gaussian(ca.SX(ca.vertcat(*offset)), _trusted(q, covariance))
    drift, output = poly.taylor(q.drift, q.x, order), poly.taylor(q.output, q.x, order)
    spread = ca.SX(z.numel(), z.numel())
    if kushner:
        square = poly.taylor(q.diffusion @ q.diffusion.T, q.x, 2)
        spread = ca.sparsify(law.mean(square)).reshape(spread.shape)
        spread = semidefinite(spread) if ca.depends_on(q.diffusion, q.x) else spread
    else:
        for k in range(len(q.noises)):
            spread += law.second_moment(poly.taylor(q.diffusion[:, k], q.x, order))
    residual = law.residual(poly.taylor(q.output, q.x, 2) if kushner else output)
    parts = [
        law.mean(drift),
        law.slope(drift),
        spread,
        law.mean(output),
        law.slope(output),
        residual,
    ]
    return Closure(*ca.substitute(parts, [q.x], [centre]))


def lifted(
    q: Equations, z: ca.SX, covariance: ca.SX, centre: ca.SX, order: int, raw: bool, powers: int = 1
) -> Closure:
    """The exact moments of the bilinear equation about a fixed centre."""
    parts = lift(q, order, raw, powers)
    b, drift, constant, d, measured, *linear = ca.substitute(
        [parts.b, parts.A, parts.L, parts.d, parts.C, *parts.D], [q.x], [centre]
    )
    spread = ca.SX(z.numel(), z.numel())
    for k, matrix in enumerate(linear):
        column = constant[:, k] + matrix @ z
        spread += column @ column.T + matrix @ covariance @ matrix.T
    return Closure(b + drift @ z, drift, spread, d + measured @ z, measured, _none(d))


def _trusted(q: Equations, covariance: ca.SX) -> ca.SX:
    """The covariance, shrunk until the edge of every root is a standard deviation away.

    A Taylor series holds no further, and its higher terms grow without limit towards the edge.
    """
    share = ca.SX(1)
    for radicand in q.radicands:
        slope = ca.jacobian(radicand, q.x)
        variance = slope @ covariance @ slope.T
        near = radicand**2 < variance
        share = ca.fmin(share, ca.if_else(near, radicand**2 / ca.if_else(near, variance, 1), 1))
    return share * covariance


def _none(output: ca.SX) -> ca.SX:
    return ca.SX(output.numel(), output.numel())
