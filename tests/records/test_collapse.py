import numpy as np

from ident import Record
from ident.records.cleaning.collapse import without_collapse


def stepped(noise_after: float) -> Record:
    values = np.random.default_rng(0).normal(size=(1000, 2))
    values[:800] += 500
    values[800:] *= noise_after
    return Record(np.arange(1000.0), values)


def test_a_dead_end_is_left_out_with_a_warning():
    kept = without_collapse(stepped(0.01))
    assert 780 <= len(kept.time) < 800
    assert "collapse" in kept.warnings[-1]


def test_a_step_with_live_noise_after_it_is_kept():
    assert without_collapse(record := stepped(1.0)) is record


def test_a_decay_to_rest_is_kept():
    time = np.arange(1000.0)
    assert without_collapse(record := Record(time, np.exp(-time / 150))) is record
