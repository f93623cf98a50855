import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ident
from ident.display.folder import write_folder
from ident.display.tables import write_csv
from ident.inference.draws import arviz

NAMES = ["<script>alert(1)</script>", "=cmd|' /C calc'!A0", "_$\\frac{$ [bold]x[/x]\x1b[2J"]

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def result():
    model = ident.ModalModel([ident.ModalModel.pole(0.5, 0.05)], [[1], [0.5j], [-1]], noise_sd=0.3)
    record = model.simulate(np.arange(600) / 5, names=NAMES)
    return ident.find_modes(record, real=0, complex=1, sample=True, cores=1)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("saved") / "out")


def test_a_loaded_result_is_the_same_and_works(result, folder):
    loaded = ident.load_result(folder)
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame())
    assert (loaded.candidates, loaded.checks, loaded.sampling) == (
        result.candidates,
        result.checks,
        result.sampling,
    )
    assert repr(loaded) == repr(result)
    assert loaded.model.log_likelihood(loaded.record) == result.model.log_likelihood(result.record)
    stored = arviz().from_netcdf(str(folder / "posterior.nc")).posterior["frequency_hz_1"]
    assert np.array_equal(stored, loaded.posterior.posterior["frequency_hz_1"])
    assert np.array_equal(stored, result.draws["frequency_hz_1"])


def test_names_stay_text_and_the_page_needs_no_network(result, folder, tmp_path):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<script>alert" not in page
    assert "&lt;script&gt;" in page
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert page.count("<img") == 7
    assert "[bold]x[/x]" in repr(result)
    assert "\x1b" not in repr(result)
    write_csv(pd.DataFrame({"=a": ["@b", "c"], "d": [-1.5, 2]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "'=a,d\n'@b,-1.5\nc,2.0\n"


def test_a_result_with_no_mode_saves_and_loads(tmp_path):
    noise = ident.find_modes(np.random.default_rng(0).normal(size=300), rate_hz=1, sample=True)
    assert ident.load_result(noise.save(tmp_path)).modes == ()


def write(folder, text, name="a.txt"):
    return write_folder(folder, "test", {"text": text}, {name: lambda path: path.write_text(text)})


def test_only_our_own_files_are_replaced(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, "first")
    write(tmp_path, "second", "b.txt")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["b.txt", "notes.txt", "result.json"]
    with pytest.raises(ident.InputError, match=r"notes\.txt, which ident did not write"):
        write(tmp_path, "third", "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_an_interrupted_save_leaves_the_earlier_result(tmp_path):
    def interrupt(path):
        path.write_text("half")
        raise KeyboardInterrupt

    write(tmp_path, "first")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(KeyboardInterrupt):
        write_folder(tmp_path, "test", {}, {"a.txt": interrupt})
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_damage_and_newer_formats_are_named(result, tmp_path):
    replace(result, draws=None, sampling=None).save(tmp_path)
    content = json.loads((tmp_path / "result.json").read_text())
    (tmp_path / "record.npz").write_bytes(b"x")
    with pytest.raises(ident.InputError, match=r"record\.npz"):
        ident.load_result(tmp_path)
    (tmp_path / "result.json").write_text(json.dumps(content | {"format": 2}))
    with pytest.raises(ident.InputError, match="format 2"):
        ident.load_result(tmp_path)


def test_a_result_of_format_1_still_opens():
    stored = ident.load_result(Path(__file__).parents[1] / "stored" / "modes-1")
    assert stored.modes[0].frequency_hz.value == pytest.approx(0.5, abs=0.03)
    assert stored.model.log_likelihood(stored.record) == pytest.approx(stored.log_likelihood, abs=2)
