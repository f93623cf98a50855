"""The posterior of the peaks in one window.

Near its poles, the spectrum of any linear system is

    S(k) = floor(k) + sum over peaks of [h(k) p g^H + its conjugate transpose]
    h(k) = 1 / (rate + i (k - centre)),    g = height p + lean

with p the peak's shape. The lean is zero for a mode that is forced on its own by white noise. It
takes up correlation with other modes, coloured forcing, and the difference between displacement,
velocity and acceleration. The floor is a Hermitian polynomial in log frequency.

The likelihood is Whittle's, with h averaged over each bin. It is written with NumPy, not as a
compiled graph: a window has some tens of bins, so a step takes less than a millisecond, while each
count of peaks and directions would take seconds to compile.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ident.arrays import Array
from ident.modes.groups.window import Window
from ident.modes.likelihood import fourier
from ident.modes.peaks import Peak

CENTRE, RATE, HEIGHT = range(3)
"""A peak's first coordinates: a shift in units of its starting rate, and two logarithms."""
WORTH = (1 - 1.25 * fourier.TAPERED) ** 2 / (1 - 93 / 64 * fourier.TAPERED)
"""How much of an independent coefficient each tapered one is."""
_DAMPING, _DAMPING_SPREAD = 0.015, 2.0
"""The prior's median damping ratio, and the standard deviation of its logarithm."""
_SHARE, _SHARE_SPREAD = 0.2, 2.0
"""The same for a peak's part of the window's power in its own direction."""
_HELD = (0.5, 0.5, 1.0)
"""How far a neighbour's first coordinates may stray from where its own group has put them."""


class Freedom(NamedTuple):
    """Prior standard deviations of what is not a mode."""

    floor: tuple[float, ...] = (3.0, 1.0, 1.0)  # of its terms, over the power at the window's ends
    lean: float = 0.25  # of each part of a lean, over the peak's height


class Caution(NamedTuple):
    """How far the likelihood is discounted, for what the record shows and the model lacks.

    A bin of n coefficients counts as n / (unsteadiness + n roughness^2) of them.
    """

    unsteadiness: float = 1.0  # from a level that changes in time
    roughness: float = (
        0.0  # the relative size of the spectrum's misses that chance does not explain
    )

    def weights(self, counts: Array) -> Array:
        return WORTH * counts / (self.unsteadiness + WORTH * counts * self.roughness**2)


class WindowPosterior:
    """An `ident.inference.posterior.Posterior`, with the window's peaks at the origin.

    The peak numbered `without` is left out.
    """

    def __init__(
        self,
        window: Window,
        caution: Caution,
        freedom: Freedom,
        without: int | None = None,
    ) -> None:
        self.window, self.caution, self.freedom, floor = window, caution, freedom, freedom.floor
        peaks = [x for j, x in enumerate(window.peaks) if j != without]
        self.size = window.size - (without is not None)
        r = self._r = len(window.floor)
        self.weights = caution.weights(window.counts)
        self._half_widths = np.sqrt(window.counts**2 - 0.999)[:, None] / 2
        span = np.log(window.centres / window.first) / np.log(window.end / window.first)
        self._terms = np.polynomial.legendre.legvander(2 * span - 1, len(floor) - 1)
        self._anchor(peaks)

        # Neighbours keep their shapes.
        self._free = np.ones((len(peaks), 4 * r), dtype=bool)
        self._free[self.size :, 2 + 2 * r :] = False
        owner, role = np.nonzero(self._free)
        self._function = np.concatenate(
            [
                owner + len(peaks) * (role < HEIGHT),
                2 * len(peaks) + np.arange(len(floor)).repeat(r * r),
            ]
        )
        self._floor_slopes = np.tile(np.eye(r * r), (len(floor), 1))
        means, spreads = self._peak_priors()
        sizes = np.sqrt(np.outer(window.floor, window.floor)).ravel()
        spread = np.concatenate([spreads[self._free], np.outer(floor, sizes).ravel()])
        self._mean = np.append(means[self._free], np.zeros(len(self._floor_slopes)))
        self.precision = spread**-2
        self._constant = self._not_normal(spreads) - np.log(spread * math.sqrt(2 * math.pi)).sum()
        self.longest_step = np.append(
            np.where(role == CENTRE, 2.0, np.where(role <= HEIGHT, 1.0, np.inf)),
            np.full(len(self._floor_slopes), np.inf),
        )

    def start(self) -> Array:
        """Independent peaks on a flat floor, which is sure to be a covariance."""
        point = np.zeros(len(self.precision))
        first = len(point) - len(self._floor_slopes)
        point[first : first + self._r**2] = np.diag(self.window.floor).ravel()
        return point

    def coordinates(self, points: Array) -> Array:
        """Each peak's coordinates, as points by peaks by 4 for each direction."""
        blocks = np.zeros((len(points), *self._free.shape))
        blocks[:, self._free] = points[:, : -len(self._floor_slopes)]
        return blocks

    def poles(self, points: Array) -> tuple[Array, Array]:
        """The centres and rates, as points by peaks."""
        return self._poles(self.coordinates(points))

    def shapes(self, points: Array) -> Array:
        """As in `Peak`, and as points by peaks by directions."""
        heights, shapes, _ = self._residues(self.coordinates(points))
        return np.sqrt(heights) * shapes

    def spectrum(self, point: Array) -> Array:
        """The model's mean covariance in each bin, with the loading."""
        return self._model(point[None])[0][0]

    def evaluate(
        self, points: Array, *, keep: bool = False, lanes: bool = False
    ) -> tuple[Array, Callable[[], Array]]:
        spectra, slopes = self._model(points)
        roots, possible = _roots(spectra)
        inverse = np.linalg.inv(spectra if possible.all() else roots @ roots.conj().mT)
        ratio = inverse @ self.window.periodogram
        log_determinants = 2 * np.log(roots.diagonal(axis1=2, axis2=3).real).sum(axis=2)
        deviance = (log_determinants + np.einsum("nbii->nb", ratio).real) @ self.weights
        offsets = points - self._mean
        value = self._constant - deviance - 0.5 * offsets**2 @ self.precision

        def gradient() -> Array:
            functions, factors = slopes()
            pull = _packed(ratio @ inverse - inverse) * self.weights[:, None]
            sums = (functions.mT @ pull)[:, self._function]
            return (sums * factors).real.sum(axis=2) - offsets * self.precision

        return np.where(possible, value, np.nan), gradient

    def information(self, point: Array) -> Array:
        spectra, slopes = self._model(point[None])
        functions, factors = (x[0] for x in slopes())
        functions, factors = functions[:, None, self._function], factors.T
        changes = functions.real * factors.real - functions.imag * factors.imag
        white = np.linalg.inv(np.linalg.cholesky(spectra[0])) * self.weights[:, None, None] ** 0.25
        both = white[:, :, None, :, None] * white.conj()[:, None, :, None, :]
        packed = (both.real + both.imag.mT).reshape(len(white), self._r**2, -1)
        jacobian = (packed @ changes).reshape(-1, len(point))
        return jacobian.T @ jacobian

    def _anchor(self, peaks: Sequence[Peak]) -> None:
        """Each peak's starting values, and the directions in which its shape and lean may move."""
        self._centres, self._rates = (
            np.array([getattr(x, name) for x in peaks]) for name in ("centre", "rate")
        )
        shapes = np.reshape([x.shape for x in peaks], (len(peaks), self._r)) + 1e-9 + 0j
        self._heights = np.sum(np.abs(shapes) ** 2, axis=1)
        self._shapes = shapes / np.sqrt(self._heights)[:, None]
        across = np.linalg.qr(self._shapes[:, :, None], mode="complete")[0].mT[:, 1:]
        self._turns = np.concatenate([across, 1j * across], axis=1)
        # A neighbour that the beams nearly cancel can still be correlated with the group.
        sizes = self._heights.copy()
        for own in self.window.peaks[: self.window.size]:
            rates = self._rates[self.size :]
            apart = np.hypot(self._centres[self.size :] - own.centre, rates + own.rate)
            shared = np.sqrt(self._heights[self.size :] * rates * own.rate) / apart
            sizes[self.size :] += 2 * np.linalg.norm(own.shape) * shared
        self._leans = np.concatenate([1j * self._shapes[:, None], self._turns], axis=1)
        self._leans *= sizes[:, None, None]

    def _peak_priors(self) -> tuple[Array, Array]:
        own, count = slice(self.size), len(self.window.places)
        means, spreads = np.zeros(self._free.shape), np.full(self._free.shape, self.freedom.lean)
        spreads[:, :3] = _HELD
        spreads[:, 2 + 2 * self._r :] = (2 * self.window.directions) ** -0.5
        spreads[own, CENTRE] = count / 4 / self._rates[own]
        spreads[own, RATE], spreads[own, HEIGHT] = _DAMPING_SPREAD, _SHARE_SPREAD
        means[own, RATE] = np.log(_DAMPING * self._centres[own] / self._rates[own])
        means[own, HEIGHT] = np.log(_SHARE * count / (2 * np.pi) / self._heights[own])
        return means, spreads

    def _not_normal(self, spreads: Array) -> float:
        """The log of the true priors' heights over those of the normal ones that stand for them.

        A centre is uniform in its logarithm over all usable frequencies, and a shape over all
        directions. Both are flat wherever the window's likelihood is not.
        """
        own, (low, high), m = slice(self.size), self.window.stretch.usable, self.window.directions
        widths = spreads[own, CENTRE] * self._rates[own] * math.sqrt(2 * math.pi)
        centres = np.log(widths / self._centres[own] / math.log(high / low)).sum()
        return float(centres + self.size * (math.lgamma(m) - (m - 1) * math.log(m)))

    def _poles(self, blocks: Array) -> tuple[Array, Array]:
        rates = self._rates * np.exp(blocks[..., RATE])
        return self._centres + self._rates * blocks[..., CENTRE], rates

    def _residues(self, blocks: Array) -> tuple[Array, Array, Array]:
        """The heights, and the vectors p and g."""
        heights = (self._heights * np.exp(blocks[..., HEIGHT]))[..., None]
        split = 2 + 2 * self._r
        shapes = self._shapes + (blocks[..., None, split:] @ self._turns)[..., 0, :]
        leans = (blocks[..., None, 3:split] @ self._leans)[..., 0, :]
        return heights, shapes, heights * shapes + leans

    def _model(self, points: Array) -> tuple[Array, Callable[[], tuple[Array, Array]]]:
        """The spectra, and a function for their derivatives.

        The packed derivative along a coordinate is the real part of one function of frequency,
        numbered by `_function`, times that coordinate's row of factors.
        """
        r, count, half = self._r, len(points), self._half_widths
        blocks = self.coordinates(points)
        centres, rates = self._poles(blocks)
        heights, shapes, partners = self._residues(blocks)
        residues = shapes[..., None] * partners[..., None, :].conj()
        offsets = rates[:, None] + 1j * (self.window.centres[:, None] - centres[:, None])
        blurring = list(zip(*self.window.stretch.blurring, strict=True))
        kernels = sum(part * np.arctan(half / (offsets + more)) for part, more in blurring) / half
        floor = self._terms @ points[:, -len(self._floor_slopes) :].reshape(count, -1, r * r)
        halves = kernels @ residues.reshape(count, -1, r * r) + floor * (0.5 + 0.5j)
        halves = halves.reshape(count, -1, r, r)

        def slopes() -> tuple[Array, Array]:
            steepness = sum(-part / ((offsets + more) ** 2 + half**2) for part, more in blurring)
            terms = np.broadcast_to(self._terms, (count, *self._terms.shape))
            own = heights * shapes
            changes = [
                (-1j * self._rates[:, None, None] * residues)[:, :, None],
                (rates[..., None, None] * residues)[:, :, None],
                (own[..., None] * shapes[..., None, :].conj())[:, :, None],
                shapes[:, :, None, :, None] * self._leans[:, :, None].conj(),
                self._turns[..., None] * partners[:, :, None, None].conj()
                + own[:, :, None, :, None] * self._turns[:, :, None].conj(),
            ]
            free = np.concatenate(changes, axis=2)[:, self._free]
            factors = ((1 - 1j) * free + (1 + 1j) * free.mT).reshape(count, -1, r * r)
            fixed = np.broadcast_to(self._floor_slopes, (count, *self._floor_slopes.shape))
            functions = np.concatenate([kernels, steepness, terms], axis=2)
            return functions, np.concatenate([factors, fixed], axis=1)

        return halves + halves.conj().mT + self.window.loading, slopes


def _packed(hermitian: Array) -> Array:
    """Real plus imaginary part, flattened: real coordinates that keep inner products."""
    return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], -1)


def _roots(spectra: Array) -> tuple[Array, Array]:
    """Cholesky factors, and which points have them. The others get identities."""
    try:
        roots = np.linalg.cholesky(spectra)
        return roots, np.ones(len(spectra), dtype=bool)
    except np.linalg.LinAlgError:
        if len(spectra) == 1:
            return np.broadcast_to(np.eye(spectra.shape[-1]), spectra.shape), np.zeros(
                1, dtype=bool
            )
        each = [_roots(spectrum[None]) for spectrum in spectra]
        return np.concatenate([x[0] for x in each]), np.concatenate([x[1] for x in each])
