"""The graphs that Python runs, as the core of an exported filter."""

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.export.printing import Core, Entry, Stops
from ident.filters.covariance import deviations, unpacked
from ident.filters.engines import GaussianEngine
from ident.filters.method import Method
from ident.modes.findings import Projection
from ident.modes.likelihood import kalman
from ident.modes.model.modal_form import ModalForm, complex_first, is_growing, to_system
from ident.modes.model.system import symmetric
from ident.native.source import function_source
from ident.sde.language.expressions import root
from ident.sde.model import Model
from ident.sde.stepper import graph
from ident.text import unique

_HISTORY = 4096
"""Samples of the inputs that a filter with a delay keeps, unless it is built for more."""
_TAKE = """
static int take(double *y, const double *before, const double *row, const double *p, double *report)
{{
    double next[{size}], whole[{whole}];
    int i, status = {advance};
    if (status) return status;
    jump(y, row, before, p, next, whole);
    for (i = 0; i < {size}; i++) {{
        status |= !isfinite(next[i]);
        y[i] = next[i];
    }}
    summary(whole, report);
    return status;
}}
"""


def state_core(model: Model, method: Method) -> Core:
    """A Gaussian filter or the observer, with the same step control as in Python."""
    if method.name == "particle":
        raise InputError(
            "--method particle cannot be exported; choose a Gaussian filter or the observer."
        )
    if not model.outputs:
        raise InputError(f"{model.name} has no outputs to filter.")
    engine, n, units = GaussianEngine(model, method), len(model.states), model.units
    graphs = engine.graphs
    size, whole = graphs.y.numel(), ca.SX.sym("whole", graphs.stepper.jump.numel_out(1))
    sd = deviations(unpacked(whole[2 + n : 2 + n * (n + 3) // 2], n))
    summary = graph("summary", [whole], ca.vertcat(whole[0], whole[2 : 2 + n], sd))
    parts = [
        graphs.stepper.source(),
        *(function_source(x, x.name(), portable=True) for x in (graphs.start, summary)),
    ]
    schedule, start, stops = model._timed.schedule, model._table.get("start"), None
    if not schedule.plain or start is not None:
        stops = Stops(schedule, start, _HISTORY if len(schedule.channels) > schedule.inputs else 2)
        needed = [schedule.times, *[schedule.look] * schedule.switched]
        parts += [function_source(x, x.name(), portable=True) for x in needed]
    take = _TAKE.format(size=size, whole=whole.numel(), advance="advance(y, before, row, p)")
    slots = [*model._equations.slots, "process_scale", "measurement_scale"]
    held = zip(model.inputs, model._input_values, strict=True)
    return Core(
        title=f"A filter for the model {model.name}: {method}.",
        source="\n".join(parts) + take,
        size=2 * size + 1,
        layout=f"A mean of {graphs.size}, its covariance's lower triangle by columns, and more.",
        inputs=[Entry(name, units[name], value) for name, value in held],
        outputs=[Entry(name, units[name]) for name in model.outputs],
        states=[Entry(name, units[name]) for name in model.states],
        named=[Entry(name, units.get(name, "")) for name in slots],
        parameters=engine.p.tolist(),
        averaged=any(model._equations.continuous) and not graphs.observer,
        likelihood=not graphs.observer,
        warnings=tuple(engine.warnings),
        timeline=stops,
        time_unit=model.time_unit,
    )


def modal_core(
    model: ModalForm, channels: list[Entry], projection: Projection | None = None
) -> Core:
    """The Kalman filter of a modal model. It estimates the clean channels, and the modes.

    With the state's mean x and covariance P, it reports H x + (the channels' means, 0) and the
    square roots of the diagonal of H P H', where H is `_readout`. With a `projection`,
    `channels` are principal components, which the filter makes from the outputs it is given.
    """
    if is_growing(model) or (model.excitation and len(model.excitation.start_s)):
        raise InputError(
            "the exported filter is for steady, randomly forced modes, and this model has events, "
            "inputs or a growing mode; fit an ambient record."
        )
    model = complex_first(model)
    layout, system = to_system(model)
    n, m, d = layout.states + 2 * layout.tones, layout.channels, len(model.forcing)
    time, nothing = ca.SX.sym("time"), ca.SX.sym("nothing", 0)
    prepare, scan = kalman.prepare(layout, False), kalman.full_filter(n, m, False)
    size = scan.sizes[0]
    first = prepare.function(ca.vertcat(ca.DM(system), 0, time - model.epoch_s))[:size]
    parameters = ca.DM(prepare(np.append(system, [0, 0])[None])[0, size:])
    outputs = list(map(Entry, projection.names, projection.units)) if projection else channels
    k = len(outputs)
    y, before, row = ca.SX.sym("y", size), ca.SX.sym("before"), ca.SX.sym("row", 2 + 2 * k)
    values, present = row[2 : 2 + k], row[2 + k :]
    if projection:
        whole = ca.mmin(present)
        values = whole * (ca.DM(projection.weights.T) @ (values - ca.DM(projection.mean)))
        present = ca.repmat(whole, m)
    sample = ca.vertcat(values, present, row[0] - before)
    following = scan.step(ca.vertcat(0, y[1:]), sample, parameters)
    x = y[kalman.ESTIMATE : kalman.ESTIMATE + n]
    covariance = symmetric(y[kalman.ESTIMATE + n : kalman.ESTIMATE + n * (n + 3) // 2], n)
    shown = ca.sparsify(ca.DM(_readout(model, layout.states)))
    mean = shown @ x + ca.DM(np.append(model.mean, np.zeros(d)))
    report = ca.vertcat(y[kalman.DEVIANCE], mean, root(ca.sum2(shown @ covariance * shown)))
    density = -(following[kalman.DEVIANCE] + np.log(2 * np.pi) * ca.sum1(present)) / 2
    following = ca.vertcat(density, following[1:])
    functions = (
        graph("start", [ca.SX.sym("u", 0), time, nothing], first),
        graph("jump", [y, row, before, nothing], following, following),
        graph("summary", [y], report),
    )
    states = [*channels, *_mode_entries(model)]
    return Core(
        title=f"The Kalman filter of {model!r}.",
        source="\n".join(function_source(x, x.name(), portable=True) for x in functions)
        + _TAKE.format(size=size, whole=size, advance=0),
        size=size,
        layout=f"Two working values, a mean of {n}, and its covariance's lower triangle by rows.",
        inputs=[],
        outputs=outputs,
        states=[
            Entry(name, x.note)
            for name, x in zip(unique(x.name for x in states), states, strict=True)
        ],
    )


def _readout(model: ModalForm, first_tone: int) -> Array:
    """From the filter's state to each channel less its mean, then to each mode's states.

    The filter's state holds the modes and, from `first_tone` on, a pair for each sinusoid.
    """
    m, d = model.observation.shape
    matrix = np.zeros((m + d, first_tone + 2 * len(model.sinusoid_hz)))
    matrix[:m, :d], matrix[m:, :d] = model.observation, np.eye(d)
    matrix[:m, first_tone::2] = model.phasors.real
    matrix[:m, first_tone + 1 :: 2] = -model.phasors.imag
    return matrix


def _mode_entries(model: ModalForm) -> list[Entry]:
    entries = []
    for j, pole in enumerate(model.poles, 1):
        if pole.imag:
            note = f"{pole.imag / (2 * np.pi):.6g} Hz"
            entries += [Entry(f"mode{j}_re", note), Entry(f"mode{j}_im", note)]
        else:
            entries.append(Entry(f"mode{j}", f"time constant {-1 / pole.real:.6g} s"))
    return entries
