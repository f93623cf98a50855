"""Data frames as tables."""

from typing import Any

import numpy as np

from ident.records.limits import check_shape
from ident.records.options import Options
from ident.records.table import Column, Table
from ident.records.tabulate.arrays import column_of, table_of
from ident.records.vocabulary import name_and_unit, names_time


def is_frame(source: Any) -> bool:
    """Whether `source` is a frame, a series, or a list of pandas series."""
    if isinstance(source, list | tuple):
        return bool(source) and all(
            hasattr(item, "iloc") and item.name is not None for item in source
        )
    return any(hasattr(type(source), name) for name in ("iloc", "to_pandas", "collect_schema"))


def frame_table(frame: Any, options: Options) -> Table:
    """A pandas, polars or Arrow frame or series. An index is a column unless it numbers rows."""
    import pandas as pd

    if isinstance(frame, list | tuple):
        frame = pd.concat(frame, axis=1)
    elif not hasattr(frame, "iloc"):
        frame = (frame.collect() if hasattr(frame, "collect") else frame).to_pandas()
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("ch0" if frame.name in (None, "") else frame.name)
    frame = frame.T if options.channels_in == "rows" else frame
    check_shape(*frame.shape)
    series = []
    for level in range(frame.index.nlevels):
        index = frame.index.get_level_values(level)
        if index.name is not None or index.dtype.kind not in "iu":
            timed = any(names_time(name_and_unit(str(label))[0]) for label in frame.columns)
            series.append((index.name or ("index" if timed else "time"), index.to_series()))
    series += list(frame.items())
    columns = []
    for label, cells in series:
        text = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        text = f"ch{label}" if isinstance(label, int) else text
        offset_s = None
        if getattr(cells.dtype, "tz", None) is not None:
            array = cells.dt.tz_localize(None).to_numpy()
            ahead = (array - cells.dt.tz_convert(None).to_numpy()) / np.timedelta64(1, "s")
            offset_s = np.nan_to_num(ahead).astype(np.int32)
        elif cells.dtype.kind in "biuf":
            array = cells.to_numpy(float, na_value=np.nan)
        else:
            array = cells.to_numpy()
        column = column_of(text, array, options)
        if isinstance(column, Column):
            column.offset_s, column.named = offset_s, not isinstance(label, int)
        columns.append(column)
    return table_of(columns)
