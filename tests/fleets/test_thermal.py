"""Device physics against closed forms and an ODE solver, and fitting against known models."""

import math

import numpy as np
import pandas as pd
import pytest
from conftest import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from marketsim import InputError
from marketsim.fleets.catalogue import KINDS
from marketsim.fleets.fit import Measurements, fit_model
from marketsim.fleets.fleet import Fleet
from marketsim.fleets.interface import Menu
from marketsim.fleets.members import Members
from marketsim.fleets.menu import Physics, Room, derive_menu, fit_block
from marketsim.inputs.series.measurements import Stated, read_measurements
from marketsim.market.rebound import Rebound

BUNDLED = ["heat_pump", "water_heater", "fridge", "supermarket"]
HOURS = (np.arange(96) + 0.5) / 4


@settings(max_examples=60)
@given(st.floats(0.5, 5), st.floats(2, 20), st.floats(0.3, 2), st.floats(1, 3), st.floats(0.5, 2))
def test_the_derived_block_is_the_closed_form(capacity, resistance, margin_k, power_kw, ratio):
    cop, power_kw, tau = 2.5, round(power_kw, 2), resistance * capacity
    kind = KINDS["fridge"](capacity_kwh_per_k=capacity, resistance_k_per_kw=resistance, scatter=0)
    comfort, stored = Fleet(kind, Members.at_one_bus(1), 5, [np.random.default_rng(0)]).step_response(3 * 600)
    out, back = Room(np.full(600, power_kw + 1e-9), np.full(600, margin_k)), Room(np.full(600, 1e9), np.full(600, 1e9))
    shape = fit_block(Physics(cop * comfort, cop * stored), out, back, 0, 0, 1.0, 150, Rebound(power_ratio=ratio), 5)

    response_steps = math.floor(-tau * math.log(1 - margin_k / (cop * resistance * power_kw)) * 12)
    if response_steps == 0:
        assert shape is None
        return
    reached_k = cop * resistance * power_kw * (1 - math.exp(-response_steps / 12 / tau))
    rebound_steps = math.ceil(tau * math.log(1 + reached_k / (cop * resistance * ratio * power_kw)) * 12)
    assert (shape.response_steps, shape.rebound_steps) == (response_steps, rebound_steps)
    assert shape.rebound_kw == pytest.approx(
        reached_k / (cop * resistance * math.expm1(rebound_steps / 12 / tau)), abs=1e-3
    )


@pytest.mark.parametrize("name", BUNDLED)
def test_energy_balances_and_an_ode_solver_agrees(name):
    random, hours = np.random.default_rng(1), (np.arange(288) + 0.5) / 12
    fleet = Fleet(KINDS[name](backup_kw=0), Members.at_one_bus(1), 5, [random])
    conditions = fleet.conditions(hours, 2 - 4 * np.cos(hours * np.pi / 12), [random])
    state = fleet.warm_up(conditions, [random])
    trace = fleet.simulate(state, conditions)
    capacity, loss, coupling = (values[0] for values in vars(fleet.network).values())
    heat_kw = fleet.sign * fleet.kind.cop_at(conditions.outdoor_c) * trace.power_kw + conditions.gains_kw[:, 0]

    def slopes(_, y, heat, ambient):
        lost, across = loss * (y[:2] - ambient), coupling * (y[0] - y[1])
        return [(heat - lost[0] - across) / capacity[0], (across - lost[1]) / capacity[1], lost.sum()]

    y = [*state.temperature_c[:, 0], 0.0]
    for t, inputs in enumerate(zip(heat_kw, fleet.ambient_c(conditions.outdoor_c), strict=True)):
        y = solve_ivp(slopes, (0, 1 / 12), y, args=inputs, rtol=1e-10, atol=1e-12).y[:, -1]
        assert trace.mean_c[t] == pytest.approx(y[0], abs=1e-6)
    stored_kwh = capacity @ (trace.end.temperature_c - state.temperature_c)[:, 0]
    assert stored_kwh == pytest.approx(heat_kw.sum() / 12 - y[2], abs=1e-6)
    assert 0 < (trace.power_kw > 0).mean() < 1


def day_of(name, outdoor_c, rebound=None, **parameters):
    random = np.random.default_rng(0)
    fleet = Fleet(KINDS[name](**parameters), Members.at_one_bus(1000), 15, [random])
    conditions = fleet.conditions(HOURS, np.full(96, float(outdoor_c)), [random])
    trace = fleet.simulate(fleet.warm_up(conditions, [random]), conditions)
    return fleet, conditions, trace, derive_menu("a", fleet, trace, conditions.outdoor_c, Menu(), rebound or Rebound())


def test_water_heaters_draw_their_daily_heat():
    fleet, conditions, _, _ = day_of("water_heater", 0)
    assert -conditions.gains_kw.sum() / 4 / fleet.size.sum() == pytest.approx(5.845, rel=0.04)


def test_the_backup_heater_keeps_the_band_in_deep_frost():
    assert day_of("heat_pump", -20, backup_kw=0)[2].min_c.min() < 18
    assert day_of("heat_pump", -20)[2].min_c.min() == pytest.approx(19)


def test_menus_follow_the_weather_and_the_time_of_day():
    def deepest(offers, first_start):
        return max(o.response_kw for o in offers if o.direction == "up" and o.first_start == first_start)

    assert deepest(day_of("heat_pump", -3)[3], 41) > 2 * deepest(day_of("heat_pump", 10)[3], 41)
    assert not day_of("heat_pump", 25)[3]
    tanks = day_of("water_heater", 0)[3]
    assert deepest(tanks, 73) > 2 * deepest(tanks, 9)


def test_rebound_parameters_shape_the_menu():
    offers = day_of(
        "supermarket", 0, Rebound(payback_ratio=1.3, duration_minutes=240, recovery_minutes=75, offers_per_aggregator=1)
    )[3]
    assert len({o.first_start for o in offers}) == len(offers) > 5
    for o in offers:
        assert (o.rebound_steps, o.recovery_steps) == (16, 5)
        assert o.rebound_kw * o.rebound_steps == pytest.approx(1.3 * o.response_kw * o.response_steps, rel=1e-4)


def measured(sign=1, noise_k=0.03):
    """One mass with R = 8 K/kW and C = 2 kWh/K, from its exact solution."""
    random = np.random.default_rng(0)
    power_kw, ambient_c, inside_c = (
        np.repeat(random.choice([0, 2.0], 50), 8),
        5 + 4 * np.sin(np.arange(400) / 8),
        [15.0],
    )
    for p, ambient in zip(power_kw[:-1], ambient_c, strict=False):
        goal = ambient + sign * 8 * p
        inside_c.append(goal + (inside_c[-1] - goal) * math.exp(-0.5 / 16))
    return Measurements(0.5, power_kw, np.array(inside_c) + random.normal(0, noise_k, 400), ambient_c)


@pytest.mark.parametrize("sign", [1, -1])
def test_fit_finds_a_known_model(sign):
    fit = fit_model(measured(sign))
    assert (fit.device.name, fit.device.cooling) == ("one_mass", sign < 0)
    assert (fit.device.resistance_k_per_kw, fit.device.capacity_kwh_per_k) == pytest.approx((8, 2), rel=0.01)
    assert fit.held_out_error_k == pytest.approx(0.03, rel=0.25)


def test_poor_data_gets_a_message():
    good, noise = measured(), np.random.default_rng(1).normal(20, 1, 400)
    for poor, message in (
        (Measurements(0.5, np.ones(400), good.inside_c, good.ambient_c), "hardly changes"),
        (Measurements(0.5, good.power_kw, noise, good.ambient_c), "do not"),
        (Measurements(0.5, good.power_kw[:20], good.inside_c[:20], good.ambient_c[:20]), "at least 48"),
    ):
        with pytest.raises(InputError, match=message):
            fit_model(poor)


def test_the_armadillo_house_matches_pysip():
    data, _ = read_measurements(reference("samples", "armadillo-test-house.csv"), {"sun": "none"}, Stated())
    fit = fit_model(data)
    assert fit.device.name == "two_mass"
    assert fit.total_resistance_k_per_kw == pytest.approx(19.6, rel=0.05)
    assert fit.held_out_error_k < fit.naive_error_k / 4


def test_a_buildings_kw_are_not_taken_for_watts(tmp_path):
    times = pd.date_range("2024-03-29", periods=120, freq="h", tz="Europe/Berlin").tz_localize(None)
    columns = {"time": times, "power": 150.0 * (times.hour < 6), "inside": 68.0, "outside": 32.0}
    pd.DataFrame(columns).to_csv(file := tmp_path / "office.csv", index=False)
    with pytest.raises(InputError, match="give --timezone"):
        read_measurements(file, {}, Stated())
    with pytest.raises(InputError, match=r"too much for a building\. Give --power-unit"):
        read_measurements(file, {}, Stated(temperature_unit="F", timezone="Europe/Berlin"))
    data, notes = read_measurements(file, {}, Stated("kW", "F", timezone="Europe/Berlin", stamps="end"))
    assert data.power_kw[4:6].tolist() == [150, 0] and data.inside_c[0] == pytest.approx(20) and len(notes) == 1
