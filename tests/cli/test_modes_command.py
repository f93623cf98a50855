import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import ident
from ident.cli.main import COMMANDS, main

EXAMPLE = str(Path(__file__).parents[2] / "data" / "three_pmus.csv")


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.slow
def test_json_has_the_fixed_keys_and_out_can_be_redrawn(tmp_path):
    done = run("modes", EXAMPLE, "--real", 1, "--complex", 2, "--json", "--out", tmp_path)
    content = json.loads(done.stdout, parse_constant=lambda name: pytest.fail(name))
    assert content["format"] == 1
    assert {"real", "complex", "sinusoids", "log_likelihood", "log_evidence"} <= content[
        "best"
    ].keys()
    assert {"log_evidence_error", "method", "probability"} <= content["candidates"][0].keys()
    slow, fast, drift = content["modes"]
    assert slow["frequency_hz"]["low"] < 0.35 < slow["frequency_hz"]["high"]
    assert fast["damping_ratio"]["low"] < 0.03 < fast["damping_ratio"]["high"]
    assert drift["time_constant_s"]["low"] < 5 < drift["time_constant_s"]["high"]
    assert [entry["channel"] for entry in slow["shape"]] == ["north", "centre", "south"]
    assert abs(slow["shape"][2]["phase_deg"]) == pytest.approx(180, abs=10)
    (tmp_path / "report.html").unlink()
    assert run("report", tmp_path).exit_code == 0
    assert "ident" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_table_and_the_options():
    options = ["--noise-sd", "north=0.0015", "--start", "0.35,0.8", "--damping-thresholds", "0.1"]
    done = run("modes", EXAMPLE, "--band", 0.2, 2, "--complex", 2, "--real", 1, *options)
    assert "P<10%" in done.stdout
    assert "0.80" in done.stdout
    assert "fits" in done.stderr


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("a,b\nx,y\nz,w\n", [], "number"),
        ("time,f\n0,1\n1,3\n2,2\n", [], "too few samples"),
        ("time,f\n" + "".join(f"{i},50\n" for i in range(99)), [], "constant: f"),
        (None, ["--band", 1, 9], "Nyquist"),
        (None, ["--channels", "east"], "east"),
        (None, ["--damping-range", 1, 5], "fractions"),
        (None, ["--out", EXAMPLE], "is a file"),
    ],
)
def test_bad_input_gets_one_message(text, options, cause, tmp_path):
    (tmp_path / "bad.csv").write_text(text or "")
    done = run("modes", tmp_path / "bad.csv" if text else EXAMPLE, *options)
    assert (done.exit_code, done.stdout) == (2, "")
    (message,) = done.stderr.splitlines()
    assert cause in message


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(name):
    assert f"{name} [OPTIONS]" in run(name, "--help").stdout


@pytest.mark.slow
def test_a_plain_fit_needs_no_heavy_import_and_no_unicode_console(tmp_path):
    model = ident.ModalModel(
        [ident.ModalModel.pole(0.5, 0.05), -0.3], [[1, 1], [-0.6j, 1]], noise_sd=0.3
    )
    record = model.simulate(np.arange(3000) / 5, names=("\u03b4", "b"))
    record.to_frame().to_csv(tmp_path / "record.csv", encoding="utf-8")
    line = ["-X", "importtime", "-m", "ident", "modes", "record.csv", "--real=1", "--complex=1"]
    done = subprocess.run(
        [sys.executable, *line],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert rb"\u03b4" in done.stdout
    imported = {line.split()[-1] for line in done.stderr.decode("cp1252").splitlines()}
    assert "casadi" in imported
    assert not imported & {"scipy", "pandas", "matplotlib", "emcee"}
