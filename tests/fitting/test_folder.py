"""Fits, rankings and model files of format 1 still open, and plots show gaps as gaps."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ident
from ident.saved import redraw_report

STORED = Path(__file__).parents[1] / "stored"
DATA = {"time": np.arange(60) / 5, "u": np.arange(60) // 20 % 2}
DATA["y"] = np.exp(-DATA["time"]) + 0.05 * np.sin(np.arange(60) ** 2)


@pytest.mark.slow
def test_a_fit_of_format_1_still_opens():
    fit = ident.load_result(STORED / "fit-1")
    assert list(fit.parameters) == ["k", "y.noise_sd"] and fit.units["k"] == "1/s"
    found = fit.parameters["k"]
    assert found.low < 1 < found.high and found.value == fit.model.parameters["k"]
    assert ident.load_model(STORED / "fit-1").to_toml() == fit.model.to_toml()
    record, other = fit.records[0], fit.validation
    assert_allclose(record.measured[:, 0], DATA["y"])
    again = ident.estimate(fit.model, DATA, fit.method)
    assert again.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-4)
    assert_allclose(again.innovations, record.innovations, atol=1e-6)
    assert other.simulation_rmse["y"] == pytest.approx(0.035, abs=0.005)
    assert [x.method for x in fit.candidates] == ["bridge", "bridge"]
    assert sum(x.probability for x in fit.candidates) == pytest.approx(1)
    assert fit.profiles["k"].shape[0] == 2 and fit.profiles["k"][1].max() > 1.92
    assert fit.draws["k"].shape[0] == fit.sampling.walkers and len(fit.checks) == 4
    assert found.low < float(fit.to_arviz().posterior["k"].mean()) < found.high


@pytest.mark.slow
def test_a_ranking_of_format_1_still_opens(tmp_path):
    folder = shutil.copytree(STORED / "tune-1", tmp_path / "tuned")
    tuned = ident.load_result(folder)
    assert (tuned.objective, tuned.runs) == ("error", 6)
    assert [x.method.name for x in tuned.ranking] == ["ekf", "observer"]
    best, observer = tuned.ranking
    assert best.score < observer.score <= observer.untuned_score and np.isnan(observer.nis)
    assert list(tuned.to_frame()["rmse_x"]) == [best.rmse["x"], observer.rmse["x"]]
    assert ident.Filter(STORED / "fit-1", folder).method == tuned.best
    assert str(observer.method) in redraw_report(folder).read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_model_file_of_format_1_still_opens():
    model = ident.load_model(STORED / "model-1.toml", case="leaky")
    assert (model.states, model.inputs, model.outputs) == (("level",), ("pump",), ("depth", "flow"))
    assert model.parameters == {"leak": 2, "area": 4, "spill": 0.1} and model.units["level"] == "m"
    assert model.equilibrium() == pytest.approx([2.25])
    assert_allclose(model.drift(9, 3, 0), -0.75)
    assert_allclose(model.diffusion(9, 3, 0), [[0.025, 0.09]])
    state = ident.estimate(model, {"time": [0, 4], "depth": [6, np.nan], "flow": [np.nan, np.nan]})
    assert (state.mean[0, 0], state.sd[0, 0] ** 2) == pytest.approx((5.5, 0.125))


def test_no_line_is_drawn_through_a_long_gap():
    data = {"time": DATA["time"] + 20 * (DATA["time"] > 6), "y": DATA["y"]}
    axes = ident.estimate(STORED / "fit-1", data).plot().axes[0]
    assert np.flatnonzero(np.isnan(axes.lines[0].get_ydata())).tolist() == [31]
    assert len(axes.collections[0].get_paths()) == 2
    thinning = {"time": np.geomspace(1e-3, 10, 20), "y": np.ones(20)}
    assert np.isfinite(
        ident.estimate(STORED / "fit-1", thinning).plot().axes[0].lines[0].get_ydata()
    ).all()
