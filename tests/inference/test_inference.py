from dataclasses import dataclass

import numpy as np
import pytest
import scipy.signal
import scipy.special
import scipy.stats

from ident.inference import bridge
from ident.inference.evidence import probabilities
from ident.inference.laplace import laplace
from ident.inference.optimise import maximise
from ident.inference.sampling import Sampler, autocorrelation_time
from ident.inference.workers import Workers


@dataclass
class Banana:
    """A normal density with x1 sheared by bend * x0^2. Its integral is e^3 whatever the bend."""

    size: int
    bend: float

    @property
    def precision(self):
        return np.full(self.size, 0.01)

    @property
    def scales(self):
        return np.geomspace(1, 0.01, self.size)

    def straightened(self, points):
        return (points - self.bend * points[:, :1] ** 2 * np.eye(self.size)[1]) / self.scales

    def evaluate(self, points, keep=False, lanes=False):
        z = self.straightened(points)
        slopes = -z / self.scales
        slopes[:, 0] -= 2 * self.bend * points[:, 0] * slopes[:, 1]
        return 3 + scipy.stats.norm.logpdf(z).sum(axis=1) - np.log(
            self.scales
        ).sum(), lambda: slopes

    def information(self, point):
        jacobian = np.diag(1 / self.scales)
        jacobian[1, 0] = -2 * self.bend * point[0] / self.scales[1]
        return jacobian.T @ jacobian


def test_the_mode_and_laplaces_integral():
    optimum, normal = laplace(Banana(6, 2.0), np.full(6, 3.0))
    assert optimum.converged
    assert optimum.point == pytest.approx(np.zeros(6), abs=0.05)
    assert optimum.log_density + normal.log_volume == pytest.approx(3, abs=0.05)


def test_marginals_follow_a_monotone_function_and_a_skew():
    normal = laplace(Banana(3, 0.0), np.zeros(3))[1]
    lognormal = normal.marginals(lambda x: np.exp(x[:, :1]))
    assert np.quantile(lognormal, [0.025, 0.975]) == pytest.approx(np.exp([-1.96, 1.96]), rel=0.02)
    gamma = normal.marginals(lambda x: np.exp(x[:, :1] / 3), skews=np.ones(1))
    expected = scipy.stats.gamma(9, scale=1 / 9).ppf([0.025, 0.975])
    assert np.quantile(gamma, [0.025, 0.975]) == pytest.approx(expected, rel=0.01)


def test_an_unfinished_climb_is_not_converged():
    assert not maximise(Banana(4, 30.0), np.full(4, 5.0), max_iterations=1).converged


def test_an_error_inside_ipopt_reaches_the_caller():
    class Broken(Banana):
        def information(self, point):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        maximise(Broken(2, 0.0), np.ones(2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "bend", "annealed"), [(2, 0.01, False), (12, 0.3, False), (12, 0.3, True)]
)
def test_draws_and_their_mass(size, bend, annealed, monkeypatch):
    monkeypatch.setattr(bridge, "_POOR", 0 if annealed else 10)
    posterior = Banana(size, bend)
    normal = laplace(posterior, np.zeros(size))[1]
    sampler = Sampler(posterior, normal, lambda x: x, 0, Workers(1))
    assert sampler.run(2000, 10**6).adequate
    z = posterior.straightened(sampler.points.reshape(-1, size))
    assert z.mean(axis=0) == pytest.approx(np.zeros(size), abs=0.08)
    assert z.var(axis=0) == pytest.approx(np.ones(size), abs=0.15)
    mass, error = bridge.log_mass(sampler, normal.root, 0, Workers(1))
    assert error < 0.1
    assert mass == pytest.approx(3, abs=4 * error + 0.01)


def test_autocorrelation_time_of_a_known_chain_and_of_walkers_that_disagree():
    chains = scipy.signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(16, 4000)))
    assert autocorrelation_time(chains) == pytest.approx(9, rel=0.2)
    assert autocorrelation_time(chains + 3 * (np.arange(16) % 2)[:, None]) > 500


@pytest.mark.slow
def test_a_minor_quantity_that_never_mixes_gets_a_quarter_of_the_budget():
    def watch(points):  # the second column tells the walkers apart for ever
        return np.column_stack([points[:, 0], np.arange(len(points))])

    posterior = Banana(2, 0.01)
    normal = laplace(posterior, np.zeros(2))[1]
    major, minor = (
        Sampler(posterior, normal, watch, 0, Workers(1)).run(100, 60_000, columns)
        for columns in ((), [1])
    )
    assert not major.adequate
    assert minor.adequate
    assert (major.evaluations, minor.evaluations) == pytest.approx((60_000, 15_000), rel=0.1)


@pytest.mark.slow
def test_a_wrong_guide_leaves_the_draws_and_their_mass_right(monkeypatch):
    monkeypatch.setattr(bridge, "_POOR", 0)
    posterior, guide = Banana(4, 0), Shifted(Banana(4, 0), 0.3 * Banana(4, 0).scales)
    normal = laplace(posterior, np.zeros(4))[1]
    sampler = Sampler(posterior, normal, lambda x: x, 0, Workers(1), guide=guide)
    sampler.run(1000, 30_000)
    z = posterior.straightened(sampler.points.reshape(-1, 4))
    assert sampler.guide is guide
    assert z.mean(axis=0) == pytest.approx(np.zeros(4), abs=0.12)
    mass, error = bridge.log_mass(sampler, normal.root, 0, Workers(1))
    assert mass == pytest.approx(3, abs=4 * error + 0.01)


def test_a_useless_guide_is_given_up():
    posterior = Banana(2, 0)
    normal = laplace(posterior, np.zeros(2))[1]
    sampler = Sampler(posterior, normal, lambda x: x, 0, Workers(1), guide=Shifted(posterior, 30))
    assert sampler.run(50, 10**5).adequate
    assert sampler.guide is None


class Shifted:
    def __init__(self, posterior, by):
        self.posterior, self.by = posterior, by

    def evaluate(self, points, **options):
        values, gradient = self.posterior.evaluate(points - self.by, **options)
        return values + 7, gradient


def test_errors_in_the_evidence_soften_the_probabilities():
    assert probabilities([0, -5]) == pytest.approx(scipy.special.softmax([0, -5]))
    expected = scipy.stats.norm(5, np.hypot(6, 8)).expect(scipy.special.expit)
    assert probabilities([0, -5], [6, 8])[0] == pytest.approx(expected, abs=0.02)
