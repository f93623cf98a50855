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
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs

from ident.files import replacing

_WINDOWS = os.name == "nt"
_SUFFIX = ".dll" if _WINDOWS else ".so"
_FLAGS = ["-shared", "-w", "-g0", "-fno-math-errno"] + ([] if _WINDOWS else ["-fPIC"])
_LONG_SOURCE = 2500
"""Lines beyond which -O2 costs more time in the compiler than it saves in a typical run."""

Command = tuple[str, ...]
_failed: set[str] = set()
"""The keys of what could not be built. Each is one source with one compiler."""
_interpreted: set[str] = set()
"""The digests of the identities that no compiler could build."""


def load(identity: str, source: Callable[[], str], fused: bool = True) -> ctypes.CDLL | None:
    """The library for `source()`, from the cache if possible; None if nothing can compile it.

    `identity` must determine the source, which is only generated when it has to be compiled.
    `fused` allows multiply-add instructions, which round differently from the interpreter.
    """
    if _interpret_on_request():
        return None
    flags, source = [*_FLAGS, f"-ffp-contract={'fast' if fused else 'off'}"], cache(source)
    for command in _compilers():
        key = _digest(repr((identity, _stamp(command), flags, _machine())).encode())
        for folder in _cache_folders():
            if library := _open(folder / key):
                return library
        if key not in _failed and (library := _built(command, flags, source(), key)):
            return library
        _failed.add(key)
    _interpreted.add(_digest(identity.encode()))
    return None


def notices() -> list[str]:
    """The one sentence a result carries when all or part of it was computed without a compiler."""
    if _interpret_on_request():
        return []
    if not load("probe", lambda: "#include <math.h>\nint probe;\n"):
        return [
            "No working C compiler was found, so this ran interpreted: the same results, but "
            "slowly. Install gcc, clang or the ziglang extra, or set CC."
        ]
    return [
        "The C compiler failed on part of this work, perhaps for lack of memory or disk space, so "
        "that part ran interpreted: the same results, but slowly."
    ] * bool(_interpreted)


def _interpret_on_request() -> bool:
    return os.environ.get("IDENT_INTERPRET", "0") not in ("", "0")


def _compilers() -> list[Command]:
    commands = [_words(os.environ.get("CC", "")), ("cc",), ("gcc",), ("clang",)]
    if importlib.util.find_spec("ziglang"):
        commands.append((sys.executable, "-m", "ziglang", "cc"))
    return [each for each in commands if each and shutil.which(each[0])]


def _words(line: str) -> Command:
    """A command as a shell splits it, except that Windows has backslashes in its paths."""
    if shutil.which(line):  # a path with spaces, and no quotes
        return (line,)
    try:
        return tuple(shlex.split(line.replace("\\", "\\\\") if _WINDOWS else line))
    except ValueError:  # a quote is left open
        return ()


def _stamp(command: Command) -> tuple[object, ...]:
    program = Path(shutil.which(command[0]) or command[0]).resolve()
    return command[1:], str(program), program.stat().st_mtime


@cache
def _machine() -> str:
    """What a library depends on besides its source: the processor, and this package's printer."""
    printer = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return repr((platform.system(), platform.machine(), _processor(), _digest(printer)))


def _processor() -> object:
    """The host's name is the last resort: a laptop's changes with the network that it is on."""
    with suppress(OSError, subprocess.SubprocessError):
        if platform.system() == "Darwin":
            query = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.run(query, capture_output=True, check=True).stdout
        if platform.system() == "Windows":
            return platform.processor()  # its maker, family, model and stepping
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        return sorted({x for x in lines if x.startswith(("model name", "flags", "Features"))})
    return platform.processor(), platform.node()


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


def _built(command: Command, flags: list[str], text: str, key: str) -> ctypes.CDLL | None:
    """Compile, and load the library from the first cache that will hold it."""
    with suppress(OSError):
        content = _compiled(command, flags, text)
        for folder in _cache_folders(create=True) if content else ():
            with suppress(OSError):
                (folder / key).mkdir(parents=True, exist_ok=True)
                with replacing(folder / key / f"{_digest(content)}{_SUFFIX}") as scratch:
                    scratch.write_bytes(content)
            if library := _open(folder / key):
                return library
    return None


def _compiled(command: Command, flags: list[str], text: str) -> bytes:
    """A library tuned to this processor, or else a plain one. Empty if neither can be made."""
    level = ["-O2"] if text.count("\n") < _LONG_SOURCE else ["-O1", "-fexpensive-optimizations"]
    with tempfile.TemporaryDirectory(prefix="ident-") as work:
        source, library = Path(work, "kernel.c"), Path(work, f"kernel{_SUFFIX}")
        source.write_text(text, encoding="utf-8")
        for tuning in ([*level, *_for_this_processor(command)], ["-O1"]):
            if _succeeds([*command, *flags, *tuning, str(source), "-o", str(library), "-lm"], work):
                return library.read_bytes()
    return b""


def _for_this_processor(command: Command) -> list[str]:
    """On Windows, GCC spills AVX registers as if the stack were aligned for them (its bug 54412).

    The assembler can make those moves unaligned. One that cannot fails, and AVX is then not used.
    """
    if platform.machine() not in ("x86_64", "AMD64"):
        return ["-mcpu=native"]
    is_clang = any(name in Path(word).name for word in command for name in ("clang", "zig"))
    return ["-march=native", *["-Wa,-muse-unaligned-vector-move"] * (_WINDOWS and not is_clang)]


def _succeeds(arguments: list[str], work: str) -> bool:
    """Run a compiler. An interruption ends the programs that it has started too."""
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    process = subprocess.Popen(arguments, env=os.environ | {"TMPDIR": work}, **quiet)
    try:
        return process.wait() == 0
    finally:
        if process.poll() is None:
            import psutil

            with suppress(psutil.Error):
                for child in psutil.Process(process.pid).children(recursive=True):
                    child.kill()
            process.kill()
            process.wait()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
