"""Checks of a fit's standardised prediction errors, which should be white and unit normal.

A check fails only when the departure is both beyond chance and large enough to matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.inference.distributions import chi_square_limit, normal_quantile

_CHANCE = 1e-3
"""How often a true model may fail each kind of check, over all channels together."""
_FEWEST = 30


@dataclass(frozen=True)
class Check:
    """One kind of check, on the channel that did worst.

    `statistic` is, for "whiteness", the largest autocorrelation; for "normality", the excess
    kurtosis; for "variance", the ratio of the loudest stretch to the usual; for "outliers", their
    number.
    """

    kind: str
    channel: str
    statistic: float
    passed: bool
    message: str


def check_residuals(
    time: Array, residuals: Array, names: Sequence[str], advice: str = "", unit: str = "s"
) -> list[Check]:
    """`residuals` has a column for each name, with NaN where there is none.

    `advice` ends the message about changing variance, and `unit` is that of `time`.
    """
    series = [
        (name, time[known], column[known])
        for name, column in zip(names, residuals.T, strict=True)
        if (known := np.isfinite(column)).sum() >= _FEWEST and column[known].std() > 0
    ]
    if not series:
        return []
    chance = _CHANCE / len(series)
    kinds = [
        [_whiteness(name, errors, chance) for name, _, errors in series],
        [_normality(name, errors) for name, _, errors in series],
        [_variance(name, times, errors, chance, unit + advice) for name, times, errors in series],
        [_outliers(name, times, errors, chance, unit) for name, times, errors in series],
    ]
    return [max(kind, key=lambda each: (not each.passed, abs(each.statistic))) for kind in kinds]


def failures(checks: Sequence[Check]) -> list[str]:
    """The warnings. Changing variance or outliers already explain heavy tails."""
    failed = {check.kind: check.message for check in checks if not check.passed}
    if "variance" in failed or "outliers" in failed:
        failed.pop("normality", None)
    return list(failed.values())


def autocorrelation(errors: Array, lags: int) -> Array:
    """At lags 1 to `lags`."""
    centred = errors - errors.mean()
    return np.array([centred[k:] @ centred[:-k] for k in range(1, lags + 1)]) / (centred @ centred)


def _whiteness(name: str, errors: Array, chance: float) -> Check:
    count = len(errors)
    lags = min(40, count // 5)
    found = autocorrelation(errors, lags)
    ljung_box = count * (count + 2) * np.sum(found**2 / (count - np.arange(1, lags + 1)))
    lag = int(np.argmax(np.abs(found)))
    passed = ljung_box < chi_square_limit(lags, chance) or abs(found[lag]) < 0.03
    message = (
        f"The residuals of {name} are not white (autocorrelation {found[lag]:.2f} at lag "
        f"{lag + 1}): the model misses something, and the intervals may be too narrow."
    )
    return Check("whiteness", name, float(found[lag]), bool(passed), "" if passed else message)


def _normality(name: str, errors: Array) -> Check:
    scores = (errors - errors.mean()) / errors.std()
    excess = float(np.mean(scores**4) - 3)
    passed = abs(excess) < max(1.0, 8 * np.sqrt(24 / len(errors)))
    message = (
        f"The residuals of {name} are not normal (excess kurtosis {excess:.1f}), so the "
        "intervals and probabilities are rough."
    )
    return Check("normality", name, excess, bool(passed), "" if passed else message)


def _variance(name: str, time: Array, errors: Array, chance: float, ending: str) -> Check:
    count = int(np.clip(len(errors) // 15, 2, 36))
    edges = np.linspace(0, len(errors), count + 1).astype(int)
    # Dropping each stretch's largest value keeps one spike from passing for a burst.
    stretches = np.split(errors**2, edges[1:-1])
    levels = np.array([np.sqrt(np.sort(each)[:-1].mean()) for each in stretches])
    usual = float(np.quantile(levels, 0.25)) or float(levels.mean()) or 1.0
    size = len(errors) / count
    by_chance = np.sqrt(chi_square_limit(size, chance / count) / chi_square_limit(size, 0.9))
    ratio = float(levels.max() / usual)
    first = last = int(np.argmax(levels))
    loud = levels > np.sqrt(levels.max() * usual)
    while first > 0 and loud[first - 1]:
        first -= 1
    while last < count - 1 and loud[last + 1]:
        last += 1
    passed = ratio < max(2.0, by_chance)
    message = (
        f"The amplitude of {name} changes: its residuals are {ratio:.1f} times their usual size "
        f"between {seconds(time[edges[first]])} and {seconds(time[edges[last + 1] - 1])} {ending}."
    )
    return Check("variance", name, ratio, bool(passed), "" if passed else message)


def _outliers(name: str, time: Array, errors: Array, chance: float, unit: str) -> Check:
    sizes = np.abs(errors) / max(float(errors.std()), 1.0)
    limit = max(5.0, -float(normal_quantile(chance / (2 * len(errors)))))
    count, worst = int(np.sum(sizes > limit)), int(np.argmax(sizes))
    message = (
        f"{name} has {count} outlier{'s' * (count > 1)}; the worst is {sizes[worst]:.0f} standard "
        f"deviations out, at {seconds(time[worst])} {unit}. --from and --to can leave a "
        "stretch out."
    )
    return Check("outliers", name, float(count), not count, message if count else "")


def seconds(time: float) -> str:
    return f"{time:.0f}" if abs(time) >= 100 else f"{time:.3g}"
