import math
import pickle

import casadi as ca
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ident
from ident.sde.language.expressions import parse
from ident.sde.language.printing import as_text
from ident.sde.model_files import built_in

FILE = """name = "wind vane"

[parameters]
north = 10
spring = { value = 0.5, min = 0, unit = "1/s", free = true }
area = { value = 4, min = 0, max = 9, free = true }

[inputs]
wind = { value = 0, unit = "m/s" }

[define]
twist = "angle - north"

[states.angle]
drift = "area*wind - spring*twist"
noise = { gusts = "0.3" }
initial = 15
initial_sd = 2
unit = "°"

[outputs.dial]
value = "angle"
noise_sd = 0.7

[cases.stiff]
"angle.initial" = 0
spring = 1.5
"""
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=300)
X = ca.SX.sym("x")


def loaded(tmp_path, text=FILE, encoding="utf-8", **options):
    (tmp_path / "m.toml").write_bytes(text.encode(encoding))
    return ident.load_model(tmp_path / "m.toml", **options)


def value(text, x=0.7):
    return float(ca.Function("f", [X], [parse(text, {"x": X})])(x))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_gives_its_equations_however_it_was_saved(tmp_path, encoding):
    text = FILE.replace("\n", "\r\n")
    model = loaded(tmp_path, text, encoding, case="stiff", values={"area": "3"})
    assert float(model.drift(80, 2, 0)) == pytest.approx(6 - 1.5 * 70)
    assert float(model.diffusion(80, 2, 0)) == 0.3 and model.units["angle"] == "°"
    assert_allclose(model.equilibrium({"wind": 2}), [14])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "area*wind",
            "area*wnd",
            r"states.angle.drift: unknown name 'wnd'. Did you mean 'wind'",
        ),
        ("initial_sd", "initial_std", r"states.angle.initial_std. Did you mean 'initial_sd'"),
        ("[states.", "[state.", r"unknown key state. Did you mean 'states'"),
        ("area*wind", "area^2", r"powers as \*\*"),
        ("area*wind", "sine(t)", r"Did you mean 'sin'"),
        ("area*wind", "__import__('os').getcwd()", r"states.angle.drift"),
        ("area*wind", "angle.real", r"states.angle.drift"),
        ("area*wind", "(" * 60 + "1" + ")" * 60, r"nested more than 50"),
        ("area*wind", "1+" * 6000 + "1", r"limit is 10,000"),
        ('"0.3"', '"9**9**9"', r"noise.gusts.*not a finite"),
        ("angle - north", "twist + 1", r"define.twist is defined by itself"),
        ("initial = 15", 'initial = "twist"', r"initial cannot depend on a state"),
        ("north = 10", "north = nan", r"north.value must be a finite"),
        ("north = 10", "angle = 10", r"already used"),
        ("value = 4,", "value = 12,", r"area is 12, outside"),
        ("noise_sd = 0.7", "noise_sd = -1", r"cannot be negative"),
        ("noise_sd = 0.7", "noise_sd = 1\nnoise_intensity = 1", r"keep one"),
        (
            "spring = 1.5",
            "sprin = 1.5",
            r"cases.stiff: unknown name 'sprin'. Did you mean 'spring'",
        ),
        ('value = "angle"', "value = angle", r"line 22"),
        ("name =", "format = 2\nname =", r"reads format 1"),
        ("north = 10", "north = " + "[" * 5000, r"nested too deeply|not valid TOML"),
    ],
    ids=lambda x: x[:20],
)
def test_a_mistake_is_reported_by_key(tmp_path, old, new, message):
    with pytest.raises(ident.InputError, match=message):
        loaded(tmp_path, FILE.replace(old, new))


def test_definitions_may_come_in_any_order_and_at_any_length():
    chain = {f"d{i}": f"d{i + 1} + d{i + 1}/1000" for i in range(3000)} | {"d3000": "lambda*δ"}
    model = ident.Model(parameters={"lambda": 2}, define=chain, states={"δ": {"drift": "d0"}})
    assert float(model.drift(1, [], 0)) == pytest.approx(2 * 1.001**3000)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_model_from_casadi_expressions_survives_its_file(tmp_path, kind):
    x, k, t = (kind.sym(name) for name in "xkt")
    drift = ca.if_else(x > 1, -k * x**3, ca.fmax(x, -0.5) * ca.cos(t)) / (1 + ca.exp(-x))
    model = ident.Model(parameters={"k": 2}, states={"x": {"drift": drift, "noise": {"w": -x}}})
    direct = ca.Function("f", [x, k, t], [drift])
    for twin in (
        ident.load_model(model.save(tmp_path / "m.toml")),
        pickle.loads(pickle.dumps(model)),
    ):
        for point in (-2, 0.3, 1.5):
            assert float(twin.drift(point, [], 0.4)) == pytest.approx(float(direct(point, 2, 0.4)))


def test_the_math_module_on_a_symbol_is_caught():
    with pytest.raises(ident.InputError, match=r"finite|NaN"):
        ident.Model(states={"x": {"drift": X * math.sin(X)}})


def test_fractional_powers_of_a_state_are_zero_below_zero():
    states = {"a": {"drift": "sqrt(a) + a**1.5 + a**n"}, "b": {"drift": "b**m"}}
    model = ident.Model(parameters={"n": 0.4, "m": 3}, states=states)
    assert_allclose(model.drift([-2, -2], [], 0).full().ravel(), [0, -8])
    assert_allclose(model.drift([4, 2], [], 0).full().ravel(), [10 + 4**0.4, 8])


@pytest.mark.parametrize("name", built_in())
def test_every_built_in_case_loads_and_is_written_back(name):
    model = ident.load_model(name)
    for variant in (model, *map(model.with_case, model.cases)):
        assert f'name = "{name}"' in variant.to_toml() and variant.description


ARITHMETIC = st.recursive(
    st.sampled_from(["x", "2", "0.5", "1e-1", "3.", "pi"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner),
        st.builds("{}({})".format, st.sampled_from(["", "-", "sin", "tanh", "abs"]), inner),
        st.builds("-{}".format, inner),
        st.builds("x**{}**2".format, st.sampled_from(["-2", "0.5", "x"])),
        st.builds("max({}, {})".format, inner, inner),
        st.builds("({} < 0.123)".format, inner),
    ),
    max_leaves=12,
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Generating overly large repr")
@SEEDED
@given(ARITHMETIC)
def test_arithmetic_means_what_it_does_in_python_and_prints_back(text):
    try:
        expected = float(eval(text, {"x": 0.7, "pi": math.pi, "sin": math.sin, "tanh": math.tanh}))
    except ZeroDivisionError:
        return
    if abs(expected) < 1e6:
        assert value(text) == pytest.approx(expected, rel=1e-6, abs=1e-6)
        (printed,), parts = as_text([parse(text, {"x": X})], ())
        model = ident.Model(define=parts, states={"x": {"drift": printed}})
        assert float(model.drift(0.7, [], 0)) == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.slow
@SEEDED
@given(
    st.text(max_size=12)
    | st.lists(st.sampled_from([*"x1.e+-*/(),<= ", "**", "min", "where"])).map("".join)
)
def test_any_text_is_an_expression_or_one_clear_error(text):
    try:
        model = ident.Model(states={"x": {"drift": text}})
    except ident.InputError as error:
        assert str(error).startswith("states.x.drift")
    else:
        assert model.drift(0.7, [], 0).shape == (1, 1)


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("\N{GREEK SMALL LETTER SIGMA} = 2", "letters outside A to Z goes in quotes"),
        ("k = 2*pi", "Expressions go in quotes"),
        ("k = 0,5", "the decimal mark is a point"),
        ("k = \u201c2\u201d", "Use straight quotes"),
    ],
)
def test_a_line_that_is_not_toml_is_quoted_with_its_cause(tmp_path, line, hint):
    text = f'[parameters]\n{line}\n[states.x]\ndrift = "-x"\n'
    (tmp_path / "m.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ident.InputError) as caught:
        ident.load_model(tmp_path / "m.toml")
    assert line in str(caught.value) and hint in str(caught.value)
