"""A fit's tables and sentences, for the terminal and the page."""

import math

from ident.display.tables import Table, with_interval
from ident.fitting.findings import Findings
from ident.text import printable


def everything(result: Findings) -> list[Table | str]:
    shown: list[Table | str] = [headline(result)]
    for table in tables(result):
        shown += ["", table]
    return shown


def headline(result: Findings) -> str:
    source = "posterior draws" if result.draws else "the Hessian"
    if result.profiles and not result.draws:
        every = len(result.profiles) == len(result.parameters)
        source = "profile likelihoods" if every else "the Hessian, and profiles where they are wide"
    return printable(
        f"Fitted {result.model.name} by {result.method}: log likelihood "
        f"{result.log_likelihood:.2f}, reached from {result.starts[1]} of {result.starts[0]} "
        f"starts. Intervals are from {source}."
    )


def tables(result: Findings) -> list[Table]:
    rivals = [_rivals(result)] if len(result.candidates) > 1 else []
    return [_parameters(result), _errors(result), *rivals]


def _parameters(result: Findings) -> Table:
    rows, units = [], result.units
    for name, estimate in result.parameters.items():
        value, interval = with_interval(estimate)
        interval = "not determined" if math.isnan(estimate.low) else interval
        rows.append([name, value, interval, units[name]])
    return Table("", ["Parameter", "Value", "95% interval", "Unit"], rows, ["Parameter", "Unit"])


def _errors(result: Findings) -> Table:
    uses = [("fitted", each) for each in result.records]
    uses += [("validation", result.validation)] if result.validation else []
    rows = [
        [
            each.source,
            use,
            name,
            f"{error:.4g}",
            f"{each.prediction_rmse[name]:.4g}",
            result.model.units[name],
        ]
        for use, each in uses
        for name, error in each.simulation_rmse.items()
    ]
    columns = ["Record", "Use", "Output", "Free-run RMSE", "One-step RMSE", "Unit"]
    return Table("", columns, rows, [*columns[:3], "Unit"])


def _rivals(result: Findings) -> Table:
    rows = [
        [
            x.model,
            str(x.free),
            f"{x.log_likelihood:.2f}",
            f"{x.log_evidence:.2f} ± {x.log_evidence_error:.2f}",
            f"{x.log_bayes_factor:.2f}",
            f"{x.probability:.3f}",
        ]
        for x in sorted(result.candidates, key=lambda each: -each.log_evidence)
    ]
    columns = [
        "Model",
        "Unknowns",
        "Log likelihood",
        "Log evidence",
        "Log Bayes factor",
        "Probability",
    ]
    return Table("", columns, rows, ["Model"])
