"""What a tracker starts from: the first stretch of its stream, or a result of `find_modes`."""

from dataclasses import replace

import numpy as np

from ident.errors import InputError
from ident.modes.findings import Findings
from ident.modes.model.coordinates import structure_of
from ident.modes.model.modal_form import ModalForm, with_modes
from ident.modes.search import moves
from ident.modes.search.residuals import Peak
from ident.records import Record
from ident.tracking.settings import Settings
from ident.tracking.stream.blocks import FEWEST, Block

_FLAT = 20
"""More rows than this without a change are no part of the first stretch."""


def without_flat_opening(block: Block, last: bool) -> Block:
    """A stream may open flat or empty. If it ends so, all is kept, for the error to describe."""
    time, values = block
    moved = np.flatnonzero((np.fmax.accumulate(values) > np.fmin.accumulate(values)).any(axis=1))
    if len(moved):
        first = moved[0] if moved[0] > _FLAT else 0
    else:
        first = 0 if last else max(len(time) - _FLAT, 0)
    return time[first:], values[first:]


def as_record(first: Block, names: tuple[str, ...]) -> Record:
    """The first stretch, with any channel emptied that has too few samples beside the others."""
    time, values = first
    if not len(time):
        raise InputError("too few samples to track")
    plenty = np.isfinite(values).sum(axis=0) >= min(FEWEST, len(time))
    values = np.where(plenty, values, np.nan) if plenty.any() else values
    return Record(time, values, names, source="the first stretch")


def saved_stretch(result: Findings, names: tuple[str, ...]) -> Block:
    """The samples of a result, as a first stretch on a stream's channels."""
    record = result.record
    if missing := [name for name in record.names if name not in names]:
        raise InputError(
            f"the result to start from was fitted to {', '.join(missing)}, which the stream "
            "does not have; fit the same channels, with --components 0"
        )
    values = np.full((len(record.time), len(names)), np.nan)
    values[:, [names.index(name) for name in record.names]] = record.values
    return record.time, values


def saved_model(result: Findings, names: tuple[str, ...], memory: float) -> ModalForm:
    """A result's model, with its channels in the order of `names`.

    A sinusoid of f Hz becomes a mode with next to no damping: the pole -0.1 / memory + 2 pi i f.
    """
    model: ModalForm = result.model
    lines = zip(model.sinusoid_hz, model.phasors.T / np.sqrt(2), strict=True)
    model = moves.adding(
        replace(model, sinusoid_hz=np.empty(0)),
        [Peak(0, complex(-0.1 / memory, 2 * np.pi * hz), shape) for hz, shape in lines],
    )
    order = np.argsort([names.index(name) for name in result.record.names])
    return replace(
        model, shapes=model.shapes[order], noise_sd=model.noise_sd[order], mean=model.mean[order]
    )


def decimated(model: ModalForm, step: float, slow_step: float) -> ModalForm:
    """The modes below 1 / (2 slow_step) Hz, with the noise variance times step / slow_step."""
    model = with_modes(model, np.flatnonzero(model.poles.imag < np.pi / slow_step))
    return replace(model, noise_sd=model.noise_sd * np.sqrt(step / slow_step))


def check_counts(model: ModalForm, settings: Settings) -> None:
    """Raise if a saved model contradicts a count that the settings fix."""
    counts = structure_of(model)
    for kind in ("real", "complex"):
        if getattr(settings, kind) not in (None, held := getattr(counts, kind)):
            raise InputError(
                f"the result to start from has {held} {kind} mode(s) to follow, and --{kind} is "
                f"{getattr(settings, kind)}; give the same count, or none"
            )
