"""Remake the built-in network models from their tables in data/networks."""

from pathlib import Path

import ident

ROOT = Path(__file__).resolve().parents[2]
NETWORKS = {
    "two_generators": (50, "Two generators and a motor load, with a PMU at each generator"),
    "two_area": (60, "Two areas of two generators, weakly tied, with a PMU in each area"),
}


def model_text(name: str) -> str:
    nominal_hz, description = NETWORKS[name]
    tables = (ROOT / "data" / "networks" / f"{name}_{part}.csv" for part in ("machines", "lines"))
    model = ident.network_model(*tables, nominal_hz=nominal_hz, name=name, description=description)
    origin = f"# Made by scripts/tools/make_networks.py from data/networks/{name}_*.csv."
    return f"{origin}\n{model.to_toml()}"


if __name__ == "__main__":
    for each in NETWORKS:
        (ROOT / "models" / f"{each}.toml").write_text(model_text(each), "utf-8", newline="\n")
