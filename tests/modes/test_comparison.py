import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pyuff
from click.testing import CliRunner

import ident
from ident.cli.main import main
from ident.files import shipped

pytestmark = pytest.mark.slow
SAME = [(i, i) for i in range(6)]


def paired(comparison):
    return [(x.first, x.second) for x in comparison.pairs]


def shifted(mode, factor):
    return replace(
        mode, frequency_hz=ident.Estimate(*(factor * x for x in vars(mode.frequency_hz).values()))
    )


def test_two_setups_of_one_building_agree_on_their_common_channels(building):
    comparison = ident.compare_modes(building.setups["setup1"], building.setups["setup2"])
    assert paired(comparison) == SAME
    assert comparison.channels == ("A3x", "A3y", "C3y")
    assert sum(len(x.changed) for x in comparison.pairs) <= 3


def test_a_shift_a_new_shape_and_a_crossing_are_each_found(building):
    a, b, c, d, e, _ = building.modes
    bent = replace(d, shape=d.shape * np.linspace(0.9, 1.1, 24))
    later = replace(building, modes=(shifted(b, 0.88), shifted(a, 1.12), shifted(c, 1.01), bent, e))
    comparison = ident.compare_modes(building, later)
    assert paired(comparison) == [(0, 1), (1, 0), (2, 2), (3, 3), (4, 4)]
    assert [x.changed for x in comparison.pairs[2:]] == [("frequency",), ("shape",), ()]
    assert comparison.unpaired == ([5], [])
    change, own = comparison.pairs[4].frequency_change_hz, e.frequency_hz
    assert change.high - change.low == pytest.approx(np.sqrt(2) * (own.high - own.low), rel=1e-3)
    assert "Only in the first: 6" in repr(comparison)
    assert comparison.to_frame().frequency_change_hz_low[2] > 0
    assert comparison.plot().axes[0].images[0].get_array().shape == (6, 5)


def test_the_tables_fit_a_narrow_terminal_also_where_nothing_changed(building, building_folder):
    design = shipped("data") / "building" / "design.csv"
    for other in (building.setups["setup1"], building_folder / "modes.uff", design):
        lines = repr(ident.compare_modes(building, other)).splitlines()
        assert max(map(len, lines)) <= 80
        assert ("Damping, in percentage points" in lines) == (other != design)


def test_pyuff_reads_back_the_nodes_lines_poles_and_shapes(building, building_folder):
    nodes, lines, *modes = pyuff.UFF(str(building_folder / "modes.uff")).read_sets()
    at = dict(
        zip(nodes["node_nums"], zip(nodes["x"], nodes["y"], nodes["z"], strict=True), strict=True)
    )
    assert (len(at), np.count_nonzero(lines["nodes"])) == (16, 2 * 28)
    for mode, read in zip(building.modes, modes, strict=True):
        assert read["eig"].imag / (2 * np.pi) == pytest.approx(mode.frequency_hz.value, rel=1e-5)
        assert -read["eig"].real / abs(read["eig"]) == pytest.approx(
            mode.damping_ratio.value, rel=1e-4
        )
        row = [at[x] for x in read["node_nums"]].index((6, -4, 8))
        own = [mode.shape[building.channels.index(x)] for x in ("B2x", "B2y")]
        expected = np.array([*own, 0]) / np.abs(mode.shape).max()
        assert [read[x][row] for x in ("r1", "r2", "r3")] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("names", "nodes", "axis", "sign"),
    [
        (None, range(1, 9), "r1", 1),
        ([f"{20 - i}-Z" for i in range(8)], range(20, 12, -1), "r3", -1),
    ],
)
def test_without_a_geometry_nodes_come_from_names_or_order(
    building, tmp_path, names, nodes, axis, sign
):
    from ident.modes.report.folder import write_universal

    result = building.setups["setup1"]
    result = replace(result, channels=tuple(names or result.channels))
    write_universal(result, tmp_path / "m.uff")
    read, shape = pyuff.UFF(str(tmp_path / "m.uff")).read_sets()[0], result.modes[0].shape
    assert read["node_nums"].tolist() == list(nodes)
    assert read[axis] == pytest.approx(sign * shape / np.abs(shape).max(), abs=1e-5)
    assert min(x.mac for x in ident.compare_modes(result, tmp_path / "m.uff").pairs) > 0.99999


@pytest.mark.parametrize("name", ["", "result.json", "modes.uff", "modes.csv", "shapes.csv"])
def test_a_result_matches_each_of_its_own_files(building_folder, name):
    done = CliRunner().invoke(
        main, ["compare", str(building_folder), str(building_folder / name), "--json"]
    )
    content = json.loads(done.stdout)
    assert [(x["first"], x["second"], x["changed"]) for x in content["pairs"]] == [
        (*x, []) for x in SAME
    ]
    assert np.diag(content["mac"]) == pytest.approx(1, abs=1e-6)
    assert [x["damping_change"]["value"] for x in content["pairs"]] == pytest.approx(
        [0] * 6, abs=1e-6
    )


def test_a_finite_element_model_in_millimetres_is_matched_by_position(building, tmp_path):
    x, y, z = np.mgrid[-6:7:3, -4:5:4, 0:13:2].reshape(3, -1).astype(float)
    nodes, sway = 1000 + np.arange(len(x)), np.sin(np.pi * z / 28)
    normal = {"type": 55, "analysis_type": 2, "data_ch": 2, "spec_data_type": 8, "load_case": 1}
    normal |= {"node_nums": nodes, "r3": 0 * z}
    pyuff.UFF(str(tmp_path / "fe.unv")).write_sets(
        [
            {"type": 15, "node_nums": nodes, "x": 1e3 * x, "y": 1e3 * y, "z": 1e3 * z},
            normal | {"mode_n": 1, "freq": 2.1, "r1": sway, "r2": 0 * z},
            normal | {"mode_n": 2, "freq": 2.3, "r1": 0 * z, "r2": sway},
            normal | {"mode_n": 3, "freq": 3.4, "r1": -y * sway, "r2": x * sway},
        ]
    )
    comparison = ident.compare_modes(building, tmp_path / "fe.unv")
    assert paired(comparison) == [(0, 1), (1, 0), (2, 2)]
    assert len(comparison.channels) == 24
    assert comparison.pairs[2].mac > 0.999
    assert comparison.pairs[2].damping_change is None


@pytest.mark.parametrize(
    "text",
    [
        "Mode,Freq [Hz],Damping [%],A3x,A3y,C3y\n1,3.1,1.0,4,-6,6\n",
        "f;zeta;A3x_re;A3x_im;A3y_re;A3y_im;C3y_re;C3y_im\n3,1;0,01;0;4;0;-6;0;6\n",
        "omega (rad/s),damping,a3x,a3y,c3y\n19.47787,1.0,4+4i,-6-6i,(6+6j)\n",
        "mode,frequency,damping,channel,value\n1,3.1,1%,A3x,4\n,,,A3y,-6\n,,,C3y,6\n",
        "mode,frequency,damping_ratio,node,ux,uy,uz\n1,3.1,0.01,A3,4,-6,0\n1,3.1,0.01,C3,-4,6,0\n",
        "Mode,1,2\nFrequency (Hz),3.1,20\nDamping (%),1,2\nA3x,4,1\nA3y,-6,1\nC3y,6,1\n",
    ],
)
def test_a_table_of_modes_is_read_in_any_usual_layout(building, tmp_path, text):
    (tmp_path / "modes.csv").write_text(text)
    (pair,) = ident.compare_modes(building, tmp_path / "modes.csv").pairs
    mode = building.modes[2]
    assert (pair.first, pair.second) == (2, 0)
    assert pair.mac > 0.999
    assert pair.frequency_change_hz.value == pytest.approx(3.1 - mode.frequency_hz.value, abs=1e-5)
    assert pair.damping_change.value == pytest.approx(0.01 - mode.damping_ratio.value)


def test_frequencies_alone_are_paired_with_a_warning(building):
    comparison = ident.compare_modes(building, pd.DataFrame({"frequency_hz": [5.5, 2.05, 40]}))
    assert paired(comparison) == [(0, 1), (3, 0)]
    assert comparison.pairs[0].mac is None
    assert "by frequency alone" in comparison.warnings[0]


def test_a_result_from_before_shapes_had_errors_can_be_compared():
    old = Path(__file__).parents[1] / "stored" / "modes-1"
    (pair,) = ident.compare_modes(old, old).pairs
    assert (pair.shape_p_value, pair.changed) == (None, ())


def test_what_cannot_be_compared_is_named(building_folder, tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,2\n")
    (tmp_path / "t.uff").write_text("    -1\n    55\nbroken\n    -1\n")
    for first, second, message in [
        (building_folder, tmp_path / "t.csv", "no column of frequencies"),
        (building_folder, tmp_path / "t.uff", "of type 55, is damaged"),
        (building_folder, tmp_path / "none", "does not exist"),
        (tmp_path / "t.csv", building_folder, "give that first"),
    ]:
        done = CliRunner().invoke(main, ["compare", str(first), str(second)])
        assert done.exit_code == 2
        assert message in done.stderr
