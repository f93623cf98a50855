"""What a scan has done so far, in an SQLite file, whose transactions survive a kill.

Files and windows are known by digests of their content, never by name or date.
"""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from ident.errors import InputError
from ident.text import strict_json

FORMAT = 1
PROGRESS = "progress.sqlite"
"""The name of the checkpoint in a result's folder."""
_APPLICATION = int.from_bytes(b"idsc")
_SETTINGS = "settings"


class Checkpoint:
    """JSON values by key. Each is saved as it is put."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def get(self, key: str | None) -> Any:
        """None if nothing has been put under `key`."""
        row = self._database.execute("SELECT value FROM done WHERE key = ?", [key]).fetchone()
        return row and json.loads(row[0])

    def put(self, key: str, value: Mapping[str, Any]) -> None:
        """Add or replace a file's plan, a window's outcome or the settings."""
        row = [key, json.dumps(value), "modes" in value]
        self._database.execute("REPLACE INTO done VALUES (?, ?, ?)", row)


@contextmanager
def opened(path: Path | None, settings: Mapping[str, Any], restart: bool) -> Iterator[Checkpoint]:
    """The checkpoint at `path`, locked against other scans; a temporary one without a path."""
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
    try:
        place = path.absolute() if path else ""
        with closing(sqlite3.connect(place, timeout=0.5, isolation_level=None)) as database:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            database.execute("BEGIN EXCLUSIVE")
            _prepare(database, path, restart)
            checkpoint, now = Checkpoint(database), json.loads(strict_json(settings))
            _check_same(checkpoint.get(_SETTINGS) or now, now, path)
            checkpoint.put(_SETTINGS, now)
            database.execute("COMMIT")
            yield checkpoint
    except sqlite3.Error as error:
        causes = {
            "SQLITE_BUSY": "is in use by another scan",
            "SQLITE_NOTADB": "is not the progress of a scan; choose another place",
            "SQLITE_CORRUPT": "is damaged; delete it to start again",
        }
        cause = causes.get(getattr(error, "sqlite_errorname", ""), f"cannot be used: {error}")
        raise InputError(f"{path or 'the temporary progress file'} {cause}.") from None


def _prepare(database: sqlite3.Connection, path: Path | None, restart: bool) -> None:
    application, version, tables = (
        database.execute(query).fetchone()[0]
        for query in (
            "PRAGMA application_id",
            "PRAGMA user_version",
            "SELECT count(*) FROM sqlite_master",
        )
    )
    if not (application or tables):
        database.execute(f"PRAGMA application_id = {_APPLICATION}")
        database.execute(f"PRAGMA user_version = {FORMAT}")
        database.execute("CREATE TABLE done (key TEXT PRIMARY KEY, value TEXT, fitted INTEGER)")
    elif application != _APPLICATION:
        raise InputError(f"{path} is not the progress of a scan; choose another place.")
    elif version != FORMAT:
        raise InputError(
            f"{path} has format {version}, and this version of ident reads format {FORMAT}; "
            "upgrade ident, or choose another place."
        )
    elif restart or not database.execute("SELECT 1 FROM done WHERE fitted").fetchone():
        database.execute("DELETE FROM done")  # without a fitted window, nothing is lost


def _check_same(before: Mapping[str, Any], now: Mapping[str, Any], path: Path | None) -> None:
    changes = [
        f"{name} was {before.get(name, 'not set')} and is now {now.get(name, 'not set')}"
        for name in {**before, **now}
        if before.get(name) != now.get(name)
    ]
    if changes:
        raise InputError(
            f"{path} holds a scan with other settings: {'; '.join(changes)}. Choose another "
            "--out, or give --restart to discard it."
        )
