import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.integrate import solve_ivp

import ident
from ident.cli.main import main
from scripts.tools.make_networks import NETWORKS, model_text

ROOT = Path(__file__).parents[2]
TABLES = [ROOT / "data" / "networks" / f"two_area_{x}.csv" for x in ("machines", "lines")]
MACHINES = [
    {"name": "A", "inertia": 5, "damping": 2, "power": 0.5},
    {"name": "B", "inertia": 2.5, "damping": 1, "power": -0.5},
]
LINES = [{"from": "A", "to": "B", "reactance": 1.25}]


def test_two_machines_have_the_textbook_modes():
    found = ident.network_model(MACHINES, LINES, nominal_hz=60).linearised_modes()
    angle = np.arcsin(0.5 * 1.25)
    assert found.equilibrium == pytest.approx([0, 0, -angle, 0, 0], abs=1e-9)
    natural_squared = 2 * np.pi * 60 * np.cos(angle) / 1.25 * (1 / 10 + 1 / 5)
    decay = 2 / (4 * 5)
    swing = -decay + 1j * np.sqrt(natural_squared - decay**2)
    assert found.poles == pytest.approx([swing, -2 * decay, -1, -1])
    f_a, f_b, lead = found.shapes[:, 0]
    assert f_b / f_a == pytest.approx(-2)
    assert lead * swing == pytest.approx(2 * np.pi * (f_b - f_a))


@pytest.mark.slow
def test_a_large_swing_follows_the_equations_in_absolute_phases():
    """The reference uses an admittance matrix, complex power and angular frequencies."""
    machines, lines = (pd.read_csv(x) for x in TABLES)
    machines["imbalance_sd"], machines["conductance"] = 0, [0, 0.01, 0, 0.02]
    model = ident.network_model(machines, lines, nominal_hz=60)
    admittance = np.diag(machines["conductance"]).astype(complex)
    for one, other, reactance, resistance in lines.itertuples(index=False):
        ends = (machines["name"] == one).to_numpy(int) - (machines["name"] == other).to_numpy(int)
        admittance += np.outer(ends, ends) / (resistance + 1j * reactance)
    h, d, power, size = machines[["inertia", "damping", "power", "voltage"]].to_numpy().T
    nominal = 2 * np.pi * 60
    inertia, gamma = 2 * h / nominal**2, d / (2 * nominal**2)

    def rates(_, x):
        voltage, f = size * np.exp(1j * x[:4]), nominal + x[4:]
        sent = (voltage * np.conj(admittance @ voltage)).real
        return np.concatenate([x[4:], (power + gamma * (nominal**2 - f**2) - sent) / (inertia * f)])

    rest = model.equilibrium()
    start = np.concatenate([[0], rest[4:7], 2 * np.pi * rest[:4]])
    assert rates(0, start)[4:] == pytest.approx(0, abs=1e-9)
    start[4] += 2 * np.pi * 0.8
    run = ident.simulate(model, 5, 10, jumps=[(0, "df_G1", 0.8)])
    exact = solve_ivp(rates, (0, 5), start, t_eval=run.time, rtol=1e-10, atol=1e-12).y
    assert np.ptp(exact[2] - exact[0]) > 1
    assert run.states[0, :, :4] == pytest.approx(exact[4:].T / (2 * np.pi), abs=1e-4)
    assert run.states[0, :, 4:7] == pytest.approx((exact[1:4] - exact[0]).T, abs=1e-4)


@pytest.mark.slow
def test_the_imbalance_has_its_stated_spread_and_memory():
    model = ident.network_model([x | {"imbalance_time": 0.5} for x in MACHINES], LINES)
    imbalance = ident.simulate(model, 2000, 2, seed=1).record().select("p_*").values
    assert imbalance.std(axis=0) == pytest.approx(0.003, rel=0.05)
    memory = np.mean(imbalance[1:] * imbalance[:-1]) / np.mean(imbalance**2)
    assert memory == pytest.approx(np.exp(-1), abs=0.04)


@pytest.mark.slow
def test_two_pmus_recover_the_modes_and_shapes():
    model = ident.load_model("two_generators")
    record = ident.simulate(model, 630, 10).record().between(30).select(model.outputs)
    found = ident.find_modes(record, cores=1).modes
    truth = model.linearised_modes()
    for mode, pole, shape in zip(found[:2], truth.poles, truth.shapes.T, strict=False):
        for estimate, true in (
            (mode.frequency_hz, pole.imag / (2 * np.pi)),
            (mode.damping_ratio, -pole.real / abs(pole)),
        ):
            assert abs(estimate.value - true) < 0.8 * (estimate.high - estimate.low)
        likeness = abs(np.vdot(mode.shape, shape)) / np.linalg.norm(mode.shape)
        assert likeness / np.linalg.norm(shape) > 0.99


@pytest.mark.parametrize("name", NETWORKS)
def test_the_built_in_networks_are_current(name):
    shipped = (ROOT / "models" / f"{name}.toml").read_text(encoding="utf-8")
    assert tomllib.loads(shipped) == tomllib.loads(model_text(name))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("machine", "line", "message"),
    [
        ({"inertia": 0}, {}, "row 2: inertia must be above zero"),
        ({"power": "lots"}, {}, "power must be a number"),
        ({"damping": None}, {}, "damping is missing"),
        ({"voltag": 1}, {}, "Did you mean 'voltage'"),
        ({"name": "A"}, {}, "two machines are called A"),
        ({"pmu": "maybe"}, {}, "yes or no"),
        ({"power": -50}, {}, "no stable equilibrium"),
        ({}, {"reactance": 3}, "no stable equilibrium"),
        ({}, {"resistance": -1}, "cannot be negative"),
        ({}, {"to": "C"}, "C is no machine"),
        ({}, {"to": "A"}, "to itself"),
        ({}, None, "in pieces"),
    ],
)
def test_faulty_tables_are_refused(machine, line, message):
    lines = [] if line is None else [LINES[0] | line]
    with pytest.raises(ident.InputError, match=message):
        ident.network_model([MACHINES[0], MACHINES[1] | machine], lines)


def test_the_commands_make_a_model_from_spreadsheet_tables(tmp_path):
    machines, lines, out = (str(tmp_path / x) for x in ("m.csv", "l.csv", "grid.toml"))
    Path(machines).write_text("Name;Inertia;Damping;Power\nBus 1;5;2;0,5\n2;2,5;1;-0,5\n", "utf-16")
    Path(lines).write_text("from,to,reactance\nBus 1,2,2.5\nBus 1,2,2.5\n")
    made = CliRunner().invoke(main, ["network", machines, lines, "--out", out])
    assert made.exit_code == 0, made.output
    modes = json.loads(CliRunner().invoke(main, ["linearise", out, "--json"]).stdout)["modes"]
    pole = ident.network_model(MACHINES, LINES).linearised_modes().poles[0]
    assert modes[0]["frequency_hz"] == pytest.approx(pole.imag / (2 * np.pi))
    assert f"{modes[0]['frequency_hz']:.5g}" in made.stdout
    assert CliRunner().invoke(main, ["network", machines, lines, "--out", lines]).exit_code == 2


def test_any_model_has_linearised_modes():
    model = ident.load_model("swing")
    p = model.parameters
    stiffness = np.sqrt((p["E"] * p["V"] / p["X"]) ** 2 - p["Pm"] ** 2)
    pole = max(np.roots([p["M"], p["D"], stiffness]), key=np.imag)
    found = model.linearised_modes()
    assert found.poles == pytest.approx([pole])
    assert found.to_frame()["damping_ratio"][0] == pytest.approx(-pole.real / abs(pole))
    assert found.output_matrix[0] == pytest.approx([stiffness, 0])


def test_doubtful_linearisations_say_so():
    growing = ident.Model(states={"x": {"drift": "2*x"}}).linearised_modes()
    assert growing.to_dict()["modes"][0]["time_constant_s"] == -0.5
    assert "unstable" in growing.warnings[0]
    tank = ident.Model(inputs={"q": 2}, states={"h": {"drift": "q - sqrt(h)", "min": 0}})
    assert tank.linearised_modes().poles == pytest.approx([-0.25])
    with pytest.raises(ident.InputError, match="no derivative"):
        tank.linearised_modes({"q": 0})


@pytest.mark.parametrize(
    "text",
    [
        "from,to,reactance,,\nA,B,1.2,,\n",
        "sep=;\nfrom;to;reactance\nA;B;1,2\n",
        "Lines from north to south,,\n,,\nfrom,to,reactance\nA,B,1.2\n",
    ],
)
def test_a_table_is_read_as_a_spreadsheet_saves_it(tmp_path, text):
    (tmp_path / "lines.csv").write_text(text, encoding="utf-8")
    machines = [{"name": x, "inertia": 4, "damping": 2, "power": 0} for x in "AB"]
    assert ident.network_model(machines, tmp_path / "lines.csv").parameters["X_A_B"] == 1.2
