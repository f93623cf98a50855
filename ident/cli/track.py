"""`ident track`."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import click

from ident.cli import interrupts, output
from ident.cli.mode_options import COUNT, SECONDS, band_option, thresholds_option
from ident.cli.record_options import record_options


@click.command("track")
@click.argument("file")
@band_option
@click.option(
    "--memory", "memory_s", **SECONDS, help="Forgetting time.  [default: 120, or 300 samples]"
)
@click.option("--every", "every_s", **SECONDS, help="Time between lines.  [default: memory / 24]")
@click.option("--follow", is_flag=True, help="Wait at the end of FILE for more rows.")
@click.option("--checkpoint", metavar="PATH", help="Save progress here, and resume from it.")
@click.option(
    "--start-after", "start_after_s", **SECONDS, help="The first stretch.  [default: memory / 3]"
)
@click.option("--start-from", metavar="DIR", help="Start at once from a result of `ident modes`.")
@click.option("--real", **COUNT, help="Fix the number of real modes.")
@click.option("--complex", **COUNT, help="Fix the number of complex modes and sinusoids.")
@click.option("--max-states", **COUNT, default=12, show_default=True, help="The limit on states.")
@click.option("--components", **COUNT, help="Follow N principal components; 0 for never.")
@thresholds_option
@click.option("--out", metavar="DIR", help="At the end, save a table and an HTML report here.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")
@click.option("--seed", type=int, expose_value=False, help="Has no effect: tracking is not random.")
@record_options
def command(
    file: str,
    reading: dict[str, Any],
    start_from: str | None,
    out: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Follow the modes of FILE over time. FILE - is standard input.

    Each line gives the time and, for each oscillation, its identity, frequency and damping with
    a 95% interval; then any alarms. The first comes after the first stretch.
    """
    from ident import saved
    from ident.display.folder import check_folder
    from ident.text import strict_json
    from ident.tracking import folder, tables
    from ident.tracking.result import TrackResult
    from ident.tracking.run import track

    if out:
        check_folder(out, "track", folder.FILES)
    result = saved.load_result(start_from) if start_from else None
    kept, printed = [], False
    try:
        with _interrupted_by_sigterm() if out else nullcontext():
            for snapshot in track(file, start_from=result, **options, **reading):
                if out:
                    kept.append(snapshot)
                output.print_warnings(snapshot.warnings)
                click.echo(strict_json(snapshot.to_dict()) if as_json else tables.as_line(snapshot))
                printed = True
    finally:
        if out and kept:
            with interrupts.saving():
                page = TrackResult(kept, output.command_line()).save(out) / "report.html"
                click.echo(f"Saved {page}", err=True)
    if not printed:
        unsaved = f", so {out} is left as it was" if out else ""
        click.echo(f"No line has come due since the checkpoint{unsaved}.", err=True)


@contextmanager
def _interrupted_by_sigterm() -> Iterator[None]:
    """Treat a request to stop as Ctrl-C. Only the main thread can."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
