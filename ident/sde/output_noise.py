"""The outputs' kinds of noise, in numbers. `ident.filters.updates` has them in symbols.

The last axis of each array is the outputs.
"""

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.sde.model import Model
from ident.text import counted


def shapes(model: Model, p: Array | None = None) -> tuple[Array, Array]:
    """Each output's degrees of freedom and its period; 0 where it has none."""
    dof, period = model._equations.shapes(model._vector if p is None else p[: len(model._vector)])
    return dof.full().ravel(), period.full().ravel()


def wrapped(model: Model, values: Array) -> Array:
    """With each angle within half a period of zero."""
    if all(x is None for x in model._equations.period):
        return values
    period = shapes(model)[1]
    turns = np.floor(values / np.where(period, period, 1) + 0.5)
    return np.where(period, values - period * turns, values)


def drawn(model: Model, clean: Array, variance: Array, rng: np.random.Generator) -> Array:
    """Outputs with noise. They are NaN where that noise has no meaning."""
    with np.errstate(invalid="ignore"):
        noise = np.sqrt(variance) * rng.standard_normal(clean.shape)
    values = clean + noise
    for i, law in enumerate(model._equations.laws):
        own = clean[..., i]
        # The integrator may leave a quantity that has decayed a hair below zero.
        mean = np.where(own < -1e-6 * np.abs(own).max(), np.nan, np.maximum(own, 0))
        if law == "student":
            dof = shapes(model)[0][i]
            values[..., i] = own + noise[..., i] / np.sqrt(rng.chisquare(dof, own.shape) / dof)
        elif law == "lognormal":
            values[..., i] = mean * np.exp(noise[..., i])
        elif law == "poisson":
            values[..., i] = np.where(
                mean < 1e18, rng.poisson(np.where(mean < 1e18, mean, 0)), np.nan
            )
    return wrapped(model, values)


def errors(model: Model, measured: Array, clean: Array) -> Array:
    """Measured less clean: the short way round for an angle, and in logs for log-normal noise."""
    found = wrapped(model, measured - clean)
    for i in np.flatnonzero(np.array(model._equations.laws) == "lognormal"):
        found[..., i] = np.log(measured[..., i]) - np.log(np.maximum(clean[..., i], 1e-300))
    return found


def log_densities(model: Model, measured: Array, misses: Array, variance: Array) -> Array:
    """Of each output, given its `errors`. A Poisson output's variance is its mean."""
    found = -0.5 * (misses**2 / variance + np.log(2 * np.pi * variance))
    for i, law in enumerate(model._equations.laws):
        if law == "lognormal":
            found[..., i] -= np.log(measured[..., i])
        elif law != "normal":
            from scipy import stats

            own = variance[..., i]
            found[..., i] = (
                stats.poisson.logpmf(measured[..., i], np.maximum(own, 1e-300))
                if law == "poisson"
                else stats.t.logpdf(misses[..., i], shapes(model)[0][i], scale=np.sqrt(own))
            )
    return found


def normal_scores(model: Model, measured: Array, innovations: Array, sd: Array) -> Array:
    """A filter's innovations as numbers that are standard normal if the model is right."""
    from scipy import special

    scores = innovations / sd
    for i, law in enumerate(model._equations.laws):
        if law == "student":
            dof = shapes(model)[0][i]
            tail = special.stdtr(dof, -np.abs(scores[:, i]))
            scores[:, i] = -np.sign(scores[:, i]) * special.ndtri(np.maximum(tail, 1e-300))
        elif law == "poisson":
            # A count is spread evenly over its step of the negative binomial distribution.
            count, mean = measured[:, i], np.maximum(measured[:, i] - innovations[:, i], 1e-9)
            share = np.minimum(mean / sd[:, i] ** 2, 1 - 1e-7)
            size = mean * share / (1 - share)
            upto = special.betainc(size, count + 1, share)
            below = np.where(count > 0, special.betainc(size, np.maximum(count, 1), share), 0)
            level = below + np.random.default_rng(0).random(len(count)) * (upto - below)
            scores[:, i] = special.ndtri(np.clip(level, 1e-15, 1 - 1e-15))
    return scores


def screen(model: Model, outputs: Array) -> list[str]:
    """Refuse measurements that their noise cannot give, and blank log-normal zeros in place."""
    warnings = []
    for name, law, column in zip(model.outputs, model._equations.laws, outputs.T, strict=True):
        if law not in ("lognormal", "poisson"):
            continue
        fractional = (np.abs(column - np.round(column)) > 1e-9) & (law == "poisson")
        for row in np.flatnonzero((column < 0) | fractional):
            needed = "whole numbers from 0" if law == "poisson" else "positive values"
            raise InputError(
                f"{name} is {column[row]:g} in sample {row + 1}, but {law} noise gives {needed}."
            )
        if law == "lognormal" and (zero := column == 0).any():
            column[zero] = np.nan
            warnings.append(
                f"Took {name} as missing in {counted(int(zero.sum()), 'row')} where it is 0, which "
                "lognormal noise cannot explain."
            )
    return warnings
