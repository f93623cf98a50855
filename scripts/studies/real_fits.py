"""The two real benchmarks: the cascaded tanks, and the Silverbox.

python -m scripts.studies.real_fits [tanks] [silverbox]
"""

import sys

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

import ident
from ident.arrays import Array
from scripts.studies.systems import PUBLIC_DATA

TANKS = PUBLIC_DATA / "tanks"
SILVERBOX_HZ = 1e7 / 2**14
RAMP, FITTED = slice(0, 40_500), slice(40_500, 75_000)
"""Rows of the amplitude ramp, and of the multisines that are fitted. More multisines follow."""


def tanks() -> None:
    """Rival structures, judged on the estimation record alone; then two are validated."""
    record = ident.read_record(TANKS / "estimation.csv", clean=False)
    halves = record.between(stop=2044), record.between(start=2048)
    chosen = ident.load_model("cascaded_tanks")
    rivals = {
        "case plain": chosen.with_case("plain"),
        "without the jet term": chosen.with_values({"jet.free": False}),
        "as shipped": chosen,
        "with the weir and lower rim free": chosen.with_values(
            {"weir.free": True, "lower_rim.free": True}
        ),
        "with a linear hold": chosen.with_values({"u.hold": "linear"}),
        "case calibrated": chosen.with_case("calibrated"),
    }
    print("| Structure | Log evidence | Free-run RMSE | First half to second | Second to first |")
    for name, model in rivals.items():
        whole = ident.fit(model, record, cores=1)
        across = [
            ident.fit(model, x, validate=y, cores=1).validation for x, y in (halves, halves[::-1])
        ]
        errors = " | ".join(f"{x.simulation_rmse['y']:.3f}" for x in (whole.records[0], *across))
        print(f"| {name} | {whole.log_evidence:.0f} | {errors} |", flush=True)
    for name in ("as shipped", "case calibrated"):
        final = ident.fit(rivals[name], record, validate=TANKS / "validation.csv", cores=1)
        print(f"Validation, {name}:", final.validation.simulation_rmse)


def best_linear(u: Array, y: Array, order: int) -> Array:
    """The free run of the transfer function, with an offset, whose own on `FITTED` is best."""

    def run(x: Array, inputs: Array) -> Array:
        return lfilter(x[order:-1], [1, *x[:order]], inputs - u.mean()) + x[-1]

    def past(series: Array, first: int) -> list[Array]:
        return [np.roll(series - series.mean(), lag)[FITTED] for lag in range(first, order + 1)]

    regressors = np.column_stack([*(-x for x in past(y, 1)), *past(u, 0)])
    start = np.append(np.linalg.lstsq(regressors, (y - y.mean())[FITTED])[0], y.mean())
    with np.errstate(over="ignore"):  # a trial step may be unstable
        return run(least_squares(lambda x: run(x, u[FITTED]) - y[FITTED], start).x, u)


def silverbox() -> None:
    record = ident.read_record(
        PUBLIC_DATA / "other" / "silverbox.csv", rate_hz=SILVERBOX_HZ, clean=False
    )
    u, y = record.values.T
    first, last = record.time[FITTED][[0, -1]]
    model, columns = ident.load_model("duffing", case="silverbox"), {"u": "V1", "y": "V2"}
    result = ident.fit(
        model, record, start=first, stop=last, columns=columns, validate=record, cores=1
    )
    print(result, "\n| Model | Ramp (mV) | Later multisines (mV) | All rows not fitted (mV) |")
    runs = {f"linear, order {order}": best_linear(u, y, order) for order in (2, 3, 4, 6)}
    for name, run in (runs | {"duffing": result.validation.simulated[:, 0]}).items():
        errors = 1e3 * (run - y)
        parts = (errors[RAMP], errors[FITTED.stop :], np.delete(errors, FITTED))
        print(f"| {name} | " + " | ".join(f"{np.sqrt(np.mean(x**2)):.2f}" for x in parts) + " |")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["tanks", "silverbox"]:
        {"tanks": tanks, "silverbox": silverbox}[name]()
