"""Independent tasks on several cores. Results do not depend on how many there are."""

import sys
import time
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ident.errors import InputError

Result = TypeVar("Result")

_START_UP_S = 1.5
"""Starting the processes takes about this long, so shorter work stays in this one."""


class Workers:
    """`cores` is how many processes to use; None means as many as there are, up to four."""

    def __init__(self, cores: int | None = None) -> None:
        if cores is not None and cores < 1:
            raise InputError(f"cores must be at least 1, not {cores}")
        self._cores, self._spent = cores, 0.0

    def run(self, task: Callable[..., Result], jobs: Sequence[tuple]) -> list[Result]:
        """`task(*job)` for each job, in order. Both must be picklable."""
        results: list[Result] = []
        for i, job in enumerate(jobs):
            if self._cores != 1 and self._spent > _START_UP_S and i < len(jobs) - 1:
                return results + self._in_parallel(task, jobs[i:])
            began = time.perf_counter()
            results.append(_on_one_thread(task, job))
            self._spent += time.perf_counter() - began
        return results

    def _in_parallel(self, task: Callable[..., Result], jobs: Sequence[tuple]) -> list[Result]:
        from joblib import Parallel, cpu_count, delayed

        # joblib starts its workers afresh: no fork, and no `if __name__` guard in user scripts.
        parallel = Parallel(self._cores or min(cpu_count(), 4), batch_size=1, max_nbytes=None)
        with warnings.catch_warnings():
            # It also replaces a worker whose memory has grown, which loses nothing.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            return parallel(delayed(_on_one_thread)(task, job) for job in jobs)


def one_thread() -> Any:
    """A context in which BLAS uses one thread, which is quickest on small matrices."""
    return _libraries("scipy.linalg" in sys.modules).limit(limits=1)


@cache
def _libraries(scipy_loaded: bool) -> ThreadpoolController:
    """SciPy brings a BLAS of its own, which can be found only once it is loaded."""
    return ThreadpoolController()


def _on_one_thread(task: Callable[..., Result], job: tuple) -> Result:
    with one_thread():
        return task(*job)
