"""Reruns the experiments of the four nonlinear papers, over many seeds where they have noise.

    python -m scripts.studies.papers [--out DIR] [--seeds N] [swing] [smib] [tanks] [observer]

It prints the tables of docs/papers.md, and draws one figure a paper.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ident
from ident import Method
from ident.display.plots import panels

STEPS = {"time": [0, 300, 600], "u": [4.803, 5.8, 4.2]}


def row(*cells: object) -> None:
    print("| " + " | ".join(f"{x:.3g}" if isinstance(x, float) else str(x) for x in cells) + " |")


def swing(seeds: int) -> Figure:
    """The largest error of each filter, with and without the step of 2 rad."""
    methods = {
        "EKF": Method(),
        "published": Method("carleman", 3, "origin"),
        "re-centred": Method("carleman"),
    }
    figure, axes = panels(2, 1, height=2.2, sharex=True)
    row("Reading", *(f"{name}: angle / speed" for name in methods), "Runs that halve both")
    for case, duration, jumps in (
        ("set1", 5, []),
        ("set2", 5, []),
        ("set1", 10, [(5, "angle", 2)]),
    ):
        model = ident.load_model("swing", case=case)
        exact = model.with_values({"angle.initial_sd": 0, "speed.initial_sd": 0})
        truth = ident.simulate(exact, duration, 250, paths=seeds, jumps=jumps)
        worst = []
        for i, (name, method) in enumerate(methods.items()):
            runs = [ident.estimate(model, truth.record(path), method) for path in range(seeds)]
            worst.append(np.array([np.abs(run.mean - run.truth).max(axis=0) for run in runs]))
            for ax, mean in zip(axes[:, 0], runs[0].mean.T, strict=True) if jumps else ():
                ax.plot(truth.time, mean, ["-", "--", ":"][i], label=name)
        cells = ("{:.3f} / {:.3f}".format(*each.mean(axis=0)) for each in worst)
        halved = int((worst[1] < worst[0] / 2).all(axis=1).sum())
        row(case + ", with the step" * bool(jumps), *cells, f"{halved} of {seeds}")
    for ax, values, name in zip(
        axes[:, 0], truth.states[0].T, ("Angle (rad)", "Speed (rad/s)"), strict=True
    ):
        ax.plot(truth.time, values, "k", lw=0.7, label="truth")
        ax.set_ylabel(name)
    return figure


def smib(seeds: int) -> Figure:
    """The angle's variance by each filter, beside that of the paths that slip no pole."""
    figure, axes = panels(2, 1, height=2.2, sharex=True)
    row("Set", "Source", "1 s", "2 s", "10 s", "Share of the time that Kushner's is lower")
    for case, ax in zip(("set1", "set2"), axes[:, 0], strict=True):
        model = ident.load_model("smib", case=case)
        printed = model.with_values({"speed.noise.voltage": "-s2*K/M"})
        filters = {
            "Kushner": (model, "kushner"),
            "EKF": (model, "ekf"),
            "EKF as printed": (printed, "ekf"),
        }
        curves = {
            x: ident.predict(y, 10, 50, method).sd[:, 0] ** 2 for x, (y, method) in filters.items()
        }
        truth = ident.simulate(model, 10, 50, paths=20 * seeds)
        angles = truth.states[:, :, 0]
        kept = np.abs(angles[:, -1] - model.equilibrium()[0]) < np.pi
        curves["Monte Carlo"] = angles[kept].var(axis=0)
        for name, curve in curves.items():
            lower = f"{np.mean(curves['Kushner'][1:] < curve[1:]):.0%}" * name.startswith("EKF")
            row(case, name, *curve[[50, 100, 500]], lower)
            ax.semilogy(truth.time, curve, lw=0.9, label=name)
        row(case, "paths that slip a pole", "", "", f"{1 - kept.mean():.1%}", "")
        ax.set_ylabel(f"Angle variance, {case}")
    return figure


def tanks(seeds: int) -> Figure:
    """The largest error of the predicted levels, against single paths and against their mean."""
    methods = {
        "EKF": Method(),
        "published": Method("carleman", 2, [16, 16], "raw"),
        "deviations": Method("carleman", 2, [16, 16]),
        "re-centred": Method("carleman", 2),
    }
    figure, axes = panels(3, 1, height=1.8, sharex=True)
    row("Run", "Against", *methods)
    runs = (
        ("from 2 cm", "low", 600, None),
        ("from 28 cm", "high", 600, None),
        ("input steps", None, 900, STEPS),
    )
    for ax, (title, case, duration, inputs) in zip(axes[:, 0], runs, strict=True):
        model = ident.load_model("two_tanks", case=case)
        means = [ident.predict(model, duration, 1, x, inputs=inputs).mean for x in methods.values()]
        exact = model.with_values({"h1.initial_sd": 0, "h2.initial_sd": 0})
        single = ident.simulate(exact, duration, 1, inputs=inputs, paths=seeds).states
        ensemble = ident.simulate(model, duration, 1, inputs=inputs, paths=20 * seeds)
        average = ensemble.states.mean(axis=0, keepdims=True)
        for name, paths in (("single paths", single), ("their mean", average)):
            errors = (np.abs(paths - mean).max(axis=1).mean(axis=0) for mean in means)
            row(title, name, *("{:.2f} / {:.2f}".format(*each) for each in errors))
        for name, mean in zip(methods, means, strict=True):
            ax.plot(ensemble.time, mean[:, 1] - average[0, :, 1], label=name)
        ax.set_ylabel(f"Error in h2 (cm),\n{title}")
    return figure


def observer(seeds: int) -> Figure:
    """J(t), the integral of the squared error, from the published start and from another."""
    methods = {
        "order 1": Method("observer", 1),
        "order 2": Method("observer", 2),
        "order 3": Method("observer"),
        "order 3, y alone": Method("observer", gains=[30]),
        "order 2, raw": Method("observer", 2, basis="raw"),
        "order 3, raw": Method("observer", basis="raw"),
        "relinearised": Method("observer", centre="mean"),
    }
    figure, axes = panels(2, 1, height=2.2, sharex=True)
    guess, costs = ident.load_model("machine", case="guess"), {name: [] for name in methods}
    for ax, angle in zip(axes[:, 0], (2.0, 1.4), strict=True):
        truth = ident.simulate(
            guess.with_values({"angle.initial": angle, "speed.initial": 0.8}), 10, 5000
        )
        for name, method in methods.items():
            run = ident.estimate(guess, truth.record(), method)
            squared = np.sum((run.mean - run.truth) ** 2, axis=1)
            cost = np.cumsum(np.append(0, squared[1:] + squared[:-1])) / 10_000
            costs[name] += [*cost[[5000, 10_000, 25_000] * (angle == 2) + [-1]]]
            ax.plot(run.time, cost, label=name)
        ax.set_ylabel(f"J, from {angle} rad")
    row("Observer", "J(1)", "J(2)", "J(5)", "J(10)", "J(10) from 1.4 rad")
    for name, values in costs.items():
        row(name, *values)
    return figure


def main() -> None:
    experiments = {each.__name__: each for each in (swing, smib, tanks, observer)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", default=list(experiments))
    parser.add_argument("--out", type=Path, default=Path("papers"))
    parser.add_argument("--seeds", type=int, default=200)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.papers:
        print(f"\n{name}")
        figure = experiments[name](options.seeds)
        figure.axes[-1].set_xlabel("Time (s)")
        handles, labels = figure.axes[0].get_legend_handles_labels()
        figure.legend(
            handles, labels, loc="outside upper right", ncols=7, fontsize=8, frameon=False
        )
        figure.savefig(options.out / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main()
