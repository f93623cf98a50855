"""No command overwrites what the user has made."""

import errno
import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import ident
from ident.cli.main import main
from ident.display.folder import replace_file, write_folder
from ident.files import EditedFileWarning

STORED = Path(__file__).parents[1] / "stored"


def run(line):
    return CliRunner().invoke(main, line.split())


def contents(folder):
    return {x: x.read_bytes() for x in folder.rglob("*") if x.is_file()}


def save(folder, **texts):
    writers = {f"{x}.csv": lambda path, x=x: path.write_text(texts[x]) for x in texts}
    return write_folder(folder, "test", {"number": 0.1, "none": float("nan")}, writers)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "here"))
    for name in ("a.cfg", "a.dat", "a.png", "a.toml"):
        Path(name).write_text("mine")
    Path("link.csv").hardlink_to("scan-1.csv")
    return Path()


@pytest.mark.parametrize(
    "line",
    [
        "modes modes-1/modes.csv --out modes-1",
        "track track-1/track.csv --out track-1",
        "track scan-1.csv --checkpoint link.csv",
        "scan scan-1.csv scan-1/scan.csv --window 60 --out scan-1",
        "fit fit-1/model.toml scan-1.csv --out fit-1",
        "fit fit-1 scan-1.csv --out fit-1/",
        "fit swing scan-1.csv --validate fit-1/parameters.csv --out fit-1",
        "fit swing scan-1.csv --against fit-1 --out fit-1",
        "tune swing tune-1/ranking.csv --out tune-1",
        "estimate swing scan-1.csv --out link.csv",
        "estimate fit-1 scan-1.csv --out fit-1/model.toml",
        "estimate swing a.png --plot a.png",
        "simulate swing --duration 1 --rate 1 --inputs scan-1.csv --out ./scan-1.csv",
        "predict swing --duration 1 --rate 1 --method method-1.toml --out method-1.toml",
        "pmu a.cfg --out a.dat",
        "network a.toml scan-1.csv --out a.toml",
    ],
)
def test_an_output_that_is_an_input_is_refused(here, line):
    before, done = contents(here), run(line)
    assert done.exit_code == 2
    assert "would overwrite a file that is being read" in done.stderr
    assert contents(here) == before


@pytest.mark.parametrize("name", ["swing", "ekf"])
def test_a_folder_named_after_a_built_in_model_or_method_is_no_input(here, name):
    Path("fit-1").rename(name)
    assert "absent.csv" in run(f"fit swing absent.csv --method ekf --out {name}").stderr


@pytest.mark.filterwarnings("error")
def test_only_edited_files_are_set_aside_and_none_twice_under_one_name(tmp_path):
    save(tmp_path, a="1", b="1", c="1")
    save(tmp_path, a="2", b="2", c="2")
    for name in "ac":
        (tmp_path / f"{name}.csv").write_text("mine")
    with pytest.warns(EditedFileWarning, match=r"[ac]\.csv was changed .* as [ac]\.edited\.csv"):
        save(tmp_path, a="3", b="3")
    (tmp_path / "a.csv").write_text("mine too")
    with pytest.warns(EditedFileWarning):
        replace_file(tmp_path, "a.csv", lambda path: path.write_text("4"))
    save(tmp_path, a="5")
    found = {x.stem: x.read_text() for x in tmp_path.glob("*.csv")}
    assert found == {"a": "5", "a.edited": "mine", "a.edited-2": "mine too", "c.edited": "mine"}


def test_a_note_added_to_result_json_is_kept(tmp_path):
    path = save(tmp_path, a="1") / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"note": "mine"}))
    with pytest.warns(EditedFileWarning, match="result.json"):
        save(tmp_path, a="2")
    assert json.loads((tmp_path / "result.edited.json").read_text())["note"] == "mine"


@pytest.mark.slow
def test_the_command_warns_of_an_edited_page_and_not_of_one_that_it_drew(here):
    Path("track-1/report.html").write_text("mine")
    first, again = run("report track-1"), run("report track-1")
    assert first.stderr.startswith("Warning: ") and "report.edited.html" in first.stderr
    assert (again.stderr, Path("track-1/report.edited.html").read_text()) == ("", "mine")
    assert len(ident.load_result("track-1").snapshots) == 3


def test_an_error_in_saving_names_the_path_and_leaves_the_earlier_result(tmp_path):
    def full(path):
        raise OSError(errno.ENOSPC, "no room")

    before = contents(save(tmp_path, a="1"))
    for attempt in (
        lambda: write_folder(tmp_path, "test", {}, {"a.csv": full}),
        lambda: replace_file(tmp_path, "a.csv", full),
    ):
        with pytest.raises(OSError, match="No space left") as raised:
            attempt()
        assert raised.value.filename == str(tmp_path / "a.csv")
    assert contents(tmp_path) == before
