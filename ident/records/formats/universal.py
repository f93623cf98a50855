"""Universal files (.uff, .unv): the time responses among their datasets 58 and 58b."""

import re
from collections import Counter
from datetime import datetime
from typing import Any

from ident.errors import InputError
from ident.records.clock.rates import rate_of_step
from ident.records.formats.file import File, on_disk
from ident.records.limits import check_shape, check_values
from ident.records.options import Options
from ident.records.table import SpectraError, Table
from ident.records.tabulate.traces import Trace, traces_table
from ident.records.text.encoding import to_utf8
from ident.records.vocabulary import seconds_in, tidy
from ident.text import counted, listing, unique

_AXES = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_TIME, _FREQUENCY = 17, 18  # the codes of an abscissa
_QUANTITIES = {
    **{2: "stress", 3: "strain", 5: "temperature", 8: "displacement", 9: "force", 11: "velocity"},
    **{12: "acceleration", 13: "force", 15: "pressure"},
}
_FUNCTIONS = {
    **{2: "auto spectra", 3: "cross spectra", 4: "frequency response functions", 6: "coherences"},
    **{7: "autocorrelations", 8: "cross correlations", 9: "power spectra", 12: "spectra"},
}


def recognise(file: File) -> bool:
    """A dataset opens with -1 and its number, and then with more than a column of numbers has."""
    return bool(re.match(r"\s*-1 *\n +\d{2,4}(b[ \d]*| *)\n(?! *-?\d+\n *-?\d+\n)", file.head))


def read(file: File, options: Options) -> Table:
    """Each time response is a channel, named for its node and direction, as in 12+Z."""
    import pyuff

    with on_disk(_regular(file.data, options)) as path:
        stored = pyuff.UFF(path)
        kinds = stored.get_set_types().tolist()
        if 0 in kinds:
            raise InputError(f"its dataset at position {kinds.index(0) + 1} is damaged.")
        heads = {i: stored.read_sets(i, header_only=True) for i, k in enumerate(kinds) if k == 58}
        timed = {i: head for i, head in heads.items() if _is_time_response(head)}
        others = sorted({_function(head) for i, head in heads.items() if i not in timed})
        if not timed:
            raise SpectraError(listing(others) or f"datasets {listing(sorted(set(kinds)))}")
        check_shape(max(head["num_pts"] for head in timed.values()), 2)
        check_values(sum(head["num_pts"] for head in timed.values()))
        names = _names(list(timed.values()))
        traces = [_trace(x, stored.read_sets(i)) for x, i in zip(names, timed, strict=True)]
    table = traces_table(traces, options, _origin(next(iter(timed.values()))["id3"]))
    if others:
        count = counted(len(heads) - len(timed), "function")
        table.warnings.append(f"Left out {count} not of time: {listing(others)}.")
    return table


def _regular(data: bytes, options: Options) -> bytes:
    """`data` as the library needs it. It would pass over a dataset that lacks its closing -1."""
    if not re.search(rb"\n +58b", data):
        data = to_utf8(data, options.encoding)[0].lstrip()
        data = re.sub(rb"\n *-1 *(?=\n|\Z)", b"\n    -1", b"\n" + data)
        data = re.sub(rb" {13,80}\n", b"\n", data)  # it would read blanks as a last value
        data = re.sub(rb"D(?<=\d{4}D)(?=[-+]\d\d)", b"E", data)
    data = data.rstrip(b" \r\n\x1a\0") + b"\n"
    if not data.endswith(b"    -1\n") or len(re.findall(rb"    -1(?:[\r\n]| {74})", data)) % 2:
        raise InputError("it is cut off or damaged: a dataset lacks its closing -1.")
    return data


def _is_time_response(head: dict[str, Any]) -> bool:
    """Function type 1 is a time response, and type 0 may be anything."""
    abscissa, unit = head["abscissa_spec_data_type"], head["abscissa_axis_units_lab"]
    if head["ord_data_type"] not in (2, 4) or abscissa == _FREQUENCY or unit.lower() == "hz":
        return False
    timed = abscissa == _TIME or seconds_in(unit) is not None
    return head["func_type"] == 1 or (head["func_type"] == 0 and timed)


def _function(head: dict[str, Any]) -> str:
    return _FUNCTIONS.get(head["func_type"], f"functions of type {head['func_type']}")


def _label(text: str) -> str:
    return "" if text.upper() == "NONE" else tidy(text.replace("s\ufffd", "s²"))


def _names(heads: list[dict[str, Any]]) -> tuple[str, ...]:
    """Where channels share a node and direction, a word that tells them apart follows."""
    names = []
    for i, head in enumerate(heads):
        node, direction = head["rsp_node"], head["rsp_dir"]
        label = _label(head["id1"]) or _label(head["rsp_ent_name"])
        if node > 0 and 0 < abs(direction) < len(_AXES):
            names.append(f"{node}{'+' if direction > 0 else '-'}{_AXES[abs(direction)]}")
        else:
            names.append(label or (f"node {node}" if node else f"ch{i}"))
    quantities = [_QUANTITIES.get(head["ordinate_spec_data_type"], "") for head in heads]
    labels = ([_label(head[key]) for head in heads] for key in ("rsp_ent_name", "id1"))
    for words in (quantities, *labels):
        kinds = Counter(name for name, _ in set(zip(names, words, strict=True)))
        names = [
            f"{name} {word}".strip() if kinds[name] > 1 else name
            for name, word in zip(names, words, strict=True)
        ]
    return unique(names)


def _trace(name: str, dataset: dict[str, Any]) -> Trace:
    count, values = dataset["num_pts"], dataset["data"]
    if not 0 <= count <= len(values) < count + 6:  # some writers fill up the last line
        raise InputError(f"{name} should have {count:,} samples but has {len(values):,}.")
    unit_s = seconds_in(dataset["abscissa_axis_units_lab"]) or 1.0
    trace = Trace(name, _label(dataset["ordinate_axis_units_lab"]), values[:count])
    if dataset["abscissa_spacing"]:
        trace.rate_hz = rate_of_step(f"{dataset['abscissa_inc']:.5e}", unit_s)[0]
        trace.start_s = dataset["abscissa_min"] * unit_s
    else:
        trace.time = dataset["x"][:count] * unit_s
    return trace


def _origin(line: str) -> str | None:
    """The third line of a dataset is its date and time, by custom."""
    for form in ("%d-%b-%y %H:%M:%S", "%d-%b-%Y %H:%M:%S"):
        try:
            return datetime.strptime(tidy(line), form).isoformat()
        except ValueError:
            continue
    return None
