from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ident
from ident.modes.setups.reading import read_setups
from ident.modes.shapes.pairing import mac

HZ = np.array([1.0, 2.2, 3.1, 4.5, 5.8, 7.0])
BEAM = np.sin(np.pi * np.outer(np.arange(1, 11) / 11, np.arange(1, 7)))


def run(points, seed, sizes=1.0, shift=1.0, rate=20, samples=4000):
    poles = [ident.ModalModel.pole(hz * shift, 0.01) for hz in HZ]
    model = ident.ModalModel(poles, BEAM[points] * sizes, noise_sd=0.2)
    return model.simulate(np.arange(samples) / rate, seed=seed, names=[f"p{x}" for x in points])


def macs(result):
    truth = BEAM[[int(name[1:]) for name in result.channels]]
    return np.diag(mac(truth, np.transpose([mode.shape for mode in result.modes])))


def names(source, reference=None, **reading):
    return [x.record.names for x in read_setups(source, reference, reading)[0]]


@pytest.mark.slow
def test_one_mode_in_two_setups_has_its_true_shape_within_its_intervals():
    pole = ident.ModalModel.pole(2, 0.01)
    records = [
        ident.ModalModel([pole], [[level], [level * size]], noise_sd=0.05).simulate(
            np.arange(4000) / 20, seed=level, names=["ref", name]
        )
        for level, name, size in [(1, "p1", 0.5), (3, "p2", -0.8)]
    ]
    result = ident.find_modes(records, real=0, complex=1, cores=1)
    table = result.shapes().set_index("channel")
    assert table.amplitude.tolist() == pytest.approx([1, 0.5, 0.8], abs=0.003)
    assert table.phase_deg.abs().tolist() == pytest.approx([0, 0, 180], abs=0.3)
    assert table.amplitude_low.p1 < 0.5 < table.amplitude_high.p1 < 0.504
    assert table.amplitude_low.p2 < 0.8 < table.amplitude_high.p2 < 0.802
    widths = [
        np.ptp([x.low, x.high])
        for x in (y.modes[0].frequency_hz for y in (result, *result.setups.values()))
    ]
    assert widths[0] < 0.85 * min(widths[1:])


@pytest.mark.slow
def test_a_chain_of_setups_at_other_rates_and_levels_gives_every_shape():
    records = [
        run([0, 1, 2, 3], 1),
        run([6, 7, 8, 9], 2, sizes=10, rate=25, samples=3000),
        run([0, 3, 4, 5, 6, 9], 3, sizes=3),
    ]
    result = ident.find_modes(records, cores=1)
    assert [x.frequency_hz.value for x in result.modes] == pytest.approx(HZ, rel=0.005)
    assert macs(result).min() > 0.995
    assert not any("disagree" in x for x in result.warnings)


@pytest.mark.slow
def test_a_mode_that_one_setup_misses_is_estimated_there(building, monkeypatch):
    alone = list(building.setups.values())
    alone[2] = replace(alone[2], modes=alone[2].modes[:3] + alone[2].modes[4:])
    each = iter(alone)
    monkeypatch.setattr("ident.modes.choice.analyse", lambda *_: next(each))
    result = ident.find_modes([x.record for x in alone])
    assert any("mode 4, missed in setup3" in x for x in result.warnings)
    assert mac(result.modes[3].shape[:, None], building.modes[3].shape[:, None]) > 0.995


@pytest.mark.slow
def test_a_doubtful_twin_stays_doubtful_and_names_its_mode(building, monkeypatch):
    first, second = (building.setups[x] for x in ("setup2", "setup3"))

    def twin(own, number):
        return replace(own.modes[1], doubts=(f"It overlaps the stronger mode {number}.",))

    alone = [
        replace(first, modes=(first.modes[1], twin(first, 1))),
        replace(second, modes=(twin(second, 2), second.modes[1])),
    ]
    alone[0] = replace(alone[0], modes=(*alone[0].modes, first.modes[0]))
    each = iter(alone)
    monkeypatch.setattr("ident.modes.choice.analyse", lambda *_: next(each))
    modes = ident.find_modes([x.record for x in alone]).modes
    clear = [n for n, x in enumerate(modes, 1) if not x.doubts]
    assert len(clear) == 2
    assert [x.doubts for x in modes if x.doubts] == [
        (f"It overlaps the stronger mode {clear[1]}.",)
    ]


@pytest.mark.slow
def test_where_a_mode_leaves_no_trace_its_shape_is_said_to_be_unknown():
    records = [run([0, 3, 1, 2, 4, 5], 4), run([0, 3, 6, 7, 8, 9], 5, sizes=[1, 1, 1, 0, 1, 1])]
    result = ident.find_modes(records, cores=1)
    assert any("poorly known" in x and "mode 4 in setup2" in x for x in result.warnings)
    table = result.shapes().query("mode == 4").set_index("channel")
    true = np.abs(BEAM[6:, 3] / BEAM[int(table.amplitude.idxmax()[1:]), 3])
    assert np.all((table.amplitude_low[6:] <= true) & (true <= table.amplitude_high[6:]))


@pytest.mark.slow
def test_frequencies_that_disagree_are_named_and_widen_the_interval():
    records = [run([0, 3, 1, 2], 6), run([0, 3, 7, 8], 7, shift=1.04)]
    result = ident.find_modes(records, cores=1)
    assert "frequencies disagree" in result.warnings[0]
    assert macs(result).min() > 0.99
    found = result.modes[-1].frequency_hz
    assert found.low < HZ[-1] < 1.04 * HZ[-1] < found.high


@pytest.mark.slow
def test_blows_saved_one_to_a_file_are_joined_with_their_force():
    time, true = np.arange(512) / 256, {"a": 0.5, "b": 1.0, "c": -0.7}
    pole, blows = ident.ModalModel.pole(20, 0.02), []
    for size, name in [(1, "b"), (4, "c")]:
        force = np.pad(size * np.array([50.0, 100, 50]), (20, 489))
        motion = np.convolve(force, np.exp(pole * time).imag)[:512] / 100
        columns = {"force": force, "a": true["a"] * motion, name: true[name] * motion}
        noise = 0.003 * np.random.default_rng(size).normal(size=(512, 3))
        blows.append(pd.DataFrame(columns) + noise)
    result = ident.find_modes(blows, rate_hz=256, inputs="force", real=0, complex=1, cores=1)
    (mode,) = result.modes
    assert mode.damping_ratio.value == pytest.approx(0.02, rel=0.002)
    assert mode.shape / mode.shape[1] == pytest.approx(list(true.values()), abs=0.003)
    assert "Driven by force" in " ".join(repr(result).split())
    with pytest.raises(ident.InputError, match="An input does not serve as a reference"):
        ident.find_modes([x.drop(columns="a") for x in blows], rate_hz=256, inputs="force")


@pytest.mark.slow
def test_the_steel_frames_three_setups_give_its_eleven_modes_on_its_geometry(public_data):
    folder = public_data / "structures"
    result = ident.find_modes(
        [folder / f"steel_frame{x}.npy" for x in ("_8", "", "_2")],
        rate_hz=256,
        channels="0-4",
        reference="3,4",
        geometry=folder / "steel_frame_geometry",
        cores=1,
    )
    published = [1.228, 1.436, 2.1, 4.018, 4.77, 6.682, 7.616, 9.665, 12.166, 12.598, 13.855]
    found = [x.frequency_hz.value for x in result.modes if x.trust == "clear"]
    found = [x for x in found if abs(x - 13.745) > 0.002]  # a very faint twelfth, in every set-up
    assert found == pytest.approx(published, rel=0.002)
    geometry = result.geometry
    nodes = {name: geometry.numbers[x.point] for name, x in geometry.sensors.items()}
    assert (nodes["steel_frame:ch0"], nodes["steel_frame_8:ch2"], nodes["ch4"]) == (5, 14, 24)
    assert [geometry.sensors[x].unit for x in ("steel_frame_2:ch1", "ch3")] == ["m/s", "m/s2"]
    assert (len(geometry.names), len(geometry.lines)) == (24, 40)


def test_reference_says_which_unnamed_columns_are_shared():
    tables = list(np.random.default_rng(0).normal(size=(2, 100, 4)))
    assert names(tables, "1", rate_hz=1, channels="1-2") == [
        ("ch1", "setup1:ch2"),
        ("ch1", "setup2:ch2"),
    ]
    assert names(tables, [[0], [3]], rate_hz=1)[1][-2:] == ("setup2:ch2", "ch0")
    assert "--reference" in read_setups(tables, None, {"rate_hz": 1})[1][0]
    assert names(tables[0].tolist(), rate_hz=1) == [("ch0", "ch1", "ch2", "ch3")]


@pytest.mark.parametrize("restart", [False, True])
def test_a_table_that_stacks_setups_is_taken_apart(tmp_path, restart):
    parts = [run(x, x[1], samples=300).to_frame() for x in ([0, 1, 2], [0, 3], [0, 4])]
    parts[0].iloc[100:200, 2] = np.nan
    table = pd.concat(parts)
    if not restart:
        table.index = pd.Index(np.arange(900) / 20, name="time")
    table.to_csv(tmp_path / "all.csv")
    setups, notes = read_setups(tmp_path / "all.csv", None, {})
    assert [x.record.names for x in setups] == [("p0", "p1", "p2"), ("p0", "p3"), ("p0", "p4")]
    assert np.allclose(setups[2].record.values, parts[2])
    assert "3 set-ups" in notes[0]
    assert not any("empty" in note for x in setups for note in x.record.warnings)
    assert len(names(parts[0].reset_index())) == 1


def test_channels_may_name_what_only_some_files_hold():
    records = [run([0, 1, 2], 0, samples=100), run([0, 3, 4], 1, samples=100)]
    assert names(records, channels="p0,p1,p4") == [("p0", "p1"), ("p0", "p4")]
    with pytest.raises(ident.InputError, match="p7 is in none"):
        names(records, channels="p0,p7")


def test_a_shared_sensor_is_converted_to_one_unit():
    first, second = (run([0, x], x, samples=100) for x in (1, 2))
    records = [replace(first, units=("m/s2", "g")), replace(second, units=("g", "g"))]
    converted = read_setups(records, None, {})[0][1].record
    assert np.allclose(converted.values, second.values * [9.80665, 1])
    with pytest.raises(ident.InputError, match="p0 is in m/s2 in setup1 and in V in setup2"):
        names([records[0], replace(second, units=("V", "g"))])


def test_setups_that_cannot_be_joined_are_refused_before_any_work():
    first, second = run([0, 1], 0, samples=100), run([2, 3], 1, samples=100)
    with pytest.raises(ident.InputError, match=r"setup2 \(p2, p3\) has no sensor in common"):
        ident.find_modes([first, second])
    with pytest.raises(ident.InputError, match="counted twice"):
        ident.find_modes([first, first])
    with pytest.raises(ident.InputError, match="only one"):
        ident.find_modes(first, reference="p0")
