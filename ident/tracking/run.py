"""`track`: a tracker joined to a source and a checkpoint."""

import inspect
import math
import os
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ident.errors import InputError
from ident.records.streams import Stream
from ident.tracking.snapshot import Snapshot
from ident.tracking.tracker import Tracker

_TIMING = ("rate_hz", "time_unit", "timezone")
_SAVE_EVERY_S = 0.5
"""On the wall clock. A replayed file makes snapshots far quicker than they need be saved."""


def track(
    source: Any,
    *,
    follow: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Iterator[Snapshot]:
    """Snapshots of the modes in a source, each as soon as it is due.

    Args:
        source: A file, "-" for standard input, or anything else that `read_record` takes.
        follow: Wait at the end of the file for more rows, for ever.
        checkpoint: Save the tracker here as it goes, and carry on from here if the file exists.
            A snapshot is saved only after it has been yielded, so a few may come twice.
        **options: Those of `Tracker` and of `read_record`.

    Yields:
        One snapshot for each line that `ident track` would print: its `time` (s), its `modes` by
        identity, its `alarms`, the times (s) of new `events`, and any `warnings`.

    Example:
        ```python
        for snapshot in ident.track("data/three_pmus.csv", every_s=30, stop=100):
            print(snapshot.time, snapshot.modes[1].damping_ratio, snapshot.alarms)
        ```
    """
    own = {x: options.pop(x) for x in inspect.signature(Tracker).parameters if x in options}
    stream = Stream(source, follow=follow, **options)
    tracker = Tracker(stream.names, **{"units": stream.units, **own})
    if checkpoint is not None:
        if not Path(checkpoint).absolute().parent.is_dir():
            raise InputError(f"the checkpoint's folder, {Path(checkpoint).parent}, does not exist")
        if Path(checkpoint).exists():
            tracker.resume(checkpoint)
    timing = ", ".join(f"{x}={options[x]}" for x in _TIMING if options.get(x))
    offset = tracker.align(stream.origin, timing)
    notes, saved = () if tracker.has_reported else stream.warnings, -math.inf
    for moment, values in stream:
        if stream.cut_short and checkpoint is not None and tracker.catching_up_to is None:
            tracker.save(checkpoint)  # without this row, which may yet grow
            checkpoint = None
        snapshots = tracker.push(round(moment + offset, 9), values)
        for snapshot in snapshots:
            yield replace(snapshot, warnings=(*notes, *snapshot.warnings))
            notes = ()
        if snapshots and checkpoint is not None and time.monotonic() > saved + _SAVE_EVERY_S:
            tracker.save(checkpoint)
            saved = time.monotonic()
    if (reached := tracker.catching_up_to) is not None:
        raise InputError(
            f"{stream.source} ends before the checkpoint's time, {reached:.10g} s; "
            "give a stream that goes on from there, or another checkpoint"
        )
    if checkpoint is not None and not stream.cut_short:
        tracker.save(checkpoint)
    # The unfinished block gets a snapshot only if it has news, so that restarts add no lines.
    for last in tracker.finish(only_news=True):
        yield replace(last, warnings=(*notes, *last.warnings))
