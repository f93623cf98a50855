"""The numbers that a fit chooses: their coordinates, which know no bounds, and their priors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.special import expit, logit, ndtr

from ident.arrays import Array
from ident.errors import InputError
from ident.sde.language.building import numbers
from ident.sde.language.expressions import nearest
from ident.sde.language.schema import terms
from ident.sde.model import Model
from ident.sde.signals import Signals
from ident.sde.timeline import initial_law
from ident.text import listing

PRIOR_SD = 2.5
"""Of the default prior, in each coordinate: a factor of 12 for a positive parameter."""


@dataclass(frozen=True)
class Unknown:
    """Entry `slot` of the filter's parameter vector, for one record or, with None, for all.

    Its coordinate is a logit between two bounds, a logarithm from one, and else asinh(value /
    start). Unless `prior` gives another, the prior is normal in that coordinate about the start.
    """

    key: str
    slot: int
    start: float
    low: float = -math.inf
    high: float = math.inf
    prior: Mapping[str, float] | None = None
    record: int | None = None

    @property
    def name(self) -> str:
        return self.key if self.record is None else f"{self.key}[{self.record + 1}]"

    @cached_property
    def origin(self) -> float:
        """The start's coordinate. A start on a bound is moved off it."""
        low, high, start = self.low, self.high, self.start
        if math.isfinite(high - low):
            share = (start - low) / (high - low)
            return float(logit(share if 0 < share < 1 else min(max(share, 0.02), 0.98)))
        if math.isfinite(low) or math.isfinite(high):
            return math.log(min(start - low, high - start) or 0.1 * max(abs(start), 1))
        return math.asinh(np.sign(start))

    def value(self, z: Array) -> tuple[Array, Array, Array]:
        """The value at coordinate z, its derivative, and the derivative of the log of that."""
        low, high = self.low, self.high
        if math.isfinite(high - low):
            slope = (high - low) * expit(z) * expit(-z)
            return low + (high - low) * expit(z), slope, -np.tanh(z / 2)
        if math.isfinite(low) or math.isfinite(high):
            bound, sign = (low, 1) if math.isfinite(low) else (high, -1)
            return bound + sign * np.exp(z), sign * np.exp(z), np.ones_like(z)
        scale = abs(self.start) or 1.0
        return scale * np.sinh(z), scale * np.cosh(z), np.tanh(z)

    def coordinates(self, values: Array) -> Array:
        """Those of the values that lie within the bounds."""
        values = values[(values > self.low) & (values < self.high)]
        if math.isfinite(self.high - self.low):
            return logit((values - self.low) / (self.high - self.low))
        if math.isfinite(self.low) or math.isfinite(self.high):
            return np.log(np.minimum(values - self.low, self.high - values))
        return np.arcsinh(values / (abs(self.start) or 1.0))

    def log_prior(self, z: Array, weight: float) -> tuple[Array, Array, Array]:
        """The log density of z, its derivative, and the curvature that a stated prior adds.

        `weight` multiplies all but a stated prior's own exponent.
        """
        constant = -0.5 * math.log(2 * math.pi)
        if self.prior is None:
            score = (z - self.origin) / PRIOR_SD
            density = constant - math.log(PRIOR_SD) - score**2 / 2
            return weight * density, -weight * score / PRIOR_SD, np.zeros_like(z)
        value, slope, bend = self.value(z)
        ends = np.array([self.low, self.high])
        if "mean" in self.prior:
            centre, sd = self.prior["mean"], self.prior["sd"]
        else:
            centre, sd = math.log(self.prior["median"]), math.log(self.prior["factor"])
            value, slope, bend = np.log(value), slope / value, bend - slope / value
            ends = np.log(np.maximum(ends, 1e-300))
        score, mass = (value - centre) / sd, np.ptp(ndtr((ends - centre) / sd))
        rest = constant + np.log(np.abs(slope) / (sd * max(mass, 1e-300)))
        return weight * rest - score**2 / 2, weight * bend - score * slope / sd, (slope / sd) ** 2


def values_of(unknowns: Sequence[Unknown], points: Array) -> Array:
    """The values at these coordinates, with one unknown along the last axis of each."""
    return np.stack([x.value(points[..., i])[0] for i, x in enumerate(unknowns)], axis=-1)


def free_names(model: Model) -> list[str]:
    """Every name that can be freed."""
    return list(dict.fromkeys([*numbers(model._table), *(f"{x}.initial" for x in model.states)]))


def choose_unknowns(
    model: Model, records: Sequence[Signals], free: Sequence[str], fixed: Sequence[str]
) -> tuple[Model, list[Unknown]]:
    """The unknowns, and the model with each freed initial state written as a number."""
    valid, table = free_names(model), model._table["parameters"]
    for flag, names in (("--free", free), ("--fix", fixed)):
        for name in (x for x in names if x not in valid):
            raise InputError(f"{flag}: {_why_not(model, name)}")
    keys = [*(name for name, entry in table.items() if entry.get("free")), *free]
    mean, sd = initial_law(model, records[0])
    initials = {f"{name}.initial": i for i, name in enumerate(model.states)}
    written = numbers(model._table)
    if len(records) > 1:
        keys += [
            key
            for key, i in initials.items()
            if key in written and not sd[i] and not known(model, i)
        ]
    keys = [key for key in dict.fromkeys(keys) if key not in fixed]
    if not keys:
        raise InputError(f"nothing is free to fit: name some of {listing(valid, 20)} with --free.")
    model = model.with_values({key: float(mean[initials[key]]) for key in keys if key in initials})
    unknowns = []
    for key in keys:
        slot = model._equations.slots.index(key)
        unknown = Unknown(key, slot, float(model._vector[slot]))
        if key in table:
            prior = table[key].get("prior")
            least = 0.0 if "median" in (prior or ()) else -math.inf
            low, high = max(table[key].get("min", least), least), table[key].get("max", math.inf)
            unknown = replace(unknown, low=low, high=high, prior=prior)
        elif key in initials:
            low, high = (float(bound[initials[key]]) for bound in model._bounds)
            unknown = replace(unknown, low=low, high=high)
        elif unknown.start >= 0:
            unknown = replace(unknown, low=0.0)
        if not (unknown.low < unknown.high and unknown.low <= unknown.start):
            raise InputError(f"{key} cannot be free: its bounds or its prior leave it no room.")
        own = len(records) > 1 and table.get(key, {}).get("per_record", only_starts(model, slot))
        unknowns += [replace(unknown, record=r) for r in range(len(records))] if own else [unknown]
    return model, unknowns


def known(model: Model, state: int) -> bool:
    """Whether the model says outright that this state's initial value is exact."""
    return model._table["states"][model.states[state]].get("initial_sd") == 0


def uncertain_starts(model: Model, records: Sequence[Signals], fixed: Sequence[str]) -> list[str]:
    """The initial means that several records may or may not share: those with an initial_sd."""
    sd, written = initial_law(model, records[0])[1], numbers(model._table)
    keys = (f"{name}.initial" for name, spread in zip(model.states, sd, strict=True) if spread)
    return [key for key in keys if key in written and key not in fixed and len(records) > 1]


def _why_not(model: Model, name: str) -> str:
    """Why a name is not among the `free_names`."""
    texts = {key.partition(".")[2]: holder[field] for key, holder, field in terms(model._table)}
    if isinstance(texts.get(name), str):
        return f"{name} is the expression {texts[name][:60]!r}; name a parameter in it instead."
    if name in model.inputs:
        return f"{name} is an input; make it a parameter to fit it."
    return f"{name!r} is no number of the model.{nearest(name, free_names(model))}"


def only_noise(model: Model, slot: int) -> bool:
    """Whether this number sets the size or the tails of a noise, and nothing else."""
    q = model._timed
    return _only(model, slot, [ca.vec(q.diffusion), q.variance, q.dof], [q.initial])


def only_starts(model: Model, slot: int) -> bool:
    """Whether this number sets the initial state, and nothing else."""
    q = model._timed
    return _only(model, slot, [q.initial], [ca.vec(q.diffusion), q.variance])


def _only(model: Model, slot: int, parts: list[ca.SX], others: list[ca.SX]) -> bool:
    """Whether it enters `parts`, but neither `others` nor the motion and the outputs."""
    q = model._timed
    rest = ca.vertcat(q.drift, q.output, q.reset, *others)
    return slot not in q.schedule.timing and bool(
        ca.depends_on(ca.vertcat(*parts), q.p[slot]) and not ca.depends_on(rest, q.p[slot])
    )
