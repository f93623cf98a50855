"""`track`: a tracker joined to a source and a checkpoint."""

import inspect
import os
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ident.errors import InputError
from ident.modes.tracking.snapshot import Snapshot
from ident.modes.tracking.tracker import Tracker
from ident.records.streams import Stream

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
        options: Those of `Tracker` and of `read_record`.
    """
    own = {x: options.pop(x) for x in inspect.signature(Tracker).parameters if x in options}
    stream = Stream(source, follow=follow, **options)
    tracker = Tracker(stream.names, **{"units": stream.units, **own})
    if checkpoint is not None:
        if not Path(checkpoint).absolute().parent.is_dir():
            raise InputError(f"the checkpoint's folder, {Path(checkpoint).parent}, does not exist")
        if Path(checkpoint).exists():
            tracker = tracker._resumed(checkpoint)
    offset = tracker._clock_offset(stream.origin)
    notes, saved, any_yet = stream.warnings, -float("inf"), tracker._has_reported
    for moment, values in stream:
        snapshots = tracker.push(moment + offset, values)
        for snapshot in snapshots:
            yield replace(snapshot, warnings=(*(() if any_yet else notes), *snapshot.warnings))
            any_yet = True
        if snapshots and checkpoint is not None and time.monotonic() > saved + _SAVE_EVERY_S:
            tracker.save(checkpoint)
            saved = time.monotonic()
    if checkpoint is not None:
        tracker.save(checkpoint)
    if not any_yet:
        yield from (replace(x, warnings=(*notes, *x.warnings)) for x in tracker.finish())
