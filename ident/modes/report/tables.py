"""The tables of a modes result."""

import io

import numpy as np

from ident.display.tables import Table, with_interval
from ident.modes.findings import Candidate, Findings, Mode
from ident.text import printable

_CANDIDATES_SHOWN = 6


def headline(result: Findings) -> str:
    best, record = result.best, result.record
    band = f", {result.band[0]:g} to {result.band[1]:g} Hz" if result.band else ""
    chance = f" (probability {_chance(best.probability)})" if len(result.candidates) > 1 else ""
    return (
        f"{counts(best)}{chance} in {len(result.channels)} channel(s) over "
        f"{record.duration_s:.6g} s{band}. Log-likelihood {result.log_likelihood:.1f}."
    )


def counts(candidate: Candidate) -> str:
    tones = f", {candidate.sinusoids} sinusoid(s)" if candidate.sinusoids else ""
    process = f" as {candidate.process}" if candidate.process != "free" else ""
    if not (candidate.real or candidate.complex or tones):
        return "No mode, only noise"
    return f"{candidate.real} real and {candidate.complex} complex mode(s){process}{tones}"


def method(result: Findings) -> str:
    report = result.sampling
    if report is None:
        return "Intervals hold 95%, from the Laplace approximation."
    end = "was adequate" if report.adequate else "reached its budget"
    return (
        f"Intervals hold 95% of {report.walkers} x {report.steps} draws. Sampling {end}: effective "
        f"size {report.effective_size:.0f}, autocorrelation time {report.autocorrelation_time:.1f}."
    )


def mode_tables(result: Findings) -> list[Table]:
    """Oscillations, real modes and background, with the modes numbered throughout."""
    numbered = list(enumerate(result.modes, 1))
    limits = list(dict.fromkeys(x for mode in result.modes for x in mode.probability_damping_below))
    swinging, decaying, background, shapes = [], [], [], []
    for number, mode in numbered:
        share = f"{100 * mode.share:.3g}" if mode.share >= 1e-4 else "<0.01"
        if mode.frequency_hz is None:
            assert mode.time_constant_s
            cells = [*with_interval(mode.time_constant_s)]
        else:
            damping = (
                with_interval(mode.damping_ratio, 100) if mode.damping_ratio else ("sinusoid", "")
            )
            cells = [*with_interval(mode.frequency_hz), *damping]
        if mode.background:
            what = (
                f"{cells[0]} Hz, {cells[2]}%"
                if mode.damping_ratio
                else f"{cells[0]} {'Hz' if mode.frequency_hz else 's'}"
            )
            background.append([str(number), mode.kind, what, share])
            continue
        if len(result.channels) > 1:
            shapes.append([str(number), _shape(mode, result.channels)])
        if mode.kind == "real":
            decaying.append([str(number), *cells, share])
        else:
            chances = mode.probability_damping_below
            below = [_chance(chances[x]) if chances else "" for x in limits]
            swinging.append([str(number), *cells, *below, share])
    below = [f"P<{100 * x:g}%" for x in limits]
    oscillation = ["#", "Freq Hz", "interval", "Damping %", "interval", *below, "Share %"]
    tables = [
        Table("Oscillations", oscillation, swinging),
        Table("Real modes", ["#", "Time constant s", "interval", "Share %"], decaying),
        Table("Shapes: relative size and phase", ["#", "Channels"], shapes, ["Channels"]),
        Table("Background", ["#", "Kind", "Near", "Share %"], background, ["Kind", "Near"]),
    ]
    return [table for table in tables if table.rows]


def candidate_table(result: Findings, shown: int = _CANDIDATES_SHOWN) -> Table:
    best, widths = result.best, list(result.best.probability_by_width)
    named = any(candidate.process != "free" for candidate in result.candidates)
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
    parts: list[str | Table] = [printable(f"{result.record.source}: {headline(result)}")]
    for table in (*mode_tables(result), candidate_table(result)):
        parts += ["", table]
    return [*parts, "", method(result)]


def as_text(result: Findings) -> str:
    from rich.console import Console

    text = io.StringIO()
    console = Console(
        file=text, width=100, markup=False, emoji=False, force_jupyter=False, color_system=None
    )
    for part in (*everything(result), *(f"Warning: {printable(x)}" for x in result.warnings)):
        console.print(part)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _chance(probability: float) -> str:
    return (
        ">0.99" if probability > 0.995 else "<0.01" if probability < 0.005 else f"{probability:.2f}"
    )


def _shape(mode: Mode, channels: tuple[str, ...]) -> str:
    sizes = np.abs(mode.shape) / np.abs(mode.shape).max()
    distinct = np.unique(mode.shape, return_index=True)[1]  # identical channels count once
    largest = sorted(distinct[np.argsort(-sizes[distinct])][:4].tolist())
    parts = [
        f"{channels[i]} {sizes[i] * np.sign(mode.shape[i].real):.2f}"
        if mode.kind == "real"
        else f"{channels[i]} {sizes[i]:.2f} at {round(float(np.angle(mode.shape[i], deg=True)))}°"
        for i in largest
    ]
    return ";  ".join(parts)
