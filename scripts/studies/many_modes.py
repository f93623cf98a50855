"""`find_modes` on records with many modes: what it finds, and its damping error beside SSI's."""

import argparse
import time

import numpy as np

from scripts.studies.accuracy import subspace_dampings
from scripts.studies.structures import KINDS, MANY, Score, Structure


def scored(structure: Structure, records: int) -> tuple[Score, float]:
    """The score, and the processor seconds that a record takes."""
    score, spent = Score(), 0.0
    for seed in range(records):
        record, shapes = structure.with_shapes(seed)
        began = time.process_time()
        result = structure.analysed(record)
        spent += time.process_time() - began
        score.add(result, structure, shapes)
    return score, spent / records


def beside_subspace(records: int) -> None:
    """pyOMA2 is told the true frequencies, and its best setting is chosen after the event."""
    print("ident:", scored(MANY, records)[0])
    settings = {"rows": (15, 30, 45), "orders": (48, 60, 80)}
    found = [subspace_dampings(MANY.record(x), hz=MANY.hz, **settings) for x in range(records)]
    errors = np.array(found) / MANY.damping - 1
    overall = np.sqrt(np.mean(errors**2, axis=(0, 2)))
    print(f"pyOMA2: damping off by {overall.min():.1%} to {overall.max():.1%} rms")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"many, or {', '.join(KINDS)}")
    parser.add_argument("--records", type=int, default=20)
    options = parser.parse_args()
    for kind in options.kinds or KINDS:
        if kind == "many":
            beside_subspace(options.records)
        else:
            score, seconds = scored(KINDS[kind], options.records)
            print(f"{kind:22}{seconds:4.1f} s  {score}", flush=True)
