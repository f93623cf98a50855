import json
import sqlite3
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import ident
from ident.cli.main import main
from ident.scan import tables, windows

ONE_MODE = {"real": 0, "complex": 1, "cores": 1}
FLAGS = ["--window", "100", "--real", "0", "--complex", "1", "--cores", "1"]


def scan(sources, window_s=100, **options):
    return ident.scan_modes(sources, window_s, **ONE_MODE | options)


def run(*arguments):
    return CliRunner().invoke(main, [*map(str, arguments)])


@pytest.mark.slow
def test_each_row_is_the_fit_of_its_own_window(archive):
    table = scan(archive, step_s=80).table
    assert table["start_s"].tolist() == [0, 80, 160] * 2
    assert (table["samples"] == 500).all()
    assert np.allclose(table["frequency_hz"], [0.5] * 3 + [0.8] * 3, atol=0.03)
    rows = pd.read_csv(archive / "b.csv")[400:900]
    alone = ident.find_modes(rows, **ONE_MODE).modes[0]
    assert table["damping_ratio"][4] == pytest.approx(alone.damping_ratio.value, rel=1e-4)
    assert table["frequency_hz_low"][4] == pytest.approx(alone.frequency_hz.low, rel=1e-5)


def test_bad_files_and_windows_are_rows_with_reasons(tmp_path, swing):
    record = swing(0.5, 200)
    values = record.values.copy()
    values[500:] = 1.0
    time = np.concatenate([record.time, 1e8 + record.time[:500]])
    gappy = ident.Record(time, np.vstack([values, values[:500]]), source="gappy")
    (tmp_path / "junk.csv").write_text("no numbers here")
    result = scan([tmp_path / "junk.csv", tmp_path / "absent.csv", swing(0.5, 50), gappy])
    table = result.table
    assert table["kind"].tolist() == ["failed"] * 3 + ["complex", "failed", "failed", "complex"]
    causes = ["no rows of numbers", "No such file", "less than --window", "", "constant", "no samp"]
    assert all(cause in reason for cause, reason in zip(causes, table["reason"], strict=False))
    assert table.loc[5, ["start_s", "stop_s"]].tolist() == [200, 1e8]
    assert [result.summary()[x] for x in ("files", "failed_files", "failed_windows")] == [4, 3, 2]


def test_noise_is_a_row_of_its_own_kind():
    noise = np.random.default_rng(0).standard_normal(300)
    table = ident.scan_modes(noise, 300, rate_hz=1, cores=1, max_states=2).table
    assert table["kind"].tolist() == ["none"]


@pytest.mark.slow
def test_only_new_or_changed_windows_are_fitted_again(archive, tmp_path, swing):
    checkpoint = tmp_path / "progress"
    first = scan(archive, checkpoint=checkpoint)
    again = scan(archive, checkpoint=checkpoint)
    assert (first.computed, again.computed) == (6, 0)
    pd.testing.assert_frame_equal(first.table, again.table)
    frame = pd.read_csv(archive / "a.csv", dtype=str)
    frame.loc[500:999, "y"] = swing(1.2, 100).values[:, 0].astype(str)
    frame.to_csv(archive / "a.csv", index=False)
    (archive / "b.csv").rename(archive / "c.csv")
    changed = scan(archive, checkpoint=checkpoint)
    assert changed.computed == 1
    assert changed.table["frequency_hz"][1] == pytest.approx(1.2, abs=0.04)
    assert {Path(x).name for x in changed.table["file"]} == {"a.csv", "c.csv"}


def test_a_passing_failure_is_tried_again(archive, tmp_path, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(windows, "find_modes", exhausted)
        failed = scan(archive / "a.csv", checkpoint=tmp_path / "progress")
    assert failed.table["reason"].str.contains("MemoryError").all()
    assert scan(archive / "a.csv", checkpoint=tmp_path / "progress").computed == 3


def test_a_checkpoint_refuses_other_settings_formats_and_scans(archive, tmp_path):
    path, file = tmp_path / "progress", archive / "a.csv"

    def meanwhile(_):
        with pytest.raises(ident.InputError, match="in use by another scan"):
            scan(file, 300, checkpoint=path)

    scan(file, 300, checkpoint=path, progress=meanwhile)
    with pytest.raises(ident.InputError, match="band was not set and is now"):
        scan(file, 300, checkpoint=path, band=(0.2, 1))
    with pytest.raises(ident.InputError, match="clean was not set"):
        scan(file, 300, checkpoint=path, clean=False)
    assert scan(file, 300, checkpoint=path, clean=False, restart=True).computed == 1
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(ident.InputError, match="has format 2"):
        scan(file, checkpoint=path)


def test_other_files_are_never_overwritten(archive, tmp_path):
    with closing(sqlite3.connect(tmp_path / "theirs.db")) as database:
        database.execute("CREATE TABLE done (key, value)")
    for path in (tmp_path / "theirs.db", archive / "b.csv"):
        before = path.read_bytes()
        with pytest.raises(ident.InputError, match="not the progress of a scan"):
            scan(archive / "a.csv", checkpoint=path, restart=True)
        assert path.read_bytes() == before
    (tmp_path / "scan.csv").write_text("mine")
    refused = run("scan", archive, *FLAGS, "--out", tmp_path)
    assert (refused.exit_code, (tmp_path / "scan.csv").read_text()) == (2, "mine")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window_s": 0}, "--window must be"),
        ({"step_s": float("nan")}, "--step must be"),
        ({"band": (2, 1)}, "band must be"),
        ({"complex": -1}, "whole number"),
        ({"damping_thresholds": [5]}, "fractions"),
        ({"forcing": "gusty"}, "forcing must be"),
        ({"events": "soon"}, "events must be"),
        ({"rate_hz": -1}, "--rate"),
        ({"cores": 0}, "at least 1"),
    ],
)
def test_bad_options_stop_the_scan_before_it_starts(archive, options, message):
    with pytest.raises(ident.InputError, match=message):
        scan(archive, **options)


@pytest.mark.slow
def test_samples_are_not_kept(tmp_path, monkeypatch):
    def refusing(*_, **__):
        raise ident.InputError("not fitted")

    monkeypatch.setattr(windows, "find_modes", refusing)
    for i in range(24):
        np.save(tmp_path / f"{i}.npy", np.random.default_rng(i).standard_normal(50_000))
    files, peaks = sorted(tmp_path.iterdir()), []
    for count in (1, 3, 24):
        tracemalloc.start()
        scan(files[:count], 25_000, rate_hz=1, clean=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < files[0].stat().st_size


@pytest.mark.slow
def test_the_command_saves_a_table_a_plot_and_a_page(archive, swing):
    frame = swing(0.5, 200).to_frame().rename(columns={"y": "=<b>y"})
    frame.index = pd.date_range("2025-04-28 12:00", periods=1000, freq="200ms", name="time")
    frame.to_csv(archive / "a.csv")
    (archive / "b.csv").write_text("broken")
    out = archive / "out"
    done = run("scan", archive, *FLAGS, "--out", out, "--json")
    assert done.exit_code == 0, done.output
    rows = json.loads(done.stdout)["rows"]
    assert [x["stamp"] for x in rows] == ["2025-04-28T12:00:00", "2025-04-28T12:01:40", ""]
    assert rows[0]["frequency_hz"]["low"] < rows[0]["frequency_hz"]["value"]
    assert rows[2]["frequency_hz"] is None
    assert pd.read_csv(out / "scan.csv")["channel"][0] == "'=<b>y"
    loaded = ident.load_result(out)
    assert loaded.table["channel"][0] == "=<b>y"
    drawn = loaded.plot().axes[0].collections[1].get_offsets()
    assert drawn[:, 1].tolist() == [x["frequency_hz"]["value"] for x in rows[:2]]
    (out / "report.html").unlink()
    assert run("report", out).exit_code == 0
    assert "no rows of numbers" in (out / "report.html").read_text(encoding="utf-8")
    again = json.loads(run("scan", archive, *FLAGS, "--out", out, "--json").stdout)
    assert (again["rows"], again["computed"]) == (rows, 0)


@pytest.mark.slow
def test_a_scan_of_nothing_usable_is_bad_input(archive, tmp_path):
    failed = run("scan", archive, *FLAGS, "--band", "1", "9", "--out", tmp_path / "out")
    assert failed.exit_code == 2
    assert "Nyquist" in failed.stderr.splitlines()[-1]
    assert run("scan", archive / "a.csv", *FLAGS, "--out", tmp_path / "out").exit_code == 0


@pytest.mark.slow
def test_an_interruption_while_saving_leaves_a_folder_that_can_be_resumed(
    archive, tmp_path, monkeypatch
):
    out, move = tmp_path / "out", Path.replace

    def interrupted(path, target):
        if Path(target) == out / "trend.png":
            raise KeyboardInterrupt
        return move(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", interrupted)
        assert run("scan", archive / "a.csv", *FLAGS, "--out", out).exit_code == 130
    assert (out / "scan.csv").exists()
    resumed = run("scan", archive / "a.csv", *FLAGS, "--out", out, "--json")
    assert json.loads(resumed.stdout)["computed"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["", "**/*"])
def test_a_result_among_the_records_hides_none_and_is_not_scanned(archive, pattern):
    first = scan(archive / pattern, 300, checkpoint=archive / "state")
    first.save(archive)
    (archive / "progress.sqlite").write_bytes(b"")
    again = scan(archive / pattern, 300, checkpoint=archive / "state")
    assert [Path(x).name for x in again.table["file"]] == ["a.csv", "b.csv"]
    assert again.computed == 0
    assert json.loads((archive / "result.json").read_bytes())["scanned_files"] == 2


def test_windows_with_only_background_are_accounted_for(archive):
    result = scan(archive / "a.csv")
    result.table.loc[1:, "background"] = True
    assert "were found in 2 windows" in tables.everything(result)[1]


@pytest.mark.slow
def test_each_window_gets_its_own_events_and_growth_is_told(swing):
    record = swing(0.5, 300)
    time = record.time
    blow = 30 * (time > 40) * np.exp(ident.ModalModel.pole(0.5, 0.04) * (time - 40)).imag
    growth = (time >= 200) * np.exp(ident.ModalModel.pole(0.5, -0.02) * (time - 200)).real
    values = np.where(time < 200, record.values[:, 0] + blow, growth + np.sin(time**2) / 5)
    given = scan(ident.Record(time, values), events=[40, 200])
    assert given.table["events_s"].tolist()[:2] == ["40", ""]
    assert given.table["damping_ratio"][[0, 2]].tolist() == pytest.approx([0.04, -0.02], abs=0.01)
    assert given.table["probability_growing"].round(1).tolist() == [0, 0, 1]
    assert given.warnings[0].startswith("A mode is growing in 1 window")
    assert {"P growing", "P exists", "Trust"} <= set(tables.tables(given, 9)[0].columns)
    assert given.plot().axes[1].get_ylim()[0] < -2


@pytest.mark.slow
def test_the_flags_for_excitation_reach_each_window(tmp_path, monkeypatch):
    def recording(record, **options):
        calls.append((record.names, options))
        raise ident.InputError("not fitted")

    calls, values = [], np.random.default_rng(0).normal(size=(100, 3))
    ident.Record(np.arange(100), values, [*"abc"]).to_frame().to_csv(tmp_path / "in.csv")
    monkeypatch.setattr(windows, "find_modes", recording)
    flags = ["--channels", "a", "--input", "2", "--events", "none", "--forcing", "varying"]
    run("scan", tmp_path / "in.csv", *FLAGS, *flags, "--out", tmp_path / "out")
    ((names, options),) = calls
    assert (sorted(names), options["inputs"]) == (["a", "c"], ("c",))
    assert (options["events"], options["forcing"]) == ("none", "varying")
