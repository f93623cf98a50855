"""Where windows are fitted: in this process, in local processes, or on a Dask cluster."""

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from concurrent import futures
from contextlib import contextmanager, suppress
from typing import Any

from ident.arrays import Progress
from ident.errors import ComputationError, InputError
from ident.inference.workers import serve_parent, submit
from ident.records import Record
from ident.scan.checkpoint import Checkpoint
from ident.scan.windows import Job, Outcome, fit_window
from ident.version import __version__

Jobs = Iterable[Job]
_LOST: Outcome = {
    "reason": "its worker died repeatedly, perhaps out of memory",
    "retry": True,
    "apart": True,
}
_CONNECT_S, _LOOK_S, _IDLE_S = 10, 5, 10


class Pool(ABC):
    """Somewhere to fit windows."""

    @abstractmethod
    def outcomes(
        self, jobs: Jobs, options: Mapping[str, Any], done: Checkpoint
    ) -> Iterator[tuple[str, Outcome]]:
        """Each job's key and outcome, as it finishes. Jobs are drawn only as room is made."""

    @abstractmethod
    def close(self) -> None:
        """Abandon whatever is still running."""


class _Here(Pool):
    """Fits in this process, where a window that kills its worker ends the scan.

    So a window counts as lost until it is done, and one that was lost gets a process of its own.
    """

    def __init__(self) -> None:
        self._apart = _Processes(1)

    def outcomes(
        self, jobs: Jobs, options: Mapping[str, Any], done: Checkpoint
    ) -> Iterator[tuple[str, Outcome]]:
        for key, record in jobs:
            if (done.get(key) or {}).get("apart"):
                yield key, self._apart.alone(record, options)
            else:
                done.put(key, _LOST)
                yield key, fit_window(record, options, __version__)

    def close(self) -> None:
        self._apart.close()


class _Parallel(Pool):
    """Keeps two windows a worker in flight, so that memory does not depend on how many remain.

    A worker that dies takes other windows with it than the one at fault. So each lost window is
    tried again with nothing else running, and only what is lost then is given up.
    """

    attempts_alone = 1

    def __init__(self) -> None:
        self.running: dict[Any, Job] = {}

    def outcomes(
        self, jobs: Jobs, options: Mapping[str, Any], done: Checkpoint
    ) -> Iterator[tuple[str, Outcome]]:
        remaining, lost = iter(jobs), list[Job]()
        while True:
            room = 0 if lost else 2 * self.workers()
            while len(self.running) < room and (job := next(remaining, None)):
                self.running[self.submit(job[1], options)] = job
            if not (self.running or lost):
                return
            for job, outcome in self._ended() if self.running else ():
                if outcome:
                    yield job[0], outcome
                else:
                    lost.append(job)
            while lost and not self.running:
                key, record = lost.pop(0)
                yield key, self.alone(record, options)

    def alone(self, record: Record, options: Mapping[str, Any]) -> Outcome:
        """One window's outcome. Nothing else may be running."""
        for _ in range(self.attempts_alone):
            self.running[self.submit(record, options)] = ("", record)
            while self.running:
                for _, outcome in self._ended():
                    if outcome:
                        return outcome
        return _LOST

    def _ended(self) -> Iterator[tuple[Job, Outcome | None]]:
        for future in self.finished():
            yield self.running.pop(future), self.outcome(future)

    @abstractmethod
    def workers(self) -> int: ...

    @abstractmethod
    def submit(self, record: Record, options: Mapping[str, Any]) -> Any: ...

    @abstractmethod
    def finished(self) -> Iterable[Any]: ...

    @abstractmethod
    def outcome(self, future: Any) -> Outcome | None:
        """None if the task was lost with its worker."""


class _Processes(_Parallel):
    """loky's workers start afresh: no fork, and no `if __name__` guard in user scripts."""

    attempts_alone = 2

    def __init__(self, cores: int) -> None:
        super().__init__()
        self._cores = cores
        self._executor: Any = None

    def workers(self) -> int:
        return self._cores

    def submit(self, record: Record, options: Mapping[str, Any]) -> Any:
        from loky import ProcessPoolExecutor

        if self._executor:
            with suppress(futures.BrokenExecutor):
                return submit(self._executor, fit_window, record, options, __version__)
        self._executor = ProcessPoolExecutor(
            self._cores, timeout=_IDLE_S, initializer=serve_parent, initargs=(os.getpid(),)
        )
        return submit(self._executor, fit_window, record, options, __version__)

    def outcomes(
        self, jobs: Jobs, options: Mapping[str, Any], done: Checkpoint
    ) -> Iterator[tuple[str, Outcome]]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            yield from super().outcomes(jobs, options, done)

    def finished(self) -> Iterable[Any]:
        return futures.wait(self.running, return_when="FIRST_COMPLETED").done

    def outcome(self, future: Any) -> Outcome | None:
        with suppress(futures.BrokenExecutor):
            return future.result()
        return None

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(kill_workers=bool(self.running))


class _Cluster(_Parallel):
    """The samples travel inside each task, so the scheduler can give a lost one to any worker."""

    def __init__(self, scheduler: Any, progress: Progress) -> None:
        super().__init__()
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'ident-suite[dask]'.") from None
        self._progress = progress
        self._wait, self._killed = distributed.wait, distributed.KilledWorker
        self._client, self._borrowed = scheduler, isinstance(scheduler, distributed.Client)
        if not self._borrowed:
            try:
                self._client = distributed.Client(
                    scheduler, timeout=_CONNECT_S, set_as_default=False
                )
            except (OSError, ValueError, TypeError, RuntimeError) as error:
                raise InputError(
                    f"--scheduler {scheduler}: no Dask scheduler answers there ({error})."
                ) from None

    def workers(self) -> int:
        with self._asking():
            threads = sum(self._client.nthreads().values())
        if not threads:
            self._progress("Waiting for a Dask worker")
        return max(threads, 1)

    def submit(self, record: Record, options: Mapping[str, Any]) -> Any:
        with self._asking():
            return self._client.submit(fit_window, record, options, __version__, pure=False)

    def finished(self) -> Iterable[Any]:
        with self._asking(), suppress(TimeoutError), self._client.as_current():
            return self._wait(list(self.running), _LOOK_S, "FIRST_COMPLETED").done
        return ()

    def outcome(self, future: Any) -> Outcome | None:
        with self._asking(), suppress(self._killed):
            return future.result()
        return None

    @contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                yield
        except Exception as error:
            cause = " ".join(str(error).partition("Futures: ")[0].split())[:300] or repr(error)
            raise ComputationError(
                f"the Dask cluster failed ({cause}). Its scheduler and "
                f"workers must be running, each with ident {__version__}. The same command "
                "continues from here."
            ) from error

    def close(self) -> None:
        self.running.clear()  # Dask cancels a task that nobody holds
        if not self._borrowed:
            self._client.close()


def open_pool(cores: int | None, scheduler: Any, progress: Progress) -> Pool:
    """A Dask cluster if there is a scheduler, or else `cores` processes: by default up to 4."""
    if scheduler is not None:
        if cores is not None:
            raise InputError("give --cores or --scheduler, not both.")
        return _Cluster(scheduler, progress)
    if cores is None:
        from loky import cpu_count

        cores = min(cpu_count(), 4)
    if cores < 1:
        raise InputError(f"cores must be at least 1, not {cores}")
    return _Here() if cores == 1 else _Processes(cores)
