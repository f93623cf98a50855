"""Which series are fitted, and how shapes get back to the user's channels."""

from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.modes.findings import Projection
from ident.modes.likelihood.observations import Observations, Units
from ident.modes.peaks import PLAIN, scan
from ident.modes.shapes.uncertainty import circular
from ident.modes.sizes import COMPONENTS, MOST_SEARCHED
from ident.records import Record, informative_channels

FEWEST_SAMPLES = 16
_DEPENDENT = 1e-10
"""A principal component with less of the variance than this is only rounding."""
_MISSED = 0.6
"""A peak with more of its shape than this outside the components gets one of its own."""


@dataclass(frozen=True)
class Components:
    """Principal components of the channels, once those are ordered, centred and scaled."""

    units: Units
    axes: Array
    covariance: Array

    def of(self, values: Array) -> Array:
        """Where most channels are present, the missing ones are predicted from them."""
        values = self.units.apply(values)
        known = np.isfinite(values)
        partly = np.flatnonzero(~known.all(axis=1) & (known.mean(axis=1) >= 0.5))
        patterns, which = np.unique(known[partly], axis=0, return_inverse=True)
        for i, have in enumerate(patterns):
            rows, among = partly[which.ravel() == i], self.covariance[have]
            slopes = np.linalg.lstsq(among[:, have], among[:, ~have], rcond=None)[0]
            values[np.ix_(rows, ~have)] = values[rows][:, have] @ slopes
        return values @ self.axes

    def in_user_units(self, shape: Array) -> Array:
        return (shape.T * self.units.scale).T[np.argsort(self.units.order)]


class Channels:
    """`record` is what to fit; `names` are the channels that shapes are reported on, and
    `shown` holds those.

    `kept` numbers the given channels that are fitted, and `positions` places each name among them.
    """

    def __init__(
        self, given: Record, band: tuple[float, float] | None, components: int | None, most: int
    ) -> None:
        samples = int(np.isfinite(given.values).any(axis=1).sum())
        if samples < FEWEST_SAMPLES:
            raise InputError(
                f"{given.source}: too few samples: it has {samples}, and finding modes needs at "
                f"least {FEWEST_SAMPLES}"
            )
        kept, copies = informative_channels(given)
        for name, count in zip(kept.names, np.isfinite(kept.values).sum(axis=0), strict=True):
            if count < FEWEST_SAMPLES // 2:
                raise InputError(
                    f"{given.source}: channel {name} has too few samples ({count}); leave it out "
                    "with --channels"
                )
        self.names = tuple(name for name in given.names if name in kept.names or name in copies)
        self.positions = [kept.names.index(copies.get(name, name)) for name in self.names]
        self.record = kept
        self.kept = np.array([given.names.index(name) for name in kept.names])
        self.components: Components | None = None
        self.projection: Projection | None = None
        total = len(kept.names)
        self.shown = given.select([given.names.index(name) for name in self.names])
        chosen = components is None
        if components is None:
            components = min(COMPONENTS if total > most else total, _rank(kept.values))
        if 0 < components < total:
            self._reduce(kept, band, components, with_peaks=chosen)

    def shape_with_error(self, fitted: Array, error: Array, pole: complex) -> tuple[Array, Array]:
        """A shape and its error on the fitted series, as those on all the channels.

        Channels are regressed on the components over the frequencies where the mode lives, and
        the regression's residuals add to the error.
        """
        if not self.components:
            return fitted[self.positions], error[self.positions]
        width = max(-2 * pole.real, 12 * np.median(np.diff(self._omega)))
        weights = 1 / (1 + ((self._omega - pole.imag) / width) ** 2) ** 2
        scores = self._coefficients @ self.components.axes
        weighted = scores.conj().T * weights
        cross, own = weighted @ self._coefficients, weighted @ scores
        if not pole.imag:
            cross, own = cross.real, own.real
        slopes = np.linalg.lstsq(own, cross, rcond=None)[0]
        influence = np.linalg.lstsq(own.T, fitted, rcond=None)[0] @ weighted
        terms = (self._coefficients - scores @ slopes).T * influence
        scatter = circular(terms @ terms.conj().T)
        columns = [slopes.T @ fitted, slopes.T @ error, scatter if pole.imag else scatter.real]
        both = self.components.in_user_units(np.column_stack(columns))[self.positions]
        return both[:, 0], both[:, 1:]

    def _reduce(
        self, record: Record, band: tuple[float, float] | None, count: int, with_peaks: bool
    ) -> None:
        seen = Observations(record, band)
        self._omega, self._coefficients = seen.coefficients.omega, seen.coefficients.values
        variances, axes = np.linalg.eigh((self._coefficients.conj().T @ self._coefficients).real)
        count = min(count, int(np.sum(variances > _DEPENDENT * variances[-1])))
        axes, kept = axes[:, ::-1][:, :count], variances[-count:].sum() / variances.sum()
        more = self._peaks_outside(axes) if with_peaks else axes[:, :0]
        note = (
            f"The {len(record.names)} channels were reduced to {count} principal component(s), "
            f"which hold {100 * kept:.4g}% of their variance"
            + f", and {more.shape[1]} for the peaks that those miss"
            * bool(more.size)
            + ". Likelihood, evidence and noise refer to those, and shapes to the channels. "
            "--components 0 fits every channel."
        )
        axes, count = np.hstack([axes, more]), count + more.shape[1]
        axes = axes * np.sign(axes[np.argmax(np.abs(axes), axis=0), np.arange(count)])
        whole = seen.values[np.isfinite(seen.values).all(axis=1)]
        sample = whole if len(whole) > 5 * seen.channels else np.nan_to_num(seen.values)
        self.components = Components(seen.units, axes, np.cov(sample.T))
        back, weights = np.argsort(seen.units.order), axes / seen.units.scale[:, None]
        self.projection = Projection(
            record.names, record.units, seen.units.offset[back], weights[back]
        )
        self.record = replace(
            record,
            values=self.components.of(record.values),
            names=tuple(f"component {i + 1}" for i in range(count)),
            units=("",) * count,
            warnings=(*record.warnings, note),
        )

    def _peaks_outside(self, axes: Array) -> Array:
        """More axes, for weak or local peaks whose shapes lie mostly outside these."""
        first = round(self._omega[0] / np.median(np.diff(np.unique(self._omega))))
        peaks = scan(self._coefficients, first, PLAIN)
        count = axes.shape[1]
        for peak in sorted(peaks, key=lambda x: -x.support):
            outside = peak.shape - axes @ (axes.T @ peak.shape)
            if np.linalg.norm(outside) > _MISSED * np.linalg.norm(peak.shape):
                parts = np.column_stack([outside.real, outside.imag])
                axes = np.hstack([axes, np.linalg.svd(parts, full_matrices=False)[0][:, :1]])
        return axes[:, count:MOST_SEARCHED]


def _rank(values: Array) -> int:
    """The number of channels, less those that are exact combinations of the others."""
    whole = values[np.isfinite(values).all(axis=1)]
    if values.shape[1] == 1 or len(whole) < 2 * values.shape[1] or not np.ptp(whole, axis=0).all():
        return values.shape[1]
    return int(np.sum(np.linalg.eigvalsh(np.corrcoef(whole.T)) > _DEPENDENT))
