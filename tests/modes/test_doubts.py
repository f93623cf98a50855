"""Doubts that need only a reported mode and its record."""

import numpy as np
import pytest

from ident import Estimate, ModalModel, Record
from ident.modes.findings import Mode
from ident.modes.trust.doubts import judged


def doubts(hz, damping, record):
    near = [Estimate(x, 0.99 * x, 1.01 * x) for x in (hz, damping)]
    return judged([Mode("complex", np.ones(1), 0.9, False, *near, probability=1.0)], record)[
        0
    ].doubts


@pytest.mark.parametrize(
    ("later_damping", "later_force", "swells"),
    [(-0.008, 1, True), (0.05, 1, False), (0.05, 6, False)],
)
def test_a_mode_that_swells_at_the_end_is_doubted_unless_the_forcing_rose(
    later_damping, later_force, swells
):
    rng, time, states = np.random.default_rng(0), np.arange(3600) / 10, [0j]
    for now in time[1:]:
        damping, force = (0.05, 1) if now < 260 else (later_damping, later_force)
        move = np.exp(ModalModel.pole(0.62, damping) / 10)
        states.append(move * states[-1] + force * complex(*rng.normal(size=2)))
    record = Record(time, np.real(states) + rng.normal(size=len(time)))
    assert any("swells" in x for x in doubts(0.62, 0.008 if swells else 0.05, record)) == swells


def test_a_broad_mode_at_the_nyquist_frequency_is_doubted():
    record = ModalModel([ModalModel.pole(4.4, 0.1)], [[1.0]]).simulate(np.arange(3000) / 10)
    assert "Nyquist" in doubts(4.4, 0.1, record)[0]
