"""`find_modes`: from a record to its modes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ident import native
from ident.arrays import Progress, silent
from ident.inference.workers import Workers, one_thread
from ident.modes import choice
from ident.modes.diagnostics import about_growth
from ident.modes.findings import Findings
from ident.modes.modal_model import ModalModel
from ident.modes.model.priors import Priors
from ident.modes.options import Options, checked_events
from ident.modes.result import ModesResult
from ident.modes.search.counts import checked_limits
from ident.modes.setups.merge import analyse_setups
from ident.modes.setups.placing import on_geometry
from ident.modes.setups.reading import read_setups
from ident.modes.shapes.geometry_files import read_geometry
from ident.modes.summary import checked_thresholds
from ident.modes.trust.notices import by_importance
from ident.records import Record
from ident.records.names import Channels


def find_modes(
    source: Any,
    *,
    band: tuple[float, float] | None = None,
    real: int | None = None,
    complex: int | None = None,
    sinusoids: int | None = None,
    inputs: str | int | Sequence[str | int] | None = None,
    events: str | Sequence[float] = "auto",
    forcing: str = "auto",
    process: str | Sequence[str] = "free",
    max_states: int | None = None,
    components: int | None = None,
    noise_sd: float | Sequence[float] | Mapping[str, float] | None = None,
    priors: Priors | None = None,
    start_from: Sequence[float] | ModalModel | None = None,
    reference: Channels | None = None,
    geometry: Any = None,
    sensitivity: bool = False,
    damping_thresholds: Sequence[float] = (0.05, 0.03),
    sample: bool = False,
    effective_size: int = 400,
    budget: int = 150_000,
    seed: int = 0,
    cores: int | None = None,
    progress: Progress = silent,
    **reading: Any,
) -> ModesResult:
    """Find the modes in a record, and choose their number by evidence.

    The model is du = D u dt + dW, y = m + B u + sinusoids + noise, where D holds real modes -a
    and complex modes -a +- i w, and the forcing dW may be correlated between modes. Where the
    record needs it, u also jumps at events and is driven by measured inputs, and dW varies in size.

    Args:
        source: A file, array, DataFrame or Record; or a list of them, which are then runs or
            set-ups of one system.
        band: Fit only the frequencies from `band[0]` to `band[1]` Hz.
        real: The number of real modes. None searches for it.
        complex: The number of complex modes. None searches for it.
        sinusoids: The number of steady sinusoids. None searches for it, unless both other counts
            are given.
        inputs: The channels that drive the system, such as a hammer's or a shaker's force.
        events: "auto" finds blows, trips and a decay or growth from the first row. "none" looks
            for none, and a list gives their times in seconds.
        forcing: Whether the level of the random forcing is "steady" or "varying". "auto" decides.
        process: One or more of "free", "independent" (uncorrelated forcing), "ou", "filtered-ou"
            and "langevin", to be ranked together.
        max_states: The search's limit. A real mode is one state; other components are two.
            By default it is 40, and down to 24 for long records or many channels.
        components: Fit this many principal components in place of the channels; 0 for never.
            By default a joint search over more than 12 channels uses 6 to 12, and a record with
            many modes keeps every channel.
        noise_sd: Known measurement noise: for all channels, for each, or by name for some.
        priors: Bounds on the modes, and the width of the priors.
        start_from: Frequencies in Hz, or a model, to start from.
        reference: The channels that every set-up shares, or a list of them for each set-up. By
            default, channels of the same name are the same sensor.
        geometry: The sensors' places and directions: a table, a universal file, a folder of them,
            a DataFrame, or a list of these.
        sensitivity: Also rank the leading candidates under narrower and wider priors.
        damping_thresholds: Each complex mode gets its probability of damping below these ratios.
        sample: Draw from the leading candidates' posteriors, for intervals and evidence.
        effective_size: The effective sample size wanted for each oscillation's frequency and
            damping ratio. Real and background modes get a quarter of the budget to reach it.
        budget: The gradient evaluations after which a candidate's sampling stops regardless.
        seed: For sampling. The search itself is not random.
        cores: The number of processes. The answer does not depend on it.
        progress: Called with a line of text as the work advances.
        **reading: Options of `read_record`, such as `channels` and `rate_hz`.

    Returns:
        The modes with their 95% intervals, the candidates and the fitted model.

    Example:
        ```python
        result = ident.find_modes("data/ringdown.csv")
        for mode in result.modes:
            print(mode.kind, mode.frequency_hz, mode.damping_ratio, mode.trust)
        ```
    """
    options = Options(
        band=band,
        limits=checked_limits(real, complex, _sinusoids(real, complex, sinusoids), max_states),
        limit_given=max_states is not None,
        processes=(process,) if isinstance(process, str) else tuple(process),
        components=components,
        noise_sd=noise_sd,
        priors=priors,
        start_from=start_from,
        sensitivity=sensitivity,
        damping_thresholds=checked_thresholds(damping_thresholds),
        sample=sample,
        effective_size=effective_size,
        budget=budget,
        seed=seed,
        events=checked_events(events),
        forcing=forcing,
    )
    workers = Workers(cores)
    setups, notes = read_setups(source, reference, reading, inputs)
    layout, remarks = read_geometry(geometry, [setup.wiring for setup in setups])

    def analyse(record: Record, options: Options, progress: Progress) -> Findings:
        return choice.analyse(record, options, workers, progress)

    with one_thread():
        found = on_geometry(analyse_setups(setups, options, analyse, progress), layout)
    notes += [*found.warnings, *remarks, *native.notices()]
    warnings = by_importance([*about_growth(found.modes), *notes])
    return ModesResult(**vars(replace(found, warnings=warnings)))


def _sinusoids(real: int | None, pairs: int | None, given: int | None) -> int | None:
    return 0 if given is None and None not in (real, pairs) else given
