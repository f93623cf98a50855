import json
import signal
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import ident
from ident import InputError, ModalModel, Tracker, TrackResult, track
from ident.cli.main import main
from ident.display.folder import write_folder
from ident.text import strict_json
from ident.tracking.tables import as_line
from scripts.studies.systems import damping_drop

SWING = ModalModel([ModalModel.pole(0.5, 0.08)], [[1.0], [-0.6]], noise_sd=0.3)
ONE_MODE = {"real": 0, "complex": 1}


def swings(snapshot):
    return {k: x for k, x in snapshot.modes.items() if x.frequency_hz and not x.background}


def times_of(kind, snapshots):
    return [x.time for x in snapshots if any(alarm.kind == kind for alarm in x.alarms)]


def lines(snapshots):
    return [strict_json(x.to_dict() | {"warnings": []}) for x in snapshots]


@pytest.fixture(scope="module")
def steady():
    return SWING.simulate(np.arange(6000) / 10, seed=0, names=["a", "b"])


@pytest.mark.slow
@pytest.mark.parametrize("band", [None, (0.2, 1.0)])
def test_a_steady_record_agrees_with_the_batch_fit(band):
    record = SWING.simulate(np.arange(15_000) / 10, seed=1)
    batch = ident.find_modes(record, real=0, complex=1).modes[0]
    snapshots = list(track(record, band=band))
    assert not any(snapshot.alarms for snapshot in snapshots)
    assert np.diff([x.time for x in snapshots]) == pytest.approx(5)
    modes = [swings(x)[1] for x in snapshots[20:]]
    for name in ("frequency_hz", "damping_ratio"):
        estimates, truth = [getattr(mode, name) for mode in modes], getattr(batch, name).value
        assert np.mean([x.low < truth < x.high for x in estimates]) > 0.95
        assert np.mean([x.value for x in estimates]) == pytest.approx(truth, rel=0.1)


@pytest.mark.slow
def test_a_drop_in_damping_raises_the_alarm():
    alarmed = [times_of("low_damping", track(damping_drop(seed, 300, 400))) for seed in range(1, 6)]
    assert all(times and times[0] > 300 for times in alarmed)
    assert np.median([times[0] for times in alarmed]) < 300 + 240


@pytest.mark.slow
def test_a_mode_appears_and_vanishes_and_the_other_keeps_its_identity():
    record = SWING.simulate(np.arange(9000) / 10, seed=2)
    visitor = ModalModel([ModalModel.pole(1.2, 0.07)], [[0.5], [1.0]]).simulate(record.time, seed=3)
    during = ((record.time > 200) & (record.time < 500))[:, None]
    snapshots = {
        x.time: x for x in track(replace(record, values=record.values + during * visitor.values))
    }
    found = {
        t: {k: round(x.frequency_hz.value, 1) for k, x in swings(snapshots[t]).items()}
        for t in (150, 400, 850)
    }
    assert found[150] == found[850] == {1: 0.5}
    assert found[400][1] == 0.5
    assert sorted(found[400].values()) == [0.5, 1.2]
    assert 200 < times_of("anomaly", snapshots.values())[0] <= 215


@pytest.mark.slow
def test_a_forced_oscillation_is_named(steady):
    tone = np.outer(np.sin(2 * np.pi * 0.9 * steady.time) * (steady.time > 200), [0.5, 0.7])
    snapshots = list(track(replace(steady, values=steady.values + tone)))
    forced = times_of("forced", snapshots)
    assert 200 < forced[0] < 330
    assert len(forced) == sum(x.time >= forced[0] for x in snapshots)
    (alarm,) = snapshots[-1].alarms
    assert (alarm.kind, alarm.frequency_hz) == ("forced", pytest.approx(0.9, abs=0.002))


@pytest.mark.slow
@pytest.mark.parametrize("band", [None, (0.2, 1.0)])
def test_dirt_does_not_stop_it(steady, band):
    rng = np.random.default_rng(0)
    values = steady.values / 100 + 50
    values[rng.uniform(size=values.shape) < 0.02] = np.nan
    values[2000:2900, 1] = np.nan
    values[3500:3900, 0], values[4200, 1] = 0.0, 53.0
    rows = [row for row in zip(steady.time, values, strict=True) if not 100 < row[0] < 130]
    rows[1500:1500] = [(1e6, [50, 50]), ("x", [1, 2]), (170.0, [1]), (20.0, [50, 50])]
    rows[1700], rows[1701] = rows[1701], rows[1700]
    snapshots = list(Tracker(["a", "b"], units=["Hz", "Hz"], band=band).follow(rows))
    (mode,) = swings(snapshots[-1]).values()
    assert snapshots[-1].time == 595
    assert mode.damping_ratio.low < 0.08 < mode.damping_ratio.high
    assert not any(snapshot.alarms for snapshot in snapshots)
    warnings = " ".join(x for snapshot in snapshots for x in snapshot.warnings)
    for what in ("2 garbled", "1 late", "1 row(s) left out for a time far ahead", "dropout"):
        assert what in warnings


@pytest.mark.slow
def test_angles_are_unwrapped_across_blocks(steady):
    angle = 20 * steady.values[:, 0] + 3 * np.sin(steady.time / 50) + 170
    plain = list(track(ident.Record(steady.time, angle), real=0, complex=1))
    wrapped = ident.Record(steady.time, (angle + 180) % 360 - 180, units=["deg"])
    found = list(track(wrapped, real=0, complex=1))
    assert swings(found[-1])[1].damping_ratio.value == pytest.approx(
        swings(plain[-1])[1].damping_ratio.value, rel=0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"band": (0.2, 1.0), "components": 1}])
def test_a_checkpoint_carries_on_to_the_same_numbers(options, tmp_path):
    record = damping_drop(0, 100, 200)
    rows = list(zip(record.time, record.values, strict=True))
    unbroken = lines(Tracker(record.names, **options).follow(rows))
    tracker, pieces = Tracker(record.names, **options), []
    for end in (7, 222, 1234, 2001, 3000):
        pieces += lines(tracker.follow(rows[:end]))
        tracker.save(tmp_path / "state")
        tracker = Tracker.load(tmp_path / "state")
    assert pieces == unbroken


def test_a_checkpoint_of_format_1_still_opens():
    tracker = Tracker.load(Path(__file__).parents[1] / "stored" / "track-1.checkpoint")
    record = SWING.simulate(np.arange(2000) / 10, seed=0)
    damping = swings(list(tracker.follow(zip(record.time, record.values, strict=True)))[-1])[
        1
    ].damping_ratio
    assert damping.low < 0.08 < damping.high


@pytest.mark.slow
def test_killed_and_restarted(steady, tmp_path):
    steady.to_frame().to_csv(tmp_path / "in.csv")
    command = [sys.executable, "-m", "ident", "track", "in.csv", "--json", "--checkpoint", "state"]
    with subprocess.Popen(
        [*command, "--follow"], cwd=tmp_path, stdout=subprocess.PIPE, text=True
    ) as killed:
        before = [killed.stdout.readline().strip() for _ in range(30)]
        killed.kill()
        before += killed.stdout.read().split("\n")[:-1]
    with (tmp_path / "in.csv").open() as file:
        command[4] = "-"
        after = subprocess.run(
            command, cwd=tmp_path, stdin=file, capture_output=True, text=True
        ).stdout.splitlines()
    unbroken = [strict_json(x.to_dict()) for x in track(tmp_path / "in.csv")]
    assert 0 < len(after) < len(unbroken)
    assert sorted({*before, *after}, key=lambda line: json.loads(line)["time"]) == unbroken


@pytest.mark.slow
def test_a_checkpoint_guards_its_options_and_other_files(steady, tmp_path):
    short = steady.between(0, 60)
    list(track(short, checkpoint=tmp_path / "state"))
    with pytest.raises(InputError, match="memory_s = None"):
        list(track(short, checkpoint=tmp_path / "state", memory_s=60))
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="not a checkpoint"):
        list(track(short, checkpoint=tmp_path / "notes"))
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.slow
def test_a_growing_file_with_a_half_written_line(steady, tmp_path):
    text = steady.between(0, 100).to_frame().to_csv()
    cut = text.index("\n", len(text) // 2) - 5
    (tmp_path / "in.csv").write_text(text[:cut])
    snapshots = track(tmp_path / "in.csv", follow=True)
    seen = [next(snapshots), next(snapshots)]
    with (tmp_path / "in.csv").open("a") as file:
        writer = threading.Timer(0.5, lambda: (file.write(text[cut:]), file.flush()))
        writer.start()
        seen += [next(snapshots) for _ in range(10)]
        writer.join()
    assert lines(seen) == lines(track(tmp_path / "in.csv"))


@pytest.mark.slow
@pytest.mark.parametrize("band", [None, (0.2, 1.0)])
def test_starts_at_once_from_a_saved_result(steady, band):
    result = ident.find_modes(steady, real=0, complex=1)
    later = SWING.simulate(5000 + np.arange(400) / 10, seed=9, names=["a", "b"])
    first = next(track(later, start_from=result, band=band))
    assert first.time <= 5010
    assert swings(first)[1].damping_ratio.value == pytest.approx(
        result.modes[0].damping_ratio.value, rel=0.2
    )


def test_short_streams(steady):
    (only,) = track(steady.between(0, 25))
    assert only.time == 25
    with pytest.raises(InputError, match="too few samples"):
        list(track(steady.between(0, 1)))
    with pytest.raises(InputError, match="Nyquist"):
        list(track(steady, band=(1, 9)))


@pytest.mark.slow
def test_the_result_saves_and_loads(tmp_path):
    result = TrackResult(track(damping_drop(1, 100, 300)))
    loaded = ident.load_result(result.save(tmp_path))
    assert loaded.to_frame().equals(result.to_frame())
    assert "low_damping at 0.5" in (tmp_path / "report.html").read_text(encoding="utf-8").replace(
        "0.49", "0.5"
    )


@pytest.mark.slow
def test_the_new_england_burst(public_data):
    path = public_data / "grid" / "new_england_event.csv"
    snapshots = list(track(path, channels="Sub:2:* F,Sub:5:Ln:10 F", stop=76))
    assert all(not x.alarms for x in snapshots if x.time < 50)
    flagged = [alarm.frequency_hz for x in snapshots for alarm in x.alarms if alarm.frequency_hz]
    assert flagged[-1] == pytest.approx(1.135, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [np.nan, 0.123])
def test_a_dead_or_frozen_channel_does_not_blind_it(steady, fault):
    values = (
        steady.values
        + np.sin(2 * np.pi * 1.3 * steady.time[:, None]) * (steady.time > 350)[:, None]
    )
    values[1500:, 1] = fault
    snapshots = list(track(replace(steady, values=values), real=0, max_states=4))
    mode, tone = sorted(swings(snapshots[-1]).values(), key=lambda x: x.frequency_hz.value)
    assert mode.damping_ratio.low < 0.08 < mode.damping_ratio.high
    assert tone.kind == "sinusoid"
    assert any("lack of data: b" in x for snapshot in snapshots for x in snapshot.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["first stamp", "two stamps", "set back", "flat", "slow channel"])
def test_faults_of_the_clock_and_the_opening(steady, fault):
    time, values = steady.time.copy(), steady.values.copy()
    if fault == "first stamp":
        time[0] = 1e9
    if fault == "two stamps":
        time[1500:1502] += 1e4
    if fault == "set back":
        time[3000:] -= 200
    if fault == "flat":
        values[:900] = 0.5
    if fault == "slow channel":
        values[np.arange(6000) % 50 > 0, 1] = np.nan
    snapshots = list(Tracker(["a", "b"], real=0, complex=1).follow(zip(time, values, strict=True)))
    (mode,) = swings(snapshots[-1]).values()
    assert snapshots[-1].time > time[-1] - 6
    assert mode.damping_ratio.low < 0.08 < mode.damping_ratio.high
    assert not times_of("low_damping", snapshots)


@pytest.mark.slow
def test_silence_has_no_modes_and_the_end_is_not_lost(steady):
    values = steady.values * np.where(steady.time > 550, 10, 1)[:, None]
    values[2000:4000] = np.nan
    snapshots = list(track(replace(steady, values=values), real=0, complex=1, every_s=130))
    assert [bool(x.modes) for x in snapshots] == [True, False, False, True, True]
    assert "no usable sample since 199.9 s" in snapshots[1].warnings[0]
    assert times_of("anomaly", snapshots) == [599.9]


@pytest.mark.slow
@pytest.mark.parametrize("clock", ["%Y-%m-%dT%H:%M:%S.%f", "%H:%M:%S.%f"])
def test_resuming_after_midnight_and_a_half_written_line(steady, clock, tmp_path):
    frame = steady.between(0, 160).to_frame()
    stamps = pd.Timestamp("2024-03-01 23:59:00") + pd.to_timedelta(frame.index, "s").round("ms")
    header, *rows = frame.set_axis(stamps.strftime(clock).rename("time")).to_csv().splitlines(True)
    pieces = {"all": rows, "first": [*rows[:1020], rows[1020][:-15]], "second": rows[923:]}
    for name, piece in pieces.items():
        (tmp_path / f"{name}.csv").write_text("".join([header, *piece]))
    runs = [
        lines(track(tmp_path / f"{name}.csv", checkpoint=tmp_path / "k"))
        for name in ("first", "second")
    ]
    assert runs[0] + runs[1] == lines(track(tmp_path / "all.csv"))
    with pytest.raises(InputError, match="ends before the checkpoint"):
        list(track(tmp_path / "first.csv", checkpoint=tmp_path / "k"))


@pytest.mark.slow
def test_a_result_at_another_rate_is_refused_and_its_folder_is_safe(steady, tmp_path):
    result = ident.find_modes(steady, real=0, complex=1)
    slower = replace(steady, time=steady.time[::5], values=steady.values[::5])
    with pytest.raises(InputError, match="2 samples a second"):
        list(track(slower, start_from=result))
    write_folder(tmp_path, "modes", {}, {})
    with pytest.raises(InputError, match="result of `ident modes`"):
        TrackResult([]).save(tmp_path)


def warnings_of(snapshots):
    return " ".join(x for snapshot in snapshots for x in snapshot.warnings)


@pytest.mark.slow
def test_a_long_gap_among_the_first_rows(steady):
    time = np.concatenate([steady.time[:10] - 5000, steady.time[10:500]])
    found = list(Tracker(["a", "b"], **ONE_MODE).follow(zip(time, steady.values, strict=False)))
    without = zip(time[10:], steady.values[10:], strict=False)
    assert lines(found) == lines(Tracker(["a", "b"], **ONE_MODE).follow(without))
    assert "10 row(s) left out for a time far" in warnings_of(found)


@pytest.mark.slow
def test_rows_that_repeat_a_time_are_counted_unless_they_are_copies(steady):
    rows = list(zip(steady.time[:500], steady.values, strict=False))
    repeated = [*rows[:100], rows[99], (rows[99][0], [0, 0]), (rows[98][0], [0, 0]), *rows[100:]]
    found = list(Tracker(["a", "b"], **ONE_MODE).follow(repeated))
    assert lines(found) == lines(Tracker(["a", "b"], **ONE_MODE).follow(rows))
    assert "So far, 2 late or repeated row(s)" in warnings_of(found)


@pytest.mark.slow
def test_a_channel_too_sparse_for_the_band_does_not_hold_up_the_start(steady):
    values = steady.values.copy()
    values[np.arange(6000) % 15 > 0, 1] = np.nan
    options = {"band": (0.2, 1), "start_after_s": 80, "stop": 200}
    snapshots = list(track(replace(steady, values=values), **options, **ONE_MODE))
    (mode,) = swings(snapshots[-1]).values()
    assert snapshots[0].time == 160
    assert mode.damping_ratio.low < 0.08 < mode.damping_ratio.high
    assert mode.shape[1] == 0
    assert "lack of data: b" in warnings_of(snapshots)


def test_a_result_to_start_from_overrides_nothing_silently(steady):
    short = steady.between(0, 100)
    result = ident.find_modes(short, **ONE_MODE)
    with pytest.raises(InputError, match=r"has 1 complex mode.* --complex is 2"):
        Tracker(short.names, start_from=result, complex=2)
    wider = ident.Record(short.time, np.c_[short.values, short.values[::-1, 0]], names=[*"abc"])
    assert "not fitted to: c." in warnings_of([next(track(wider, start_from=result))])


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match=r"1 unit.* for 2 channel"):
        Tracker(["a", "b"], units=["Hz"])
    with pytest.raises(InputError, match="band must be two"):
        Tracker(["a"], band=(0.1, 1, 2))
    tracker = Tracker(["a"])
    tracker.push(0, [1, 2])
    with pytest.raises(InputError, match=r"1 row.* lacked a time and 1 value"):
        tracker.finish()


@pytest.mark.slow
def test_thresholds_from_numpy_give_plain_json(steady):
    last = next(track(steady, damping_thresholds=np.array([0.05, 0.03]), **ONE_MODE))
    assert list(last.to_dict()["modes"][0]["probability_damping_below"]) == ["0.05", "0.03"]


@pytest.mark.parametrize("origins", [("23:59:00", "2024-03-02T00:00:30"), ("23:59:00", "00:00:30")])
def test_streams_are_aligned_by_the_nearest_day_unless_both_have_dates(origins):
    tracker = Tracker(["a"])
    assert tracker.align(origins[0]) == 0
    tracker.push(80, [1])
    assert tracker.align(origins[1]) == 90


@pytest.mark.slow
def test_lines_and_plots_show_the_time_as_it_was(steady):
    first = next(track(steady, **ONE_MODE))
    times = [0.005, 0.01, 0.015, 0.1, 0.105, 0.02, 0.025]
    result = TrackResult(replace(first, time=x) for x in times)
    assert [float(as_line(x).split()[0]) for x in result.snapshots] == times
    drawn = result.plot().axes[0].lines[0].get_ydata()
    assert np.flatnonzero(np.isnan(drawn)).tolist() == [3, 6]
    assert as_line(replace(first, modes={})).endswith("no modes")


@pytest.mark.slow
def test_the_command_says_when_a_checkpoint_leaves_nothing_to_do(steady, tmp_path):
    steady.between(0, 52).to_frame().to_csv(tmp_path / "in.csv")
    command = ["track", str(tmp_path / "in.csv"), "--real", "0", "--complex", "1"]
    command += ["--checkpoint", str(tmp_path / "state"), "--out", str(tmp_path / "out")]
    handler = signal.getsignal(signal.SIGTERM)
    first, again = (CliRunner().invoke(main, command) for _ in range(2))
    assert (len(first.stdout.splitlines()), again.stdout, again.exit_code) == (3, "", 0)
    assert "No line has come due" in again.stderr
    assert len(ident.load_result(tmp_path / "out").snapshots) == 3
    assert signal.getsignal(signal.SIGTERM) == handler
    retimed = CliRunner().invoke(main, [*command, "--time-unit", "ms"])
    assert "the default timing, not time_unit=ms" in retimed.stderr
