"""What runs a method on a model, row by row: the interface, and its Gaussian form."""

import copy
from typing import Any, NamedTuple, Protocol

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.filters.carleman.embedding import Embedding, fixed_centre
from ident.filters.carleman.lifting import lifted_size
from ident.filters.graphs import Form, filter_graphs
from ident.filters.method import PUBLISHED_GAINS, Method
from ident.filters.rows import Report, Rows, bridged
from ident.sde.model import Model
from ident.sde.stepper import with_memory


class Outcome(NamedTuple):
    """The state to go on from, a report for each row completed, and the stepper's status."""

    state: Any
    reports: Array
    status: int


class Engine(Protocol):
    """Rows and reports are those of `ident.filters.rows`."""

    model: Model
    warnings: list[str]

    def start(self, inputs: Array, time: float) -> Any:
        """The state before any output has been taken in."""

    def run(self, state: Any, rows: Array) -> Outcome:
        """Go from the time of `rows[0]`, which was taken in earlier, through `rows[1:]`."""


def run_from_start(engine: Engine, rows: Array) -> tuple[Report, int]:
    """The reports of the rows that were completed, and the stepper's status."""
    first = Rows.split(rows[0], engine.model)
    outcome = engine.run(engine.start(first.inputs, float(first.time)), rows)
    return Report.split(outcome.reports, engine.model), outcome.status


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
        self.gains = _gains(method, len(model.outputs))
        powers, raw = len(self.gains) or 1, fixed and method.basis == "raw"
        form = Form(
            method.name, order, fixed, raw, powers, method.curvature, smoothing, method.iterations
        )
        self.graphs = filter_graphs(model._timed, form)
        self._centre = fixed_centre(model, centre) if fixed else np.zeros(n)
        if observer and method.gains is None and powers > 1:
            # The published weights suit outputs of about 1. A large output's powers need less.
            level = model.output(self._centre, np.nan_to_num(model._input_values), 0).full().T
            self.gains = self.gains / np.fmax(np.abs(level), 1) ** (2 * np.arange(powers)[:, None])
        self.p = self._parameters(method)
        if fixed and not observer and not np.isnan(model._input_values).any():
            self._warn_if_unstable(
                Embedding(model, order, centre=list(self._centre), basis=method.basis)
            )

    def with_parameters(self, p: Array) -> "GaussianEngine":
        """The same graphs, with another parameter vector."""
        other = copy.copy(self)
        other.p = p
        return other

    def retuned(self, method: Method) -> "GaussianEngine":
        """The same graphs, with the scales and weights of `method`."""
        return self.with_parameters(self._parameters(method))

    def start(self, inputs: Array, time: float) -> Array:
        self.model._start(inputs, time)  # which names an initial value that is not finite
        return with_memory(self.graphs.start(inputs, time, self.p).full().T)

    def run(self, state: Array, rows: Array) -> Outcome:
        rows = bridged(rows, self.model) if self.graphs.observer else rows
        passage = self.graphs.stepper.run(state, rows, self.p)
        return Outcome(passage.states, passage.reports[0, : passage.rows[0]], passage.status[0])

    def _parameters(self, method: Method) -> Array:
        """The model's numbers, then `ident.filters.graphs.Tuning`."""
        graphs, scales = self.graphs, [method.process_scale, method.measurement_scale]
        weights = [_weight(method, name, graphs.size) for name in ("q", "p0") if graphs.observer]
        gains = self.gains if method.gains is None else _gains(method, len(self.model.outputs))
        extra = np.zeros(len(self.model.states))
        return np.hstack([self.model._vector, scales, extra, self._centre, *weights, gains.ravel()])

    def _warn_if_unstable(self, embedding: Embedding) -> None:
        rates = np.linalg.eigvals(embedding.matrices().A)
        if rates.real.max() > 1e-6 * np.abs(rates).max():
            self.warnings.append(
                f"The embedding about this centre is unstable (growth rate {rates.real.max():.3g}"
                f"/{self.model.time_unit}), so its moments grow without data; --centre mean avoids "
                "that."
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
