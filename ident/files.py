"""Files that ship with ident, and writing files so that no work is lost."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ident.errors import InputError

_COMPANION = {".cfg": ".dat", ".dat": ".cfg"}


class EditedFileWarning(UserWarning):
    """A file that the user had changed was given another name, and not overwritten."""


@contextmanager
def saving(path: str | os.PathLike[str]) -> Iterator[None]:
    """Make any OSError name `path`. A full disk names no file, and a scratch file tells nothing."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error.strerror or str(error)
        raise OSError(error.errno, cause, os.fspath(path)) from error


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place if the block succeeds."""
    target = Path(path)
    scratch = target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")
    with saving(target):
        try:
            yield scratch
            _replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)


def companions(path: Path) -> list[Path]:
    """The names that the other file of a COMTRADE record may have."""
    suffix = _COMPANION.get(path.suffix.lower(), "")
    return [path.with_suffix(x) for x in (suffix, suffix.upper()) if x]


def _replace(scratch: Path, target: Path) -> None:
    """Windows refuses while a virus scanner or a viewer has the target open, so wait a little."""
    for pause in (0.05, 0.2, 1.0):
        with suppress(PermissionError):
            scratch.replace(target)
            return
        time.sleep(pause)
    scratch.replace(target)


def shipped(name: str) -> Path:
    """A folder that a wheel holds inside the package, and a checkout beside it."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name


def copy_examples(folder: str | os.PathLike[str]) -> list[Path]:
    """Copy the example records to a folder. Nothing is overwritten.

    Args:
        folder: It is made if need be. The manual's examples expect "data".

    Returns:
        The paths of the copies.

    Example:
        ```python
        paths = ident.copy_examples("data")
        ```
    """
    data = shipped("data")
    copies = {Path(folder, x.relative_to(data)): x for x in sorted(data.rglob("*")) if x.is_file()}
    for copy, original in copies.items():
        if copy.exists() and copy.read_bytes() != original.read_bytes():
            raise InputError(f"{copy} exists and is not the example; choose another folder")
    for copy, original in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        with replacing(copy) as scratch:
            scratch.write_bytes(original.read_bytes())
    return list(copies)
