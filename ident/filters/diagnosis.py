"""What to tell the user when a filter cannot run, stops, or loses track."""

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.filters.method import Method
from ident.filters.rows import Report
from ident.sde.interpreted import TOO_STIFF
from ident.sde.model import Model
from ident.sde.output_noise import errors
from ident.sde.paths import observe
from ident.sde.signals import Signals
from ident.sde.timeline import Timeline, timeline

ITERATIONS = 6
"""Of the EKF's update, where one is not enough."""
_WINDOW = 20
"""Rows with outputs in a stretch."""


def require_noise(model: Model, row: Signals) -> None:
    """Raise if an output of the first row has none, or has one that is no variance."""
    head = timeline(model, row.part(slice(1)))
    mean = model._start(head.inputs[0], head.time[0])[0]
    noise = observe(model, mean[None], head.inputs[-1:], head.time[-1:])[1][0]
    names = np.array(model.outputs)
    present = ~np.isnan(row.outputs[0]) & (np.array(model._timed.laws, str) != "poisson")
    for name in names[np.isnan(noise) & present]:
        raise InputError(f"outputs.{name} has a noise that is negative or undefined at the start.")
    for name in names[(noise == 0) & present]:
        raise InputError(
            f"outputs.{name} has no noise, and this method needs some: give it a noise_sd, as in "
            f"--set {name}.noise_sd=0.01, or use --method observer."
        )


def surprise(time: Array, unit: str, nis: Array, counts: Array) -> list[str]:
    """A warning if, over some stretch, the innovations are over three times their expected size."""
    rows = np.flatnonzero(counts)
    # The cap keeps one or two outliers from passing for a stretch.
    sizes = np.minimum(nis[rows] / counts[rows], 60)
    totals = np.cumsum(np.concatenate([np.zeros(_WINDOW), sizes]))
    crowded = totals[_WINDOW:] - totals[:-_WINDOW] > 9 * _WINDOW
    if not crowded.any():
        return []
    begin = max(0, int(np.argmax(crowded)) - _WINDOW + 1)
    first = rows[begin + np.argmax(sizes[begin:] > 9)]
    return [
        f"From {time[first]:g} {unit} the outputs are far from their predictions: the filter has "
        "lost track, or the model or its noise levels are wrong. Try another --method, a larger "
        "initial_sd, ident fit or ident tune."
    ]


def bent_start(model: Model, method: Method, rows: Timeline, report: Report) -> list[str]:
    """A warning if the outputs curve so much across the first update that their tangent misleads
    the EKF by over two standard deviations of their noise."""
    q, row = model._timed, np.flatnonzero(np.isfinite(rows.outputs).any(axis=1))[:1]
    straight = not ca.depends_on(ca.jacobian(q.output, q.x), q.x) and "lognormal" not in q.laws
    if straight or (method.name, method.iterations) != ("ekf", 1):
        return []
    row = row[row < len(report.mean)]
    clean, noise = observe(model, report.mean[row], rows.inputs[row], rows.time[row])
    noise /= np.where(q.continuous, rows.intervals[row, None], 1)
    with np.errstate(all="ignore"):
        expected = report.innovations[row] * noise / report.variances[row]
        off = np.abs(errors(model, rows.outputs[row], clean) - expected) > 2 * np.sqrt(noise)
    return [
        f"The output {model.outputs[i]} curves across the uncertainty of the initial state, so the "
        f"EKF is misled at first and too sure of itself; give --iterations {ITERATIONS}."
        for i in np.nonzero(off & (report.variances[row] > 10 * noise))[1][:1]
    ]


def beyond_tables(model: Model, rows: Timeline, mean: Array) -> list[str]:
    """A warning for each table that the states leave by over 1%, unless it says what to do then."""
    q, chosen = model._timed, np.unique(np.linspace(0, len(mean) - 1, 2000).astype(int))
    if not (q.lookups and len(mean)):
        return []
    arguments = q.function(ca.vertcat(*(argument for _, argument, _ in q.lookups)))
    at = (mean[chosen].T, rows.inputs[chosen].T, rows.time[None, chosen], model._vector)
    found = {}
    for (name, _, (low, high)), values in zip(q.lookups, arguments(*at).full(), strict=True):
        excess = np.nan_to_num(np.maximum(low - values, values - high))
        if excess.max() > 0.01 * (high - low):
            found[name] = (
                f"The table {name} runs from {low:g} to {high:g} but is read at "
                f"{values[np.argmax(excess)]:.4g}, where it keeps its last value. Give it "
                'ends = "extend" to follow its slope, or ends = "hold" if that is meant.'
            )
    return list(found.values())


def failure(method: Method, time: float, unit: str, status: int) -> str:
    """Why the method stopped before `time` with this status, and what to try."""
    if status == TOO_STIFF:
        return (
            f"{method.name} cannot reach {time:g} {unit}: the integrator ran out of steps. Look "
            "for a very fast oscillation in the model, or a switch on a state that chatters."
        )
    other = "cubature" if method.name != "cubature" else "particle"
    advice = f"Try --method {other}, a smaller initial_sd, or a min and a max on the states"
    if method.name == "observer":
        advice = "Try smaller --gains, a lower --order or another --centre"
    elif method.centre not in (None, "mean"):
        advice = "Try --centre mean"
    return f"{method.name} diverged at {time:g} {unit}: its estimate is no longer finite. {advice}."
