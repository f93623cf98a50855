"""Independent tasks on several cores. Results do not depend on how many there are."""

import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ident.errors import InputError

Result = TypeVar("Result")

_START_UP_S = 0.5
"""Starting a process takes about this long, so shorter work stays in this one."""
_IDLE_S = 60
_TURN = threading.RLock()


class Workers:
    """`cores` is how many processes to use, this one included. None means all, up to four."""

    def __init__(self, cores: int | None = None) -> None:
        if cores is not None and cores < 1:
            raise InputError(f"cores must be at least 1, not {cores}")
        self._cores, self._spent = cores, 0.0
        self._pool: Any = None
        self._ready: list[futures.Future] = []

    def run(self, task: Callable[..., Result], jobs: Sequence[tuple]) -> list[Result]:
        """`task(*job)` for each job, in order. Both must be picklable.

        This process works through the jobs from the start; others join in once they are ready.
        """
        waiting, results = deque(range(len(jobs))), dict[int, Result]()
        feeders: list[threading.Thread] = []
        try:
            with warnings.catch_warnings():
                # loky replaces a process whose memory has grown, which loses nothing.
                warnings.filterwarnings("ignore", "A worker stopped while some jobs")
                while (i := _next(waiting)) is not None:
                    if waiting and not feeders:
                        feeders = self._feeders(task, jobs, waiting, results)
                    began = time.perf_counter()
                    results[i] = _on_one_thread(task, jobs[i])
                    self._spent += time.perf_counter() - began
                for feeder in feeders:
                    feeder.join()
        except BaseException:
            waiting.clear()
            if self._pool:
                self._pool.shutdown(kill_workers=True)
            raise
        # A job that failed elsewhere, or whose process died, is done here and raises here.
        return [results[i] if i in results else _on_one_thread(task, x) for i, x in enumerate(jobs)]

    def _feeders(
        self, task: Callable[..., Any], jobs: Sequence[tuple], waiting: deque[int], results: dict
    ) -> list[threading.Thread]:
        """A started thread for each other process, which hands it jobs one at a time."""
        if self._cores == 1 or self._spent < _START_UP_S:
            return []
        try:
            executor = self._pool = self._executor(task.__module__)
        except (OSError, ImportError, AssertionError, NotImplementedError):
            executor = None  # as in a daemon, or a sandbox without semaphores
        if executor is None:
            self._cores = 1
            return []

        def feed(ready: futures.Future) -> None:
            while waiting and not futures.wait([ready], timeout=0.01).done:
                pass
            while (i := _next(waiting)) is not None:
                try:
                    results[i] = submit(executor, _on_one_thread, task, jobs[i]).result()
                except Exception:
                    return

        feeders = [threading.Thread(target=feed, args=(x,), daemon=True) for x in self._ready]
        for feeder in feeders:
            feeder.start()
        return feeders

    def _executor(self, module: str) -> Any:
        """loky starts its processes afresh: no fork, and no `if __name__` guard in user scripts."""
        from loky import cpu_count, get_reusable_executor

        if not (others := (self._cores or min(cpu_count(), 4)) - 1):
            return None
        executor = get_reusable_executor(
            others,
            timeout=_IDLE_S,
            initializer=serve_parent,
            initargs=(os.getpid(),),
            env={"OPENBLAS_NUM_THREADS": "1"},
        )
        self._ready = self._ready or [submit(executor, _load, module) for _ in range(others)]
        return executor


def _next(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _load(module: str) -> None:
    import_module(module)


@contextmanager
def one_thread() -> Iterator[None]:
    """A context in which BLAS uses one thread, which is quickest on small matrices.

    Python's threads take turns in it, since they cannot share the solvers and their buffers.
    """
    with _TURN, _libraries("scipy.linalg" in sys.modules).limit(limits=1):
        yield


def submit(executor: Any, task: Callable[..., Any], *arguments: Any) -> futures.Future:
    """Give loky a task. Any process that it starts for it is deaf to Ctrl-C from its first moment.

    A terminal signals every process, and one that is still starting would print a traceback.
    """
    if os.name == "nt":
        return executor.submit(task, *arguments)
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # later, starting this would let signals through again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return executor.submit(task, *arguments)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def serve_parent(parent: int) -> None:
    """Run first in each other process: leave Ctrl-C to the parent, and never outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name != "nt":  # where the parent's number is not renewed, the idle time has to do
        threading.Thread(target=watch, daemon=True).start()


@cache
def _libraries(scipy_loaded: bool) -> ThreadpoolController:
    """SciPy brings a BLAS of its own, which can be found only once it is loaded."""
    return ThreadpoolController()


def _on_one_thread(task: Callable[..., Result], job: tuple) -> Result:
    with one_thread():
        return task(*job)
