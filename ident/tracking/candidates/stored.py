"""Followers as plain numbers, for checkpoints.

A follower's coordinates belong to `ident.modes`, and may change between versions. So a checkpoint
holds what they were made from, and also the follower's model, which means the same in any version.
Where the coordinates come out as they were, the follower carries on to the last bit. Elsewhere it
is started again at its model, with the weight of the recent samples.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from ident.arrays import Array
from ident.errors import InputError
from ident.modes.model.modal_form import ModalForm
from ident.tracking.candidates.coordinates import Coordinates
from ident.tracking.candidates.follower import Follower
from ident.tracking.stream.blocks import Block, usable

Plain = Mapping[str, Any]
_MODEL = ("poles", "shapes", "forcing", "noise_sd", "mean")
_PROGRESS = ("point", "filters", "time", "slope", "information", "score")


def plain(follower: Follower) -> Plain:
    """What `revived` needs."""
    at, model = follower.coordinates, follower.model()
    return {
        "model": {name: getattr(model, name) for name in _MODEL},
        "centre": {name: getattr(at.centre, name) for name in _MODEL},
        "samples": at.samples,
        "level": at.level,
        "signature": follower.signature(),
        **{name: getattr(follower, name) for name in _PROGRESS},
    }


def revived(stored: Plain, recent: Block, memory: float, unaliased: bool) -> Follower | None:
    """None if it has to be started again, and there are too few `recent` samples for that."""
    if "chart" in stored:
        model = _model_of_format_1(stored)
    else:
        model, progress = ModalForm(**stored["model"]), {x: stored[x] for x in _PROGRESS}
        at = Coordinates.about(ModalForm(**stored["centre"]), stored["samples"], unaliased)
        follower = Follower(replace(at, level=stored["level"]), **progress)
        with suppress(ValueError):  # from arrays whose sizes no longer agree
            if np.allclose(follower.signature(), stored["signature"]):
                return follower
    with suppress(InputError, np.linalg.LinAlgError):
        if usable(recent[1]).all():
            return replace(Follower.born(model, recent, unaliased, memory), score=stored["score"])
    return None


def _model_of_format_1(follower: Plain) -> ModalForm:
    """The model at a follower's point, by the coordinates of version 0.1.0."""
    chart, units = follower["chart"], follower["units"]
    inputs = chart["origin"] + follower["point"] @ chart["basis"]
    x = {name: inputs[where] for name, where in chart["at"].items()}
    scales, pairs = chart["scales"], chart["structure"]["complex"]

    def bounded(coordinates: Array, name: str) -> Array:
        low, high = scales[f"lowest_{name}"], scales[f"highest_{name}"]
        return low * (high / low) ** expit(coordinates[:, 0])

    omega, damping = bounded(x["omega"], "omega"), bounded(x["rate"][:pairs], "damping")
    swings = omega * (1j - damping / np.sqrt(1 - damping**2))
    poles = np.append(swings, -bounded(x["rate"][pairs:], "rate"))
    states = 1 + (poles.imag > 0)
    owner = np.repeat(np.arange(len(poles)), states)
    members = np.eye(len(poles))[:, owner]

    lengths = np.sqrt(1 + members @ np.sum(x["shape"] ** 2, axis=1))
    turn = np.where(np.diff(owner, prepend=-1), 1, -1j)  # a mode's second state is imaginary
    shapes = (x["shape_anchor"] + x["shape"]).T @ (members * turn).T / lengths
    quarter = (members @ np.sum(x["forcing"] ** 2, axis=1) / 4)[owner, None]
    direction = ((1 - quarter) * x["forcing_anchor"] + x["forcing"]) / (1 + quarter)
    sizes = np.exp(x["size"][:, 0]) * np.sqrt(2 * states * (scales["band_high"] - poles.real))
    factor = sizes[owner, None] * direction
    noise_sd, mean = np.exp(x["noise"][:, 0]), x["mean"][:, 0]
    return units.restore(ModalForm(poles, shapes, factor @ factor.T, noise_sd, mean))
