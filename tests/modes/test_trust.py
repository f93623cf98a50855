from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import ident
from ident import ModalModel, find_modes
from ident.cli import output
from ident.inference.estimate import Estimate
from ident.modes.diagnostics import about_growth
from ident.modes.findings import Mode
from ident.modes.report import tables
from ident.modes.search.forced_lines import fundamentals
from ident.modes.trust.doubts import judged
from ident.modes.trust.notices import Notice, Weight, by_importance, numbered
from scripts.studies import awkward, trust

TIME = np.arange(3000) / 5
SHAPE = np.array([1.0, -0.6])
ONE_MODE = ModalModel([ModalModel.pole(0.5, 0.02)], SHAPE[:, None], noise_sd=0.1)


def mode_at(hz, damping, share=0.9, shape=SHAPE):
    frequency, ratio = (Estimate(x, x - 0.001, x + 0.001) for x in (hz, damping))
    return Mode("complex", shape + 0j, share, False, frequency, ratio, probability=1.0)


def doubts(modes, values):
    return [" ".join(x.doubts) for x in judged(modes, ident.Record(TIME, values))]


def swing(hz, damping, seed, shape=SHAPE):
    model = ModalModel([ModalModel.pole(hz, damping)], shape[:, None])
    return model.simulate(TIME, seed=seed).values


@pytest.fixture(scope="module")
def values():
    return ONE_MODE.simulate(TIME, seed=0).values


@pytest.fixture(scope="module")
def spare(values):
    """A fit that was made to take one mode too many."""
    return find_modes(values[:1500], rate_hz=5, real=0, complex=2, cores=1)


@pytest.mark.slow
def test_a_mode_that_is_not_there_is_improbable_and_listed_after_the_true_one(spare):
    true, false = sorted(spare.modes, key=lambda x: -x.share)
    assert (true.trust, true.probability, true.doubts) == ("clear", 1, ())
    assert false.trust == "doubtful"
    assert false.probability < 0.5
    titles = [table.title for table in tables.mode_tables(spare)]
    assert titles[0] == "Oscillations"
    assert {"Doubtful oscillations", "Background"} & set(titles[1:])
    assert spare.to_frame()["trust"].tolist() == [x["trust"] for x in spare.to_dict()["modes"]]


@pytest.mark.slow
def test_a_modes_probability_is_its_bayes_factor():
    faint = replace(ONE_MODE, shapes=0.04 * ONE_MODE.shapes, noise_sd=0.3)
    record = faint.simulate(TIME[:1500], seed=2)
    with_it, without = (
        find_modes(record, real=0, complex=n, start_from=[0.5][:n] or None, cores=1) for n in (1, 0)
    )
    odds = with_it.best.log_evidence - without.best.log_evidence
    assert abs(odds) < 4, "the mode should be neither plain nor absent"
    assert with_it.modes[0].probability == pytest.approx(1 / (1 + np.exp(-odds)), abs=0.12)


@pytest.mark.parametrize("distort", [lambda x: np.clip(x, -1, 1), lambda x: 2 * np.round(x / 2)])
def test_an_overtone_is_doubtful_but_a_true_mode_in_its_place_is_not(values, distort):
    modes = [mode_at(0.5, 0.02), mode_at(1.5, 0.02, share=0.02)]
    first, second = doubts(modes, distort(values))
    assert not first
    assert "overtone" in second
    assert doubts(modes, values + 0.15 * swing(1.5, 0.02, 1)) == ["", ""]


def test_a_mode_that_makes_no_peak_or_lasts_half_the_record_is_doubtful(values):
    modes = [mode_at(0.5, 0.02), mode_at(1.3, 0.02, share=0.3)]
    assert "no peak" in doubts(modes, values)[1]
    late = swing(1.3, 0.02, 1) * (TIME > 300)[:, None]
    assert "absent from the first half" in doubts(modes, values + late)[1]
    assert not judged(modes, ident.Record(TIME, values + late), ambient=False)[1].doubts


def test_a_twin_is_doubtful_unless_its_shape_differs(values):
    assert "stronger mode 1" in doubts([mode_at(0.5, 0.02), mode_at(0.51, 0.02, 0.3)], values)[1]
    other = np.array([0.5, 1.0])
    modes = [mode_at(0.5, 0.02), mode_at(0.5, 0.02, 0.3, other)]
    assert doubts(modes, values + 0.6 * swing(0.5, 0.02, 1, other)) == ["", ""]


def test_a_very_sharp_mode_is_doubtful_only_beside_a_machines_line(values):
    sharp, line = (
        mode_at(0.5, 0.0008),
        replace(mode_at(1.37, 0), kind="sinusoid", damping_ratio=None),
    )
    assert "machine's line" in doubts([sharp, line], values)[0]
    assert "machine's line" not in doubts([sharp], values)[0]


def test_phase_collinearity_is_one_for_a_standing_wave_and_zero_for_a_travelling_one():
    assert mode_at(1, 0.1, shape=np.exp(0.7j) * SHAPE).mpc == pytest.approx(1)
    assert mode_at(1, 0.1, shape=np.array([1, 1j])).mpc == pytest.approx(0)
    shape = np.array([1, 0.3 + 0.4j, -0.8j])
    low, high = np.linalg.eigvalsh(np.cov([*shape.real, *-shape.real], [*shape.imag, *-shape.imag]))
    assert mode_at(1, 0.1, shape=shape).mpc == pytest.approx(((high - low) / (high + low)) ** 2)


def test_a_growing_mode_is_said_first(spare):
    growing = replace(mode_at(0.4, -0.02), probability_growing=1.0)
    result = replace(spare, modes=(growing,))
    assert repr(result).startswith(
        "Mode 1 at 0.4 Hz is growing: its damping is -2.0% (-2.1 to -1.9)"
    )
    assert "-2.00" in tables.mode_tables(result)[0].rows[0]
    assert "growing" in by_importance(["Other.", *about_growth([growing])])[0]
    assert not about_growth(spare.modes)


def test_the_headline_gives_no_probability_where_it_would_mislead(spare):
    best = replace(spare.best, log_evidence=0.0, log_evidence_error=1.0, probability=0.98)
    rival = replace(best, complex=1, log_evidence=-9.0, probability=0.02)

    def headline(**changes):
        return tables.overview(replace(spare, candidates=(replace(best, **changes), rival)))

    assert "probability 0.98" in headline()
    assert "not settled" in headline(log_evidence=-8.5)
    assert "not settled" in headline(log_evidence=100.0, log_evidence_error=36.0)
    assert "limit" in headline(at_limit=True)
    assert "probability" not in headline(at_limit=True)


def test_a_sure_but_doubtful_mode_unsettles_the_counts(spare):
    sure = replace(spare, candidates=spare.candidates[:1], modes=(mode_at(0.5, 0.02),))
    patch = replace(mode_at(1.5, 0.02), doubts=("It is an overtone.",))
    assert sure.settled
    assert not replace(sure, modes=(*sure.modes, patch)).settled


@pytest.mark.slow
def test_the_search_does_not_end_on_a_damped_pair_where_a_real_mode_has_more_evidence():
    record, _ = trust.mixed_record("plain", 96)
    best = find_modes(record, cores=1).best
    assert (best.real, best.complex) == (1, 3)


def test_the_terminal_shows_the_three_weightiest_warnings(spare):
    given = [Notice("Minor.", Weight.MINOR), "Plain.", Notice("Rough.", Weight.INTERVALS)]
    result = replace(spare, warnings=by_importance([*given, Notice("Wrong.", Weight.ANSWER)]))
    with CliRunner().isolation() as streams:
        output.show(result, tables.everything, True, 3)
        out, err = (stream.getvalue().decode() for stream in streams[:2])
    assert err.splitlines()[:3] == ["Warning: Wrong.", "Warning: Plain.", "Warning: Rough."]
    assert "Minor." in out
    assert "Minor." not in err + repr(result)
    assert numbered([8, 1, 2, 3, 5]) == "modes 1 to 3, 5 and 8"


def test_lines_are_grouped_under_the_lowest_multiple_even_when_aliased():
    hz = [50.0, 61.3, 100.0, 150.0]
    assert fundamentals(hz, [1e-3] * 4, 320.0) == [0, None, 0, 0]
    assert fundamentals([50.0, 70.0], [1e-3] * 2, 320.0) == [0, 0]  # 250 Hz, folded
    assert fundamentals([50.0, 100.0], [6.0] * 2, 320.0) == [None, None]


@pytest.mark.slow
def test_strong_tones_come_out_once_each():
    record, truth, _ = awkward.tones(0)
    found = find_modes(record, cores=1)
    assert [(x.kind, x.trust) for x in found.modes] == [("sinusoid", "clear")] * 3
    assert [x.frequency_hz.value for x in found.modes] == pytest.approx(truth.sinusoid_hz, abs=2e-5)


@pytest.mark.slow
def test_a_rotors_lines_are_sinusoids_under_their_fundamental():
    found = find_modes(awkward.rotor(0, samples=3000)[0], cores=1)
    tower, first, second, blade = found.modes
    assert (found.best.complex, found.best.sinusoids) == (2, 2)
    assert first.fundamental_hz == second.fundamental_hz == pytest.approx(0.6, rel=0.02)
    assert tower.damping_ratio.low < 0.02 < tower.damping_ratio.high
    assert blade.damping_ratio.low < 0.015 < blade.damping_ratio.high


@pytest.mark.slow
def test_uneven_times_make_no_false_modes():
    found = find_modes(awkward.uneven(0)[0].between(0, 610), max_states=6, cores=1)
    assert [(x.kind, x.trust) for x in found.modes] == [("complex", "clear"), ("real", "clear")]
