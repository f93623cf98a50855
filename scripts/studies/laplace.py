"""How far Laplace's log evidence is from the sampled one, beside the error that it states.

The counts are the true ones, and others that are too many or of the wrong kind.
"""

import argparse
from collections.abc import Iterator

import numpy as np

import ident
from scripts.studies.systems import three_modes, two_area

Counts = list[tuple[int, int]]


def cases(seed: int) -> Iterator[tuple[str, ident.Record, Counts]]:
    model = ident.ModalModel([ident.ModalModel.pole(0.4, 0.05), -0.2], [[1.0, 1.0]], noise_sd=0.3)
    record = model.simulate(np.arange(2000) / 5, seed=seed)
    yield "1 real, 1 complex, 1 channel", record, [(1, 1), (0, 2), (2, 1), (1, 2)]
    yield "1 real, 2 complex, 3 channels", three_modes(seed, 3000), [(1, 2), (0, 3), (2, 2), (1, 3)]
    yield "Two-area", two_area(seed), [(1, 4), (2, 4)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=10)
    print("| Record | Real, complex | Laplace less sampled | Stated error |\n|---|---|---|---|")
    for name, record, tried in cases(parser.parse_args().seed):
        for real, pairs in tried:
            laplace, sampled = (
                ident.find_modes(record, real=real, complex=pairs, **options).best
                for options in ({}, {"sample": True, "effective_size": 200, "budget": 50_000})
            )
            print(
                f"| {name} | {real}, {pairs} | {laplace.log_evidence - sampled.log_evidence:+.1f} "
                f"± {sampled.log_evidence_error:.1f} | {laplace.log_evidence_error:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
