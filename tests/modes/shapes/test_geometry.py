import numpy as np
import pandas as pd
import pytest
import pyuff

from ident import InputError
from ident.modes.shapes.geometry_files import Wiring, read_geometry
from ident.modes.shapes.mixed_sensors import with_kinds_of_sensor


def wired(*names, label="run"):
    return Wiring(label, dict(zip(names, names, strict=True)))


def read(tmp_path, text, setups=None, encoding="utf-8"):
    (tmp_path / "g.csv").write_text(text, encoding=encoding)
    return read_geometry(tmp_path / "g.csv", setups or [wired("a", "b")])


def places(geometry):
    return {
        name: pytest.approx([*geometry.positions[x.point], *x.direction], abs=1e-9)
        for name, x in geometry.sensors.items()
    }


@pytest.mark.parametrize(
    "text",
    [
        "channel,x,y,z,dx,dy,dz\na,0,0,1.5,1,0,0\nb,2,0,1.5,0,-2,0\n",
        "a,0,0,1.5,1,0,0\nb,2,0,1.5,0,-1,0\n",
        "Sensor;X [m];Y [m];Z [m];Direction\nA;0;0;1,5;+X\nB;2;0;1,5;y-\n",
        "Tower, day 2\n# channel  x  y  z  azimuth\na 0 0 1,5 0\n# a remark\nb 2 0 1,5 -90\n",
        '"dz","dy","dx","z","x","name","note"\n0,0,1,1.5,0,"a (g)","roof, east"\n,-1,,1.5,2,b,\n',
        "node,x,y,z\n7,0,0,1.5\n9,2,0,1.5\n\nchannel,node,dir\na,7,1\nb,9,-2\n",
        "ch\tx\ty\tz\tdir_x\tdir_y\tdir_z\n0\t0\t0\t1.5\t1\t0\t0\n1\t2\t0\t1.5\t0\t-1\t0\n",
        "ch,x,z,axis\n1,0,1.5,x\n2,2,1.5,-y\n",
    ],
)
def test_a_sensor_table_is_read_as_people_write_it(tmp_path, text):
    geometry, _ = read(tmp_path, text, encoding="utf-16")
    assert places(geometry) == {"a": [0, 0, 1.5, 1, 0, 0], "b": [2, 0, 1.5, 0, -1, 0]}


@pytest.mark.parametrize(
    "text",
    [
        "channel,x,dx\na,0,1\nb,2,1\n\nfrom,to\na,b\n",
        "channel,x,dx\na,0,1\nb,2,1\nnode1,node2\n1,2\n",
        "channel,x,dx\na,0,1\nb,2,1\n\nlines\na,b\n",
        "channel,x,dx,line_to\na,0,1,b\nb,2,1,\n",
        "channel,point,x,dx\na,p1,0,1\nb,p2,2,1\nstart,end\np1,p2\np2,p1\n",
    ],
)
def test_lines_may_follow_the_sensors_or_be_a_column(tmp_path, text):
    assert read(tmp_path, text)[0].lines.tolist() == [[0, 1]]


def test_a_workbook_and_a_frame_are_read(tmp_path):
    sensors = pd.DataFrame({"channel": ["a", "b"], "x": [0, 2.125], "dy": [1, -1]})
    with pd.ExcelWriter(tmp_path / "g.xlsx") as book:
        sensors.to_excel(book, sheet_name="sensors", index=False)
        pd.DataFrame({"from": ["a"], "to": ["b"]}).to_excel(book, sheet_name="lines", index=False)
    for source in (sensors, sensors.set_index("channel"), tmp_path / "g.xlsx"):
        geometry, _ = read_geometry(source, [wired("a", "b")])
        assert places(geometry)["b"] == [2.125, 0, 0, 0, -1, 0]
    assert geometry.lines.tolist() == [[0, 1]]


def test_a_setup_column_places_channels_that_moved(tmp_path):
    setups = [Wiring(x, {"ch0": "ch0", "ch1": f"{x}:ch1"}) for x in ("east", "west")]
    text = "setup,channel,x,dx\n,0,0,1\neast,1,5,1\n2,1,-5,1\n2,0,0,1\n"
    geometry, _ = read(tmp_path, text, setups)
    assert {name: geometry.positions[x.point, 0] for name, x in geometry.sensors.items()} == {
        "ch0": 0,
        "east:ch1": 5,
        "west:ch1": -5,
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("channel,x,dx\na,0,1\nb,two,1\n", "row 3: 'two' is not a number"),
        ("channel,x,dx\na,0,0\nb,2,1\n", "row 2: a has no direction"),
        ("channel,x,dir\na,0,up\n", "row 2: the direction 'up'"),
        ("channel,dx,dy\na,1,0\n", "row 2: the sensor has no x, y and z"),
        ("channel,x,dx\nc,0,1\n", "places none of the channels a, b: it has c"),
        ("channel,x,dx\na,0,1\na,2,1\n", "row 3: a already has another place"),
        ("channel,x,dx\na,0,1\nfrom,to\na,q\n", "row 4: a line ends at 'q'"),
        ("1,2,3,4,5\n", "expected a header"),
        ("", "no sensor"),
    ],
)
def test_a_bad_geometry_names_its_row(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_channel_without_a_place_gets_a_warning(tmp_path):
    assert "no place for b" in read(tmp_path, "channel,x,dx\na,0,1\n")[1][0]


def test_skew_sensors_in_different_units_combine_into_the_points_motion(tmp_path):
    directions = np.array([[1, 0.2, 0], [0.3, 1, 0.1], [0.5, 0.5, 1], [0, 1, 1]])
    rows = [f"{x},0,{a},{b},{c}" for x, (a, b, c) in zip("abcd", directions, strict=True)]
    geometry, _ = read(tmp_path, "\n".join(["channel,x,dx,dy,dz", *rows]), [wired(*"abcd")])
    motion, pole = np.array([1, -2j, 0.5]), -0.1 + 12j
    readings = directions @ motion / np.linalg.norm(directions, axis=1)
    readings *= [1, pole / 1e3, pole**2 / 1e3, pole**2 / 9806.65]
    factors = geometry.to_common_unit("abcd", ["mm", "m/s", "m/s²", "g"], pole)
    assert np.allclose(geometry.motion(readings, "abcd", factors), [motion])


def test_sensors_a_quarter_turn_behind_are_taken_for_velocities(tmp_path):
    geometry, _ = read(tmp_path, "channel,x,dx\na,0,1\nb,1,1\nc,2,1\n", [wired(*"abc")])
    hz, shapes = np.array([1.0, 3, 5, 8]), np.sin(np.outer([1, 2, 3], [0.4, 0.9, 1.3, 2])) + 0j
    assert with_kinds_of_sensor(geometry, "abc", [""] * 3, hz, shapes) == (geometry, [])
    shapes[1] /= 2j * np.pi * hz
    told, notes = with_kinds_of_sensor(geometry, "abc", [""] * 3, hz, shapes)
    assert [x.unit for x in told.sensors.values()] == ["m/s2", "m/s", "m/s2"]
    assert notes[0].startswith("b ")


def test_a_universal_file_gives_nodes_lines_and_turned_axes(tmp_path):
    cylinder = {"CS_sys_labels": [5], "CS_types": [1], "CS_colors": [1], "CS_names": ["tube"]}
    nodes = {"node_nums": [3, 12, 20], "def_cs": [0, 5, 0], "disp_cs": [0, 5, 0], "color": [1] * 3}
    pyuff.UFF(str(tmp_path / "g.unv")).write_sets(
        [
            {"type": 2420, **cylinder, "CS_matrices": [np.vstack([np.eye(3), [0, 0, 1]])]},
            {"type": 15, **nodes, "x": [1, 2, 0], "y": [0, 90, 0], "z": [0, 4, 0]},
            {"type": 82, "trace_num": 1, "nodes": np.array([3, 12, 0, 20, 3])},
        ]
    )
    geometry, _ = read_geometry(tmp_path / "g.unv", [wired("3-Z", "12+X", "12+Y")])
    assert places(geometry) == {
        "3-Z": [1, 0, 0, 0, 0, -1],
        "12+X": [0, 2, 5, 0, 1, 0],
        "12+Y": [0, 2, 5, -1, 0, 0],
    }
    assert geometry.numbers[geometry.lines].tolist() == [[3, 12], [3, 20]]
