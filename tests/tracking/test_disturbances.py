"""Trips, instability and periodic forcing, each of which meets a 0.4 Hz mode at 8% at 300 s."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import ident
from ident.text import strict_json
from ident.tracking.disturbances.damping import Readings
from ident.tracking.disturbances.events import onset
from ident.tracking.disturbances.forcing import Forcing
from ident.tracking.tables import as_line
from scripts.studies.tracking import record, swing


@cache
def tracked(case, band=None):
    return list(ident.track(record(case, 0), start=150, every_s=15, band=band))


def alarms(snapshots, kind):
    return {x.time: y.frequency_hz for x in snapshots for y in x.alarms if y.kind == kind}


def damping(snapshot):
    """Of the mode that was there from the start."""
    return snapshot.modes[1].damping_ratio


@pytest.mark.slow
@pytest.mark.parametrize("band", [None, (0.1, 1.5)])
def test_a_trip_is_an_event_that_sharpens_the_estimate(band):
    snapshots = tracked("trip", band)
    assert [t for x in snapshots for t in x.events] == [pytest.approx(300, abs=2 if band else 0.2)]
    assert {alarm.kind for x in snapshots for alarm in x.alarms} == {"anomaly"}
    before, after = (damping(next(x for x in snapshots if x.time > t)) for t in (275, 335))
    assert after.low < 0.08 < after.high
    assert after.high - after.low < (before.high - before.low) / 1.5


@pytest.mark.slow
def test_an_event_is_printed_and_saved(tmp_path):
    result = ident.TrackResult(tracked("trip"))
    (struck,) = (x for x in ident.load_result(result.save(tmp_path)).snapshots if x.events)
    assert "event at 300" in as_line(struck)
    assert struck.to_dict()["events"] == [{"time_s": pytest.approx(300, abs=0.2)}]


@pytest.mark.slow
def test_an_unstable_mode_is_growing_and_never_forced():
    snapshots = tracked("unstable")
    growing = alarms(snapshots, "growing")
    assert 300 < min(growing) <= 360
    assert list(growing) == [x.time for x in snapshots if x.time >= min(growing)]
    assert snapshots[-1].alarms[0].kind == "growing"
    assert not alarms(snapshots, "forced")
    assert damping(snapshots[-1]).value == pytest.approx(-0.015, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["resonance", "drop"])
def test_an_amplitude_that_rises_and_levels_off_is_not_growing(case):
    assert not alarms(tracked(case), "growing")
    assert alarms(tracked(case), "forced" if case == "resonance" else "low_damping")


@pytest.mark.slow
def test_a_square_wave_is_named_once_and_the_mode_is_kept():
    snapshots = tracked("square")
    assert [(x.kind, x.frequency_hz) for x in snapshots[-1].alarms] == [
        ("forced", pytest.approx(0.25, abs=0.001))
    ]
    assert not alarms(snapshots, "low_damping")
    assert all(damping(x) for x in snapshots)
    assert damping(snapshots[-1]).low < 0.08 < damping(snapshots[-1]).high


@pytest.mark.slow
@pytest.mark.parametrize("case", ["triangle", "slow-onset"])
def test_a_wave_that_a_mode_could_absorb_is_found_within_a_minute_or_so(case):
    snapshots = tracked(case)
    forced = alarms(snapshots, "forced")
    assert min(forced) <= 375
    assert list(forced.values()) == pytest.approx([0.25] * len(forced), abs=0.003)
    assert snapshots[-1].modes[1].frequency_hz.value == pytest.approx(0.4, abs=0.03)


@pytest.mark.slow
def test_the_harmonic_modes_of_a_cable_are_no_forcing():
    poles = [ident.ModalModel.pole(0.8 * k, 0.01) for k in (1, 2, 3)]
    cable = ident.ModalModel(poles, [[1, 0.8, 0.6]], noise_sd=0.2)
    snapshots = list(ident.track(cable.simulate(np.arange(5000) / 10, seed=1), stop=250))
    assert not alarms(snapshots, "forced")


@pytest.mark.slow
@pytest.mark.parametrize("case", ["trip", "unstable", "square"])
def test_a_checkpoint_in_mid_disturbance_carries_on_to_the_same_numbers(case, tmp_path):
    whole, found = record(case, 0).between(150), []
    tracker = ident.Tracker(whole.names, every_s=15)
    for stop in (303, 307, 322, 351, 376):
        part = whole.between(stop=stop)
        found += tracker.follow(zip(part.time, part.values, strict=True))
        tracker.save(tmp_path / "state")
        tracker = ident.Tracker.load(tmp_path / "state")
    ours, unbroken = (
        [strict_json(replace(x, warnings=()).to_dict()) for x in each if x.time <= 375]
        for each in (found, tracked(case))
    )
    assert ours == unbroken


def test_a_burst_is_placed_at_its_first_row_and_a_loud_stretch_has_none():
    errors = np.random.default_rng(0).normal(size=(5000, 2))
    assert onset(errors) is None
    assert onset(3 * errors, first=100) is None
    errors[700:703, 1] += 9
    assert onset(errors) == 700


@pytest.mark.slow
def test_a_wave_is_found_by_its_fundamental_and_a_lone_sinusoid_is_left_to_the_modes():
    time, rng, scores = np.arange(300) / 10, np.random.default_rng(0), []
    phase = 2 * np.pi * 0.31 * time[:, None]
    wave = np.sin(phase) + 1.5 * np.sin(2 * phase + 1) + 0.7 * np.cos(3 * phase)
    for noise in rng.normal(0, 0.3, (25, 300, 1)):
        forcing = Forcing.found((time, noise + wave), 0.1)
        hz = forcing.frequency_hz
        scores.append(1.96 * (hz.value - 0.31) / (hz.high - hz.value))
        assert np.std(forcing.left() - noise) < np.std(noise) / 2
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.3)
    assert Forcing.found((time, noise + np.sin(phase)), 0.1) is None
    assert Forcing.found((time, noise), 0.1) is None


def test_missing_values_do_not_make_a_wave():
    time, rng = np.arange(400) / 10, np.random.default_rng(0)
    values = swing(rng)[:4400].reshape(11, 400, 1)
    for each, first in zip(values, range(0, 330, 30), strict=True):
        both = each + rng.normal(0, 0.3, (400, 2))
        both[rng.random(both.shape) < 0.02], both[:first, 0] = np.nan, np.nan
        assert Forcing.found((time, both), 0.1) is None


def test_a_change_of_damping_is_dated_and_told_once():
    time, hz, readings = np.arange(5, 405, 5), np.array([0.4]), Readings()
    ratios = np.where(time > 350, -0.01, 0.08) + np.random.default_rng(0).normal(0, 0.01, 80)
    rows = np.column_stack([time, np.full(80, 0.4), ratios, np.full((80, 2), 0.01**-2)])
    readings.add(rows[:70], 120)
    assert readings.change(hz, 0, 120) is None
    readings.add(rows[70:], 120)
    when, since = readings.change(hz, 0, 120)
    assert (when, *since) == pytest.approx((355, ratios[70:].mean(), 0.01 / np.sqrt(10)))
    assert readings.change(hz, 0, 120) is None
