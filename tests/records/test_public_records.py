import numpy as np
import pytest

from ident import read_record

# file, options, samples, rate in Hz, channels, whether even, whether cleaning changes nothing
RECORDS = [
    ("grid/gb_hour.csv", {}, 3600, 1, 1, True, True),
    ("grid/europe_day.csv", {}, 86390, 1, 3, True, False),
    ("grid/spain_blackout.csv", {}, 3600, 0.5, 4, True, True),
    ("grid/new_england_event.csv", {}, 5400, 30, 70, True, False),
    ("grid/pmu_with_gaps.csv", {"channels": "*Mag,Frequency,DFDT"}, 11173, 30, 4, True, True),
    ("grid/pmu_sparse.csv", {}, 19305, 1, 2, True, True),
    ("structures/turbine_parked.csv", {}, 18000, 30, 6, True, True),
    ("structures/bridge.mat", {}, 54000, 15, 5, True, True),
    ("structures/steel_frame.npy", {"rate_hz": 256, "channels": "0-4"}, 61440, 256, 5, True, True),
    ("structures/slab_phone.csv", {}, 25291, 425.08, 3, False, True),
    ("tanks/estimation.csv", {}, 1024, 0.25, 2, True, True),
    ("tanks/validation.csv", {}, 1024, 0.25, 2, True, True),
    ("tanks/dataBenchmark.csv", {"rate_hz": 0.25}, 1024, 0.25, 5, True, True),
    ("other/silverbox.csv", {"rate_hz": 610.35}, 131072, 610.35, 2, True, True),
    ("other/hes1_cells.csv", {}, 140, 1 / 1800, 16, True, True),
    ("other/hes1_cells.xlsx", {}, 140, 1 / 1800, 58, True, True),
    ("other/kepler_1435467.txt", {"time_unit": "d"}, 37919, 1 / 58.847, 1, False, True),
    ("comtrade/keating_1999.CFG", {}, 2048, 30707.24, 8, True, True),
    ("comtrade/sample_ascii.cfg", {}, 40, 1200, 8, True, True),
    ("comtrade/sample_ascii.cff", {}, 40, 1200, 8, True, True),
    ("comtrade/sample_bin.cfg", {}, 5, 15360, 20, True, True),
    ("comtrade/sample_float32.cff", {}, 301, 100, 2, True, True),
    ("comtrade/test2.cfg", {}, 13248, 5760, 39, True, False),
]


@pytest.mark.slow
@pytest.mark.parametrize("case", RECORDS, ids=[case[0] for case in RECORDS])
def test_opens(public_data, case):
    name, options, samples, rate_hz, channels, even, untouched = case
    record = read_record(public_data / name, **options)
    assert record.values.shape == (samples, channels)
    assert record.rate_hz == pytest.approx(rate_hz, rel=1e-4)
    assert (record.step_s is not None) == even
    assert untouched == (not any("--no-clean" in warning for warning in record.warnings))


@pytest.mark.slow
def test_new_england_frequencies(public_data):
    record = read_record(public_data / "grid/new_england_event.csv", channels="* F")
    assert set(record.units) == {"HZ"}
    assert len(record.names) == 35
    assert np.nanmax(np.abs(record.values - 60)) < 0.05
    assert np.isnan(record.values).sum() == 63 + 6
