"""Sample paths, for simulation and for the particle filter.

Each sub-step follows the drift to its middle, adds the noise by Milstein's rule, and follows the
drift to its end. The strong order is 1 when the noises commute and 1/2 otherwise. The weak order
is 2 when no noise coefficient depends on a state that noise enters directly, and 1 otherwise.
"""

from functools import lru_cache, partial

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.native.calls import Interpreted
from ident.sde.language.equations import Equations
from ident.sde.model import Model
from ident.sde.stepper import (
    Passage,
    Rules,
    Sizes,
    Stepper,
    entries,
    error_scale,
    fastest_rate,
    graph,
)

MOST_SUBSTEPS = 2000
_TURN = 0.1
"""The fastest rate times the sub-step. Variances are then right to about 0.2%."""
_BLOCK = 1 << 20
"""Sub-steps whose noise is held in memory at once."""
_BATCH = 1024
"""States whose outputs one call finds."""


@lru_cache(maxsize=16)
def path_stepper(q: Equations) -> Stepper:
    """A row is (time, length of the sub-step whose noise enters here, inputs from here on)."""
    sizes = Sizes(q.x.numel(), 2 + q.u.numel(), len(q.noises), q.p.numel(), *[q.x.numel()] * 2)
    return Stepper(q, "paths", sizes, partial(_rules, q))


def _rules(q: Equations) -> Rules:
    y, following, peak = (ca.SX.sym(name, q.x.numel()) for name in ("y", "next", "peak"))
    time, length, inputs = ca.SX.sym("time"), ca.SX.sym("length"), ca.SX.sym("u", q.u.numel())
    before, row = ca.vertcat(ca.SX.sym("before", 2), q.u), ca.vertcat(time, length, inputs)
    step, draws = ca.SX.sym("h"), ca.SX.sym("draws", len(q.noises))
    clock = ca.vertcat(q.t, step)
    change = ca.sqrt(length) * (q.diffusion @ draws)
    change += ca.jtimes(change, q.x, change) / 2
    for column in ca.horzsplit(q.diffusion) if q.noises else ():
        change -= length / 2 * ca.jtimes(column, q.x, column)
    kick = ca.substitute(change, ca.vertcat(q.x, q.u, q.t), ca.vertcat(y, inputs, time))
    reset = ca.substitute(q.reset, ca.vertcat(q.x, q.u, q.t), ca.vertcat(y, inputs, time))
    kicked = q.inside(ca.if_else(length > 0, y + kick, reset))
    slope = q.at(q.jacobian, y)
    scale = 0.1 * error_scale(q.sizes(y, following, peak), slope, step, 1e-5)
    nonzeros, places = entries(q.at(q.jacobian, q.inside(y)))
    context = [clock, before, row, q.p]
    return Rules(
        rate=graph("rate", [y, *context], q.held(y, q.at(q.drift, q.inside(y)))),
        gauge=graph(
            "gauge", [y, following, peak, *context], ca.vertcat(scale, fastest_rate(slope))
        ),
        confine=graph("confine", [y, q.p], q.inside(y)),
        jump=graph("jump", [y, row, draws, q.p], kicked, kicked),
        slope=graph("slope", [y, *context], nonzeros),
        places=places,
        linear=q.linear,
    )


def initial_states(
    model: Model, inputs: Array, time: float, count: int, rng: np.random.Generator
) -> Array:
    """`count` draws from the initial law, put within the bounds."""
    mean, sd = model._start(inputs, time)
    return np.clip(mean + sd * rng.standard_normal((count, len(mean))), *model._bounds)


def follow(
    model: Model,
    states: Array,
    time: Array,
    inputs: Array,
    step_s: float,
    rng: np.random.Generator,
    noise_scale: float = 1.0,
) -> Passage:
    """Take `states`, as `Stepper.run` holds them, from `time[0]` on. It reports each later time.

    The times and inputs are those of a `Timeline`.
    """
    stepper, noises = path_stepper(model._timed), len(model.noises)
    counts = _substeps(time, step_s) * bool(noises and noise_scale)
    reports = np.full((len(states), len(counts), len(model.states)), np.nan)
    done, status = np.zeros((2, len(states)), dtype=int)
    block = max(1, _BLOCK // (len(states) * (counts.max(initial=0) + 1)))
    for first in range(0, len(counts), block):
        part = slice(first, first + block + 1)
        rows, ends = _rows(time[part], inputs[part], counts[first : first + block])
        rows[:, 1] *= noise_scale**2
        draws = np.zeros((len(states), len(rows) - 1, noises))
        noisy = rows[1:, 1] > 0
        draws[:, noisy] = rng.standard_normal((len(states), int(noisy.sum()), noises))
        passage = stepper.run(states, rows, model._vector, draws)
        reached = (ends < passage.rows[:, None]) & (status == 0)[:, None]
        kept = np.where(reached[:, :, None], passage.reports[:, ends], np.nan)
        reports[:, first : first + block], states = kept, passage.states
        done, status = done + reached.sum(axis=1), np.where(status, status, passage.status)
        if status.all():
            break
    return Passage(states, reports, done, status)


def _substeps(time: Array, step_s: float) -> Array:
    spans = np.diff(time)
    return np.clip(np.ceil(spans / step_s - 1e-6), spans > 0, 50 * MOST_SUBSTEPS).astype(int)


def noise_step(model: Model, x: Array, inputs: Array, time: Array, interval: float) -> float:
    """The sub-step (s) that suits most of these states, one a row. It may be infinite."""
    chosen = np.unique(np.linspace(0, len(x) - 1, 64).astype(int))
    arguments = (x[chosen].T, inputs[chosen].T, time[None, chosen], model._vector)
    slopes, spread = (each.full() for each in _slopes(model._timed)(*arguments))
    size = x.shape[1]
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0).reshape(size, -1, size).swapaxes(0, 1)
    poles, shapes = np.linalg.eig(slopes)
    # A motion that dies out many times over between rows, among states without noise of their own,
    # only follows the others.
    stiff = poles.real * interval < -20
    if stiff.any():
        noisy = np.unique(model._timed.diffusion.sparsity().row()).astype(int)
        parts = np.abs(shapes * np.linalg.pinv(shapes).swapaxes(1, 2))[:, noisy].sum(axis=1)
        poles = np.where(stiff & (parts < 1e-3), 2 / interval, poles)
    rates = np.abs(poles).max(axis=1) + 10 * np.nan_to_num(spread[0])
    rate = float(np.quantile(rates, 0.9))
    return _TURN / rate if rate > 0 else np.inf


def observe(model: Model, x: Array, inputs: Array, time: Array) -> tuple[Array, Array]:
    """The outputs without noise, and their variances or intensities, for each row of `x`."""
    rows = np.column_stack(
        [np.broadcast_to(time, len(x)), np.broadcast_to(inputs, (len(x), inputs.shape[-1])), x]
    )
    both = np.empty((len(x), 2 * len(model.outputs)))
    for first in range(0, len(x) if model.outputs else 0, _BATCH):
        block = rows[first : first + _BATCH]
        padded = np.resize(block, (_BATCH, rows.shape[1]))
        values = _output_function(model._timed)(padded, model._vector)[0]
        both[first : first + _BATCH] = values[: len(block)]
    return both[:, : len(model.outputs)], both[:, len(model.outputs) :]


@lru_cache(maxsize=16)
def _output_function(q: Equations) -> Interpreted:
    both = graph("observe", [ca.vertcat(q.t, q.u, q.x), q.p], ca.vertcat(q.output, q.variance))
    return Interpreted(both.map("observe_many", "serial", _BATCH, [1], []))


@lru_cache(maxsize=16)
def _slopes(q: Equations) -> ca.Function:
    columns = ca.horzsplit(q.diffusion) if q.noises else []
    spread = sum((fastest_rate(ca.jacobian(column, q.x)) ** 2 for column in columns), ca.SX(0))
    return q.function(ca.densify(q.jacobian), spread)


def _rows(time: Array, inputs: Array, counts: Array) -> tuple[Array, Array]:
    """The middle of every sub-step and the end of every interval, and which reports are ends."""
    ends = np.cumsum(counts + 1) - 1
    interval = np.repeat(np.arange(len(counts)), counts + 1)
    within = np.arange(len(interval)) - (ends - counts)[interval]
    length = (np.diff(time) / np.maximum(counts, 1))[interval]
    rows = np.column_stack([time[interval] + (within + 0.5) * length, length, inputs[interval]])
    rows[ends] = np.column_stack([time[1:], np.zeros(len(ends)), inputs[1:]])
    return np.vstack([[time[0], 0, *inputs[0]], rows]), ends
