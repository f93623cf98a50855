"""A record made ready for fitting with its events and inputs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.modes import sizes
from ident.modes.likelihood import fisher
from ident.modes.likelihood.fourier import Untapered
from ident.modes.likelihood.interface import Likelihood
from ident.modes.likelihood.observations import Observations
from ident.modes.likelihood.regression import DrivenLikelihood, Regression
from ident.modes.likelihood.regressors import Design, Inputs
from ident.modes.likelihood.stretches import FourierStretch, KalmanStretch, Stretch
from ident.modes.model.excitation import Excitation
from ident.modes.model.modal_form import (
    ModalForm,
    complex_first,
    is_growing,
    mode_variances,
    to_system,
)
from ident.modes.model.priors import LEAST_NOISE, MOST_GROWING, Priors
from ident.modes.model.system import Layout, System
from ident.records import Record

FEWEST_ROWS = 8
"""In a stretch. Shorter ones tell nothing once their first state and level are fitted."""


@dataclass(frozen=True, order=True)
class Event:
    """The last time before something happened, and the time from which the modes are free again."""

    time_s: float
    resumed_s: float


class DrivenObservations(Observations):
    """The same standardised record, cut at `events`, with a free first state. Modes may grow."""

    signed = True
    likelihood: DrivenLikelihood

    def __init__(
        self, seen: Observations, events: tuple[Event, ...] = (), inputs: Inputs | None = None
    ) -> None:
        vars(self).update(vars(seen))
        self.events, self.inputs, self.level = events, inputs, None
        if self.scales.lowest_damping == Priors.damping_ratio[0]:
            self.scales = self.scales._replace(lowest_damping=MOST_GROWING)
        steps = np.diff(self.time)
        usual = np.abs(steps / np.median(steps) - 1) < 0.01
        if not (self.grid_step or self.band) and usual.mean() > 0.9:  # as a solver's, but at a trip
            self.step = float(steps[usual].mean())
            self.omega_range = (0, np.pi / self.step)
        self.rows = self._stretches()
        self._fourier = [self._fourier_stretch(rows) for rows in self.rows]
        self.coefficients = self._sorted([each.data for each in self._fourier])
        self.likelihood = self._likelihood(whittle=False)
        self.log_jacobian = self._jacobian()

    @property
    def profile(self) -> Likelihood:
        return replace(self.likelihood, marginal=False)

    def log_volume(self, layout: Layout, system: Array) -> float:
        return self.likelihood.solve(layout, system).log_volume

    def information(self, system: System, slopes: System) -> Array:
        quiet = [
            x._replace(tones=x.tones[..., :0], phasors=x.phasors[..., :0]) for x in (system, slopes)
        ]
        solved = self.likelihood.solve(*Layout.packed(system))
        return fisher.information(quiet[0], quiet[1], self) + solved.information(slopes)

    def solve(self, model: ModalForm) -> Regression:
        """The regression for a standardised model. Its states are those of `complex_first`."""
        return self.likelihood.solve(*to_system(complex_first(model)))

    def residuals(self, model: ModalForm) -> list[tuple[FourierStretch, Array]]:
        """Each stretch, and the Fourier coefficients of what the model's response leaves of it."""
        found = []
        for fourier, response in zip(self._fourier, self.solve(model).responses, strict=True):
            residual, stretch = response.residual, response.design.stretch
            if isinstance(stretch, KalmanStretch):
                rows = np.searchsorted(stretch.time, fourier.time)
                residual = fourier.transform((residual * stretch.present)[:, rows])
            found.append((fourier, residual))
        return found

    def level_slopes(self, model: ModalForm) -> tuple[float, Callable[[], Array]]:
        solved = self.solve(model)

        def gradient() -> Array:
            by_level = np.zeros(self.samples)
            for rows, slopes in zip(self.rows, solved.slopes, strict=True):
                by_level[rows] = slopes.level
            return by_level

        return solved.profile, gradient

    def completed(self, model: ModalForm) -> ModalForm:
        """The model's complex modes must come first."""
        solved, modes = self.likelihood.solve(*to_system(model)), len(model.poles)
        fitted = super().completed(model).excitation or Excitation()
        parts = solved.responses
        pushes = solved.states.amplitudes(np.array([each.pushes for each in parts]))[..., :modes]
        ramps = np.array([each.weights[1] / each.design.length for each in parts])
        # A mode that rings for long does not reach its stationary variance within a stretch.
        ringing = np.minimum(1, np.abs(model.poles.real) * self.duration / len(parts))
        random = mode_variances(replace(model, excitation=None)) * ringing
        squares = np.sum([x.squares() for x in parts], axis=0) / self.samples
        owner = model.mode_of_state
        fitted = replace(
            fitted,
            event_s=np.array([each.time_s for each in self.events]),
            start_s=self._times([x.design.stretch.time[0] for x in parts]),
            end_s=self._times([x.design.stretch.time[-1] for x in parts]),
            states=pushes[:, 0],
            levels=np.array([x.weights[0] - x.weights[1] / 2 for x in parts]),
            ramps=ramps,
            power=random * (1 if self.level is None else self.level.mean())
            + np.bincount(owner, squares[: len(owner)], modes),
        )
        if given := self.inputs:
            taps = (
                parts[0]
                .weights[parts[0].design.trends :]
                .reshape(len(given.delays), -1, self.channels)
            )
            fitted = replace(
                fitted, input_s=given.time, inputs=given.values, tap_s=given.delays,
                gains=pushes[0, 1:].T, taps=taps.mT,
            )  # fmt: skip
        return replace(model, excitation=fitted)

    def unexplained(self, model: ModalForm) -> Array:
        return self._sorted([residual for _, residual in self.residuals(model)]).values

    def _times(self, from_middle: list[float]) -> Array:
        """The record's own times, to the last bit."""
        return self.time[np.searchsorted(self.time - self.middle, from_middle)]

    def _stretches(self) -> list[slice]:
        """The rows between events and long gaps, less those that hold nothing."""
        time, values = self.time, self.values
        gaps = np.flatnonzero(np.diff(time) > sizes.longest_bridge(self.samples) * self.step) + 1
        firsts = np.searchsorted(time, [x.resumed_s - 1e-6 * self.step for x in self.events])
        ends = np.searchsorted(time, [x.time_s + 1e-6 * self.step for x in self.events])
        found = []
        for first, end in zip([0, *firsts], [*np.minimum(ends, firsts), len(time)], strict=True):
            edges = [first, *gaps[(gaps > first) & (gaps < end)], end]
            found += [slice(a, b) for a, b in pairwise(edges)]
        fewest = max(FEWEST_ROWS, 4 * np.pi / self.step / np.ptp(self.omega_range))
        found = [
            rows
            for rows in found
            if rows.stop - rows.start >= fewest
            and np.ptp(np.nan_to_num(values[rows]), axis=0).max() > LEAST_NOISE / 100
        ]
        if not found:
            raise InputError("the events leave no stretch of the record that is long enough to fit")
        return found

    def _fourier_stretch(self, rows: slice) -> FourierStretch:
        time, values = self.time[rows] - self.middle, self.values[rows]
        if np.isfinite(values).all(axis=1).sum() < max(FEWEST_ROWS, len(time) / 2):
            values = np.column_stack([_bridged(time, column) for column in values.T])
        return FourierStretch(time, values, self.step, self.omega_range)

    def _likelihood(self, whittle: bool) -> DrivenLikelihood:
        """By the Kalman filter where the coefficients would not be exact, if that is affordable."""
        holes = 1 - np.mean([x.exact for x in self._fourier])
        filtered = self.level is not None or sizes.filter_is_needed(holes, self.values.size)
        level = np.ones(self.samples) if self.level is None else self.level
        inputs = self.inputs and self.inputs.since(self.middle)
        designs = []
        for rows, fourier in zip(self.rows, self._fourier, strict=True):
            stretch: Stretch = fourier
            if filtered and not self.band:
                time = self.time[rows] - self.middle
                stretch = KalmanStretch(time, self.values[rows], self.grid_step, level[rows])
            designs.append(
                Design(stretch, self.values[rows], inputs, self.quarter_period * bool(self.band))
            )
        return DrivenLikelihood(tuple(designs))

    def _sorted(self, values: list[Array]) -> Untapered:
        """The stretches' coefficients as one list by rising frequency, less the two real ones."""
        parts = [x.coefficients(each) for x, each in zip(self._fourier, values, strict=True)]
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("omega", "values", "centre", "length", "weight")
        }
        order = np.argsort(arrays["omega"], kind="stable")
        inside = (arrays["omega"] > 0) & (arrays["omega"] * self.step < np.pi - 1e-9)
        whole = replace(parts[0], segments=len(parts), **arrays)
        return whole.taking(order[inside[order]])


def as_fitted(record: Record, band: tuple[float, float] | None, model: ModalForm) -> Observations:
    """The record with the events, inputs and level of the model's excitation."""
    seen, excitation = Observations(record, band), model.excitation or Excitation()
    if len(excitation.start_s) or is_growing(model):
        ends = [seen.time[0], *excitation.end_s]
        events = tuple(map(Event, ends, excitation.start_s))
        given = Inputs(excitation.input_s, excitation.inputs, excitation.tap_s)
        seen = DrivenObservations(seen, events, given if excitation.inputs.size else None)
    if len(excitation.level) and not band:
        seen = seen.with_level(excitation.level_at(seen.time), 0.0)
    return seen


def _bridged(time: Array, values: Array) -> Array:
    known = np.isfinite(values)
    return np.interp(time, time[known], values[known]) if known.any() else np.zeros(len(time))
