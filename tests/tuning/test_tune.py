import numpy as np
import pytest

import ident
from ident import Method
from tests.sde import linear


@pytest.mark.slow
def test_tuning_on_a_record_finds_the_true_noise_levels(tmp_path):
    truth = ident.load_model("swing", case="sampled")
    wrong = truth.with_values({"s1": 0.02, "s2": 0.015, "power.noise_sd": 0.3})
    record = ident.simulate(truth, 60, 50).record()
    result = ident.tune(wrong, record, methods=["ekf", "cubature"])
    assert result.best.process_scale == pytest.approx(4, rel=0.2)
    assert result.best.measurement_scale == pytest.approx(1 / 3, rel=0.1)
    best = result.ranking[0]
    assert best.score > best.untuned_score and best.nis == pytest.approx(1, abs=0.15)
    folder = result.save(tmp_path / "tuned")
    whole, first = (
        ident.estimate(wrong, record, folder, stop=x).log_likelihood for x in (60, 35.99)
    )
    assert best.score == pytest.approx(whole - first)
    assert ident.load_result(folder).best == result.best


@pytest.mark.slow
def test_an_exact_filter_is_consistent_and_the_simplest_wins_a_tie():
    result = ident.tune(linear.model(), methods=["ekf", "cubature"], duration_s=20, rate_hz=5)
    assert result.best.name == "ekf" and result.ranking[0].lost == 0
    assert (result.ranking[0].nis, result.ranking[0].nees) == pytest.approx((1, 1), abs=0.1)


@pytest.mark.slow
def test_lost_tracks_are_counted():
    model = ident.load_model("swing", case="wide")
    result = ident.tune(
        model, methods=["ekf", Method("carleman")], duration_s=5, rate_hz=4, paths=60
    )
    assert result.best.name == "carleman" and result.ranking[1].lost > result.ranking[0].lost


@pytest.mark.slow
def test_tuned_gains_beat_the_published_ones_on_fresh_starts():
    truth, guess = (ident.load_model("machine", case=case) for case in ("uncertain", "guess"))
    published = Method("observer", order=2)
    options = {"duration_s": 5, "rate_hz": 40, "paths": 12, "guess": {"angle": 0, "speed": 0}}
    tuned = ident.tune(truth, methods=[published], **options).best
    fresh = ident.simulate(truth, 5, 40, paths=12, seed=99)
    errors = [
        np.mean([ident.estimate(guess, fresh.record(i), method).rmse["speed"] for i in range(12)])
        for method in (tuned, published)
    ]
    assert errors[0] < errors[1]


def test_a_method_survives_its_file(tmp_path):
    method = Method("observer", 2, [0.9, 0], gains=[5, 1], q=np.eye(5) + 0.1)
    assert ident.Filter("machine", method.save(tmp_path / "m.toml")).method == method
    (tmp_path / "m.toml").write_text("[method]\nname = 'ekf'\nproces_scale = 2\n")
    with pytest.raises(ident.InputError, match="Did you mean 'process_scale'"):
        ident.Filter("machine", tmp_path / "m.toml")


@pytest.mark.slow
def test_a_run_in_which_nothing_is_uncertain_says_so():
    doses = {"time": [0, 12], "dose": [200, 100]}
    result = ident.tune("dosing", methods=["ekf"], duration_s=24, rate_hz=1, inputs=doses, paths=2)
    assert "Nothing in this run is uncertain" in result.warnings[0]
