"""Files of format 1, which every later version must open."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ident
from ident.display.tables import write_csv
from ident.saved import redraw_report
from ident.scan import analysis

STORED = Path(__file__).parents[1] / "stored"


def assert_same_table(frame, stored, tmp_path):
    write_csv(frame, tmp_path / "table.csv")
    before = pd.read_csv(stored)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "table.csv")[before.columns], before)


@pytest.mark.slow
def test_a_track_result_opens_whole(tmp_path):
    result = ident.load_result(STORED / "track-1")
    assert_same_table(result.to_frame(), STORED / "track-1" / "track.csv", tmp_path)
    _, second, last = result.snapshots
    assert result.command.startswith("ident track a.csv")
    assert second.warnings[0].startswith("So far, 1 dropout")
    assert (last.time, last.channels) == (120, ("a", "b"))
    assert [(x.kind, x.mode) for x in last.alarms] == [("low_damping", 1)]
    assert last.modes[1].shape == pytest.approx([1.135486, -0.543234 + 0.062855j], abs=1e-6)
    assert last.modes[1].probability_damping_below == {0.05: 1.0, 0.03: 0.96}
    page = redraw_report(shutil.copytree(STORED / "track-1", tmp_path / "copy"))
    assert "low_damping at 0.5021 Hz" in page.read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_scan_result_opens_whole(tmp_path):
    result = ident.load_result(STORED / "scan-1")
    assert_same_table(result.table, STORED / "scan-1" / "scan.csv", tmp_path)
    assert result.table["damping_ratio"][0] == pytest.approx(0.021715, abs=1e-6)
    assert (result.window_s, result.step_s, result.band, result.computed) == (60, 60, (0, 2), 2)
    assert result.command.startswith("ident scan a.csv b.csv")
    assert [x[:8] for x in result.warnings] == ["1 file c", "1 window"]
    page = redraw_report(shutil.copytree(STORED / "scan-1", tmp_path / "copy"))
    assert "2025-04-28T12:02:00" in page.read_text(encoding="utf-8")


def test_the_progress_of_a_scan_resumes(tmp_path, monkeypatch):
    file, progress = (shutil.copy(STORED / f"scan-1.{x}", tmp_path) for x in ("csv", "progress"))
    options = {"real": 0, "complex": 1, "cores": 1, "checkpoint": progress}
    monkeypatch.setattr(analysis, "__version__", "9")
    with pytest.raises(ident.InputError, match=r"settings: ident was 0\.1\.0 and is now 9\."):
        ident.scan_modes(file, 60, **options)

    monkeypatch.setattr(analysis, "__version__", "0.1.0")
    damping, said = [0.02237967470427072, 0.04532208620030411, 0.0394914857968608], []
    result = ident.scan_modes(file, 60, progress=said.append, **options)
    assert result.table["damping_ratio"].tolist() == damping
    assert said == [f"{file} (1 of 1): done before"]
    assert "fitted by an earlier release" in result.warnings[-1]

    with Path(file).open("a", encoding="utf-8") as grown:
        grown.write("180.0,0.5\n")
    result = ident.scan_modes(file, 60, **options)
    assert (result.computed, result.table["damping_ratio"].tolist()) == (0, damping)


def test_a_track_checkpoint_of_format_1_is_migrated_with_every_number(tmp_path):
    def numbers(node, name=None):
        """Each number under the name of its field, less those inside the followers."""
        if isinstance(node, dict):
            return {x for key in node.keys() - {"rivals"} for x in numbers(node[key], key)}
        if name == "class":
            return numbers(node[1])
        return {(name, node)} if type(node) in (int, float) else set()

    def tree(path):
        with np.load(path) as stored:
            return json.loads(stored["tree"].tobytes())

    ident.Tracker.load(STORED / "track-1.checkpoint").save(tmp_path / "again")
    before, after = tree(STORED / "track-1.checkpoint"), tree(tmp_path / "again")
    assert (before["format"], after["format"]) == (1, 2)
    assert {"heard", "reviewed", "hop", "issued"} <= dict(numbers(before["state"])).keys()
    assert numbers(before["state"]) <= numbers(after["state"])
