import math

import numpy as np
import pytest
import scipy.stats
from scipy.special import logsumexp

import ident
from ident.modes.likelihood.observations import Observations
from ident.modes.model.coordinates import Chart
from ident.modes.search.posterior import ModalPosterior
from tests.modes.references import random_model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "process", "sign_patterns"),
    [
        ((0, 1, 2, 0), "free", 1),
        ((1, 1, 2, 0), "free", 1),
        ((0, 1, 1, 1), "free", 1),
        ((2, 0, 1, 0), "free", 4),
        ((1, 1, 2, 0), "independent", 1),
        ((2, 0, 2, 0), "filtered-ou", 1),
        ((0, 1, 2, 0), "langevin", 1),
    ],
)
def test_the_prior_integrates_to_one(shape, process, sign_patterns):
    """A chart holds one pattern of the signs that cannot change continuously."""
    model = random_model(*shape)
    seen = Observations(model.simulate(np.arange(100) / 10))
    chart = Chart(seen.standardised(model), seen, process)
    lone = np.sum((chart.origin[chart.at.forcing_freedom] == 0) & (len(chart.pivots) > 1))
    rng, size = np.random.default_rng(0), len(chart.precision)
    centre, scale = np.zeros(size), 1 / np.sqrt(chart.precision)
    for count in (20_000, 20_000, 20_000, 200_000):
        points = centre + scale * rng.standard_t(2.5, (count, size))
        weights = chart.outputs(points)[:, chart.layout.size] + chart.log_constant
        weights = np.nan_to_num(weights, nan=-np.inf)
        weights -= scipy.stats.t(2.5, centre, scale).logpdf(points).sum(axis=1)
        chosen = points[rng.choice(count, 2000, p=np.exp(weights - logsumexp(weights)))]
        centre = np.median(chosen, axis=0)
        scale = np.maximum(scipy.stats.iqr(chosen, axis=0) / 1.4, 0.7 * scale)
    total = logsumexp(weights) - math.log(count) + math.log(sign_patterns * 2**lone)
    assert total == pytest.approx(0, abs=0.1)


@pytest.mark.slow
def test_evidence_of_one_real_mode_matches_quadrature():
    time = np.arange(60.0)
    record = ident.ModalModel([-0.3], [[1.0]], noise_sd=0.4).simulate(time, seed=4)
    y, spread = record.values[:, 0] - record.values.mean(), record.values.std()
    edges = np.linspace(np.log(0.1 / 59), np.log(5), 81)
    scores = np.linspace(-4, 4, 161)
    terms = []
    for rate in np.exp((edges[1:] + edges[:-1]) / 2):
        values, vectors = np.linalg.eigh(np.exp(-rate * np.abs(time[:, None] - time)))
        variances = (0.3 * spread * np.exp(1.5 * scores))[:, None] ** 2 * values + 0.16
        data, ones = vectors.T @ y, vectors.sum(axis=0) * 2 * spread  # the mean, integrated out
        own, cross = 1 + np.sum(ones**2 / variances, 1), np.sum(ones * data / variances, 1)
        squares = np.sum(data**2 / variances + np.log(2 * np.pi * variances), 1) - cross**2 / own
        terms.append(-(squares + np.log(own)) / 2 + scipy.stats.norm.logpdf(scores))
    exact = logsumexp(terms) + np.log(scores[1] - scores[0]) - np.log(80)

    options = {"real": 1, "complex": 0, "noise_sd": 0.4, "cores": 1}
    sampled = ident.find_modes(record, sample=True, **options).best
    assert sampled.method == "bridge"
    assert sampled.log_evidence_error < 0.1
    assert sampled.log_evidence == pytest.approx(exact, abs=0.15)
    laplace = ident.find_modes(record, **options).best
    assert laplace.log_evidence == pytest.approx(exact, abs=2 * laplace.log_evidence_error)


@pytest.mark.slow
def test_evidence_with_mirrored_zeros_matches_plain_monte_carlo():
    """A record so short that importance sampling of the prior gives the evidence."""
    from scripts.studies.evidence import reference

    truth = ident.ModalModel([ident.ModalModel.pole(0.15, 0.1)], [[1.0]], noise_sd=0.2)
    record = truth.simulate(np.arange(24.0), seed=0)
    log_likelihood, size = reference(record, real=0, pairs=1)
    rng, chances = np.random.default_rng(0), np.full((size, 20), 1 / 20)
    for count in (30_000, 30_000, 150_000):  # each round draws where the last found weight
        bins = np.column_stack([rng.choice(20, count, p=row) for row in chances])
        cubes = (bins + rng.uniform(size=bins.shape)) / 20
        values = np.array([log_likelihood(cube) for cube in cubes])
        values -= np.log(20 * chances[np.arange(size), bins]).sum(axis=1)
        weights = np.exp((values - values.max()) / 2)
        found = np.array([np.bincount(column, weights, 20) for column in bins.T])
        chances = 0.9 * found / weights.sum() + 0.1 / 20
    assert np.sum(weights**2) ** 2 / np.sum(weights**4) > 200, "the reference is too noisy"
    sampled = ident.find_modes(record, real=0, complex=1, sample=True, effective_size=1500).best
    assert sampled.log_evidence == pytest.approx(logsumexp(values) - np.log(len(values)), abs=0.4)


def test_the_posterior_does_not_depend_on_the_chart():
    model = random_model(1, 1, 3)
    seen = Observations(model.simulate(np.arange(500) / 10))
    chart = Chart(seen.standardised(model), seen)
    point = 0.2 * np.random.default_rng(0).normal(size=len(chart.precision))
    moved = chart.model(point)
    recentred = Chart(moved, seen)
    values = [
        ModalPosterior(each, seen, prior_weight=0).evaluate(at[None])[0][0]
        for each, at in ((chart, point), (recentred, 0 * point))
    ]
    assert values == pytest.approx([seen.log_likelihood(moved)] * 2, rel=1e-8)
