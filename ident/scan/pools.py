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
from ident.inference.workers import serve_parent
from ident.records import Record
from ident.scan.windows import Job, Outcome, fit_window
from ident.version import __version__

Jobs = Iterable[Job]
_LOST: Outcome = {"reason": "its worker died repeatedly, perhaps out of memory", "retry": True}
_CONNECT_S, _LOOK_S, _IDLE_S = 10, 5, 10


class Pool:
    """Fits in this process."""

    def outcomes(self, jobs: Jobs, options: Mapping[str, Any]) -> Iterator[tuple[str, Outcome]]:
        """Each job's key and outcome, as it finishes. Jobs are drawn only as room is made."""
        for key, record in jobs:
            yield key, fit_window(record, options, __version__)

    def close(self) -> None:
        """Abandon whatever is still running."""


class _Parallel(Pool, ABC):
    """Keeps two windows a worker in flight, so that memory does not depend on how many remain."""

    attempts = 1

    def __init__(self) -> None:
        self.running: dict[Any, tuple[str, Record, int]] = {}

    def outcomes(self, jobs: Jobs, options: Mapping[str, Any]) -> Iterator[tuple[str, Outcome]]:
        remaining = iter(jobs)
        while True:
            room = 2 * self.workers()
            while len(self.running) < room and (job := next(remaining, None)):
                self.running[self.submit(job[1], options)] = (*job, 1)
            if not self.running:
                return
            for future in self.finished():
                key, record, attempt = self.running.pop(future)
                outcome = self.outcome(future)
                if outcome is None and attempt < self.attempts:
                    self.running[self.submit(record, options)] = (key, record, attempt + 1)
                else:
                    yield key, outcome or _LOST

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

    attempts = 3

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
                return self._executor.submit(fit_window, record, options, __version__)
        self._executor = ProcessPoolExecutor(
            self._cores, timeout=_IDLE_S, initializer=serve_parent, initargs=(os.getpid(),)
        )
        return self._executor.submit(fit_window, record, options, __version__)

    def outcomes(self, jobs: Jobs, options: Mapping[str, Any]) -> Iterator[tuple[str, Outcome]]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            yield from super().outcomes(jobs, options)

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
    return Pool() if cores == 1 else _Processes(cores)
