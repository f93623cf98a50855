"""An AC network of rotating machines, as a Model."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from ident.errors import InputError
from ident.sde.language.schema import Table, number
from ident.sde.model import Model
from ident.sde.networks.tables import Row, read_network
from ident.text import listing, unique

_PARAMETERS = {
    "inertia": ("H", "s"),
    "damping": ("D", "pu"),
    "power": ("P", "pu"),
    "voltage": ("V", "pu"),
    "conductance": ("G", "pu"),
    "imbalance_sd": ("sigma", "pu"),
    "imbalance_time": ("tau", "s"),
}


def network_model(
    machines: Any,
    lines: Any,
    *,
    nominal_hz: float = 50.0,
    name: str = "network",
    description: str = "",
) -> Model:
    """The nonlinear swing equations of a network, started at a stable equilibrium.

    With s the frequency of a machine over `nominal_hz`, and powers per unit on one common base:

        2 H s ds/dt = P + p - D (s^2 - 1)/2 - G V^2 - (the power it sends into its lines)
        dp = -p/tau dt + sigma sqrt(2/tau) dB

    A line of admittance g - i b = 1/(R + i X) takes g V^2 + V V' (b sin a - g cos a) from the end
    whose phase leads by a. The states are each machine's frequency less the nominal (`df_NAME`,
    Hz), its lead over its parent in a spanning tree (`delta_NAME`, rad), and its imbalance
    (`p_NAME`). The outputs are the frequency at each PMU (`f_NAME`, Hz) and the lead of each
    PMU over the one before (`angle_NAME_BEFORE`, rad).

    Args:
        machines: A CSV file, a DataFrame or a list of dicts, with name, inertia (H, s), damping
            (D) and power (P, negative for a load). Optional: voltage (V, 1), conductance (G, 0),
            imbalance_sd (sigma, 0.003), imbalance_time (tau, 1 s) and pmu (yes).
        lines: Likewise, with from, to, reactance (X) and optionally resistance (R, 0).
        nominal_hz: The network's nominal frequency.
        name: The model's name.
        description: A line about it. By default it counts the machines.

    Returns:
        An ordinary model, which can be simulated, filtered, fitted and linearised.

    Raises:
        InputError: A table is faulty, the network is in pieces, or it has no stable equilibrium.

    Example:
        ```python
        import ident

        tables = "data/networks/two_area_machines.csv", "data/networks/two_area_lines.csv"
        print(ident.network_model(*tables, nominal_hz=60).linearised_modes())
        ```
    """
    if not number(nominal_hz, "--nominal") > 0:
        raise InputError(f"--nominal must be a positive number of Hz, not {nominal_hz}.")
    nodes, edges = read_network(machines, lines)
    names = [node["name"] for node in nodes]
    table: Table = {"parameters": {}, "define": {}, "states": {}, "outputs": {}}
    table["parameters"]["nominal"] = {"value": nominal_hz, "min": 0, "unit": "Hz"}
    flows = _add_lines(table, edges, names)
    _add_machines(table, nodes, flows)
    _add_phases(table, _spanning_tree(names, edges), names[0])
    _add_imbalances(table, names)
    _add_pmus(table, [node["name"] for node in nodes if node["pmu"]])
    description = description or f"An AC network of {len(nodes)} machines"
    return _at_equilibrium(Model(name=name, description=description, **table))


def _add_lines(table: Table, edges: list[Row], names: list[str]) -> dict[str, list[str]]:
    """Returns, for each machine, the expressions of the power that it sends into its lines."""
    flows: dict[str, list[str]] = {name: [] for name in names}
    for line, edge in zip(unique(f"{x['from']}_{x['to']}" for x in edges), edges, strict=True):
        for symbol, column in (("X", "reactance"), ("R", "resistance")):
            table["parameters"][f"{symbol}_{line}"] = _parameter(edge, column, "pu")
        table["define"][f"b_{line}"] = f"X_{line}/(R_{line}**2 + X_{line}**2)"
        table["define"][f"g_{line}"] = f"R_{line}/(R_{line}**2 + X_{line}**2)"
        for here, there in ((edge["from"], edge["to"]), (edge["to"], edge["from"])):
            lead = f"(phase_{here} - phase_{there})"
            across = f"b_{line}*sin{lead} - g_{line}*cos{lead}"
            flows[here].append(f"g_{line}*V_{here}**2 + V_{here}*V_{there}*({across})")
    return flows


def _add_machines(table: Table, nodes: list[Row], flows: dict[str, list[str]]) -> None:
    for node in nodes:
        x = node["name"]
        for column, (symbol, unit) in _PARAMETERS.items():
            table["parameters"][f"{symbol}_{x}"] = _parameter(node, column, unit)
        table["define"][f"speed_{x}"] = f"1 + df_{x}/nominal"
        table["define"][f"electrical_{x}"] = " + ".join([f"G_{x}*V_{x}**2", *flows[x]])
        surplus = f"P_{x} + p_{x} - D_{x}*(speed_{x}**2 - 1)/2 - electrical_{x}"
        drift = f"nominal*({surplus})/(2*H_{x}*speed_{x})"
        table["states"][f"df_{x}"] = {"drift": drift, "unit": "Hz"}


def _add_phases(table: Table, parents: dict[str, str], root: str) -> None:
    table["define"][f"phase_{root}"] = 0
    for x, parent in parents.items():
        table["define"][f"phase_{x}"] = f"phase_{parent} + delta_{x}"
        table["states"][f"delta_{x}"] = {
            "drift": f"2*pi*(df_{x} - df_{parent})",
            "unit": "rad",
            "description": f"lead of {x} over {parent}",
        }


def _add_imbalances(table: Table, names: list[str]) -> None:
    for x in names:
        table["states"][f"p_{x}"] = {
            "drift": f"-p_{x}/tau_{x}",
            "noise": {f"w_{x}": f"sigma_{x}*sqrt(2/tau_{x})"},
            "initial_sd": f"sigma_{x}",
            "unit": "pu",
        }


def _add_pmus(table: Table, sites: list[str]) -> None:
    table["parameters"]["frequency_noise"] = {"value": 5e-4, "min": 0, "unit": "Hz"}
    table["parameters"]["angle_noise"] = {"value": 5e-4, "min": 0, "unit": "rad"}
    for x in sites:
        entry = {"value": f"nominal + df_{x}", "noise_sd": "frequency_noise", "unit": "Hz"}
        table["outputs"][f"f_{x}"] = entry
    labels = unique(f"angle_{x}_{before}" for before, x in pairwise(sites))
    for label, (before, x) in zip(labels, pairwise(sites), strict=True):
        entry = {"value": f"phase_{x} - phase_{before}", "noise_sd": "angle_noise", "unit": "rad"}
        table["outputs"][label] = entry


def _parameter(row: Row, column: str, unit: str) -> Table:
    bound = {} if column == "power" else {"min": 0}
    return {"value": row[column], **bound, "unit": unit, "description": column.replace("_", " ")}


def _spanning_tree(names: list[str], edges: list[Row]) -> dict[str, str]:
    """The parent of each machine but the first, breadth first."""
    parents: dict[str, str] = {}
    reached = [names[0]]
    for here in reached:
        for edge in edges:
            for one, other in ((edge["from"], edge["to"]), (edge["to"], edge["from"])):
                if one == here and other not in reached:
                    parents[other] = here
                    reached.append(other)
    if apart := [name for name in names if name not in reached]:
        raise InputError(
            f"the network is in pieces: no line leads from {names[0]} to {listing(apart)}."
        )
    return parents


def _at_equilibrium(model: Model) -> Model:
    refusal = InputError(
        "the network has no stable equilibrium near its nominal frequency: the lines cannot carry "
        "these powers, or generation is far from load plus losses. Powers, inertias and "
        "reactances must be per unit on one base."
    )
    try:
        found = model.linearised_modes()
    except InputError:
        raise refusal from None
    deviation = found.equilibrium[0] / model.parameters["nominal"]
    if abs(deviation) > 0.1 or found.poles.real.max() > 1e-7 * np.abs(found.poles).max():
        raise refusal
    start = {}
    for state, value in zip(model.states, found.equilibrium.tolist(), strict=True):
        wrapped = math.remainder(value, math.tau) if state.startswith("delta_") else value
        start[f"{state}.initial"] = round(wrapped, 10) + 0.0
    return model.with_values(start)
