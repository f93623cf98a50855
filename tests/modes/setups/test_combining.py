import numpy as np
import pytest

from ident import Estimate
from ident.modes.setups.joining import Piece, join
from ident.modes.setups.missed import Spectrum, extended
from ident.modes.setups.pooling import pool
from ident.modes.shapes.uncertainty import as_real, circular, relative

TRUTH = np.array([1, -0.4, 0.5j, 0.8, -0.7])


def piece(channels, sd, rng, truth=TRUTH):
    error = circular(sd**2 * np.eye(len(channels)))
    shape = truth[channels] + error @ rng.normal(size=error.shape[1])
    scale = 10 * (rng.normal() + 1j * rng.normal())
    return Piece(np.array(channels), scale * shape, scale * error)


def squared_distance(found, truth=TRUTH):
    """From the truth, in the found shape's own standard deviations, for each degree of freedom."""
    ratio, error = relative(found.shape, found.error, 0)
    miss, error = as_real((ratio - truth[found.channels])[1:]), as_real(error[1:])
    return miss @ np.linalg.solve(error @ error.T, miss) / len(miss)


def test_joined_shapes_scatter_as_their_errors_say_in_any_order():
    rng, distances, chances = np.random.default_rng(0), [], []
    for _ in range(150):
        pieces = [
            piece([0, 1, 2], 0.05, rng),
            piece([1, 0, 3], 0.005, rng),
            piece([3, 4], 0.02, rng),
        ]
        found, chance = join(pieces)
        distances.append(squared_distance(found))
        chances.append(chance)
    assert np.mean(distances) == pytest.approx(1, abs=0.12)
    assert np.mean(chances) == pytest.approx(0.5, abs=0.07)
    other = join(pieces[::-1])[0].shape
    assert np.allclose(other / other[0], found.shape / found.shape[0], atol=1e-3)


def test_the_better_setup_sets_the_references_and_a_turned_one_is_noticed():
    rng = np.random.default_rng(1)
    found, _ = join([piece([0, 1, 2], 0.1, rng), piece([0, 1, 3], 0.001, rng)])
    assert found.shape[1] / found.shape[0] == pytest.approx(-0.4, abs=0.004)
    turned = piece([0, 1, 3], 0.01, rng, TRUTH * [1, -1, 1, 1, 1])
    assert join([piece([0, 1, 2], 0.01, rng), turned])[1] < 1e-6


def test_pooled_intervals_hold_a_rate_that_each_setup_knows_poorly():
    """Each estimate is a mean of ten exponential numbers, with its exact interval."""
    from scipy.stats import gamma

    ends = 10 / gamma.ppf([0.975, 0.025], 10)
    draws = np.random.default_rng(2).gamma(10, 0.1, size=(400, 5))
    pooled = [pool([Estimate(x, *(x * ends)) for x in row]).estimate for row in draws]
    assert np.mean([x.low <= 1 <= x.high for x in pooled]) == pytest.approx(0.95, abs=0.035)
    assert np.mean([x.value for x in pooled]) == pytest.approx(1, abs=0.03)


def test_pooling_is_by_information_until_the_scatter_is_real():
    first, second = Estimate(2.0, 1.97, 2.03), Estimate(2.025, 1.985, 2.065)
    assert vars(pool([first]).estimate) == pytest.approx(vars(first))
    assert vars(pool([first, second]).estimate) == pytest.approx(
        vars(Estimate(2.009, 1.985, 2.033))
    )
    apart = pool([first, Estimate(2.2, 2.17, 2.23)])
    assert apart.agreement < 1e-6
    assert apart.estimate.low < 2.0 < 2.2 < apart.estimate.high


@pytest.mark.slow
@pytest.mark.parametrize("height", [0, 3, 30])
def test_a_faint_mode_is_extended_with_honest_errors_beside_a_loud_one(height):
    rng, omega = np.random.default_rng(3), np.linspace(8, 12, 300)
    pole, loud, other = -0.1 + 10j, -0.1 + 10.8j, np.array([0.3, 1, -1, 0.2, 0.6])
    distances, sizes = [], []
    for _ in range(25):
        white = rng.normal(size=(300, 8, 2)) @ [1, 1j] / np.sqrt(2)
        faint, strong = (0.1 / (1j * omega - x) for x in (pole, loud))
        values = white[:, :5] + white[:, 5:6]  # with a floor that the channels share
        values += np.outer(height**0.5 * faint * white[:, 6], TRUTH)
        values += np.outer(10 * strong * white[:, 7], other)
        known, every = piece([0, 1], 0.005, rng), np.arange(5)
        neighbour = Piece(every, other + 0j, np.zeros((5, 1)))
        found = extended(known, pole, Spectrum(every, omega, values), [(loud, neighbour)])
        distances.append(squared_distance(found))
        sizes.append(np.abs(found.shape / found.shape[0] - TRUTH).max())
    assert np.mean(distances) < 1.4
    assert np.median(sizes) < {0: 1.5, 3: 0.7, 30: 0.15}[height]
