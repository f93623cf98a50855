"""The compiled stepper: what its cache is keyed by, and where it keeps its working values."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ident
from ident.native import notices
from ident.sde.engines import GaussianEngine
from ident.sde.graphs import Graphs
from tests.sde import linear

pytestmark = pytest.mark.skipif(bool(notices()), reason="there is no C compiler")


def test_a_filter_from_the_cache_builds_no_graphs():
    method = ident.Method("carleman", 2, [0.3, -0.2], "raw")
    expected = ident.estimate(linear.model(), linear.record(), method)
    engine = GaussianEngine(linear.model(), method)
    engine.graphs = Graphs(engine.graphs.q, engine.graphs.form)
    if engine.graphs.stepper._compiled is None:
        pytest.skip("the interpreter was asked for")
    rows = np.array([[3, 1, 0, 0, 0, 0, 0]] * 2, dtype=float)
    report = engine.run(engine.start(np.zeros(1), 3.0), rows).reports[0]
    assert_allclose(report[2:7], [1, 0, 0.25, 0, 0.64], atol=1e-12)
    assert "closure" not in vars(engine.graphs) and "rules" not in vars(engine.graphs.stepper)
    assert expected.log_likelihood == pytest.approx(linear.exact(linear.record())[2], abs=1e-5)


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


def test_a_large_filter_runs_on_a_small_stack():
    done = subprocess.run([sys.executable, "-c", _SMALL_STACK], capture_output=True, check=True)
    assert float(done.stdout) == pytest.approx(np.exp(-1), rel=1e-5)
