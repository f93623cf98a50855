"""Ways in which a model as it is written misleads a fit, and what is done about each."""

from dataclasses import replace

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.filters.diagnosis import bent_start
from ident.fitting.likelihood import FilterPosterior
from ident.fitting.search import refined, spreads
from ident.fitting.uncertainty import Summary, looks_smooth
from ident.fitting.unknowns import values_of
from ident.sde import paths
from ident.sde.model import Model
from ident.sde.stepper import with_memory
from ident.text import listing, unique

_LEAST_NOISE = 0.03
"""Of a state's range, in 50 rows. With less, the filter of a chaotic model loses its track."""


class Chaos(Exception):
    """The model is chaotic. `model` is the same with process noise, of a free size `parameter`."""

    def __init__(self, model: Model, parameter: str) -> None:
        self.model, self.parameter = model, parameter

    @property
    def warning(self) -> str:
        return (
            "The model is chaotic and has no process noise, so its likelihood is too rough to "
            f"trust. Noise was added to every state, and its size fitted as {self.parameter}. The "
            "intervals are those of that noisy model, and only a guide. A free run soon leaves "
            "the record."
        )


def watch_for_chaos(posterior: FilterPosterior, point: Array) -> None:
    """Raise `Chaos` if, at this point, a model without process noise forgets its own state."""
    q, model = posterior.model._timed, posterior.model_at(point, 0)
    noisy = q.function(q.diffusion)(1.1, 1.1, 1.1, model._vector).full().any()
    # A smooth flow needs three dimensions for chaos, of which time may be one.
    driven = q.u.numel() > 0 or ca.depends_on(q.drift, q.t)
    if q.linear or len(model.states) + driven < 3 or noisy:
        return
    # A chaotic run may stay calm for long, so several are tried.
    if not any(_diverging(posterior, point, model, share) for share in (0.1, 0.02, 0.06, 0.2, 0.3)):
        return
    name = unique([*model.units, *model._table["define"], *model._table["tables"], "added_noise"])[
        -1
    ]
    size = {"value": 3 * _LEAST_NOISE, "min": _LEAST_NOISE, "free": True}
    table = model._table | {"parameters": model._table["parameters"] | {name: size}}
    pairs = zip(model.states, spreads(posterior, point), strict=True)
    noises = {f"{state}.noise.{name}_{state}": f"{x:.3g}*{name}" for state, x in pairs}
    raise Chaos(Model(**table).with_values(noises), name)


def _diverging(posterior: FilterPosterior, point: Array, model: Model, share: float) -> bool:
    """Whether two free runs, a millionth apart this far into the record, part exponentially."""
    line, report, _ = posterior.filtered(point, 0)
    if (first := int(share * len(line.time))) + 8 >= len(report.mean):
        return False
    signs = np.random.default_rng(0).uniform(-1, 1, len(model.states))
    twins = with_memory(report.mean[first] * (1 + 1e-6 * np.outer([0, 1], signs)))
    rest = (line.time[first:], line.inputs[first:], np.inf, np.random.default_rng(0), 0.0)
    passage = paths.follow(model, twins, *rest)
    if passage.status.any():
        return False
    one, other = passage.reports
    size = one.std(axis=0) + 1e-3 * np.abs(one).max(axis=0) + 1e-300
    # Medians, since a cycle's sudden jumps magnify the least drift in its phase. Such a drift would
    # only be a few times larger in the last quarter than in the first.
    quarters = np.array_split((np.abs(one - other) / size).max(axis=1), 4)
    early, late = np.median(quarters[0]), np.median(quarters[-1])
    return bool(late > 0.003 and (late > 100 * early or early > 0.03))


def any_bent_start(posterior: FilterPosterior, point: Array) -> bool:
    """Whether the first update of any record needs iterations."""
    return any(
        bent_start(
            posterior.model_at(point, r), posterior.method, *posterior.filtered(point, r)[:2]
        )
        for r in range(len(posterior.records))
    )


def about_holds(posterior: FilterPosterior, summary: Summary) -> list[str]:
    """A warning if inputs that look like samples of smooth signals fit better drawn straight."""
    table = posterior.model._table["inputs"]
    open_to_it = {name: i for i, name in enumerate(table) if "hold" not in table[name]}
    smooth = [
        x
        for x, i in open_to_it.items()
        if any(looks_smooth(r.inputs[:, i]) for r in posterior.records)
    ]
    if not smooth or posterior.watch.expired:
        return []
    varying = [
        x for x, i in open_to_it.items() if any(np.ptp(r.inputs[:, i]) for r in posterior.records)
    ]
    posterior.watch("Trying the inputs drawn straight between rows")
    trials = []
    for names in dict.fromkeys([tuple(smooth), tuple(varying)]):
        model = posterior.model.with_values({f"{name}.hold": "linear" for name in names})
        other, point, _ = refined(replace(posterior, model=model), summary.point)
        trials.append((_log_likelihood(other, point), names, point))
    height, names, point = max(trials, key=lambda each: each[0])
    gain = height - _log_likelihood(posterior, summary.point)
    pairs = zip(summary.estimates.items(), values_of(posterior.unknowns, point), strict=True)
    moves = [
        f"{name} to {new:.4g}" for (name, old), new in pairs if new < old.low or new > old.high
    ]
    if not (gain > 3 or (gain > -2 and moves)):
        return []
    verdict = (
        f"fits clearly better, by {gain:.1f} in log likelihood" if gain > 3 else "fits as well"
    )
    effect = f", and moves {listing(moves, 4)}" * bool(moves)
    return [
        f"The input {listing(smooth)} looks like samples of a smooth signal, but was held from row "
        f'to row. With hold = "linear" on {listing(names)} the model {verdict}{effect}. Write that '
        'in the model, or hold = "step" if the input really moves in steps.'
    ]


def _log_likelihood(posterior: FilterPosterior, point: Array) -> float:
    runs = [posterior.filtered(point, record)[1:] for record in range(len(posterior.records))]
    return sum(-np.inf if status else float(report.log_density.sum()) for report, status in runs)
