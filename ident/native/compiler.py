"""Finding a C compiler, and keeping what it builds in a per-user cache."""

import atexit
import ctypes
import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import platformdirs

from ident.files import replacing

_SUFFIX = ".dll" if os.name == "nt" else ".so"
_FLAGS = ["-shared", "-w", "-g0", "-fno-math-errno"] + ([] if os.name == "nt" else ["-fPIC"])
_THIS_PROCESSOR = "-march=native" if platform.machine() in ("x86_64", "AMD64") else "-mcpu=native"
_LONG_SOURCE = 2500
"""Lines beyond which -O2 costs more time in the compiler than it saves in a typical run."""

Command = tuple[str, ...]
_failed: set[Command] = set()


def load(identity: str, source: Callable[[], str], fused: bool = True) -> ctypes.CDLL | None:
    """The library for `source()`, from the cache if possible; None if nothing can compile it.

    `identity` must determine the source, which is only generated when it has to be compiled.
    `fused` allows multiply-add instructions, which round differently from the interpreter.
    """
    flags = [*_FLAGS, f"-ffp-contract={'fast' if fused else 'off'}"]
    for command in _compilers():
        key = _digest(repr((identity, _stamp(command), flags, _machine())).encode())
        for folder in _cache_folders():
            if library := _open(folder / key):
                return library
        text = source()
        for folder in _cache_folders(create=True):
            try:
                _build((*command, *flags), text, folder / key)
            except (OSError, subprocess.SubprocessError):
                continue
            if library := _open(folder / key):
                return library
        _failed.add(command)
    return None


def notices() -> list[str]:
    """The one sentence a result carries when it was computed without a compiler."""
    if _interpret_on_request() or load("probe", lambda: "#include <math.h>\nint probe;\n"):
        return []
    return [
        "No working C compiler was found, so this ran interpreted: the same results, but slowly. "
        "Install gcc, clang or the ziglang extra, or set CC."
    ]


def _interpret_on_request() -> bool:
    return os.environ.get("IDENT_INTERPRET", "0") not in ("", "0")


def _compilers() -> list[Command]:
    if _interpret_on_request():
        return []
    chosen = tuple(shlex.split(os.environ.get("CC", ""), posix=os.name != "nt"))
    commands = [chosen, ("cc",), ("gcc",), ("clang",)]
    if importlib.util.find_spec("ziglang"):
        commands.append((sys.executable, "-m", "ziglang", "cc"))
    return [each for each in commands if each and each not in _failed and shutil.which(each[0])]


def _stamp(command: Command) -> tuple[object, ...]:
    program = Path(shutil.which(command[0]) or command[0]).resolve()
    return command[1:], str(program), program.stat().st_mtime


@cache
def _machine() -> str:
    """What a library depends on besides its source: the processor, and this package's printer."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = sorted({x for x in lines if x.startswith(("model name", "flags", "Features"))})
    except OSError:
        processor = [platform.processor(), platform.node()]
    printer = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return repr((platform.system(), platform.machine(), processor, _digest(printer)))


_scratch: list[Path] = []


def _cache_folders(create: bool = False) -> list[Path]:
    """The user's cache, then a folder for this process alone in case that is full or read-only."""
    if create and not _scratch:
        _scratch.append(Path(tempfile.mkdtemp(prefix="ident-")))
        atexit.register(shutil.rmtree, _scratch[0], ignore_errors=True)
    return [Path(os.environ.get("IDENT_CACHE") or platformdirs.user_cache_dir("ident")), *_scratch]


def _open(entry: Path) -> ctypes.CDLL | None:
    """A library is named by its digest: loading a damaged one could crash the process."""
    try:
        for path in entry.glob(f"*{_SUFFIX}"):
            if path.stem == _digest(path.read_bytes()):
                return ctypes.CDLL(str(path.resolve()))
    except OSError:
        pass
    return None


def _build(command: Command, text: str, entry: Path) -> None:
    entry.mkdir(parents=True, exist_ok=True)
    level = ["-O2"] if text.count("\n") < _LONG_SOURCE else ["-O1", "-fexpensive-optimizations"]
    with tempfile.TemporaryDirectory(prefix="ident-") as work:
        source, library = Path(work, "kernel.c"), Path(work, f"kernel{_SUFFIX}")
        source.write_text(text, encoding="utf-8")
        files = [str(source), "-o", str(library), "-lm"]
        tuned = [*command, *level, _THIS_PROCESSOR, *files]
        if subprocess.run(tuned, capture_output=True).returncode:
            subprocess.run([*command, "-O1", *files], capture_output=True, check=True)
        content = library.read_bytes()
    with replacing(entry / f"{_digest(content)}{_SUFFIX}") as scratch:
        scratch.write_bytes(content)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
