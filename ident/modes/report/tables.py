"""The tables of a modes result."""

from dataclasses import replace
from itertools import chain

from ident.display.tables import Table, as_plain_text, with_interval
from ident.modes.diagnostics import growth
from ident.modes.findings import Candidate, Findings, Mode
from ident.modes.report.shape_tables import setup_table, shape_table, subject
from ident.modes.trust.notices import SHOWN, numbered
from ident.text import listing, printable

_CANDIDATES_SHOWN = 6


def overview(result: Findings) -> str:
    best = result.best
    duration = sum(x.record.duration_s for x in result.setups.values() or [result])
    band = f", {result.band[0]:g} to {result.band[1]:g} Hz" if result.band else ""
    if result.event_s or result.inputs:  # there the evidence, and not the user, chose the process
        best = replace(best, process="free")
    return (
        f"{counts(best)}{_standing(result)} in {len(result.channels)} channel(s) over "
        f"{duration:.6g} s{band}.{_tally(result)}{_causes(result)} "
        f"Log-likelihood {result.log_likelihood:.1f}."
    )


def _causes(result: Findings) -> str:
    driven = [x.inputs.names for x in result.setups.values() or [result] if x.inputs]
    said = [f" Driven by {listing(dict.fromkeys(chain(*driven)))}."] * bool(driven)
    if result.setups:
        return "".join(said)
    if times := [f"{time:.6g}" for time in result.event_s]:
        said.append(f" Event{'s' * (len(times) > 1)} at {listing(times)} s.")
    return "".join(said) + " The forcing level varies." * (result.forcing == "varying")


def _standing(result: Findings) -> str:
    if result.best.at_limit:
        return " (the search ended at its limit, so there may be more)"
    if not result.settled:
        return " (the counts are not settled)"
    return f" (probability {_chance(result.best.probability)})" * (len(result.candidates) > 1)


def _tally(result: Findings) -> str:
    if not any(mode.trust == "doubtful" for mode in result.modes):
        return ""
    clear = [number for number, mode in enumerate(result.modes, 1) if mode.trust == "clear"]
    return f" {numbered(clear).capitalize()} {'are' if len(clear) > 1 else 'is'} clear."


def counts(candidate: Candidate) -> str:
    tones = f", {candidate.sinusoids} sinusoid(s)" if candidate.sinusoids else ""
    process = f" as {candidate.process}" if candidate.process != "free" else ""
    if not (candidate.real or candidate.complex or tones):
        return "No mode, only noise"
    return f"{candidate.real} real and {candidate.complex} complex mode(s){process}{tones}"


def method(result: Findings) -> str:
    report = result.sampling
    if result.setups:
        return "Intervals hold 95%, and combine those of the set-ups by their information."
    if report is None:
        robust = ", widened for what the model misses" * result.robust
        return f"Intervals hold 95%, from the Laplace approximation{robust}."
    end = "was adequate" if report.adequate else "reached its budget"
    return (
        f"Intervals hold 95% of {report.walkers} x {report.steps} draws. Sampling {end}: effective "
        f"size {report.effective_size:.0f}, autocorrelation time {report.autocorrelation_time:.1f}."
    )


def mode_tables(result: Findings) -> list[Table]:
    """The clear modes, then the doubtful ones and the background, numbered throughout."""
    every = list(enumerate(result.modes, 1))
    shown = [(number, mode) for number, mode in every if not mode.background]
    clear, doubtful = ([x for x in shown if bool(x[1].doubts) == side] for side in (False, True))
    reasons: dict[str, list[str]] = {}
    for number, mode in doubtful:
        for doubt in mode.doubts:
            reasons.setdefault(doubt, []).append(str(number))
    background = [[str(n), x.kind, _near(x), _share(x)] for n, x in every if x.background]
    tables = [
        _oscillations("Oscillations", clear, result),
        _decays("Real modes", clear),
        _oscillations("Doubtful oscillations", doubtful, result),
        _decays("Doubtful real modes", doubtful),
        Table("Doubts", ["#", "Why"], [[", ".join(x), why] for why, x in reasons.items()], ["Why"]),
        shape_table(result),
        Table("Background", ["#", "Kind", "Near", "Share %"], background, ["Kind", "Near"]),
    ]
    return [table for table in tables if table.rows]


def _oscillations(title: str, modes: list[tuple[int, Mode]], result: Findings) -> Table:
    """By frequency, except that the multiples of a sinusoid follow it."""
    limits = list(dict.fromkeys(x for mode in result.modes for x in mode.probability_damping_below))
    growing = any((mode.probability_growing or 0) >= 0.005 for mode in result.modes)
    swinging = [(n, mode, mode.frequency_hz) for n, mode in modes if mode.frequency_hz]
    rows = []
    for number, mode, hz in sorted(swinging, key=lambda x: x[1].fundamental_hz or x[2].value):
        chances = [mode.probability_growing] * growing
        chances += [mode.probability_damping_below.get(x) for x in limits]
        rows.append(
            [
                str(number),
                *with_interval(hz),
                *_damping(mode),
                *("" if x is None else _chance(x) for x in chances),
                _share(mode),
                *_existence(mode),
            ]
        )
    below = [*["P<0"] * growing, *(f"P<{100 * x:g}%" for x in limits)]
    columns = ["#", "Freq Hz", "interval", "Damping %", "interval", *below, "Share %", "Exists"]
    return Table(title, columns[: len(rows[0])] if rows else columns, rows)


def _decays(title: str, modes: list[tuple[int, Mode]]) -> Table:
    rows = [
        [str(number), *with_interval(mode.time_constant_s), _share(mode), *_existence(mode)]
        for number, mode in modes
        if mode.kind == "real" and mode.time_constant_s
    ]
    columns = ["#", "Time constant s", "interval", "Share %", "Exists"]
    return Table(title, columns[: len(rows[0])] if rows else columns, rows)


def _damping(mode: Mode) -> tuple[str, str]:
    if mode.damping_ratio:
        return with_interval(mode.damping_ratio, 100)
    if not (mode.frequency_hz and mode.fundamental_hz):
        return "sinusoid", ""
    if (multiple := mode.frequency_hz.value / mode.fundamental_hz) == 1:
        return "sinusoid", "fundamental"
    whole = abs(multiple - round(multiple)) < 0.05
    return (
        "sinusoid",
        f"{f'{multiple:.0f} x' if whole else 'alias of'} {mode.fundamental_hz:.4g} Hz",
    )


def _existence(mode: Mode) -> list[str]:
    """A cell for a doubtful mode's probability. A clear one's is always nearly 1."""
    return ["" if mode.probability is None else _chance(mode.probability)] * bool(mode.doubts)


def _near(mode: Mode) -> str:
    if mode.frequency_hz is None:
        assert mode.time_constant_s
        return f"{with_interval(mode.time_constant_s)[0]} s"
    damping = f", {with_interval(mode.damping_ratio, 100)[0]}%" if mode.damping_ratio else ""
    return f"{with_interval(mode.frequency_hz)[0]} Hz{damping}"


def _share(mode: Mode) -> str:
    return f"{100 * mode.share:.3g}" if mode.share >= 1e-4 else "<0.01"


def candidate_table(result: Findings, shown: int = _CANDIDATES_SHOWN) -> Table:
    best, widths = result.best, list(result.best.probability_by_width)
    named = len({candidate.process for candidate in result.candidates}) > 1
    columns = ["Real", "Complex", "Sinusoids", *["Process"] * named, "Log Bayes factor", "Method"]
    rows = [
        [
            *map(str, (x.real, x.complex, x.sinusoids, *[x.process] * named)),
            f"{x.log_evidence - best.log_evidence:.1f} ± {x.log_evidence_error:.1f}",
            x.method + ("" if x.converged else ", rough"),
            _chance(x.probability),
            *(_chance(x.probability_by_width[w]) if x.probability_by_width else "" for w in widths),
        ]
        for i, x in enumerate(result.candidates)
        if i < shown or x.process not in ("free", "independent")
    ]
    title = f"Candidates ({len(rows)} of {len(result.candidates)})"
    columns += ["Probability", *(f"priors x{width:g}" for width in widths)]
    return Table(title, columns, rows, ["Process", "Method"])


def everything(result: Findings) -> list[str | Table]:
    parts: list[str | Table] = [*growth(result.modes)]
    parts.append(printable(f"{subject(result)}: {overview(result)}"))
    for table in (*mode_tables(result), setup_table(result) or candidate_table(result)):
        parts += ["", table]
    return [*parts, "", method(result)]


def as_text(result: Findings) -> str:
    warnings = [f"Warning: {printable(x)}" for x in result.warnings[:SHOWN]]
    if more := len(result.warnings[SHOWN:]):
        warnings.append(f"{more} more in .warnings")
    return as_plain_text([*everything(result), *warnings])


def _chance(probability: float) -> str:
    return (
        ">0.99" if probability > 0.995 else "<0.01" if probability < 0.005 else f"{probability:.2f}"
    )
