"""`ident models`, `simulate`, `predict` and `estimate`."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import ident
from ident.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(line, code=0):
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke


def test_models_lists_cases_and_prints_a_file_that_loads(run, tmp_path):
    assert "set1, set2" in run("models").stdout
    listed = {x["name"]: x for x in json.loads(run("models --json").stdout)["models"]}
    assert listed["two_tanks"]["inputs"] == ["u"]
    (tmp_path / "mine.toml").write_text(run("models swing").stdout)
    assert ident.load_model("mine.toml").parameters["M"] == 0.2


@pytest.mark.slow
def test_simulate_then_estimate(run, tmp_path):
    run("simulate swing --case sampled --duration 4 --rate 50 --seed 3 --out a.csv --plot a.png")
    frame = pd.read_csv("a.csv")
    assert list(frame) == ["time", "angle", "speed", "power"] and len(frame) == 201
    frame.rename(columns={"power": "P"}).to_csv("a.csv", index=False)
    line = "estimate swing a.csv --set power.noise_sd=0.1 --map power=P --method carleman"
    content = json.loads(run(f"{line} --out b.csv --plot b.png --json").stdout)
    expected = ident.estimate(ident.load_model("swing", case="sampled"), frame, "carleman")
    assert content["log_likelihood"] == pytest.approx(expected.log_likelihood)
    assert content["format"] == 1 and content["rmse"]["angle"] < 0.02
    assert list(pd.read_csv("b.csv")) == ["time", "angle", "angle_sd", "speed", "speed_sd"]
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")
    assert "would overwrite" in run(f"{line} --out a.csv", 2).stderr


@pytest.mark.slow
def test_predict_writes_to_standard_output_and_takes_inputs(run, tmp_path):
    (tmp_path / "u.csv").write_text("time,u\n0,4.803\n300,5.8\n")
    line = "predict two_tanks --method carleman --order 2 --centre 16,16 --basis raw"
    frame = pd.read_csv(
        io.StringIO(run(f"{line} --duration 600 --rate 0.01 --inputs u.csv").stdout)
    )
    assert_allclose(frame.time, np.arange(7) * 100)
    assert frame.h1.iloc[-1] == pytest.approx(21.782738, rel=1e-5)


@pytest.mark.slow
def test_divergence_exits_1_and_keeps_the_rows(run, tmp_path):
    (tmp_path / "m.toml").write_text('[states.x]\ndrift = "x**2"\ninitial = 0.4\n')
    assert "at 3 s" in run("predict m.toml --duration 5 --rate 1 --out p.csv", 1).stderr
    assert list(pd.read_csv("p.csv").time) == [0, 1, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("swng --duration 1 --rate 1", "Did you mean 'swing'"),
        ("swing --case set3 --duration 1 --rate 1", "no case 'set3'"),
        ("swing --set m=1 --duration 1 --rate 1", "Did you mean 'M'"),
        ("swing --set M --duration 1 --rate 1", "NAME=VALUE"),
        ("swing --set M=fast --duration 1 --rate 1", "parameters.M"),
        ("swing --duration -1 --rate 1", "--duration must be"),
        ("swing --duration 1 --rate 1/0", "such as 50 or 1/600"),
        ("swing --duration 1 --rate 1 --out a.png --plot a.png", "the same file"),
        ("swing --duration 1e9 --rate 1e9", "at most"),
        ("swing --duration 1 --rate 1 --jump 5 angle 2", "--jump"),
    ],
)
def test_bad_usage_exits_2_with_the_cause(run, options, message):
    assert message in run(f"simulate {options}", 2).stderr


def test_neither_the_model_nor_the_method_is_overwritten(run, tmp_path):
    model = ident.load_model("swing").save(tmp_path / "fitted" / "model.toml")
    method = ident.Method("cubature").save(tmp_path / "m.toml")
    before = model.read_bytes(), method.read_bytes()
    for out in ("fitted/model.toml", "m.toml"):
        line = f"predict fitted --method m.toml --duration 1 --rate 1 --out {out}"
        assert "would overwrite" in run(line, 2).stderr
    assert (model.read_bytes(), method.read_bytes()) == before


@pytest.mark.slow
def test_a_rate_may_be_a_fraction(run):
    text = run("simulate two_tanks --duration 1800 --rate 1/600").stdout
    assert list(pd.read_csv(io.StringIO(text)).time) == pytest.approx([0, 600, 1200, 1800])


@pytest.mark.slow
def test_a_method_is_printed_as_it_is_typed(run):
    method = ident.Method("observer", 1, gains=[[3, 4], [0.5, 0.25]], q=[[2, 1], [1, 2]])
    content = json.loads(
        run(f"predict smib --duration 0.1 --rate 10 --json --method {method}").stdout
    )
    assert ident.Method(**content["method"]) == method


@pytest.mark.slow
def test_files_on_standard_output_are_utf8_on_any_system(tmp_path):
    path = ident.Model(states={"θ": {"drift": "-θ"}}).save(tmp_path / "m.toml")
    for line in (["models"], ["simulate", "--duration=1", "--rate=1"]):
        result = CliRunner(charset="cp1252").invoke(main, [*line, str(path)])
        assert "θ" in result.stdout_bytes.decode("utf-8")
