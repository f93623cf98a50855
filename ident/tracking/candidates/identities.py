"""Telling which mode is which from one snapshot to the next."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from ident.arrays import Array


@dataclass
class Identities:
    """The modes seen lately, as (identity, pole, shape), the latest first."""

    known: list[tuple[int, complex, Array]] = field(default_factory=list)
    issued: int = 0

    def assign(self, poles: list[complex], shapes: list[Array]) -> list[int]:
        """Each mode's identity, by the cheapest matching with those known. Poles are in 1/s.

        A match costs the distance between the poles, in widths of the peak or for real poles as
        |log ratio|, plus 2 (1 - MAC) of the shapes. A new identity costs 3.
        """
        costs = np.full((len(poles), len(self.known) + len(poles)), 3.0)
        for i, (pole, shape) in enumerate(zip(poles, shapes, strict=True)):
            for k, (_, old, old_shape) in enumerate(self.known):
                if bool(pole.imag) != bool(old.imag):
                    costs[i, k] = 9
                    continue
                width = 0.03 * abs(old) + 0.7 * min(abs(old.real), abs(pole.real))
                apart = (
                    abs(pole.imag - old.imag) / width
                    if pole.imag
                    else abs(np.log(pole.real / old.real))
                )
                alike = (
                    abs(np.vdot(shape, old_shape))
                    / np.linalg.norm(shape)
                    / np.linalg.norm(old_shape)
                )
                costs[i, k] = apart + 2 * (1 - alike**2) + 0.3 * (k >= len(poles))
        keys = []
        for k in linear_sum_assignment(costs)[1]:
            self.issued += int(k >= len(self.known))
            keys.append(self.known[k][0] if k < len(self.known) else self.issued)
        gone = [entry for entry in self.known if entry[0] not in keys]
        self.known = [*zip(keys, poles, shapes, strict=True), *gone[:20]]
        return keys
