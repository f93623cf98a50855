"""What the terminal shows of a simulation or of estimated states."""

import math

from ident.display.tables import Table
from ident.filters.estimates import StateEstimates
from ident.sde.simulation import Simulation
from ident.text import printable


def summary(result: Simulation | StateEstimates) -> list[Table | str]:
    name, rows = printable(result.model.name), len(result.time)
    if not rows:
        return []
    end = f"{result.time[-1]:g} {result.model.time_unit}"
    if isinstance(result, Simulation):
        paths = f"{len(result.states):,} paths of " * (len(result.states) > 1)
        return [f"Simulated {name}: {paths}{rows:,} rows to {end}."]
    lines = [f"{result.kind.capitalize()} {name} by {result.method}: {rows:,} rows."]
    if math.isfinite(result.nis):
        lines.append(
            f"Log likelihood {result.log_likelihood:.3f}; mean squared innovation "
            f"{result.nis:.3g}, where 1 is expected."
        )
    if result.method.name == "observer":
        lines.append("The observer's sd is the root of its weight P, not an uncertainty.")
    errors, units = result.rmse, result.model.units
    columns = ["State", "Unit", f"At {end}", "sd", "RMSE"][: 4 + bool(errors)]
    cells = [
        [x, units[x], f"{mean:.6g}", f"{sd:.3g}", f"{errors[x]:.3g}" if x in errors else ""]
        for x, mean, sd in zip(result.model.states, result.mean[-1], result.sd[-1], strict=True)
    ]
    return [*lines, Table("", columns, [row[: len(columns)] for row in cells], columns[:2])]
