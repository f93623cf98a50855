"""Which series are fitted, and how shapes get back to the user's channels."""

from dataclasses import replace

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.modes.observations import Observations
from ident.records import Record, informative_channels

FEWEST_SAMPLES = 16
MOST_SEARCHED, MOST_FITTED = 12, 32
"""More channels than this are reduced to principal components: in a search; with counts given."""
COMPONENTS = 6
_DEPENDENT = 1e-10
"""A principal component with less of the variance than this is only rounding."""


class Channels:
    """`record` is what to fit; `names` are the channels that shapes are reported on."""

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
        self._position = [kept.names.index(copies.get(name, name)) for name in self.names]
        self.record, self.reduced = kept, False
        total = len(kept.names)
        if components is None:
            components = min(COMPONENTS if total > most else total, _rank(kept.values))
        if 0 < components < total:
            self._reduce(kept, band, components)

    def shape(self, fitted: Array, pole: complex) -> Array:
        """A shape on the fitted series, as one on all the channels.

        Channels are regressed on the components over the frequencies where the mode lives.
        """
        if self.reduced:
            width = max(-2 * pole.real, 12 * np.median(np.diff(self._omega)))
            weights = 1 / (1 + ((self._omega - pole.imag) / width) ** 2) ** 2
            scores = self._coefficients @ self._axes
            weighted = scores.conj().T * weights
            cross, own = weighted @ self._coefficients, weighted @ scores
            if not pole.imag:
                cross, own = cross.real, own.real
            fitted = (fitted @ np.linalg.lstsq(own, cross, rcond=None)[0] * self._scale)[self._back]
        return fitted[self._position]

    def _reduce(self, record: Record, band: tuple[float, float] | None, count: int) -> None:
        seen = Observations(record, band)
        self._omega, self._coefficients = seen.coefficients.omega, seen.coefficients.values
        self._scale, self._back = seen.scale, np.argsort(seen.order)
        covariance = (self._coefficients.conj().T @ self._coefficients).real
        variances, axes = np.linalg.eigh(covariance)
        count = min(count, int(np.sum(variances > _DEPENDENT * variances[-1])))
        axes = axes[:, ::-1][:, :count]
        self._axes = axes * np.sign(axes[np.argmax(np.abs(axes), axis=0), np.arange(count)])
        kept = variances[-count:].sum() / variances.sum()
        note = (
            f"The {len(record.names)} channels were reduced to {count} principal component(s), "
            f"which hold {100 * kept:.4g}% of their variance. Likelihood, evidence and noise refer "
            "to those, and shapes to the channels. --components 0 fits every channel."
        )
        self.record = replace(
            record,
            time=seen.time,
            values=_completed(seen.values) @ self._axes,
            names=tuple(f"component {i + 1}" for i in range(count)),
            units=("",) * count,
            warnings=(*record.warnings, note),
        )
        self.reduced = True


def _rank(values: Array) -> int:
    """The number of channels, less those that are exact combinations of the others."""
    whole = values[np.isfinite(values).all(axis=1)]
    if values.shape[1] == 1 or len(whole) < 2 * values.shape[1] or not np.ptp(whole, axis=0).all():
        return values.shape[1]
    return int(np.sum(np.linalg.eigvalsh(np.corrcoef(whole.T)) > _DEPENDENT))


def _completed(values: Array) -> Array:
    """Missing values predicted from the other channels at that time, where most are present."""
    known = np.isfinite(values)
    if known.all():
        return values
    whole = values[known.all(axis=1)]
    sample = whole if len(whole) > 5 * values.shape[1] else np.nan_to_num(values)
    mean, covariance = sample.mean(axis=0), np.cov(sample.T)
    patterns, which = np.unique(known, axis=0, return_inverse=True)
    values = values.copy()
    for i, have in enumerate(patterns):
        if 0.5 <= have.mean() < 1:
            rows = np.flatnonzero(which.ravel() == i)
            slopes = np.linalg.lstsq(
                covariance[have][:, have], covariance[have][:, ~have], rcond=None
            )[0]
            values[np.ix_(rows, ~have)] = (
                mean[~have] + (values[rows][:, have] - mean[have]) @ slopes
            )
    return values
