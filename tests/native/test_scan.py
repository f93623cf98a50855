import casadi as ca
import numpy as np
import pytest

from ident.native import LANES, Kernel, Scan, kernel, scan
from ident.native.source import function_source


@pytest.fixture(params=["0", "1"], ids=["compiled", "interpreted"])
def backend(request, monkeypatch):
    monkeypatch.setenv("IDENT_INTERPRET", request.param)


def decaying():
    """x <- p x + row: a polynomial in p, whose derivatives are known."""
    x, row, p = (ca.SX.sym(name) for name in "xrp")
    return Scan(x, row, p, p * x + row)


@pytest.mark.parametrize("lanes", [False, True])
@pytest.mark.parametrize("tape_bytes", [1, 1 << 20])
def test_states_and_gradients(backend, lanes, tape_bytes, monkeypatch):
    monkeypatch.setattr(scan, "_TAPE_BYTES", tape_bytes)
    rows, p = np.random.default_rng(0).normal(size=(300, 1)), np.linspace(0.9, 1, 5)[:, None]
    run = decaying().run(np.full((5, 1), 2.0), rows, p, keep=True, lanes=lanes)
    polynomial = np.append(2.0, rows)
    state_bar, p_bar = run.pullback(np.ones((5, 1)))
    assert run.state == pytest.approx(np.polyval(polynomial, p))
    assert p_bar == pytest.approx(np.polyval(np.polyder(polynomial), p))
    assert state_bar == pytest.approx(p**300)


def test_stops_soon_after_the_watched_entry_falls(backend):
    run = decaying().run([[20.0], [50.0]], -np.ones((1000, 1)), np.ones((2, 1)), while_positive=0)
    assert 50 <= run.rows <= 64
    assert run.state[:, 0].tolist() == [20 - run.rows, 50 - run.rows]


def test_trace_and_total(backend):
    rows = np.arange(3.0 * LANES)[:, None]
    assert decaying().trace(np.zeros(1), rows, np.ones(1))[:, 0] == pytest.approx(np.cumsum(rows))
    x, row, p = (ca.SX.sym(name) for name in "xrp")
    total, gradient = Scan(x, row, p, x + p**2 * row).total(
        rows.reshape(3, 1, LANES), [[2.0], [3.0]]
    )
    assert total == pytest.approx(np.array([4, 9]) * rows.sum())
    assert gradient()[:, 0] == pytest.approx(np.array([4, 6]) * rows.sum())


def test_wrong_shapes_never_reach_c():
    with pytest.raises(ValueError, match="rows must have shape"):
        decaying().run(np.ones((1, 1)), np.ones((4, 2)), np.ones((1, 1)))


def test_every_operation_compiles_to_what_casadi_computes(monkeypatch):
    monkeypatch.setattr(kernel, "_PATIENCE", 0)
    v = ca.SX.sym("v", 2)
    a, b = v[0], v[1]
    unary = [ca.exp, ca.expm1, ca.log, ca.log1p, ca.sqrt, ca.sin, ca.cos, ca.tan, ca.asin, ca.atan]
    unary += [ca.tanh, ca.cosh, ca.floor, ca.fabs, ca.sign, ca.erf, ca.logic_not]
    binary = [ca.fmin, ca.fmax, ca.atan2, ca.hypot, ca.fmod, ca.power, ca.logic_and, ca.logic_or]
    others = [a < b, a <= b, a == b, a != b, ca.if_else(a > 0.5, b, -ca.inf), 1 / a, 2 * a, a**2.5]
    y = ca.vertcat(*(f(a) for f in unary), *(f(a, b) for f in binary), *others)
    points = np.random.default_rng(0).uniform(-0.3, 1, (11, 2))
    expected = np.array(ca.Function("f", [v], [y])(points.T)).T
    compiled = Kernel(v, y)
    np.testing.assert_array_equal(compiled(points, repeated=True), expected)
    assert compiled._compiled is not None


@pytest.mark.slow
def test_a_long_function_is_compiled_in_parts_to_the_same_numbers(monkeypatch):
    monkeypatch.setattr(kernel, "_PATIENCE", 0)
    v = ca.SX.sym("v", 100)
    matrix = ca.reshape(v, 10, 10)
    y = ca.vec(matrix @ ca.sin(matrix) @ matrix.T)
    assert "part3" in function_source(ca.Function("f", [v], [y]), "f")
    points = np.random.default_rng(0).normal(size=(5, 100))
    np.testing.assert_array_equal(Kernel(v, y)(points, repeated=True), Kernel(v, y)(points))
