"""`tune`: try the estimators, tune each one's settings, and rank them on data held out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ident.arrays import Array, Progress, silent
from ident.errors import ComputationError, InputError
from ident.filters.diagnosis import require_noise
from ident.filters.engines import GaussianEngine
from ident.filters.method import GAUSSIAN, Method, as_method
from ident.filters.particles import ParticleEngine
from ident.inference.workers import one_thread
from ident.native import notices
from ident.sde.language.expressions import nearest
from ident.sde.model import Model
from ident.sde.model_files import ModelLike, load_model
from ident.sde.signals import MOST_ROWS, Columns, Signals, on_grid, read_signals
from ident.sde.simulation import draw
from ident.tuning.findings import Contender
from ident.tuning.objectives import EnsembleError, HeldOutLikelihood, Objective
from ident.tuning.result import TuneResult

_LARGEST_LIFT = 20
"""Monomials about a fixed centre, beyond which a candidate is tried only if it is asked for."""
_REACH = math.log(1000)
"""How far each setting may move from its default."""


def tune(
    model: ModelLike,
    record: Any = None,
    *,
    methods: Sequence[str | Method] = (),
    duration_s: float | None = None,
    rate_hz: float | None = None,
    inputs: Any = None,
    paths: int = 30,
    guess: Mapping[str, float] | None = None,
    columns: Columns | None = None,
    seed: int = 0,
    progress: Progress = silent,
    **reading: Any,
) -> TuneResult:
    """Tune several estimators, and rank them on data that the tuning did not see.

    Args:
        model: A `Model`, a built-in name, a model file, or the folder of a saved fit.
        record: The estimators are ranked by their likelihood on its last 40%. Without a record,
            they are ranked by their error on simulated paths.
        methods: Names, each tried at several orders and centres, or exact `Method`s to start
            from. By default every Gaussian filter and, without a record, the observer.
        duration_s: The paths' length, as for `simulate`. By default it suits the model.
        rate_hz: The paths' rate, likewise. With a record, it is that of `read_record`.
        inputs: A record of the paths' inputs.
        paths: How many are held out. A third as many again are tuned on.
        guess: Where the estimators start, by state, if not at the model's initial state.
        columns: The record's column for each input or output whose name differs.
        seed: For the paths and the particle filter.
        progress: Called with a line of text as the work advances.
        **reading: Options of `read_record`, such as `start` and `stop`.

    Returns:
        The ranking, whose `best` is accepted wherever a method is.

    Example:
        ```python
        import ident

        model = ident.load_model("building", case="example")
        print(ident.tune(model, "data/greybox/building.csv", methods=["ekf"]).to_frame())
        ```
    """
    truth = load_model(model)
    for name in (guess or {}).keys() - set(truth.states):
        raise InputError(f"--guess: there is no state {name!r}.{nearest(name, truth.states)}")
    start = {f"{name}.initial": value for name, value in (guess or {}).items()}
    objective: Objective
    if record is not None:
        if duration_s is not None or inputs is not None:
            raise InputError("--duration and --inputs are for simulated paths, not for a record.")
        signals = read_signals(truth, record, columns, rate_hz=rate_hz, **reading)
        objective = HeldOutLikelihood(truth.with_values(start), signals)
        warnings = list(signals.warnings)
    else:
        if not truth.outputs:
            raise InputError(f"{truth.name} has no outputs to filter.")
        if duration_s is None or rate_hz is None:
            duration_s, rate_hz = _time_scales(truth, duration_s, rate_hz)
        signals, kept = on_grid(truth, duration_s, rate_hz, inputs, columns, **reading)
        if paths < 2 or len(kept) < 3 or paths * len(signals.time) > MOST_ROWS / 10:
            raise InputError(
                "give at least 2 --paths of 3 rows, and at most 5,000,000 rows in all."
            )
        truth, warnings = (truth, []) if guess else _uncertain(truth, signals)
        objective = EnsembleError(truth, truth.with_values(start), signals, kept, paths, seed)
        warnings += objective.warnings
    ranked, reasons = [], []
    for method in _candidates(truth, methods, record is None):
        progress(f"Tuning {method}")
        try:
            if method.name != "observer":
                require_noise(truth, replace(signals, outputs=np.ones_like(signals.outputs)))
            with one_thread():
                ranked.append(_contender(objective, method, seed))
        except InputError as error:
            reasons.append(str(error))
    if not ranked:
        raise InputError(reasons[0])
    ranking = tuple(sorted(ranked, key=lambda x: objective.rounded(objective.sign * x.score)))
    if not math.isfinite(ranking[0].score) or (not ranking[0].rmse and record is None):
        raise ComputationError(
            "every estimator lost every track; try a higher --rate or ident fit."
        )
    warnings += [f"Some estimators were left out: {reason}" for reason in dict.fromkeys(reasons)]
    notes = tuple(dict.fromkeys([*warnings, *notices()]))
    return TuneResult(
        truth.name, objective.name, objective.description, objective.runs, ranking, notes
    )


def _candidates(model: Model, methods: Sequence[str | Method], simulated: bool) -> list[Method]:
    """The simplest come first, and win a tie."""
    n, found = len(model.states), []
    small = [order for order in (1, 2, 3) if math.comb(n + order, n) - 1 <= _LARGEST_LIFT]
    given = [methods] if isinstance(methods, str | Method) else list(methods)
    for each in given or [*GAUSSIAN, *["observer"] * simulated]:
        if each == "carleman":
            found += [Method("carleman", order) for order in (2, 3)]
            found += [Method("carleman", order, "equilibrium") for order in small[1:]]
        elif each == "observer":
            found += [Method("observer", centre="mean"), *(Method("observer", x) for x in small)]
        else:
            found.append(as_method(each))
    if not simulated and any(method.name == "observer" for method in found):
        raise InputError(
            "the observer has no likelihood; tune it on simulated paths, without FILE."
        )
    return list(dict.fromkeys(found))


def _contender(objective: Objective, method: Method, seed: int) -> Contender:
    """The method's entry in the ranking, with its tuned settings if they gain over a trifle."""
    if method.name == "particle":
        scores = untuned = objective.judge(ParticleEngine(objective.model, method, seed))
    else:
        engine = GaussianEngine(objective.model, method)
        objective.loss(engine)  # so that compiling is not timed
        scores = untuned = objective.judge(engine)
        tuned = _tuned(objective, engine, method)
        better = objective.judge(engine.retuned(tuned))
        if better.loss + objective.trifle(untuned.loss) < untuned.loss:
            method, scores = tuned, better
    nis, nees = (math.nan, math.nan) if method.name == "observer" else (scores.nis, scores.nees)
    both = (objective.sign * scores.loss, objective.sign * untuned.loss)
    return Contender(method, *both, nis, nees, scores.lost, scores.rmse, scores.microseconds)


def _tuned(objective: Objective, engine: GaussianEngine, method: Method) -> Method:
    """Nelder and Mead's search over the logs of factors on the settings."""
    gains = engine.gains
    if method.name == "observer":
        # Scaling Q and P(0) up and L down changes nothing, so Q is left alone.
        names = ["p0", *["gains"] * len(gains)]
    else:
        # The error depends on little but the ratio of the two scales, and consistency on both.
        both = objective.name == "likelihood" or not engine.model.noises
        names = ["measurement_scale"] * both + ["process_scale"] * bool(engine.model.noises)

    def at(logs: Array) -> Method:
        factors = np.exp(logs)
        pairs = zip(names, factors, strict=True)
        changes = {x: np.array(getattr(method, x)) * factor for x, factor in pairs if x != "gains"}
        if "gains" in names:
            scaled = gains * factors[1:, None]
            changes["gains"] = scaled[:, 0] if np.ptp(scaled, axis=1).max() == 0 else scaled
        short: dict[str, Any] = {
            x: np.vectorize(lambda v: float(f"{v:.3g}"))(y) for x, y in changes.items()
        }
        return replace(method, **short)

    def loss(logs: Array) -> float:
        return min(objective.loss(engine.retuned(at(logs))), 1e300)

    size = len(names)
    simplex = np.vstack([np.zeros(size), np.eye(size)])
    options = {"initial_simplex": simplex, "maxfev": 25 * size, "xatol": 0.02, "fatol": np.inf}
    bounds = [(-_REACH, _REACH)] * size
    return at(minimize(loss, simplex[0], method="Nelder-Mead", bounds=bounds, options=options).x)


def _time_scales(
    model: Model, duration_s: float | None, rate_hz: float | None
) -> tuple[float, float]:
    """About 25 samples a cycle, for five of the slowest time constants but 100 to 400 samples."""
    q, inputs = model._equations, np.nan_to_num(model._input_values)
    try:
        x = model.equilibrium()
    except InputError:
        x = model._start(inputs, 0)[0]
    rates = np.linalg.eigvals(
        np.nan_to_num(q.function(q.jacobian)(x, inputs, 0, model._vector).full())
    )
    if rate_hz is None:
        natural = 4 * float(np.median(np.abs(rates))) or 1.0
        rate_hz = float(f"{max(natural, 100 / duration_s if duration_s else 0):.1g}")
    samples = np.clip(5 * rate_hz / max(np.abs(rates.real).min(), 1e-100), 100, 400)
    return round(samples, -1) / (rate_hz or 1) if duration_s is None else duration_s, rate_hz


def _uncertain(model: Model, signals: Signals) -> tuple[Model, list[str]]:
    """With no noise and a known start there is nothing to estimate, so the start is blurred."""
    if model.noises or model._start(signals.inputs[0], 0)[1].any():
        return model, []
    path = draw(model, signals, 1, 0).states[0]
    spreads = 0.2 * path.std(axis=0)
    if {"lognormal", "poisson"} & set(model._timed.laws):  # whose outputs must stay positive
        spreads = np.minimum(spreads, 0.2 * np.abs(path[0]))
    if not spreads.any():
        return model, [
            "Nothing in this run is uncertain, so every estimator is exact; give a state some "
            "noise or an initial_sd, or give --guess."
        ]
    pairs = zip(model.states, spreads.tolist(), strict=True)
    note = (
        "The model has no process noise and no initial_sd, so the true starts were spread by a "
        "fifth of each state's own variation; give an initial_sd or --guess to choose."
    )
    return model.with_values({f"{name}.initial_sd": sd for name, sd in pairs}), [note]
