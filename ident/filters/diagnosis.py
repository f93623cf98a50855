"""What to tell the user when a filter cannot run, stops, or loses track."""

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.filters.method import Method
from ident.sde.model import Model
from ident.sde.paths import observe
from ident.sde.signals import Signals
from ident.sde.stepper import TOO_STIFF

_WINDOW = 20
"""Rows with outputs in a stretch."""


def require_noise(model: Model, row: Signals) -> None:
    """Raise if an output of the first row has none, or has one that is no variance."""
    mean = model._start(row.inputs[0], row.time[0])[0]
    noise = observe(model, mean[None], row.inputs[:1], row.time[:1])[1][0]
    names, present = np.array(model.outputs), ~np.isnan(row.outputs[0])
    for name in names[np.isnan(noise) & present]:
        raise InputError(f"outputs.{name} has a noise that is negative or undefined at the start.")
    for name in names[(noise == 0) & present]:
        raise InputError(
            f"outputs.{name} has no noise, and this method needs some: give it a noise_sd, as in "
            f"--set {name}.noise_sd=0.01, or use --method observer."
        )


def surprise(time: Array, nis: Array, counts: Array) -> list[str]:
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
        f"From {time[first]:g} s the outputs are far from their predictions: the filter has lost "
        "track, or the model or its noise levels are wrong. Try another --method, a larger "
        "initial_sd, ident fit or ident tune."
    ]


def failure(method: Method, time: float, status: int) -> str:
    """Why the method stopped before `time` (s) with this status, and what to try."""
    if status == TOO_STIFF:
        advice = "remove the model's fastest state, or give a min and a max to those that have one"
        return f"{method.name} cannot reach {time:g} s, as the equations are too stiff; {advice}."
    other = "cubature" if method.name != "cubature" else "particle"
    advice = f"Try --method {other}, a smaller initial_sd, or a min and a max on the states"
    if method.name == "observer":
        advice = "Try smaller --gains, a lower --order or another --centre"
    elif method.centre not in (None, "mean"):
        advice = "Try --centre mean"
    return f"{method.name} diverged at {time:g} s: its estimate is no longer finite. {advice}."
