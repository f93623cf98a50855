"""No command writes over what it reads. The paths are found from the command's own flags.

A command writes to `--out`, `--plot` and `--checkpoint`. It reads its arguments, `--method`, and
every other option whose help calls its value FILE, DIR or MODEL.
"""

import os
import stat
from contextlib import suppress
from pathlib import Path

import click

from ident.display.folder import read_folder, saved_files
from ident.errors import InputError
from ident.files import companions

_WRITTEN = ("--out", "--plot", "--checkpoint")
_READ = ("FILE", "DIR", "MODEL")


def refuse_overwriting(context: click.Context) -> None:
    """Raise if a file that the command would replace is one of its inputs, by any name."""
    written, read = [], []
    for parameter in context.command.params:
        flag, given = parameter.opts[0], context.params.get(parameter.name or "")
        values = given if isinstance(given, tuple | list) else [given]
        paths = [str(x) for x in values if isinstance(x, str | os.PathLike)]
        if flag in _WRITTEN:
            written += [(flag, x, parameter.metavar == "DIR") for x in paths if x != "-"]
        elif isinstance(parameter, click.Argument) or parameter.metavar in _READ:
            read += [(parameter.human_readable_name, x) for x in paths]
        elif flag == "--method":
            read += [("method", x) for x in paths]
    for flag, target, is_folder in written:
        files = _result_files(Path(target), context.command.name) if is_folder else [Path(target)]
        replaced = {_identity(x): x for x in files}
        replaced.pop(None, None)
        for name, source in read:
            same = replaced.keys() & set(map(_identity, _files_read(source)))
            if same and _is_opened(context, name.lower(), source):
                file = replaced[same.pop()]
                which = "" if file == Path(target) else f": {file}"
                raise InputError(
                    f"{flag} {target} would overwrite a file that is being read{which}."
                )


def _result_files(target: Path, command: str | None) -> list[Path]:
    """Those of the command's own result. Anything else there is refused anyway, for its reason."""
    names = saved_files(target)
    own = names and read_folder(target)["kind"] == command
    return [target / name for name in names] if own else []


def _files_read(source: str) -> list[Path | int]:
    """Standard input is given as its descriptor."""
    path = Path(source)
    inside = [path / name for name in (*saved_files(path), "model.toml", "method.toml")]
    return [0] if source == "-" else [path, *inside, *companions(path)]


def _is_opened(context: click.Context, name: str, source: str) -> bool:
    """A scan passes over saved results, and a built-in name comes before a folder of that name."""
    if not Path(source).is_dir():
        return True
    if name in ("model", "against"):
        from ident.sde.model_files import built_in

        return source.replace("-", "_") not in built_in()
    if name == "method":
        from ident.filters.method import NAMES

        return source not in NAMES
    return context.command.name != "scan"


def _identity(file: Path | int) -> tuple[int, int] | None:
    """The same for every name of one ordinary file, and None for anything else."""
    with suppress(OSError, ValueError):
        status = os.stat(file)  # noqa: PTH116  (it may be a descriptor)
        if stat.S_ISREG(status.st_mode):
            return status.st_dev, status.st_ino
    return None
