"""What runs a method on a model, row by row: the interface, and its Gaussian form."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.sde.embedding import Embedding, fixed_centre
from ident.sde.graphs import Form, filter_graphs
from ident.sde.lifting import lifted_size
from ident.sde.method import PUBLISHED_GAINS, Method
from ident.sde.model import Model
from ident.sde.signals import Signals
from ident.sde.stepper import with_memory


class Outcome(NamedTuple):
    """The state to go on from, a report for each row completed, and the stepper's status."""

    state: Any
    reports: Array
    status: int


class Engine(Protocol):
    """Rows and reports are those of `ident.sde.graphs`."""

    warnings: list[str]

    def start(self, inputs: Array, time: float) -> Any: ...

    def run(self, state: Any, rows: Array) -> Outcome:
        """Go from the time of `rows[0]`, which was taken in earlier, through `rows[1:]`."""


class Report(NamedTuple):
    log_density: Array
    nis: Array
    mean: Array
    triangle: Array
    innovations: Array
    variances: Array
    rest: Array

    @staticmethod
    def split(reports: Array, model: Model) -> "Report":
        n, m = len(model.states), len(model.outputs)
        parts = np.split(reports, np.cumsum([1, 1, n, n * (n + 1) // 2, m, m]), axis=1)
        return Report(parts[0][:, 0], parts[1][:, 0], *parts[2:])


def symmetric(triangles: Array, size: int) -> Array:
    """Matrices from rows that hold their lower triangles, column by column."""
    place = np.zeros((size, size), dtype=int)
    place[np.triu_indices(size)] = np.arange(triangles.shape[1])
    return triangles[:, np.maximum(place, place.T)]


def as_rows(signals: Signals) -> Array:
    """The rows of a record, after a copy of the first from which to start."""
    present = ~np.isnan(signals.outputs)
    outputs = np.where(present, signals.outputs, 0.0)
    rows = np.column_stack([signals.time, signals.intervals, signals.inputs, outputs, present])
    return np.concatenate([rows[:1], rows])


class GaussianEngine:
    """A Gaussian filter or the observer: its graphs, and the numbers that they take."""

    def __init__(self, model: Model, method: Method, smoothing: bool = False) -> None:
        self.model, self.warnings = model, list[str]()
        n, observer = len(model.states), method.name == "observer"
        centre = method.centre or ("equilibrium" if observer else "mean")
        fixed, order = centre != "mean", method.order
        if observer and not fixed:
            order = 1
        if method.name in ("carleman", "kushner"):
            lifted_size(n, order if method.name == "carleman" else 1)
        powers = len(_gains(method, len(model.outputs))) or 1
        raw = fixed and method.basis == "raw"
        form = Form(method.name, order, fixed, raw, powers, method.curvature, smoothing)
        self.graphs = filter_graphs(model._equations, form)
        self._centre = fixed_centre(model, centre) if fixed else np.zeros(n)
        self.gains = _gains(method, len(model.outputs))
        if observer and method.gains is None and powers > 1:
            # The published weights suit outputs of about 1. A large output's powers need less.
            level = model.output(self._centre, np.nan_to_num(model._input_values), 0).full().T
            self.gains = self.gains / np.fmax(np.abs(level), 1) ** (2 * np.arange(powers)[:, None])
        self.p = self.parameters(method)
        if fixed and not observer and not np.isnan(model._input_values).any():
            self._warn_if_unstable(
                Embedding(model, order, centre=list(self._centre), basis=method.basis)
            )

    def parameters(self, method: Method) -> Array:
        """The graphs' parameter vector, with the scales and weights of `method`."""
        graphs, scales = self.graphs, [method.process_scale, method.measurement_scale]
        weights = [_weight(method, name, graphs.size) for name in ("q", "p0") if graphs.observer]
        given = _gains(method, len(self.model.outputs))
        gains = (self.gains if method.gains is None else given).ravel()
        return np.hstack(
            [self.model._vector, scales, 0 * self._centre, self._centre, *weights, gains]
        )

    def start(self, inputs: Array, time: float) -> Array:
        self.model._start(inputs, time)
        return with_memory(self.graphs.start(inputs, time, self.p).full().T)

    def run(self, state: Array, rows: Array) -> Outcome:
        passage = self.graphs.stepper.run(state, rows, self.p)
        return Outcome(passage.states, passage.reports[0, : passage.rows[0]], passage.status[0])

    def _warn_if_unstable(self, embedding: Embedding) -> None:
        rates = np.linalg.eigvals(embedding.matrices().A)
        if rates.real.max() > 1e-6 * np.abs(rates).max():
            self.warnings.append(
                f"The embedding about this centre is unstable (growth rate {rates.real.max():.3g}"
                "/s), so its moments grow without data; --centre mean avoids that."
            )


def _gains(method: Method, outputs: int) -> Array:
    """One row a power, one column an output. Another method has no rows."""
    if method.name != "observer":
        return np.empty((0, outputs))
    order = 1 if method.centre == "mean" else method.order
    gains = np.array(method.gains or (PUBLISHED_GAINS[:order] if order > 1 else (30.0,)))
    gains = gains.reshape(len(gains), -1)
    if gains.shape[1] not in (1, outputs) or len(gains) > 9:
        raise InputError("--gains takes up to 9 powers, each with one number or one an output.")
    return np.broadcast_to(gains, (len(gains), outputs))


def _weight(method: Method, name: str, size: int) -> Array:
    given = np.array(getattr(method, name))
    if given.size != 1 and given.shape not in ((size,), (size, size)):
        raise InputError(f"--{name} needs one number, or one for each of the {size} monomials.")
    matrix = given if given.shape == (size, size) else np.eye(size) * given
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] < -1e-12 * matrix.max():
        raise InputError(f"--{name} must be symmetric and positive semidefinite.")
    return matrix[np.triu_indices(size)]
