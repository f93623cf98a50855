import numpy as np
import pytest

from ident.inference.checks import check_residuals, failures

TIME = np.arange(1800) / 10


def failed(errors):
    return {x.kind: x for x in check_residuals(TIME, errors[:, None], ["a"]) if not x.passed}


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=len(TIME))


def test_true_residuals_rarely_fail():
    assert sum(bool(failed(noise(seed))) for seed in range(300)) <= 3


def test_colour_is_found():
    checks = failed(noise() + 0.3 * np.roll(noise(), 1))
    assert list(checks) == ["whiteness"]
    assert checks["whiteness"].statistic == pytest.approx(0.3 / 1.09, abs=0.06)


def test_a_burst_is_placed_in_time():
    checks = failed(noise() * np.where((TIME >= 60) & (TIME < 120), 40, 1))
    assert checks["variance"].statistic == pytest.approx(40, rel=0.35)
    assert "between 60 and 120 s" in checks["variance"].message
    assert not any("not normal" in message for message in failures(list(checks.values())))


def test_one_spike_is_an_outlier_and_no_burst():
    errors = noise()
    errors[500] = 30
    assert "variance" not in failed(errors)
    assert "at 50 s" in failed(errors)["outliers"].message


def test_tails_that_are_not_normal_are_found():
    assert list(failed(np.sign(noise()))) == ["normality"]
