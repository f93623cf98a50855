import pytest

from ident import find_modes

pytestmark = pytest.mark.slow


def test_great_britain_reaches_statsmodels_optima_and_rejects_one_real_mode(public_data):
    path = public_data / "grid" / "gb_hour.csv"
    assert find_modes(path, real=1, complex=0).log_likelihood == pytest.approx(16912.7, abs=0.05)
    assert find_modes(path, real=2, complex=0).log_likelihood >= 17720.0
    searched = find_modes(path, cores=1)
    (single,) = [x for x in searched.candidates if (x.real, x.complex, x.sinusoids) == (1, 0, 0)]
    assert single.log_evidence < searched.best.log_evidence - 700


def test_turbine_modes(public_data):
    path = public_data / "structures" / "turbine_parked.csv"
    found = find_modes(path, band=(0.1, 1.6), max_states=18, cores=1)
    sharp = [
        x.frequency_hz.value
        for x in found.modes
        if x.damping_ratio and x.damping_ratio.value < 0.03
    ]
    for expected in (0.231, 0.237, 0.737, 1.295, 1.317):
        assert min(abs(each / expected - 1) for each in sharp) < 0.012


def test_the_spanish_oscillation(public_data):
    path = public_data / "grid" / "spain_blackout.csv"
    found = find_modes(path, channels="*Frequency", start="12:15:00", stop="12:25:00", cores=1)
    (mode,) = [x for x in found.modes if x.damping_ratio and x.damping_ratio.value < 0.05]
    assert mode.frequency_hz.value == pytest.approx(0.22, abs=0.005)


def test_the_new_england_burst_is_one_line(public_data):
    path = public_data / "grid" / "new_england_event.csv"
    found = find_modes(path, channels="Sub:2:Ln:2 F,Sub:7:Ln:15 F", band=(0.6, 1.8), cores=1)
    (mode,) = [x for x in found.modes if x.frequency_hz and 1.1 < x.frequency_hz.value < 1.2]
    assert 1.13 <= mode.frequency_hz.value <= 1.14
    assert any("-fold between" in warning for warning in found.warnings)


def test_the_line_trip_of_kundurs_system(public_data):
    found = find_modes(public_data / "kundur" / "line_trip.csv", cores=1)
    (mode,) = [x for x in found.modes if x.frequency_hz and 0.55 < x.frequency_hz.value < 0.65]
    assert mode.frequency_hz.value == pytest.approx(0.601, abs=0.002)
    assert mode.damping_ratio.value == pytest.approx(0.037, abs=0.003)


def test_the_steel_frames_blows_give_all_its_published_modes(public_data):
    path = public_data / "structures" / "steel_frame.npy"
    found = find_modes(path, rate_hz=256, channels="0-4", cores=1)
    clear = [x for x in found.modes if x.trust == "clear"]
    for hz in (1.228, 1.436, 2.1, 4.018, 4.77, 6.682, 7.616, 9.665, 12.166, 12.598, 13.855):
        mode = min(clear, key=lambda x: abs(x.frequency_hz.value - hz))
        assert mode.frequency_hz.value == pytest.approx(hz, rel=1e-3)
        assert 0.0018 < mode.damping_ratio.value < 0.0025


def test_europes_broad_mode_is_found_under_its_lines(public_data):
    found = find_modes(public_data / "grid" / "europe_day.csv", channels="frequency", cores=1)
    clear = [x for x in found.modes if x.trust == "clear" and 0.2 < x.frequency_hz.value < 0.23]
    assert any(x.kind == "sinusoid" for x in clear)
    assert any(x.damping_ratio and x.damping_ratio.value > 0.04 for x in clear)
