"""Ctrl-C: one press ends the process within two seconds, with exit code 130 and no process left.

A press raises `KeyboardInterrupt` as usual, so that the command can tidy up. But libraries swallow
that exception or turn it into another, and Python cannot raise it during a long call into C. So a
thread raises it again until it is being handled, and ends the process if that takes too long.
"""

import _thread
import atexit
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

EXIT_CODE = 130
_PATIENCE_S, _TIDYING_S = 0.8, 0.4
_leaving, _saving = threading.Lock(), threading.Lock()
_presses: list[int] = []


def run_as_process(program: Callable[[], object]) -> None:
    """Run the whole work of this process. The handling of Ctrl-C stays in place until it exits."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # as in a shell's background job
        program()
        return
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(heard, told), daemon=True).start()
    try:
        signal.signal(signal.SIGINT, _interrupt)
        program()
    finally:
        signal.signal(signal.SIGINT, lambda *_: _leave())
        if _presses:
            _leave()


@contextmanager
def saving() -> Iterator[None]:
    """A context that is given the time it needs after Ctrl-C, to save what the user would lose."""
    with _saving:
        yield


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Raise, unless that would break into the tidying up after the same press."""
    _presses.append(number)
    sys.unraisablehook, threading.excepthook = lambda _: None, lambda _: None
    handled = sys.exception()
    while handled and not isinstance(handled, KeyboardInterrupt):
        handled = handled.__context__
    if not handled:
        raise KeyboardInterrupt


def _watch(heard: socket.socket, told: socket.socket) -> None:
    """Python writes each signal's number to `told` at once, whatever its main thread is doing."""
    while signal.SIGINT not in heard.recv(64):
        pass
    deadline = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline:
        time.sleep(0.05)
        _thread.interrupt_main()
    with _saving:
        _leave()


def _leave() -> None:
    """End this process's descendants, remove its temporary files, and exit."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, lambda *_: None)
    with _leaving:
        try:
            if os.isatty(2):
                os.write(2, b"\x1b[?25h")  # a spinner hides the cursor
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            _end_descendants(but="resource_tracker")  # loky's, which its exit functions talk to
            tidying = threading.Thread(target=_tidy, daemon=True)
            tidying.start()
            tidying.join(_TIDYING_S)
            _end_descendants()
        finally:
            os._exit(EXIT_CODE)


def _tidy() -> None:
    atexit._run_exitfuncs()
    sys.stdout.flush()


def _end_descendants(but: str | None = None) -> None:
    import psutil

    ended = []
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if not (but and but in " ".join(child.cmdline())):
                child.kill()
                ended.append(child)
    psutil.wait_procs(ended, timeout=0.1)
