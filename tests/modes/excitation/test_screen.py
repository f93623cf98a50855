"""The first look for events, and the checks of an input or a distortion. No mode is fitted."""

import numpy as np
import pytest
from scipy import signal

from ident import InputError, ModalModel, Record, find_modes
from ident.modes.excitation.distortion import undistorted
from ident.modes.excitation.inputs import as_blows
from ident.modes.excitation.screen import screen_record
from ident.modes.likelihood.regressors import Inputs
from scripts.studies import transients
from scripts.studies.transients import ambient, decay, noisy


def test_steady_records_hold_no_event():
    found = [screen_record(transients.steady(seed).record) for seed in range(20)]
    assert not any(x.events or x.transient for x in found)


@pytest.mark.parametrize("make", [transients.ringdown, transients.growing])
def test_a_decay_or_growth_from_the_first_row_dominates(make):
    assert all(screen_record(make(seed).record).dominant for seed in range(5))


def test_each_of_several_blows_is_timed():
    time, struck = np.arange(8000) / 200, [2, 11.3, 19, 31]
    values = sum(decay(time, 7, 0.015, start, phase=1) for start in struck)
    found = screen_record(noisy(0, time, values, 0.01))
    assert [x.time_s for x in found.events] == pytest.approx(struck, abs=0.011)


def test_a_step_in_force_that_starts_a_slow_mode_gently_is_found():
    time = np.arange(1200) / 20
    steps = 30 * ((time > 5) - 0.6 * (time > 30))
    values = signal.lsim(([6.3], [1, 0.3, 6.3]), steps, time)[1]
    for seed in range(5):
        first, second = screen_record(noisy(seed, time, values, 0.2)).events
        assert [first.time_s, second.time_s] == pytest.approx([5, 30], abs=0.5)


def test_a_wrong_value_is_no_event():
    record = transients.steady(0).record
    values = record.values.copy()
    values[3000, 1] += 8
    assert not screen_record(Record(record.time, values)).events


def test_a_hammers_force_is_blows_and_a_shakers_is_not():
    def blows(case):
        record = case.record
        return as_blows(Inputs(record.time, record.values[:, :1], np.zeros(1)))

    pulses, (event,) = blows(transients.hammer(0))
    assert event.time_s < 20 / 512 < 22 / 512 <= event.resumed_s
    assert pulses.values.sum() == pytest.approx(200, abs=1)
    assert not pulses.values[30:].any()
    assert blows(transients.shaker(0)) is None


@pytest.mark.parametrize(
    ("make", "cause"), [(transients.clipped, "Clipping"), (transients.rounded, "Coarse rounding")]
)
def test_a_distortion_is_named(make, cause):
    (warning,) = undistorted(make(0).record).warnings
    assert warning.startswith(cause)


def test_an_undistorted_record_is_left_alone():
    record = transients.steady(0).record
    fine = Record(record.time, record.values.round(1))
    assert undistorted(record) is record
    assert undistorted(fine) is fine


def test_the_overtone_of_clipping_is_levelled():
    rng, time = np.random.default_rng(0), np.arange(30_000) / 10
    values = ambient(rng, len(time), ModalModel.pole(0.4, 0.02) / 10)
    whole = noisy(rng, time, values, 0.1)
    record = Record(time, whole.values.clip(-0.8, 0.8))

    def overtone(record):
        hz, power = signal.welch(record.values[:, 0], 10, nperseg=250)
        return power[np.abs(hz - 1.2) < 0.05].mean() / power[np.abs(hz - 1.6) < 0.1].mean()

    assert overtone(record) > 10 * overtone(whole)
    assert overtone(undistorted(record)) == pytest.approx(overtone(whole), rel=0.25)


def test_a_decays_clipped_values_become_missing():
    record = transients.pretrigger(0).record
    values = record.values.clip(-0.7, 0.7)
    mended = undistorted(Record(record.time, values))
    assert np.array_equal(np.isnan(mended.values), np.abs(values) == 0.7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": [700]}, "outside the record"),
        ({"events": "sometimes"}, "events"),
        ({"forcing": "gusty"}, "forcing"),
        ({"inputs": "lift"}, "lift"),
        ({"inputs": "force,a1,a2"}, "every channel is an input"),
        ({"inputs": "force", "process": "ou"}, "named process"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        find_modes(transients.shaker(0).record, **options)
