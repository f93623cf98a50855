"""The compiled stepper: what its cache is keyed by, and where it keeps its working values."""

import subprocess
import sys

import numpy as np
import pytest

import ident
from ident.filters.engines import GaussianEngine, run_from_start
from ident.filters.graphs import Graphs
from ident.filters.rows import as_rows
from ident.sde.signals import read_signals
from tests.sde import linear


@pytest.mark.slow
def test_a_filter_from_the_cache_builds_no_graphs():
    method = ident.Method("carleman", 2, [0.3, -0.2], "raw")
    ident.estimate(linear.model(), linear.record(), method)
    engine = GaussianEngine(linear.model(), method)
    engine.graphs = Graphs(engine.graphs.q, engine.graphs.form)
    if engine.graphs.stepper._compiled is None:
        pytest.skip("nothing is compiled")
    report, _ = run_from_start(engine, as_rows(read_signals(linear.model(), linear.record())))
    assert report.log_density.sum() == pytest.approx(linear.exact(linear.record())[2], abs=1e-5)
    assert "closure" not in vars(engine.graphs) and "rules" not in vars(engine.graphs.stepper)


@pytest.mark.slow
def test_models_with_the_same_drift_do_not_share_a_library():
    for noise, variance in (("2", 4), ("2*t", 4 / 3)):
        model = ident.Model(states={"x": {"drift": 0, "noise": {"w": f"1*{noise}"}}})
        assert ident.predict(model, 1, 1).covariance[-1, 0, 0] == pytest.approx(variance)


_SMALL_STACK = """
import threading, ident
model = ident.Model(states={f"x{i}": {"drift": f"-x{i}", "initial": 1} for i in range(60)})
ident.predict(model, 1, 1)
threading.stack_size(128 << 10)
threading.Thread(target=lambda: print(ident.predict(model, 1, 1).mean[-1, 0])).start()
"""


@pytest.mark.slow
def test_a_large_filter_runs_on_a_small_stack():
    done = subprocess.run([sys.executable, "-c", _SMALL_STACK], capture_output=True, check=True)
    assert float(done.stdout) == pytest.approx(np.exp(-1), rel=1e-5)
