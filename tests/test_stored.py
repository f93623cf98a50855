"""The files that version 0.1.0 wrote open whole. Each feature's tests check their numbers too."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import ident
from ident.filters.method import as_method

STORED = Path(__file__).parent / "stored"


def lost(before, now, where=""):
    """The places in the JSON `before` whose values `now` does not repeat."""
    if isinstance(before, dict) and isinstance(now, dict):
        return [x for key in before for x in lost(before[key], now.get(key, ...), f"{where}.{key}")]
    if isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        pairs = enumerate(zip(before, now, strict=True))
        return [x for i, pair in pairs for x in lost(*pair, f"{where}[{i}]")]
    return (
        [] if now == (pytest.approx(before) if isinstance(before, float) else before) else [where]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(x.parent.name for x in STORED.glob("*/result.json")))
def test_a_result_is_saved_again_with_all_that_it_held(name, tmp_path):
    result = ident.load_result(shutil.copytree(STORED / name, tmp_path / "before"))
    assert type(result).__name__ in ident.__all__
    again = result.save(tmp_path / "again")
    before, now = (json.loads((x / "result.json").read_bytes()) for x in (STORED / name, again))
    assert before.pop("files").keys() <= now["files"].keys()
    assert set(lost(before, now)) <= {".ident"}


def test_a_sampled_result_keeps_its_draws_and_components():
    result = ident.load_result(STORED / "modes-1-sampled")
    swing, line = result.modes[:2]
    assert (swing.kind, line.kind, result.band) == ("complex", "sinusoid", (0.1, 1.2))
    assert np.median(result.draws["frequency_hz_1"]) == pytest.approx(0.502, abs=0.001)
    channels = ident.read_record(STORED / "track-1.csv", stop=100).values
    components = (channels - result.projection.mean) @ result.projection.weights
    assert components == pytest.approx(result.record.values)


def test_a_method_file_keeps_every_setting():
    scales = {"process_scale": 2, "measurement_scale": 0.5}
    wanted = ident.Method("carleman", order=2, centre=(0.5, -1), basis="raw", **scales)
    assert as_method(STORED / "method-1.toml") == wanted


@pytest.mark.slow
def test_a_checkpoint_resumes_with_its_modes_their_identities_and_its_alarm(tmp_path):
    """The numbers are those of version 0.1.0, at the checkpoint and at the end of the record."""
    checkpoint = shutil.copy(STORED / "track-1-band.checkpoint", tmp_path)
    (at_once,) = ident.Tracker.load(checkpoint).finish()
    assert at_once.modes[1].damping_ratio.value == pytest.approx(0.045, abs=0.003)
    options = {"band": (0.1, 1.2), "components": 2, "every_s": 20, "checkpoint": checkpoint}
    snapshots = list(ident.track(STORED / "track-1.csv", **options))
    assert [x.time for x in snapshots[:5]] == [200, 220, 240, 260, 280]
    assert all([(x.kind, x.mode) for x in each.alarms] == [("forced", 2)] for each in snapshots)
    assert snapshots[4].modes[1].frequency_hz.value == pytest.approx(0.4983, abs=0.003)
    assert snapshots[4].modes[1].damping_ratio.value == pytest.approx(0.049, abs=0.005)
