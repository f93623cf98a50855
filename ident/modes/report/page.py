"""The report of a modes result: the answer, then plots to explore, then the checks."""

from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.display.page import Script, Section, write_page
from ident.display.plots import MOST_PANELS
from ident.display.tables import Table, check_table, with_interval
from ident.modes.diagnostics import growth
from ident.modes.findings import Findings, Mode
from ident.modes.report import excitation, shape_plots, tables
from ident.modes.report.plots import plot
from ident.modes.report.shape_tables import (
    auto_mac,
    setup_table,
    shown_modes,
    subject,
    weights_of,
)
from ident.modes.report.singular_values import singular_values
from ident.modes.shapes.geometry import Geometry
from ident.modes.shapes.uncertainty import intervals
from ident.modes.trust.notices import numbered
from ident.text import counted, listing

_POINTS_IN_ALL = 20_000
"""Frequencies in the plots of singular values, over all the set-ups."""


def write(result: Findings, path: Path) -> None:
    text = f"{tables.overview(result)} {tables.method(result)}"
    answer = Section("Answer", text, tables.mode_tables(result), lead=_verdict(result))
    sections = [*_to_explore(result), *_of_modes(result)]
    sections += _of_setups(result) if result.setups else _of_record(result)
    source = resources.files("ident.modes.report").joinpath("explorer.js").read_text("utf-8")
    title, command = f"Modes of {subject(result)}", result.command or "ident.find_modes"
    script = Script(source, _data(result))
    write_page(path, title, answer, result.warnings, sections, command, script)


def _verdict(result: Findings) -> str:
    """Whatever grows comes first, then how many modes are clear and which are not."""
    modes = shown_modes(result)
    clear = [x for x in modes.values() if x.trust == "clear" and x.kind != "sinusoid"]
    doubtful = [number for number, mode in modes.items() if mode.doubts]
    tally = f"{counted(len(clear), 'clear mode')}"
    tally += f"; {numbered(doubtful)} doubtful" * bool(doubtful)
    return " ".join([*growth(result.modes), *[f"{tally}."] * bool(clear or doubtful)])


def _section(result: Findings, title: str, text: str, *kinds: str, tables: Any = ()) -> Section:
    return Section(title, text, tables, [plot(result, kind) for kind in kinds])


def _to_explore(result: Findings) -> list[Section]:
    text = (
        "The largest singular values of the spectral matrix, with the channels scaled alike. The "
        "first peaks at every mode, and the second where two overlap. Chance spreads the measured "
        "ones apart between the peaks. Drag to zoom, and click a marker to pick its mode."
    )
    sections = [Section("Peaks", text, widget="peaks")]
    if len(result.channels) > 1 or result.geometry:
        text = "Channels that point in opposite directions swing against each other."
        if result.geometry:
            text = "Drag to turn the structure. Points without a sensor are drawn at rest."
        if any(np.ptp(np.abs(x)) for x in weights_of(result).values()):
            text += " Channels in different units are scaled to be comparable."
        sections += [Section("Shape", text, widget="shape")] * bool(shown_modes(result))
    if len(result.channels) > 1 and len(shown_modes(result)) > 1:
        text = (
            "The modal assurance criterion between every two modes: 1 for the same shape. Large "
            "values off the diagonal mean that the sensors do not tell those modes apart."
        )
        sections.append(Section("Auto-MAC", text, widget="mac"))
    return sections


def _of_modes(result: Findings) -> list[Section]:
    sections = []
    if len(result.channels) > 1 and (count := len(shown_modes(result))):
        more = f"The first {shape_plots.MOST_SHAPES}." * (count > shape_plots.MOST_SHAPES)
        sections.append(_section(result, "All shapes", more, "shapes"))
    if any(mode.damping_ratio for mode in result.modes):
        text = "Bars hold 95%. Grey modes are background, and dashed lines are the thresholds."
        sections.append(_section(result, "Damping", text, "damping"))
    return sections


def _of_record(result: Findings) -> list[Section]:
    more = " The first 12 channels are shown." if len(result.record.names) > 12 else ""
    text = (
        "The fitted line should follow the measured one. Correlated modes can cancel or "
        f"reinforce each other, so their own parts need not add up to it.{more}"
    )
    sections = [_section(result, *excitation.CAPTIONS[x], x) for x in excitation.kinds(result)]
    if "response" not in excitation.kinds(result):  # which shows both of these
        sections[:0] = [
            _section(result, "The record", "The series that were fitted.", "record"),
            _section(result, "Spectrum", text, "spectrum"),
        ]
    if len(result.candidates) > 1:
        text = "A log Bayes factor of -3 is odds of 1 to 20. Blank cells were not tried."
        table = tables.candidate_table(result, 10)
        sections.append(_section(result, "Evidence", text, "evidence", tables=[table]))
    text = "If the model is right, these are white and normal, with unit variance throughout."
    checks = [check_table(result.checks)]
    sections.append(_section(result, "Residuals", text, "residuals", tables=checks))
    if result.draws:
        kinds = ["trace", "pairs"][: len(result.draws)]
        text = "Numbers refer to the modes above."
        sections.append(_section(result, "Posterior draws", text, *kinds))
    return sections


def _of_setups(result: Findings) -> list[Section]:
    rows = [
        [name, str(number), *with_interval(x.frequency_hz), *with_interval(x.damping_ratio, 100)]
        for name, own in result.setups.items()
        for number, x in shown_modes(own).items()
        if x.frequency_hz and x.damping_ratio
    ]
    columns = ["Set-up", "Its #", "Freq Hz", "interval", "Damping %", "interval"]
    alone = Table("Each set-up alone", columns, rows, columns[:1])
    text = "Each was analysed alone first. A warning about one set-up uses its own numbers."
    sections = [Section("Set-ups", text, [x for x in (setup_table(result), alone) if x])]
    for name, own in list(result.setups.items())[:MOST_PANELS]:
        if "response" in excitation.kinds(own):
            kind = "frequency_response" if own.inputs else "response"
            title, text = excitation.CAPTIONS[kind]
            sections.append(_section(own, f"{title}: {name}", text, kind))
    return sections


def _data(result: Findings) -> dict[str, Any]:
    """What explorer.js draws."""
    setups = result.setups or {"": result}
    points = min(2000, _POINTS_IN_ALL // len(setups))
    curves = {name: singular_values(own, points) for name, own in setups.items()}
    weights, geometry = weights_of(result), result.geometry
    return {
        "setups": [
            {"name": name, "wide": x.wide}
            | {"measured": [_brief(x.measured_hz, 6), *map(_brief, x.measured.T)]}
            | {"fitted": [_brief(x.fitted_hz, 6), *map(_brief, x.fitted.T)]}
            for name, x in curves.items()
        ],
        "channels": result.channels,
        "modes": [_mode_data(n, x, result, weights[n]) for n, x in shown_modes(result).items()],
        "mac": auto_mac(result).round(3),
        "geometry": geometry and _geometry_data(geometry),
    }


def _mode_data(number: int, mode: Mode, result: Findings, weights: Array) -> dict[str, Any]:
    shape = mode.shape * weights
    size = np.abs(shape) / np.abs(shape).max()
    content = {
        "number": number,
        "label": _label(number, mode),
        "hz": mode.frequency_hz and mode.frequency_hz.value,
        "status": "growing" if (mode.probability_growing or 0) > 0.5 else mode.trust or "clear",
        "doubts": " ".join(mode.doubts),
        "size": size.round(4),
        "phase": np.angle(shape, deg=True).round(1),
    }
    if mode.shape_error is not None:
        ends = intervals(shape, mode.shape_error * weights[:, None])
        content |= {"low": ends.amplitude_low.round(4), "high": ends.amplitude_high.round(4)}
    if geometry := result.geometry:
        motion = shape_plots.drawn_motion(mode, result, geometry)[geometry.measured]
        content |= {"real": _brief(motion.real.ravel()), "imaginary": _brief(motion.imag.ravel())}
    return content


def _label(number: int, mode: Mode) -> str:
    if mode.frequency_hz is None:
        return f"{number}: real, {float(mode.time_constant_s or 0):.3g} s"
    damping = f"{100 * mode.damping_ratio.value:.3g}%" if mode.damping_ratio else "sinusoid"
    return f"{number}: {mode.frequency_hz.value:.5g} Hz, {damping}"


def _geometry_data(geometry: Geometry) -> dict[str, Any]:
    """Only the points that are drawn, the measured ones first."""
    lines, measured = shape_plots.lines_to_draw(geometry), geometry.measured
    points = np.concatenate([measured, np.setdiff1d(lines, measured)])
    order = np.zeros(len(geometry.names), int)
    order[points] = np.arange(len(points))
    size = shape_plots.size_of(geometry)
    sensors = [[x for x, own in geometry.sensors.items() if own.point == i] for i in measured]
    return {
        "positions": geometry.positions[points].round(4 - int(np.log10(size))),
        "lines": order[lines],
        "names": [
            f"{geometry.names[i]}: {listing(x)}" for i, x in zip(measured, sensors, strict=True)
        ],
        "swing": shape_plots.SWING * size,
    }


def _brief(values: Array, digits: int = 3) -> list[float]:
    return [float(f"{x:.{digits}g}") for x in values.tolist()]
