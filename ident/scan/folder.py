"""Saving a scan, loading it again, and its page."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ident.display.folder import PathLike, verified, write_folder
from ident.display.series_files import save_figure
from ident.display.tables import write_csv
from ident.scan import tables
from ident.scan.findings import Findings

FILES = ("scan.csv", "scan.parquet", "trend.png", "report.html")


def save(result: Findings, folder: PathLike) -> Path:
    """Write result.json, which holds the summary, and `FILES`."""
    from ident.scan.plots import plot_trend

    writers: dict[str, Callable[[Path], object]] = {
        "scan.csv": lambda path: write_csv(result.table, path),
        "scan.parquet": lambda path: result.table.to_parquet(path),
        "trend.png": lambda path: save_figure(plot_trend(result), path),
        "report.html": lambda path: write_report(result, path),
    }
    content = result.summary() | {"command": result.command}
    content["scanned_files"] = content.pop("files")  # in result.json, `files` lists those saved
    return write_folder(folder, "scan", content, writers)


def load(folder: PathLike, content: dict[str, Any]) -> Findings:
    """The result whose result.json holds `content`. The table comes from scan.parquet."""
    import pandas as pd

    return Findings(
        table=pd.read_parquet(verified(folder, content, "scan.parquet")),
        window_s=content["window_s"],
        step_s=content["step_s"],
        band=content["band_hz"] and tuple(content["band_hz"]),
        computed=content["computed"],
        warnings=tuple(content["warnings"]),
        command=content["command"],
    )


def write_report(result: Findings, path: Path) -> None:
    """The page: the trend, the warnings and the tables."""
    from ident.display.page import Section, write_page
    from ident.scan.plots import plot_trend

    text = (
        f"{tables.headline(result)} Each point lies near the middle of its window and is "
        "coloured by its frequency. Bars hold 95%. Shaded windows could not be used."
    )
    answer = Section("Trend", text, figures=[plot_trend(result)])
    note = "Background modes are only in scan.csv."
    sections = [Section("Windows", note, tables.tables(result, 200))]
    command = result.command or "ident.scan_modes"
    write_page(path, "Modes over time", answer, result.warnings, sections, command)
