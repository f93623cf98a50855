"""Log-normal, Student and Poisson outputs and angles, against SciPy's densities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ident

OUTPUTS = {
    "level": {"value": "exp(x)", "noise": "lognormal", "noise_sd": 0.3},
    "spiky": {"value": "x", "noise": "student", "noise_sd": 0.2, "dof": 3},
    "count": {"value": "4*x", "noise": "poisson"},
    "angle": {"value": "x", "noise_sd": 0.1, "period": 1.5},
}
LAWS = {
    "level": lambda x: stats.lognorm(0.3, scale=np.exp(x)).pdf,
    "spiky": lambda x: stats.t(3, x, 0.2).pdf,
    "count": lambda x: stats.poisson(4 * x).pmf,
    "angle": lambda x: stats.norm(x - 1.5, 0.1).pdf,
}


def model(sd):
    return ident.Model(states={"x": {"drift": 0, "initial": 2, "initial_sd": sd}}, outputs=OUTPUTS)


@pytest.mark.slow
def test_of_a_known_state_each_density_is_exact():
    data = {
        "level": [5, 9, 7],
        "spiky": [2.1, -40, 2],
        "count": [0, 8, 170],
        "angle": [0.4, 0.5, 0.7],
    }
    expected = sum(np.log(LAWS[name](2)(y)).sum() for name, y in data.items())
    data = {"time": [0, 1, 2], **data}
    assert ident.estimate(model(0), data).log_likelihood == pytest.approx(expected, abs=1e-7)
    cloud = ident.estimate(model(0), data, ident.Method("particle", particles=20))
    assert cloud.log_likelihood == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "y"),
    [("level", 10), ("spiky", 2.3), ("spiky", 3), ("spiky", 30), ("count", 11), ("angle", 0.7)],
)
def test_one_update_has_the_moments_of_the_posterior(name, y):
    x = np.linspace(0.1, 3.9, 4001)
    joint = stats.norm(2, 0.25).pdf(x) * LAWS[name](x)(y)
    mean = np.average(x, weights=joint)
    found = ident.estimate(model(0.25), {"time": [0, 1], name: [y, np.nan]})
    assert found.mean[0, 0] == pytest.approx(mean, abs=0.003)
    assert found.sd[0, 0] ** 2 == pytest.approx(np.average((x - mean) ** 2, weights=joint), rel=0.1)
    assert found.log_likelihood == pytest.approx(np.log(joint.sum() * (x[1] - x[0])), abs=0.01)


def test_simulated_noise_has_its_law():
    level, spiky, count, angle = ident.simulate(model(0), 4000, 1).outputs[0].T
    laws = (stats.lognorm(0.3, scale=np.exp(2)), stats.t(3, 2, 0.2))
    assert (
        min(stats.kstest(y, x.cdf).pvalue for y, x in zip((level, spiky), laws, strict=True)) > 0.01
    )
    assert_allclose([count.mean(), count.var()], 8, rtol=0.06)
    assert np.abs(angle).max() <= 0.75 and np.median(angle) == pytest.approx(0.5, abs=0.01)


def test_values_that_the_noise_cannot_give_are_named():
    for name, y in (("level", -1), ("count", 2.5)):
        with pytest.raises(ident.InputError, match=f"{name} is {y} in sample 2"):
            ident.estimate(model(0), {"time": [0, 1], name: [1, y]})
    zero = ident.estimate(model(0), {"time": [0, 1], "level": [0, 7]})
    assert any("level as missing in 1 row" in x for x in zero.warnings)
    with pytest.raises(ident.InputError, match="--method ekf"):
        ident.predict(model(0), 1, 1, ident.Method("observer", centre="mean"))


@pytest.mark.slow
def test_iterations_find_the_state_across_a_curved_output():
    outputs = {"y": {"value": "min(x, 1)**3", "noise_sd": 1e-3}}
    vague = ident.Model(
        states={"x": {"drift": 0, "initial": 0.6, "initial_sd": 0.3}}, outputs=outputs
    )
    data = {"time": [0, 1], "y": [0.729, np.nan]}
    assert "give --iterations 6" in ident.estimate(vague, data).warnings[-1]
    found = ident.estimate(vague, data, ident.Method(iterations=6))
    assert not any("--iterations" in x for x in found.warnings)
    assert_allclose([found.mean[0, 0], found.sd[0, 0]], [0.9, 1e-3 / 2.43], rtol=2e-3)
