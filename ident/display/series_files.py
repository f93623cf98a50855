"""Single files: a series as CSV, and a figure."""

import os
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from ident.display.folder import PathLike
from ident.errors import InputError
from ident.files import replacing, saving
from ident.records import Record
from ident.text import spreadsheet_cell

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def check_target(flag: str, path: PathLike) -> None:
    """Raise, before the work is done, if the file cannot be written."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{flag} {path} is a folder; give a file name.")
    nearest = next(each for each in target.absolute().parents if each.exists())
    if not _is_stream(target) and not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"{flag} {path}: cannot write in {nearest}.")


def write_series(frame: "pd.DataFrame", stream: BinaryIO) -> None:
    """CSV in UTF-8. The columns bear a model's names, which no spreadsheet takes for formulas."""
    frame.to_csv(stream, index=False, mode="wb", encoding="utf-8", lineterminator="\n")


def save_series(frame: "pd.DataFrame", path: PathLike) -> Path:
    """Write the CSV file whole or not at all, making its folder if need be."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    with (
        saving(target),
        nullcontext(target) if _is_stream(target) else replacing(target) as scratch,
        scratch.open("wb") as stream,
    ):
        write_series(frame, stream)
    return target


def save_record(record: Record, path: PathLike) -> Path:
    """A record as CSV that reads back with its units and, if it has a date, its stamps."""
    import pandas as pd

    titles = (f"{x} ({u})" if u else x for x, u in zip(record.names, record.units, strict=True))
    frame = pd.DataFrame(record.values, columns=[spreadsheet_cell(x) for x in titles])
    time: Any = record.time
    if record.origin and "T" in record.origin:
        stamps = pd.Timestamp(record.origin) + pd.to_timedelta(time, "s").round("us")
        time = stamps.strftime("%Y-%m-%dT%H:%M:%S.%f%z")
    frame.insert(0, "time", time, allow_duplicates=True)
    return save_series(frame, path)


def save_figure(figure: "Figure", path: PathLike) -> None:
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(scratch, dpi=110)


def _is_stream(path: Path) -> bool:
    """A device, a pipe or a link is written through, never replaced."""
    return path.is_symlink() or (path.exists() and not path.is_file())
