import io
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ident
from ident import Method
from ident.export.cores import modal_core
from ident.export.printing import Entry, files
from tests.sde import linear, plant

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]


def built(folder, *flags):
    program = folder / "filter"
    subprocess.run(["cc", *STRICT, *flags, *folder.glob("*.c"), "-lm", "-o", program], check=True)
    return program


def filtered(program, text):
    done = subprocess.run([program], input=text, capture_output=True, encoding="utf-8", check=True)
    return pd.read_csv(io.StringIO(done.stdout))


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        "ekf",
        "cubature",
        "kushner",
        "carleman",
        Method("carleman", 2, "origin"),
        Method("observer", 2),
    ],
    ids=str,
)
def test_c_matches_python(tmp_path, method):
    model = ident.load_model("swing", case="sampled")
    frame = ident.simulate(model, 6, 20, seed=1).to_frame()
    frame.loc[[5, 6, 40], "power"] = np.nan
    expected = ident.estimate(model, frame, method).to_frame()
    found = filtered(built(ident.export_c(model, tmp_path, method)), frame.to_csv(index=False))
    assert list(found) == list(expected)
    assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.slow
def test_inputs_intensities_and_uneven_times_by_position_and_bad_rows(tmp_path):
    frame = pd.DataFrame(linear.record())
    frame.loc[7, "u"] = np.nan
    program = built(ident.export_c(linear.model(), tmp_path), "-O2")
    text = frame.to_csv(index=False, header=list("abcd"), lineterminator="\r\n")
    expected = ident.estimate(linear.model(), frame).to_frame()
    assert_allclose(filtered(program, text), expected, rtol=0, atol=1e-9)
    text = frame.iloc[:, [0, 3, 2, 1]].to_csv(index=False, header=["t (s)", "z [V]", "y(1/s)", "u"])
    assert_allclose(filtered(program, text), expected, rtol=0, atol=1e-9)
    for rows, message in [
        ("time,y,U,z\n0,1,2,3\n", "line 1: the columns must be time, u, y, z"),
        ("time,y[0],u,z\n0,1,2,3\n", "line 1: the columns must be time, u, y, z"),
        ("a,b\n0,1\n", "line 1: the columns must be time, u, y, z"),
        ("a,b,c,d\n0,1,2,3\n1,1,x,3\n", "line 3: a cell is not a number"),
        ("a,b,c,d\n0,1,2,3\n1,1,2,3\n1,1,2,3\n", "line 4: the time does not increase"),
        ("a,b,c,d\n0,1,2\n", "line 2: there are fewer cells"),
    ]:
        done = subprocess.run([program], input=rows, capture_output=True, text=True)
        assert done.returncode == 2 and message in done.stderr


@pytest.mark.slow
def test_awkward_names_stay_text(tmp_path):
    model = ident.Model(
        name='*/ #error "x" ??/\n\\',
        parameters={"int": {"value": 1, "unit": "*/ oops /*"}},
        states={"δ": {"drift": "-int*δ", "noise": {"*/": 1}}, "ω": {"drift": "δ - ω", "min": -9}},
        outputs={"NULL": {"value": "ω", "noise_sd": 0.1}},
    )
    found = filtered(built(ident.export_c(model, tmp_path)), "time,NULL\n0,1\n1,2\n")
    assert list(found) == ["time", "δ", "δ_sd", "ω", "ω_sd"] and 1.5 < found["ω"][1] < 2


@pytest.mark.slow
def test_a_modal_filter_ends_where_the_smoother_does(tmp_path):
    model = ident.ModalModel(
        poles=[-0.5, -0.2 + 3j],
        shapes=[[1, 0.5 + 1j], [-0.4, 2]],
        noise_sd=[0.1, 0.3],
        mean=[50, -1],
        sinusoid_hz=[0.9],
        phasors=[[1 - 0.5j], [0.3j]],
        epoch_s=4,
    )
    time = 100 + np.cumsum(np.random.default_rng(0).uniform(0.05, 0.3, 60))
    frame = model.simulate(time, names=["=a,b", 'c"%s']).to_frame()
    frame.iloc[29, 0] = np.nan
    for name, text in files(modal_core(model, list(map(Entry, frame))), "modal").items():
        (tmp_path / name).write_text(text)
    found = filtered(built(tmp_path), frame.to_csv())
    assert list(found)[1:7:2] == ["'=a,b", 'c"%s', "mode1_re"]
    for count in (1, 30, 60):
        expected = model.smooth(ident.Record(time[:count], frame[:count]))
        assert_allclose(found.iloc[count - 1, [1, 3]], expected.signal[-1], rtol=0, atol=1e-9)
        assert_allclose(found.iloc[count - 1, [2, 4]], expected.signal_sd[-1], rtol=0, atol=1e-9)


@pytest.mark.slow
def test_a_fit_to_principal_components_filters_the_channels(tmp_path):
    shapes = [[1], [-40 + 9j], [0.03j], [2]]
    model = ident.ModalModel([-0.2 + 3j], shapes, noise_sd=[0.2, 9, 0.01, 1], mean=[50, 0, -3, 7])
    frame = model.simulate(np.arange(400) / 5, names=list("abcd")).to_frame()
    frame.iloc[29, 1:] = np.nan
    result = ident.find_modes(frame, real=0, complex=1, components=2, cores=1)
    folder = ident.export_c(result.save(tmp_path / "modes"), tmp_path / "c")
    found = filtered(built(folder), frame.to_csv())
    assert list(found)[1:7:2] == ["component 1", "component 2", "mode1_re"]
    for count in (1, 30, 31, 400):
        expected = result.model.smooth(result.record.between(0, frame.index[count - 1]))
        assert_allclose(found.iloc[count - 1, [1, 3]], expected.signal[-1], rtol=0, atol=1e-9)
        assert_allclose(found.iloc[count - 1, [2, 4]], expected.signal_sd[-1], rtol=0, atol=1e-9)
    with pytest.raises(ident.InputError, match="does not hold their weights"):
        ident.export_c(replace(result, projection=None), tmp_path / "old")


@pytest.mark.slow
def test_the_particle_filter_and_foreign_files_are_refused(tmp_path):
    with pytest.raises(ident.InputError, match="cannot be exported"):
        ident.export_c("swing", tmp_path, "particle")
    with pytest.raises(ident.InputError, match="--name must be"):
        ident.export_c("swing", tmp_path, name="AUX")
    (tmp_path / "main.c").write_text("mine")
    with pytest.raises(ident.InputError, match=r"main\.c, which ident did not write"):
        ident.export_c("swing", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fast", "method"),
    [(0.5, "ekf"), (1e-6, "ekf"), (0.5, Method("observer", centre="mean"))],
    ids=str,
)
def test_c_follows_stiffness_tables_delays_switches_and_events(tmp_path, fast, method):
    frame, model = pd.DataFrame(plant.record()), plant.noisy(fast)
    found = filtered(built(ident.export_c(model, tmp_path, method)), frame.to_csv(index=False))
    assert_allclose(found, ident.estimate(model, frame, method).to_frame(), rtol=0, atol=1e-8)


@pytest.mark.slow
def test_a_delay_beyond_the_history_is_refused(tmp_path):
    program = built(ident.export_c(plant.noisy(), tmp_path, name="p"), "-DP_HISTORY=3")
    text = pd.DataFrame(plant.record()).to_csv(index=False)
    done = subprocess.run([program], input=text, capture_output=True, text=True)
    assert done.returncode == 2 and "larger -DP_HISTORY" in done.stderr
