"""`ident fit`, `tune` and `export`, each taking what the one before saved."""

import json
from pathlib import Path

import pytest

import ident
from tests.cli.test_state_commands import run as run


@pytest.mark.slow
def test_fit_then_tune_then_export(run):
    for seed, name in enumerate(("a", "b")):
        run(f"simulate swing --case sampled --duration 8 --rate 50 --seed {seed} --out {name}.csv")
    line = "fit swing a.csv --case sampled --set M=0.5 --free M,E,V --validate b.csv --starts 2"
    content = json.loads(run(f"{line} --cores 1 --out fit --json").stdout)
    assert content["parameters"]["M"]["low"] < 0.2 < content["parameters"]["M"]["high"]
    assert content["parameters"]["E"]["low"] is None and "E, V" in content["warnings"][0]
    errors = content["validation"]
    assert 0.09 < errors["prediction_rmse"]["power"] < errors["simulation_rmse"]["power"]
    again = json.loads(run("estimate fit/model.toml a.csv --json").stdout)
    assert again["log_likelihood"] == pytest.approx(content["log_likelihood"])
    Path("fit/report.html").unlink()
    run("report fit")
    assert "not determined" in Path("fit/report.html").read_text()

    assert "holds a result of `ident fit`" in run("tune fit b.csv --out fit", 2).stderr
    assert "The best for swing" in run("tune fit b.csv --method ekf,cubature --out tuned").stdout
    used = json.loads(run("estimate fit b.csv --method tuned/method.toml --json").stdout)
    assert used["method"] == ident.load_result("tuned").best.to_dict()
    assert run("export fit --method tuned --out c").stdout.split()[-1].endswith("main.c")


@pytest.mark.slow
def test_a_saved_modal_fit_is_exported(run):
    model = ident.ModalModel(poles=[-0.2 + 3j], shapes=[[1]], noise_sd=[0.1])
    model.simulate([0.1 * k for k in range(500)], names=["f"]).to_frame().to_csv("f.csv")
    run("modes f.csv --real 0 --complex 1 --cores 1 --out modes")
    content = json.loads(run("export modes --out c --json").stdout)
    assert content["states"] == ["f", "mode1_re", "mode1_im"]
    assert "no --method" in run("export modes --method cubature --out c", 2).stderr
