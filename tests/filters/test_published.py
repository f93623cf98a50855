"""The four papers' models against an independent implementation's numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ident
from ident import Embedding, Method

ORIGIN, EQUILIBRIUM = (Method("carleman", centre=x) for x in ("origin", "equilibrium"))


def last(result, row=-1):
    return [*result.mean[row], *result.covariance[row][np.triu_indices(2)]]


def assert_same_roots(found, expected, atol):
    expected = np.array([*expected, *(x.conjugate() for x in expected if x.imag)])
    assert len(found) == len(expected)
    distances = np.abs(found[:, None] - expected)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < atol


def test_the_lifted_matrices_of_the_swing_equation():
    embedding = Embedding("swing", 3, centre="origin")
    b, drift, _, _, d, measured = embedding.matrices()
    expected = [
        [0, 0, 1, 0, 0, 0, 0, 0, 0, 0],
        [5, -24, -1.25, 0, 0, 0, 4, 0, 0, 0],
        [0, 0, 0, 0, 2, 0, 0, 0, 0, 0],
        [0, 5, 0, -24, -1.25, 1, 0, 0, 0, 0],
        [0.16, 0, 10, 2.0736, -48, -2.5, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0, 3, 0, 0],
        [0, 0, 0, 5, 0, 0, -24, -1.25, 2, 0],
        [0, 0.16, 0, 0, 10, 0, 2.0736, -48, -2.5, 1],
        [0, 0, 0.48, 0, 0, 15, 0, 6.2208, -72, -3.75],
    ]
    assert_allclose(np.column_stack([b, drift]), expected, atol=1e-12)
    assert_allclose([*d, *measured[0]], [0, 4.8, 0, 0, 0, 0, -0.8, 0, 0, 0], atol=1e-12)
    assert embedding.monomials[2:7:2] == ("angle**2", "speed**2", "angle**2*speed")


@pytest.mark.parametrize(
    ("case", "centre", "roots", "square"),
    [
        (
            "set1",
            "origin",
            [
                -0.626524 + 4.800068j,
                -1.218694,
                -1.263349 + 9.770859j,
                -1.806199 + 4.849988j,
                -1.944581 + 14.564245j,
            ],
            -1.208439,
        ),
        (
            "set1",
            "equilibrium",
            [
                -0.626446 + 4.798505j,
                -1.207017,
                -1.276579 + 9.608888j,
                -1.809689 + 4.810324j,
                -1.933777 + 14.413370j,
            ],
            -1.208278,
        ),
        (
            "set2",
            "origin",
            [
                -1.750964 + 4.516860j,
                -3.493477,
                -3.501179 + 9.207235j,
                -5.165713 + 4.557104j,
                -5.335405 + 13.716234j,
            ],
            -3.451632,
        ),
        (
            "set2",
            "equilibrium",
            [
                -1.751558 + 4.515500j,
                -3.451259,
                -3.530064 + 9.035299j,
                -5.176195 + 4.521175j,
                -5.316554 + 13.552752j,
            ],
            -3.452774,
        ),
    ],
)
def test_the_eigenvalues_of_the_swing_embedding(case, centre, roots, square):
    report = Embedding(ident.load_model("swing", case=case), 3, centre=centre).stability()
    assert_same_roots(report.eigenvalues, roots, 2e-6)
    assert report.stable and report.mean_square_rate == pytest.approx(square, abs=2e-6)


@pytest.mark.parametrize(("angle", "rate"), [(0.6, -0.615), (0.7, 0.320), (1, 2.417), (2, 7.890)])
def test_an_embedding_frozen_far_from_the_equilibrium_is_unstable(angle, rate):
    report = Embedding("swing", 3, centre=[angle, 0]).stability()
    assert report.mean_rate == pytest.approx(rate, abs=1e-3)
    assert not (rate > 0 and report.stable)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "moments"),
    [
        ("ekf", [-0.130047, 1.933397, 0.050274, 0.055831, 0.232038]),
        (ORIGIN, [-0.134348, 1.953369, 0.051614, 0.035465, 0.260070]),
        (EQUILIBRIUM, [-0.142335, 1.922756, 0.052484, 0.043348, 0.276033]),
        (Method("carleman", order=2), [-0.136313, 1.759184, 0.050262, 0.056439, 0.259445]),
        ("carleman", [-0.136039, 1.757921, 0.048132, 0.071129, 0.309153]),
        ("kushner", [-0.136049, 1.757892, 0.048167, 0.070974, 0.310511]),
        (Method("carleman", order=9), [-0.136071, 1.761846, 0.048206, 0.070789, 0.307870]),
    ],
)
def test_predicted_moments_of_the_swing_equation(method, moments):
    """The last row is the filter with exact Gaussian expectations, which high orders approach."""
    assert_allclose(last(ident.predict("swing", 1, 1, method)), moments, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("ekf", [0.248294, 2.068522, 0.018967]),
        (ORIGIN, [0.247141, 2.068188, 0.019086]),
        (EQUILIBRIUM, [0.248513, 2.072040, 0.019254]),
        ("carleman", [0.248312, 2.068677, 0.018986]),
        ("cubature", [0.248312, 2.068677, 0.018986]),
    ],
)
def test_filtering_a_fixed_record(method, expected):
    time = 0.02 * np.arange(51)
    power = np.where(
        time > 0, 4.8 * np.sin(0.21 + 0.8 * np.exp(-0.6 * time) * np.cos(4.8 * time)), np.nan
    )
    result = ident.estimate(
        ident.load_model("swing", case="sampled"), {"time": time, "power": power}, method
    )
    assert_allclose(np.array(last(result))[[0, 1, 4]], expected, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "method", "mean", "variances"),
    [
        (
            "set1",
            "ekf",
            [0.171604, -5.617061],
            [[0.128958, 58.33198], [0.118244, 10.47904], [0.035497, 7.85133]],
        ),
        (
            "set1",
            "kushner",
            [0.571335, 0.096065],
            [[0.224660, 29.30039], [0.124093, 21.84347], [0.051299, 11.03943]],
        ),
        (
            "set2",
            "ekf",
            [0.209645, -1.120914],
            [[0.014320, 4.35024], [0.010658, 2.35859], [0.010650, 2.35516]],
        ),
        (
            "set2",
            "kushner",
            [0.280950, -0.615406],
            [[0.020598, 3.65894], [0.011866, 2.60513], [0.011711, 2.57385]],
        ),
    ],
)
def test_predicted_moments_of_the_single_machine(case, method, mean, variances):
    result = ident.predict(ident.load_model("smib", case=case), 10, 1, method)
    assert_allclose(result.mean[1], mean, rtol=1e-4)
    assert_allclose(result.sd[[1, 2, 10]] ** 2, variances, rtol=1e-4)


@pytest.mark.parametrize(
    ("basis", "u", "level", "difference"),
    [
        ("raw", 4.803, 15.485596, -33.18876),
        ("deviation", 4.803, 16.003316, 0.209904),
        ("raw", 5.8, 21.795768, -87.78554),
        ("deviation", 5.8, 23.415493, -5.521770),
        ("raw", 4.2, 11.986912, -15.82523),
        ("deviation", 4.2, 12.222920, 1.117840),
    ],
)
def test_steady_states_of_the_tank_embeddings(basis, u, level, difference):
    matrices = Embedding("two_tanks", 2, centre=[16, 16], basis=basis).matrices({"u": u})
    z = np.linalg.solve(matrices.A, -matrices.b)
    assert_allclose(
        [z[0] + 16 * (basis == "deviation"), z[2] - z[0] ** 2], [level, difference], rtol=1e-5
    )


def test_the_tanks_equilibria_and_eigenvalues():
    levels = [ident.load_model("two_tanks").equilibrium({"u": u})[1] for u in (4.803, 5.8, 4.2)]
    assert_allclose(levels, [16.000036, 23.331990, 12.234730], rtol=1e-6)
    roots = Embedding("two_tanks", 2, centre=[16, 16], basis="raw").stability().eigenvalues
    assert_same_roots(roots, [-0.0223955, -0.0233176, -0.0644631, -0.0607234 + 0.0136739j], 2e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "filling", "stepped"),
    [
        (
            "ekf",
            [11.563320, 7.331745, 0.204051, 0.120292],
            [23.276101, 23.015441, 0.252883, 0.123676],
        ),
        (
            Method("carleman", 2, [16, 16], "raw"),
            [11.272687, 6.630240, 0.239962, 0.220444],
            [21.782738, 21.714249, 0.218906, 0.114730],
        ),
        (
            Method("carleman", 2, [16, 16]),
            [11.393930, 6.684824, 0.233300, 0.209428],
            [23.355939, 23.087162, 0.263521, 0.130343],
        ),
        (Method("carleman", 2), [11.574827, 7.347594, 0.204316, 0.120724], None),
    ],
)
def test_predicted_moments_of_the_tanks(method, filling, stepped):
    low = ident.predict(ident.load_model("two_tanks", case="low"), 50, 0.02, method)
    rows = [0, 1, 2, 4]
    assert_allclose(np.array(last(low))[rows], filling, rtol=1e-4)
    if stepped:
        steps = {"time": [0, 300, 600], "u": [4.803, 5.8, 4.2]}
        result = ident.predict("two_tanks", 600, 1 / 600, method, inputs=steps)
        assert_allclose(np.array(last(result))[rows], stepped, rtol=1e-4)


@pytest.fixture(scope="module")
def machine():
    return ident.simulate("machine", 10, 5000)


def test_the_machines_path_and_measurement(machine):
    assert_allclose(
        machine.states[0, [5000, -1]], [[0.968699, -3.395325], [0.647018, 0.561964]], rtol=1e-5
    )
    matrices = Embedding("machine", 3, powers=3).matrices()
    assert_allclose(matrices.d, [0.4, 0.16, 0.064])
    assert_allclose(
        matrices.C[:, [0, 2, 5]],
        [[0.8, 0.3, -0.133333], [0.64, 0.88, 0.373333], [0.384, 0.912, 1.024]],
        rtol=1e-5,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "costs"),
    [
        ({"order": 1}, [3.09924, 4.79891, 9.96530, 11.4018]),
        ({"order": 2}, [3.24981, 5.76322, 8.68293, 9.26960]),
        ({}, [2.29917, 3.01157, 3.80461, 3.86456]),
        ({"gains": [30]}, [4.02412, 4.41255, 7.34708, 7.85027]),
        ({"basis": "raw", "order": 2}, [13.9887, 17.2385, 21.1752, 23.4688]),
        ({"basis": "raw"}, [15.0922, 19.4741, 23.2669, 24.5763]),
        ({"order": 4}, [2.99042, 3.65416, 4.04390, 4.07998]),
        ({"centre": "mean"}, [2.176322, 2.474975, 2.477946, 2.477946]),
    ],
)
def test_the_observers_integrated_error(machine, settings, costs):
    result = ident.estimate(
        ident.load_model("machine", case="guess"), machine.record(), Method("observer", **settings)
    )
    squared = np.sum((result.mean - result.truth) ** 2, axis=1)
    found = [np.trapezoid(squared[: 5000 * t + 1], dx=1 / 5000) for t in (1, 2, 5, 10)]
    assert_allclose(found, costs, rtol=1e-4)


def test_the_machines_eigenvalues_in_both_bases():
    sums = [
        -0.094340 + 4.757374j,
        -0.188679,
        -0.188679 + 9.514748j,
        -0.283019 + 4.757374j,
        -0.283019 + 14.272123j,
    ]
    raw = [
        -0.090859 + 5.228088j,
        -0.179135 + 12.294573j,
        -0.213086,
        -0.276647 + 19.802864j,
        -0.290212 + 6.537439j,
    ]
    for basis, roots in (("deviation", sums), ("raw", raw)):
        assert_same_roots(Embedding("machine", 3, basis=basis).stability().eigenvalues, roots, 2e-6)


@pytest.mark.parametrize("order", [1, 2, 5, 9])
def test_the_swing_embedding_has_a_stable_mean_at_any_order(order):
    for centre in ("origin", "equilibrium"):
        assert (
            np.linalg.eigvals(Embedding("swing", order, centre=centre).matrices().A).real.max() < 0
        )


@pytest.mark.slow
def test_a_large_embeddings_mean_square_rate_agrees_with_the_dense_operator():
    embedding = Embedding("swing", 7)
    matrices, eye = embedding.matrices(), np.eye(embedding.size)
    operator = (
        np.kron(matrices.A, eye) + np.kron(eye, matrices.A) + sum(np.kron(d, d) for d in matrices.D)
    )
    assert embedding.stability().mean_square_rate == pytest.approx(
        np.linalg.eigvals(operator).real.max(), rel=1e-5
    )
