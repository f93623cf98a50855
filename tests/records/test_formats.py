"""Binary formats and objects in memory give the record of their clean twin."""

import gzip
import struct

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from ident import InputError, read_record
from ident.records import limits

TIME = np.arange(24) / 4
VALUES = np.round(np.random.default_rng(1).normal(5, 1, (24, 2)), 3)
FRAME = pd.DataFrame({"time": TIME, "a [g]": VALUES[:, 0], "b": VALUES[:, 1]})


def check(record, names):
    assert record.names == names
    np.testing.assert_allclose(record.time, TIME, atol=1e-9)
    np.testing.assert_allclose(record.values, VALUES, atol=1e-12)


def test_matlab(tmp_path):
    path = tmp_path / "run.mat"
    savemat(path, {"t": TIME, "y": VALUES.T, "modes": np.ones((3, 90))}, do_compression=True)
    check(read_record(path), ("y_0", "y_1"))
    savemat(path, {"run": {"y": VALUES, "fs": 4, "note": "text"}})
    check(read_record(path), ("run.y_0", "run.y_1"))
    savemat(path, {"y": VALUES, "long": np.ones(99)}, format="4")
    check(read_record(path, variable="y", rate_hz=4), ("y_0", "y_1"))


def test_matlab_7_3(tmp_path):
    path = tmp_path / "run.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["time"], file["y"], file["label"] = TIME[None], VALUES.T, np.ones((24, 1), "u2")
        file["label"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    check(read_record(path), ("y_0", "y_1"))


def test_numpy(tmp_path):
    np.save(tmp_path / "rows.npy", VALUES.T)
    check(read_record(tmp_path / "rows.npy", rate_hz=4), ("ch0", "ch1"))
    np.savez_compressed(tmp_path / "run.npz", t=TIME, a=VALUES[:, 0], b=VALUES[:, 1])
    check(read_record(tmp_path / "run.npz"), ("a", "b"))
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    with pytest.raises(InputError, match="pickled"):
        read_record(tmp_path / "objects.npy")


def test_frames_and_parquet(tmp_path):
    stamps = pd.date_range("2024-03-14 12:00", periods=24, freq="250ms", tz="Europe/Paris")
    stamped = FRAME.drop(columns="time").set_index(stamps)
    stamped.to_parquet(tmp_path / "run.parquet")
    for source in (
        FRAME,
        FRAME.set_index("time"),
        FRAME.assign(site="north"),
        FRAME.assign(time=stamps.astype(str)),
        FRAME.assign(time=stamps - stamps[0]),
        FRAME.astype(str),
        FRAME.convert_dtypes(),
        FRAME.to_records(index=False),
        stamped,
        tmp_path / "run.parquet",
    ):
        check(read_record(source), ("a", "b"))
    assert read_record(stamped["b"], start="12:00:01").time[0] == 1


def test_a_date_beside_a_time_since_midnight():
    stamps = pd.date_range("2024-03-14 23:59:57", periods=24, freq="250ms")
    frame = FRAME.assign(date=stamps.normalize(), time=stamps - stamps.normalize())
    check(read_record(frame), ("a", "b"))
    assert read_record(frame).origin == "2024-03-14T23:59:57"
    check(read_record(frame.assign(time=stamps - stamps[0])), ("a", "b"))


def test_a_ragged_variable_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="x is not a rectangular"):
        read_record({"time": [0, 1], "x": [[1], [1, 2]]})
    with pytest.raises(InputError, match="it is a folder"):
        read_record(tmp_path)


def test_arrays_are_not_changed(rng):
    given = rng.normal(size=200)
    given[50] = 1e3
    assert np.isnan(read_record(given, rate_hz=1).values[50, 0])
    assert given[50] == 1e3


def capture(binary, rates="1\n4,24"):
    channels = "".join(f"{i},{n},,,kV,0.001,0,0,-32767,32767,1,1,P\n" for i, n in NAMED)
    stamp = "14/03/2024,12:00:00.000000\n"
    cfg = f"Подстанция Северная,1,1999\n2,2A,0D\n{channels}50\n{rates}\n{stamp * 2}"
    cfg += f"{'BINARY' if binary else 'ASCII'}\n1\n"
    rows = [(i + 1, i * 250_000, *map(round, row * 1000)) for i, row in enumerate(VALUES)]
    if binary:
        return cfg.encode("cp1251"), b"".join(struct.pack("<IIhh", *row) for row in rows)
    return cfg.encode("cp1251"), "".join("{},{},{},{}\r\n".format(*r) for r in rows).encode()


NAMED = [(1, "Напряжение"), (2, "Ток линии")]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("rates", ["1\n4,24", "0\n0,24"])
def test_comtrade(save, binary, rates):
    cfg, dat = capture(binary, rates)
    kind = b"BINARY: %d" % len(dat) if binary else b"ASCII"
    cff = b"--- file type: CFG ---\n%b--- file type: DAT %b ---\r\n%b" % (cfg, kind, dat)
    for path in (save(cfg, "a.cfg"), save(dat + b"\x1a", "a.DAT"), save(cff, "b.cff")):
        record = read_record(path)
        check(record, ("Напряжение", "Ток линии"))
        assert (record.origin, record.units) == ("2024-03-14T12:00:00", ("kV", "kV"))


def test_comtrade_files_pair_in_any_case(save):
    cfg, dat = capture(True)
    for path in (save(cfg, "Fault.cfg"), save(dat, "FAULT.DAT")):
        check(read_record(path), ("Напряжение", "Ток линии"))


def test_comtrade_with_two_rates_and_a_short_data_file(save):
    cfg, dat = capture(True, "2\n4,12\n2,24")
    path = save(cfg, "a.cfg")
    with pytest.raises(InputError, match=r"a\.dat is not beside it"):
        read_record(path)
    save(dat[:-30], "a.dat")
    record = read_record(path)
    np.testing.assert_allclose(np.diff(record.time), [0.25] * 11 + [0.5] * 9)
    assert "hold 21" in record.warnings[0]


@pytest.mark.parametrize("start", [b"\x93NUMPY", b"MATLAB 5.0", b"PAR1\x15", b"PK\x03\x04"])
def test_damaged_files(save, start):
    with pytest.raises(InputError, match="not a readable"):
        read_record(save(start + b"\x01" * 50))


def test_limits(save, monkeypatch):
    wide = ",".join(f"c{i}" for i in range(5002)) + "\n" + ("1," * 5001 + "1\n") * 3
    with pytest.raises(InputError, match="channels are beyond the limit of 5,000"):
        read_record(save(wide), rate_hz=1)
    with pytest.raises(InputError, match="rows are beyond the limit"):
        read_record(save(b"1\n" * 10_000_100), rate_hz=1)
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="unpacked size"):
        read_record(save(gzip.compress(b"1\n" * 1000)), rate_hz=1)
