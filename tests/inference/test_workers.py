import os
import time

import pytest

from ident.inference import workers
from ident.inference.workers import Workers


@pytest.fixture(autouse=True)
def at_once(monkeypatch):
    monkeypatch.setattr(workers, "_START_UP_S", -1)


def until_shared(folder, then):
    """A task that waits until two processes have both begun a job."""

    def task(i):
        (folder / str(os.getpid())).touch()
        deadline = time.monotonic() + 60
        while len(list(folder.iterdir())) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
        return then(i)

    task.__module__ = "os"
    return task


def test_this_process_and_another_share_the_jobs_in_order(tmp_path):
    task = until_shared(tmp_path, lambda i: (i, os.getpid()))
    numbers, processes = zip(*Workers(2).run(task, [(i,) for i in range(6)]), strict=True)
    assert numbers == tuple(range(6))
    assert len(set(processes)) == 2
    assert os.getpid() in processes


def test_a_job_whose_process_dies_is_done_here(tmp_path):
    home = os.getpid()
    task = until_shared(tmp_path, lambda i: i if os.getpid() == home else os._exit(1))
    assert Workers(2).run(task, [(0,), (1,)]) == [0, 1]
    assert len(list(tmp_path.iterdir())) == 2


def test_an_error_elsewhere_is_raised_here(tmp_path):
    with pytest.raises(ZeroDivisionError):
        Workers(2).run(until_shared(tmp_path, lambda i: 1 / i), [(1,), (0,)])


def test_where_no_process_can_start_all_is_done_here(monkeypatch):
    def refuse(*given, **named):
        raise PermissionError

    monkeypatch.setattr("loky.get_reusable_executor", refuse)
    assert Workers(2).run(abs, [(-1,), (-2,)]) == [1, 2]
