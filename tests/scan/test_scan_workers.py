"""Real processes, each started here, and killed."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager

import pandas as pd
import pytest

import ident
from ident.scan import pools, windows, work

OPTIONS = {"step_s": 40, "real": 0, "complex": 1}
WINDOWS = 12
PATIENCE_S = 180


@contextmanager
def python(*arguments, **options):
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    with subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def archive(tmp_path_factory, write_archive):
    return write_archive(tmp_path_factory.mktemp("archive"))


@pytest.fixture(scope="module")
def unbroken(archive):
    table = ident.scan_modes(archive, 100, cores=1, **OPTIONS).table
    assert table["kind"].tolist() == ["complex"] * WINDOWS
    return table


@pytest.mark.slow
def test_a_killed_scan_continues_to_the_same_table(archive, tmp_path, unbroken):
    flags = ["--window", 100, "--step", 40, "--real", 0, "--complex", 1, "--cores", 1]
    with python(
        "ident", "scan", archive, *flags, "--out", tmp_path / "out", stderr=subprocess.PIPE
    ) as process:
        for _ in range(3):
            assert b"done" in process.stderr.readline()
    checkpoint = tmp_path / "out" / "progress.sqlite"
    resumed = ident.scan_modes(archive, 100, cores=1, checkpoint=checkpoint, **OPTIONS)
    assert resumed.computed <= WINDOWS - 3
    pd.testing.assert_frame_equal(resumed.table, unbroken)


@pytest.mark.slow
def test_local_processes_give_the_same_table_though_one_is_killed(archive, unbroken, monkeypatch):
    submit, submitted = pools._Processes.submit, []

    def submit_and_kill(pool, *job):
        submitted.append(submit(pool, *job))
        if len(submitted) == 6:
            os.kill(next(iter(pool._executor._processes)), 9)
        return submitted[-1]

    monkeypatch.setattr(pools._Processes, "submit", submit_and_kill)
    table = ident.scan_modes(archive, 100, cores=2, **OPTIONS).table
    assert len(submitted) > WINDOWS
    pd.testing.assert_frame_equal(table, unbroken)


class Fatal(ident.Record):
    """A window that ends any worker that receives it."""

    def __reduce__(self):
        return os._exit, (1,)


def making_fatal(start_s):
    def part_of(record, rows):
        key, part = windows.part_of(record, rows)
        return key, Fatal(part.time, part.values) if part.time[0] == start_s else part

    return part_of


@pytest.mark.slow
def test_a_window_that_kills_its_worker_is_the_only_one_lost(archive, unbroken, monkeypatch):
    monkeypatch.setattr(work, "part_of", making_fatal(40))
    table = ident.scan_modes(archive / "a.csv", 100, cores=2, **OPTIONS).table
    assert table["kind"].tolist() == ["complex", "failed"] + ["complex"] * 4
    assert "worker died" in table["reason"][1]
    pd.testing.assert_frame_equal(table.drop(1), unbroken[:6].drop(1))


@pytest.mark.slow
def test_a_window_that_ended_a_scan_on_one_core_does_not_end_the_next(
    archive, tmp_path, monkeypatch
):
    def fatal_here(record, *rest):
        if isinstance(record, Fatal):
            raise SystemExit
        return windows.fit_window(record, *rest)

    monkeypatch.setattr(work, "part_of", making_fatal(40))
    options = OPTIONS | {"cores": 1, "checkpoint": tmp_path / "progress", "stop": 190}
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(pools, "fit_window", fatal_here)
        ident.scan_modes(archive / "a.csv", 100, **options)
    table = ident.scan_modes(archive / "a.csv", 100, **options).table
    assert table["kind"].tolist() == ["complex", "failed", "complex"]


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_table(
    archive, tmp_path, unbroken, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    monkeypatch.chdir(archive)  # so that the files' names mean nothing to the workers
    deadline = time.monotonic() + PATIENCE_S
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address=None,
        processes=True,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        address = cluster.scheduler_address
        worker = ["distributed.cli.dask_worker", address, "--host", "127.0.0.1", "--no-nanny"]
        worker += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--nthreads", 2]
        worker += ["--local-directory", elsewhere, "--death-timeout", PATIENCE_S]
        own_cache = os.environ | {"IDENT_CACHE": str(elsewhere / "cache")}
        with (
            python(*worker, "--name", "doomed", cwd=elsewhere) as doomed,
            python(*worker, "--name", "survivor", cwd=elsewhere, env=own_cache),
            distributed.Client(address, set_as_default=False) as client,
        ):
            client.wait_for_workers(2, timeout=PATIENCE_S)
            finished, lost = [], []

            def kill_midway(message):
                assert time.monotonic() < deadline, message
                finished.extend([message] * message.endswith("done"))
                if len(finished) >= 2 and not lost:
                    for state in list(cluster.scheduler.workers.values()):
                        if state.name == "doomed" and (busy := len(state.processing)):
                            doomed.kill()
                            lost.append(busy)

            result = ident.scan_modes(
                ["a.csv", "b.csv"], 100, scheduler=address, progress=kill_midway, **OPTIONS
            )
            assert lost and len(client.nthreads()) == 1
            numbers = [x.drop(columns="file") for x in (result.table, unbroken)]
            pd.testing.assert_frame_equal(*numbers)
            if not any("compiler" in x for x in result.table["warnings"]):
                assert any((elsewhere / "cache").iterdir())

            monkeypatch.setattr(pools, "__version__", "0.0")
            with pytest.raises(ident.ComputationError, match=r"this is ident 0\.0"):
                ident.scan_modes("a.csv", 300, scheduler=client, **OPTIONS)
            assert client.status == "running"
