import numpy as np
import pytest
from scipy.signal import detrend, lfilter

from ident import InputError, Record, read_record
from ident.records import informative_channels
from ident.records.cleaning.drift import without_drift

N = 2000
TIME = np.arange(N) / 10


def cleaned(clean=True, **channels):
    return read_record({"time": TIME, **channels}, clean=clean)


def blanked(record, channel=0):
    return np.flatnonzero(np.isnan(record.values[:, channel])).tolist()


@pytest.fixture
def ambient(rng):
    return lfilter([1], [1, -1.6, 0.9], rng.normal(size=N))


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e6, 0), (-1e-3, 7)])
def test_faults_are_found_at_any_scale(ambient, scale, offset):
    x = 50 + 0.005 * ambient
    x[[100, 300, 301, 302, 303, 304, 305]] = 0
    x[700] += 0.3
    x[1200:1260] = x[1200]
    x = x * scale + offset
    record = cleaned(x=x)
    assert blanked(record) == [100, *range(300, 306), 700, *range(1201, 1260)]
    assert [warning.split(" as ")[0] for warning in record.warnings] == [
        "Took 7 dropouts",
        "Took 1 spike sample",
        "Took 59 frozen samples",
    ]
    np.testing.assert_array_equal(cleaned(False, x=x).values[:, 0], x)


def test_dropouts_in_a_coarsely_quantised_frequency(rng):
    f = np.round(60 + np.cumsum(rng.normal(0, 1e-4, N)), 3)
    angle = 40 + rng.normal(size=N)
    f[500:520] = angle[500:520] = 0
    record = cleaned(f=f, angle=angle)
    assert blanked(record, 0) == blanked(record, 1) == list(range(500, 520))


def test_missing_value_codes(ambient):
    ambient[:400] = -9999
    assert blanked(cleaned(x=ambient)) == list(range(400))


@pytest.mark.parametrize(("period", "low"), [(360, -180), (360, 0), (2 * np.pi, -np.pi)])
@pytest.mark.parametrize("name", ["angle", "x"])
def test_angles_are_unwrapped(ambient, period, low, name):
    angle = period * (0.1 + TIME / 30 + ambient / 1000)
    record = cleaned(**{name: (angle - low) % period + low})
    np.testing.assert_allclose(record.values[:, 0], angle, atol=1e-9)


def test_real_events_and_inputs_are_left_alone(ambient, rng):
    noise = rng.normal(size=N)
    after = np.maximum(TIME - 100, 0)
    signals = {
        "gaussian": noise,
        "burst": noise * np.where(abs(TIME - 100) < 3, 100, 1),
        "ringdown": noise + 300 * np.exp(-after) * np.sin(9 * after),
        "step": noise + 500 * (TIME > 100),
        "trip": np.where(TIME < 180, 900 + noise, 0),
        "saturated": np.minimum(ambient + 40 * (abs(TIME - 100) < 9), 10),
        "quantised": np.round(np.cumsum(noise) / 8),
        "pulse": 1.0 * (np.arange(N) == 500),
        "levels": np.repeat(rng.uniform(0, 360, 40), 50),
        "tone_bursts": 2 + np.sin(3 * TIME) * (TIME % 40 < 20),
        "ramp_and_hold": np.interp(TIME, [0, 50, 100, 200], [0, 3, 3, 6.2]),
        "square": np.clip(np.sign(np.sin(TIME / 9)) * 3.1 + noise / 25, -3.14, 3.14),
        "sawtooth": TIME % 7,
    }
    for name, signal in signals.items():
        np.testing.assert_array_equal(cleaned(**{name: signal}).values[:, 0], signal, name)


def test_an_impact_is_not_a_spike(rng):
    force, response = rng.normal(size=(2, N))
    force[1000] = 500
    response[1001:] += 300 * np.exp(-TIME[:999] / 5) * np.sin(9 * TIME[:999])
    assert blanked(cleaned(force=force, response=response)) == []


def test_warnings_concern_the_chosen_channels_and_window(ambient, rng):
    ambient[50] = 1e3
    source = {"time": TIME, "a": ambient, "b": rng.normal(size=N), "c": np.ones(N)}
    assert len(read_record(source).warnings) == 2
    assert not read_record(source, channels="b").warnings
    assert not read_record(source, channels="a", start=10).warnings


def test_trends_are_removed_only_on_request(rng):
    x = TIME + rng.normal(size=N)
    kept = cleaned(x=x)
    assert "--detrend" in kept.warnings[0]
    np.testing.assert_array_equal(kept.values[:, 0], x)
    level = read_record({"time": TIME, "x": x}, detrend=True).values[:, 0]
    assert (level.mean(), level.std()) == pytest.approx((x.mean(), 1), rel=0.05)


def test_informative_channels(ambient, rng):
    record = cleaned(
        a=ambient,
        same=ambient,
        flat=np.ones(N),
        none=np.full(N, np.nan),
        row=np.arange(N),
        Status=rng.integers(0, 4, N),
        breaker=TIME > 50,
        counts=rng.poisson(2, N),
    )
    kept, copies = informative_channels(record)
    assert (kept.names, copies) == (("a", "counts"), {"same": "a"})
    assert "Left out 3 status or counter channels: row, Status, breaker." in kept.warnings
    assert len(kept.warnings) == len(record.warnings) == 4
    with pytest.raises(InputError, match="constant: flat"):
        informative_channels(Record(TIME, np.ones(N), ["flat"]))


def ringing(hz, damping=0.01):
    return np.exp(-damping * 2 * np.pi * hz * TIME) * np.sin(2 * np.pi * hz * TIME)


@pytest.mark.parametrize("pulse", [[100], [50, 100, 50], [100, 100]])
@pytest.mark.parametrize("starts", [[2], [500], [300, 650, 1010, 1400], [500, 530]])
@pytest.mark.parametrize(("hz", "noise"), [(0.05, 0.01), (0.7, 0.01), (3, 0.002), (0.7, 0)])
def test_blows_are_kept(rng, pulse, starts, hz, noise):
    force = rng.normal(0, 0.05, N)
    for start in starts:
        force[start : start + len(pulse)] = pulse
    response = np.convolve(force * (force > 1), ringing(hz, 0.004 / hz))[:N] / 100
    record = cleaned(x=force, y=response + noise * rng.normal(size=N))
    assert not np.isnan(record.values).any()


def test_false_readings_beside_a_ringing_channel_are_caught(rng):
    for rows in ([700], [300, 900, 1500]):
        x, y = rng.normal(0, 0.01, (2, N))
        y += ringing(0.7, 0.002)
        x[rows] += 5
        y[rows] += 30
        record = cleaned(x=x, y=y)
        assert blanked(record, 0) == blanked(record, 1) == rows


@pytest.mark.parametrize("digits", [3, 12])
def test_a_flat_start_is_not_frozen(digits):
    response = np.r_[np.zeros(200), (ringing(0.3) + ringing(1.1) + ringing(2.3))[:-200]]
    assert blanked(cleaned(x=np.round(1 + response, digits))) == []


def test_a_quiet_start_is_kept_and_a_stuck_one_is_not(ambient, rng):
    triggered = 2 + np.r_[np.zeros(200), (ringing(0.7) + rng.normal(0, 0.02, N))[:-200]]
    assert blanked(cleaned(x=triggered)) == []
    ambient[:200] = ambient[200]
    assert blanked(cleaned(x=ambient)) == list(range(1, 201))


def test_clipped_values_are_kept(rng):
    clipped = np.clip(20 * ringing(0.02, 0.1) + rng.normal(0, 0.01, N), -5, 5)
    np.testing.assert_array_equal(cleaned(x=clipped).values[:, 0], clipped)


@pytest.mark.parametrize("name", ["Bus{} [deg]", "PMU{}_VPA", "x{}"])
@pytest.mark.parametrize("degrees_a_second", [0, 0.1, 7, 300])
def test_many_wrapping_angles_keep_no_step(ambient, rng, name, degrees_a_second):
    offsets = np.r_[179.5, 170, rng.uniform(-180, 180, 10)]
    true = np.outer(ambient / 5, rng.normal(size=12)) + degrees_a_second * TIME[:, None] + offsets
    true += rng.normal(0, 0.05, true.shape)
    wrapped = (true + 180) % 360 - 180
    for column, start in zip(wrapped.T, rng.integers(100, 1400, 12), strict=True):
        column[start : start + 300] = np.nan
    errors = cleaned(**{name.format(i): x for i, x in enumerate(wrapped.T)}).values - true
    np.testing.assert_allclose(np.nanmax(errors, axis=0), np.nanmin(errors, axis=0), atol=1e-6)


@pytest.mark.parametrize(("count", "wander"), [(5, 0), (5, 0.02), (1, 0.02)])
def test_the_common_drift_of_angles_is_taken_out_for_modes(ambient, rng, count, wander):
    pace = 0.7 + wander * lfilter([1], [1, -0.995], rng.normal(size=N))
    swings = np.outer(ambient / 5, rng.normal(size=count))
    angles = (np.cumsum(pace)[:, None] + swings + rng.uniform(0, 360, count)) % 360
    record = cleaned(f=50 + ambient, **{f"angle{i}": x for i, x in enumerate(angles.T)})
    steady = without_drift(record)
    if count == 1:
        expected = 10 * (pace[:, None] + np.diff(swings, axis=0, prepend=np.nan))
    elif wander:
        expected = swings[:, 1:] - swings[:, :1]
    else:
        expected = detrend(swings, axis=0)
    assert np.nanstd(steady.values[:, 1:] - expected, axis=0).max() < 1e-6
    np.testing.assert_array_equal(steady.values[:, 0], record.values[:, 0])
    assert not any("trend" in warning for warning in steady.warnings)
