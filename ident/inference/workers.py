"""Independent tasks on several cores. Results do not depend on how many there are."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ident.errors import InputError

Result = TypeVar("Result")


def run_all(task: Callable[..., Result], jobs: Sequence[tuple], cores: int | None) -> list[Result]:
    """`task(*job)` for each job. `cores` is how many processes to use; None means up to four."""
    if cores is not None and cores < 1:
        raise InputError(f"cores must be at least 1, not {cores}")
    if cores != 1 and len(jobs) > 1:
        from joblib import Parallel, cpu_count, delayed

        # joblib starts its workers afresh: no fork, and no `if __name__` guard in user scripts.
        parallel = Parallel(cores or min(cpu_count(), 4), batch_size=1, max_nbytes=None)
        return parallel(delayed(_on_one_thread)(task, job) for job in jobs)
    return [_on_one_thread(task, job) for job in jobs]


def one_thread() -> Any:
    """A context in which BLAS uses one thread, which is quickest on small matrices."""
    return _libraries().limit(limits=1)


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController()


def _on_one_thread(task: Callable[..., Result], job: tuple) -> Result:
    with one_thread():
        return task(*job)
