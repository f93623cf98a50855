import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import ident
from ident.cli.main import main

TIME = np.arange(2000) / 10
LEADS = np.column_stack([0 * TIME, 3.1 + 0.1 * np.sin(3 * TIME), -0.4 + 0.05 * np.cos(4 * TIME)])


@pytest.fixture
def readings():
    """Three sites 0.2 Hz above nominal. B loses 20 s, which is four turns, and C reads high."""
    phases = 2 * np.pi * 0.2 * TIME[:, None] + LEADS
    frequencies = 50.2 + np.gradient(LEADS, TIME, axis=0) / (2 * np.pi) + [0, 0, 0.09]
    frequencies += 1e-4 * np.random.default_rng(0).standard_normal(frequencies.shape)
    frame = pd.DataFrame({"time": TIME})
    for i, site in enumerate("ABC"):
        frame[f"{site} f (Hz)"] = frequencies[:, i]
        frame[f"{site} angle (deg)"] = (np.degrees(phases[:, i]) + 180) % 360 - 180
    frame.loc[500:699, ["B f (Hz)", "B angle (deg)"]] = np.nan
    return frame


@pytest.mark.parametrize("clean", [True, False])
def test_differences_survive_wraps_and_gaps(readings, clean):
    record = ident.prepare_pmus(readings, clean=clean)
    assert record.names == ("A f", "B f", "C f", "B angle - A angle", "C angle - B angle")
    known = np.isfinite(record.values).all(axis=1)
    assert known.sum() == 1800
    expected = np.diff(LEADS, axis=1) + np.array([0, 2 * np.pi])
    assert record.values[known, 3:] == pytest.approx(expected[known], abs=1e-9)
    assert record.values[known, :3].mean(axis=0) == pytest.approx(50.23, abs=2e-4)
    assert np.ptp(record.values[known, :3].mean(axis=0)) < 1e-10
    assert any("mean of C f" in x for x in record.warnings)


def test_the_command_follows_the_given_tree_and_keeps_stamps(readings, tmp_path):
    readings["time"] = pd.date_range("2025-01-02", periods=2000, freq="100ms", tz="UTC")
    readings.to_csv(tmp_path / "raw.csv", index=False)
    pairs = ["--pair", "A angle", "B angle", "--pair", "A angle", "C angle"]
    arguments = ["pmu", str(tmp_path / "raw.csv"), *pairs, "--out", str(tmp_path / "ready.csv")]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    record = ident.read_record(tmp_path / "ready.csv")
    assert (record.origin, record.units[-1]) == ("2025-01-02T00:00:00+00:00", "rad")
    assert record.select("C angle - A angle").values[:, 0] == pytest.approx(LEADS[:, 2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tree": [(0, 1)]}, "no --pair leads from A angle to C angle"),
        ({"tree": [(0, 1), (1, 2), (2, 0)]}, "closes a loop"),
        ({"angles": "A angle"}, "needs two angles"),
        ({"angles": "*"}, "both a frequency and an angle"),
        ({"channels": "* f"}, "give --angles"),
    ],
)
def test_bad_choices_are_refused(readings, options, message):
    with pytest.raises(ident.InputError, match=message):
        ident.prepare_pmus(readings, **options)


def test_the_unit_of_angles_is_never_guessed(readings):
    bare = readings.rename(columns=lambda name: name.removesuffix(" (deg)"))
    with pytest.raises(ident.InputError, match="--angle-unit"):
        ident.prepare_pmus(bare)
    given = ident.prepare_pmus(bare, angle_unit="deg")
    np.testing.assert_allclose(given.values, ident.prepare_pmus(readings).values)
    assert any("half a turn" in x for x in ident.prepare_pmus(bare, angle_unit="rad").warnings)


@pytest.mark.slow
def test_a_real_pair_shows_the_burst(public_data):
    pair = ident.prepare_pmus(
        public_data / "grid" / "new_england_event.csv", channels="Sub:2:Ln:2 *,Sub:7:Ln:15 *"
    )
    assert len(pair.names) == 3 and np.ptp(pair.values[:, 2]) < 0.1
    modes = ident.find_modes(pair, band=(0.9, 1.4), real=0, complex=1, cores=1).modes
    assert 1.12 < modes[0].frequency_hz.value < 1.15
    assert abs(modes[0].shape[0]) > abs(modes[0].shape[1])
