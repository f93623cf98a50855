"""Switches, delays, holds, events and the model's clock, in every verb."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ident
from ident import Method
from ident.sde.signals import read_signals
from ident.sde.stepper import Stepper
from ident.sde.timeline import timeline
from tests.sde import plant


@pytest.mark.slow
@pytest.mark.parametrize("fast", [0.5, 1e-6])
def test_paths_and_predictions_follow_scipy(fast):
    model, expected = plant.model(fast), plant.solution(fast)
    run = ident.simulate(model, 10, 2, inputs=plant.inputs())
    assert_allclose(run.states[0], expected, rtol=2e-5)
    ahead = ident.predict(plant.noisy(fast), 10, 2, inputs=plant.inputs())
    assert_allclose(ahead.mean, expected, rtol=2e-5)
    assert run.warnings == ahead.warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ekf", Method("observer", centre="mean")], ids=str)
def test_one_sample_at_a_time_equals_the_whole_record(method):
    stream, data, means = ident.Filter(plant.noisy(), method), plant.record(), []
    for time, warm, valve, dose, y in zip(*data.values(), strict=True):
        stream.predict(time, {"warm": warm, "valve": valve} | ({"dose": dose} if dose > 0 else {}))
        means.append(stream.update({"y": y}))
    assert_allclose(means, stream.run(data).mean, atol=1e-9)


@pytest.mark.slow
def test_particles_agree_with_the_gaussian_filter():
    gaussian = ident.estimate(plant.noisy(), plant.record())
    cloud = ident.estimate(plant.noisy(), plant.record(), Method("particle", particles=1500))
    assert_allclose(cloud.mean, gaussian.mean, atol=0.012)
    assert_allclose(cloud.sd, gaussian.sd, rtol=0.2)


@pytest.mark.slow
def test_the_interpreted_stiff_steps_are_the_compiled_ones(monkeypatch):
    compiled = ident.estimate(plant.noisy(1e-5), plant.record(), stop=1)
    monkeypatch.setattr(Stepper, "_compiled", property(lambda self: None))
    interpreted = ident.estimate(plant.noisy(1e-5), plant.record(), stop=1)
    assert_allclose(interpreted.mean, compiled.mean, atol=1e-8)
    assert_allclose(interpreted.sd, compiled.sd, rtol=1e-7)


@pytest.mark.slow
def test_a_later_window_still_knows_the_earlier_inputs():
    blind = plant.record() | {"y": np.append(np.full(20, np.nan), 1)}
    late = ident.estimate(plant.noisy(), blind, start=5)
    assert late.time[0] == 5
    assert_allclose(late.mean[:-1], plant.solution()[10:-1], rtol=2e-5)


@pytest.mark.slow
def test_the_smoother_sees_through_an_event():
    model = ident.Model(
        states={"x": {"drift": 0, "initial_sd": 2}},
        events=[{"time": 0.5, "set": {"x": "3*x + 1"}}],
        outputs={"y": {"value": "x", "noise_sd": 1}},
    )
    found = ident.estimate(model, {"time": [0, 1], "y": [2, 10]}, smooth=True)
    precision = 1 / 4 + 1 + 9
    assert_allclose(found.mean[:, 0], 29 / precision * np.array([1, 3]) + [0, 1])
    assert_allclose(found.sd[:, 0], precision**-0.5 * np.array([1, 3]))


@pytest.mark.parametrize(
    ("drift", "expected"),
    [
        ("t >= 5.2 and t < 5.2001", [5.2, 5.2001]),
        ("floor(t/4)", [4, 8]),
        ("max(0, 1 - abs(t - 3)/0.01)", [2.99, 3, 3.01]),
        (
            "sin(t) > 0.9999",
            np.pi * np.repeat([0.5, 2.5], 2) + np.arccos(0.9999) * np.array([-1, 1] * 2),
        ),
        ("sign(sin(t))", np.pi * np.arange(1, 4)),
        ("mod(t, 4) < 1 and not t > 4.5", [1, 4, 4.5, 5, 8, 9]),
        ("ramp(t - 1)", [3, 3.1, 3.3]),
    ],
)
def test_every_switch_in_time_gets_a_row(drift, expected):
    tables = {"ramp": {"x": [2, 2.1, 2.3], "y": [0, 1, 0]}}
    outputs = {"y": {"value": "x"}}
    model = ident.Model(tables=tables, states={"x": {"drift": drift}}, outputs=outputs)
    line = timeline(model, read_signals(model, {"time": [0, 10], "y": [0, 0]}))
    assert_allclose(line.time[2:-1], expected, atol=1e-9)


@pytest.mark.slow
def test_a_pulse_between_rows_is_not_stepped_over():
    drift = "where((t >= 5.2)*(t < 5.25), 2000, 0) - 0.1*x"
    x = ident.predict(ident.Model(states={"x": {"drift": drift, "initial": 10}}), 6, 1).mean[-1, 0]
    assert x == pytest.approx(
        10 * np.exp(-0.6) - 2e4 * np.expm1(-0.005) * np.exp(-0.075), rel=1e-10
    )


@pytest.mark.slow
def test_a_switch_that_an_input_times_is_remarked_on():
    model = ident.Model(inputs={"begin": 0.5}, states={"x": {"drift": "t > begin"}})
    assert "compares t with the input begin" in ident.simulate(model, 2, 1).warnings[0]


@pytest.mark.slow
def test_a_lag_of_whole_rows_lands_on_them_despite_rounding():
    model = ident.Model(inputs={"u": 0}, states={"x": {"drift": 0}}, outputs={"y": "delay(u, 0.2)"})
    u = np.arange(30.0) + 1
    run = ident.simulate(model, 2.9, 10, inputs={"time": np.arange(30) / 10, "u": u})
    assert_allclose(run.outputs[0, :, 0], np.maximum(u - 2, 0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "scale"), [("time", 1), ("hours", 1), ("time (min)", 60), ("t_s", 3600)]
)
def test_times_reach_the_model_in_its_own_unit(tmp_path, column, scale):
    rows = "".join(f"{scale * t},1\n" for t in (1, 2, 3, 4))
    (tmp_path / "r.csv").write_text(f"{column},y\n{rows}")
    states, outputs = {"x": {"drift": "-0.3*x", "initial": 9}}, {"y": {"value": "x", "noise_sd": 1}}
    model = ident.Model(time_unit="h", start=0, states=states, outputs=outputs)
    found = ident.estimate(model, tmp_path / "r.csv", stop=3)
    assert_allclose(found.mean[:, 0], 9 * np.exp(-0.3 * np.arange(1, 4)))
    assert found.warnings == ()
    assert_allclose(ident.estimate(model, ident.simulate(model, 2, 1).record()).time, [0, 1, 2])
    assert model.linearised_modes().poles == pytest.approx(-0.3 / 3600)
    warnings = ident.estimate(
        ident.Model(start=0, states=states, outputs=outputs), tmp_path / "r.csv"
    ).warnings
    assert any("time_unit = " in x for x in warnings) == (column in ("hours", "time (min)"))


def test_what_cannot_be_done_names_what_can():
    with pytest.raises(ident.InputError, match="--centre mean"):
        ident.estimate(plant.noisy(), plant.record(), Method("carleman", 2, [0.5, 0.5]))
    with pytest.raises(ident.InputError, match="before the model's start"):
        ident.estimate(plant.noisy().with_values(start=1), plant.record())
    early = ident.predict(plant.noisy().with_values(flush=-3), 1, 1, inputs=plant.inputs())
    assert "event at -3 h" in early.warnings[0]
