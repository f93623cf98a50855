"""Tables, and the words and keys for what happens between rows."""

import pickle

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ident
from tests.sde import plant


def values(drift, points, **sections):
    model = ident.Model(states={"x": {"drift": drift}}, **sections)
    return model.drift(np.array(points, float)[None], [], 0).full().ravel()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mod(x, 2)", [0.5, 0, 1]),
        ("pow(x, 2) + log10(100)", [4.25, 2, 11]),
        ("x > -1 and x < 1 or x == 3", [0, 1, 1]),
        ("not x > 0 and not not x < 0", [1, 0, 0]),
        ("and(x, x > 0) + 2*not(x) + 4*or(x < 0, 0, 0)", [4, 2, 1]),
        ("not (x < 0) and x < 1", [0, 1, 0]),
    ],
)
def test_the_words_mean_what_they_do_in_python(text, expected):
    assert_allclose(values(text, [-1.5, 0, 3]), expected)


def test_the_words_still_serve_as_names():
    names = dict.fromkeys(
        ["delay", "mod", "pow", "log10", "and", "or", "not", "start", "events"], 2
    )
    assert (
        values("not - and*or + delay + mod(mod + 1, pow)*log10 + start", [0], parameters=names) == 4
    )


def test_a_table_is_straight_between_points_and_does_as_told_past_them():
    table, at = {"x": [3, 1, 0], "y": [0, "2*top", 1]}, [-1, 0, 0.5, 1, 2.5, 3, 5]
    held = values("f(x)", at, tables={"f": table}, parameters={"top": 2})
    assert_allclose(held, np.interp(at, [0, 1, 3], [1, 4, 0]))
    longer = values("f(x)", at, tables={"f": table | {"ends": "extend"}}, parameters={"top": 2})
    assert_allclose(longer, [-2, *held[1:-1], -4])


def test_a_smooth_table_is_accurate_and_never_overshoots_monotone_points():
    x, at = np.linspace(0, 3, 13), np.linspace(0, 3, 301)
    wave = values("f(x)", at, tables={"f": {"x": x, "y": np.sin(x), "smooth": True}})
    assert_allclose(wave, np.sin(at), atol=1e-3)
    edge = values("f(x)", at, tables={"f": {"x": x, "y": 1.0 * (x > 1.4), "smooth": True}})
    assert np.diff(edge).min() >= 0 and np.abs(np.diff(edge, 2)).max() < 0.01


def test_a_smooth_table_does_not_jump_as_one_of_its_points_passes_its_neighbour():
    tables = {"f": {"x": [0, 1, 2, 3], "y": [0, "a", 1, 0], "smooth": True}}
    at = np.linspace(0, 3, 31)
    below, above = (values("f(x)", at, tables=tables, parameters={"a": a}) for a in (-1e-9, 1e-9))
    assert_allclose(below, above, atol=1e-8)


def test_a_table_is_read_from_beside_the_model_and_saved_within_it(tmp_path):
    (tmp_path / "curve.csv").write_text("note;soc;volts (V)\n7;0;3,0\n7;0,5;3,7\n7;1;4,2\n")
    text = '[tables.f]\nfile = "curve.csv"\nx = "soc"\ny = "volts"\n[states.x]\ndrift = "f(x)"\n'
    (tmp_path / "m.toml").write_text(text)
    saved = ident.load_model(tmp_path / "m.toml").save(tmp_path / "other" / "m.toml")
    assert float(ident.load_model(saved).drift(0.75, [], 0)) == pytest.approx(3.95)
    saved.write_text(text.replace("curve", "../curve"))
    with pytest.raises(ident.InputError, match=r"tables\.f: .*own folder"):
        ident.load_model(saved)


@pytest.mark.slow
def test_reading_a_table_past_its_end_is_remarked_on():
    model = plant.noisy()
    tables = {"gain": {"x": [0, 1], "y": [0, 1]}}
    short = ident.Model(**model._table | {"tables": tables})
    assert (
        "table gain runs from 0 to 1"
        in ident.predict(short, 4, 2, inputs=plant.inputs()).warnings[0]
    )


def test_every_key_survives_its_file(tmp_path):
    model = plant.model().with_values({"start": 0, "y.noise": "student", "k.per_record": True})
    for twin in (
        ident.load_model(model.save(tmp_path / "m.toml")),
        pickle.loads(pickle.dumps(model)),
    ):
        assert twin._table | {"name": ""} == model._table and twin._table["start"] == 0


@pytest.mark.slow
def test_an_event_may_be_a_casadi_expression():
    x = ca.SX.sym("x")
    model = ident.Model(
        states={"x": {"drift": 1}}, events=[{"time": 1, "set": {"x": -ca.fmod(5 * x, 3)}}]
    )
    assert_allclose(ident.simulate(model, 2, 1).states[0, :, 0], [0, -2, -1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"a.drift": "delay(b, 1)"}, "name of an input"),
        ({"a.drift": "delay(warm, b)"}, "only on parameters"),
        ({"lag": -1}, "delay of warm is -1"),
        ({"a.drift": "dose**2"}, "linear in an impulse"),
        ({"y.value": "dose"}, "only a drift"),
        ({"a.drift": "gain*a"}, "gain is a table"),
        ({"a.drift": "t % 2"}, r"mod\(a, b\)"),
        ({"warm.hold": "smooth"}, "step, linear, impulse"),
        ({"time_unit": "fortnight"}, "time_unit must be"),
        ({"y.dof": 3}, "does not go with normal"),
        ({"y.period": "-k"}, "must be positive"),
    ],
)
def test_a_misuse_is_named(changes, message):
    with pytest.raises(ident.InputError, match=message):
        plant.model().with_values(changes)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"tables": {"f": {"x": [0, 1, 1], "y": [0, 1, 2]}}}, "1 follows 1"),
        ({"tables": {"f": {"x": [0, 1], "y": [0]}}}, "x has 2 points and y has 1"),
        ({"tables": {"exp": {"x": [0, 1], "y": [0, 1]}}}, "name of a function"),
        ({"events": [{"time": "x", "set": {}}]}, "only on parameters"),
        ({"events": [{"time": 1, "set": {"X": 1}}]}, "Did you mean 'x'"),
        ({"events": {"time": 1}}, r"\[\[events\]\]"),
    ],
)
def test_a_bad_table_or_event_is_named(sections, message):
    with pytest.raises(ident.InputError, match=message):
        ident.Model(states={"x": {"drift": 0}}, **sections)
