"""How often the 95% intervals hold the true frequency and damping, over simulated records."""

import argparse

import numpy as np

import ident

pole = ident.ModalModel.pole
# Each has a model, a duration (s) at 5 Hz, and a band (Hz).
SCENARIOS = {
    "usual": (
        ident.ModalModel([pole(0.5, 0.05), -0.3], [[1, 1], [-0.8j, 1.2]], noise_sd=0.4),
        300,
        (0.05, 1.5),
    ),
    "short": (ident.ModalModel([pole(0.5, 0.03)], [[1], [-0.6]], noise_sd=0.3), 60, (0.1, 1.2)),
    "close": (
        ident.ModalModel([pole(0.5, 0.03), pole(0.53, 0.04)], [[1, 0.7], [-0.6, 1]], noise_sd=0.3),
        300,
        (0.2, 1.0),
    ),
}


def covered(name: str, seed: int, banded: bool, sample: bool) -> list[list[bool]]:
    """For each complex mode, whether its frequency and its damping were covered."""
    model, duration, band = SCENARIOS[name]
    truth = model.poles[model.poles.imag > 0]
    result = ident.find_modes(
        model.simulate(np.arange(5 * duration) / 5, seed=seed),
        band=band if banded else None,
        real=len(model.poles) - len(truth),
        complex=len(truth),
        sample=sample,
        seed=seed,
        cores=1,
    )
    found = [mode for mode in result.modes if mode.kind == "complex"]
    found.sort(key=lambda mode: mode.frequency_hz.value)
    return [
        [
            mode.frequency_hz.low <= p.imag / (2 * np.pi) <= mode.frequency_hz.high,
            mode.damping_ratio.low <= -p.real / abs(p) <= mode.damping_ratio.high,
        ]
        for mode, p in zip(found, truth, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--sample", action="store_true", help="check sampling, not Laplace")
    parser.add_argument("--scenario", choices=SCENARIOS, action="append")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.records)
    print("| Scenario | Band | Frequency | Damping |\n|---|---|---|---|")
    for name in options.scenario or SCENARIOS:
        for banded in (False, True):
            hits = np.mean([covered(name, seed, banded, options.sample) for seed in seeds], (0, 1))
            print(
                f"| {name} | {'yes' if banded else 'no'} | {hits[0]:.1%} | {hits[1]:.1%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
