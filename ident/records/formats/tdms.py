"""National Instruments' TDMS files."""

import io
import logging
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC
from typing import Any

import numpy as np

from ident.errors import InputError
from ident.records.clock.rates import rate_of_step
from ident.records.formats.file import File
from ident.records.limits import check_shape, check_values
from ident.records.options import Options
from ident.records.table import SpectraError, Table
from ident.records.tabulate.arrays import variables_table
from ident.records.tabulate.traces import Trace, traces_table
from ident.records.vocabulary import mentions_frequency, name_and_unit, names_time, seconds_in, tidy
from ident.text import listing, unique

_LEAD_IN = 28
_BIG_ENDIAN = 1 << 6
_NEVER_CLOSED = 2**64 - 1


def recognise(file: File) -> bool:
    return file.data.startswith(b"TDSm") and b"\0" in file.data[:8]


def read(file: File, options: Options) -> Table:
    """Scaled channels, timed by a channel of times if there is one, or else as waveforms."""
    from nptdms import TdmsFile

    warnings = _check_segments(file.data)
    with _complaints() as complaints, TdmsFile.open(io.BytesIO(file.data)) as stored:
        found = [c for group in stored.groups() for c in group.channels() if len(c)]
        check_shape(max(map(len, found), default=0), 2)
        check_values(sum(map(len, found)))
        if any(len(c) > len(file.data) for c in found):
            raise InputError("it is damaged: a channel lists more samples than it can hold.")
        spectra = [c.name for c in found if _is_spectrum(c.properties)]
        found = [c for c in found if not _is_spectrum(c.properties)]
        if spectra and not found:
            raise SpectraError(f"the spectra {listing(spectra)}")
        grouped = len({c.group_name for c in found}) > 1
        names = unique(tidy(f"{c.group_name}.{c.name}" if grouped else c.name) for c in found)
        whole = TdmsFile.read(io.BytesIO(file.data))
        channels = {x: whole[c.group_name][c.name] for x, c in zip(names, found, strict=True)}
        table = _waveforms(channels, options) or _columns(channels, whole, options)
    if complaints and not warnings:
        raise InputError(f"it is damaged: {complaints[0][:200]}")
    table.warnings += warnings + [f"Left out the spectra {listing(spectra)}."] * bool(spectra)
    return table


def _check_segments(data: bytes) -> list[str]:
    """Follow the chain of segments, whose end the library would pass over if it were cut off."""
    position = 0
    while position + _LEAD_IN <= len(data):
        order = ">" if data[position + 4] & _BIG_ENDIAN else "<"
        (length,) = struct.unpack_from(f"{order}Q", data, position + 12)
        if length == _NEVER_CLOSED:
            return ["The file was never closed, so its last samples may be missing."]
        position += _LEAD_IN + length
    if position != len(data):
        raise InputError("it is cut off or damaged: its last segment is incomplete.")
    return []


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """What the library would have printed about the file."""
    from nptdms.log import log_manager

    heard: list[str] = []

    def hear(entry: logging.LogRecord) -> bool:
        heard.append(entry.getMessage())
        return False

    log_manager.console_handler.addFilter(hear)
    try:
        yield heard
    finally:
        log_manager.console_handler.removeFilter(hear)


def _is_spectrum(about: Mapping[str, Any]) -> bool:
    return mentions_frequency(f"{about.get('wf_xname', '')} {about.get('wf_xunit_string', '')}")


def _unit(channel: Any) -> str:
    about = channel.properties
    return tidy(str(about.get("unit_string") or about.get("NI_UnitDescription") or ""))


def _waveforms(channels: dict[str, Any], options: Options) -> Table | None:
    """None if the channels are not waveforms. LabVIEW gives plain arrays a step of 1 s."""
    timed = {
        name: c
        for name, c in channels.items()
        if c.dtype.kind in "biuf" and 0 < c.properties.get("wf_increment", 0) < np.inf
    }
    clocked = any(
        c.dtype.kind == "M" or names_time(name_and_unit(c.name)[0]) for c in channels.values()
    )
    unit_steps = all(c.properties["wf_increment"] == 1 for c in timed.values())
    if not timed or options.time is not None or (clocked and unit_steps):
        return None
    stamps = {name: c.properties.get("wf_start_time") for name, c in timed.items()}
    dated = {
        name: stamp
        for name, stamp in stamps.items()
        if isinstance(stamp, np.datetime64) and stamp > np.datetime64("1905")  # 1904 is no date
    }
    zero = min(dated.values(), default=None)
    traces = []
    for name, c in timed.items():
        unit_s = seconds_in(str(c.properties.get("wf_xunit_string", ""))) or 1.0
        since = (dated[name] - zero) / np.timedelta64(1, "s") if name in dated else 0.0
        start_s = since + c.properties.get("wf_start_offset", 0) * unit_s
        rate_hz = rate_of_step(f"{c.properties['wf_increment']:.14e}", unit_s)[0]
        traces.append(Trace(name, _unit(c), c[:], rate_hz, start_s))
    origin = None if zero is None else zero.astype("M8[us]").item().replace(tzinfo=UTC).isoformat()
    table = traces_table(traces, options, origin)
    if others := [name for name in channels if name not in timed]:
        table.warnings.append(f"Left out {listing(others)}: not waveforms of real numbers.")
    if unit_steps and not options.rate_hz:
        table.warnings.append("The step is 1 s, which is also LabVIEW's default; check --rate.")
    return table


def _columns(channels: dict[str, Any], stored: Any, options: Options) -> Table:
    variables = {f"{x} [{_unit(c)}]" if _unit(c) else x: c[:] for x, c in channels.items()}
    for owner in (stored, *stored.groups(), *channels.values()):
        scalars = {k: v for k, v in owner.properties.items() if isinstance(v, int | float)}
        variables = variables | {
            k: v for k, v in scalars.items() if k not in variables and k != "wf_increment"
        }
    return variables_table(variables, options)
