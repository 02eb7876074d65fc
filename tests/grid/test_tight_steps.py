"""A run's check, which gives pandapower the tight steps only, against pandapower on every step."""

from dataclasses import replace

import numpy as np
import pandapower
import pytest

import marketsim
from marketsim.grid import ac_check, stress
from marketsim.grid.ac_check import check_ac
from marketsim.grid.convert import from_pandapower
from marketsim.grid.stress import check_tight_steps


@pytest.fixture(scope="module", params=["demo", "rural-winter", "solar-summer"])
def day(request):
    market = marketsim.Market(request.param, days=1)
    case = market.schedule().during(slice(96))
    return case.feeder, *case.withdrawals(), market.dso.pcc_pu, case.settings.line_limit


@pytest.fixture
def batches(monkeypatch):
    sizes, run = [], ac_check.run_power_flow
    monkeypatch.setattr(ac_check, "run_power_flow", lambda *given: sizes.append(len(given[1])) or run(*given))
    return sizes


@pytest.mark.parametrize("scale", [0.5, 1.0, 1.15, 1.6])
def test_it_finds_the_violations_and_values_of_the_whole_check(day, scale):
    feeder, kw, kvar, *rest = day
    whole, tight = (check(feeder, scale * kw, scale * kvar, *rest) for check in (check_ac, check_tight_steps))
    assert [replace(v, size=0) for v in tight.violations] == [replace(v, size=0) for v in whole.violations]
    assert [v.size for v in tight.violations] == pytest.approx([v.size for v in whole.violations], abs=1e-4)
    np.testing.assert_allclose(tight.voltage_pu, whole.voltage_pu, atol=1e-7)
    np.testing.assert_allclose(tight.loading_percent, whole.loading_percent, atol=1e-3)
    np.testing.assert_allclose(tight.pcc_kw, whole.pcc_kw, atol=1e-2)


@pytest.mark.parametrize("tap_pos", [-2, 0, 2])
def test_a_transformer_is_rated_as_pandapower_does_in_both_directions(tap_pos):
    net = pandapower.create_empty_network()
    high, low = (pandapower.create_bus(net, kv) for kv in (20, 0.4))
    pandapower.create_ext_grid(net, high)
    pandapower.create_transformer(net, high, low, "0.25 MVA 20/0.4 kV", tap_pos=tap_pos)
    feeder = from_pandapower(net).feeder
    kw = np.outer([-150, -140, -130, -1, 30, 40, 50, 60], [bus.vn_kv < 1 for bus in feeder.buses]).astype(float)
    whole, tight = (check(feeder, kw, 0 * kw, 1.0, "current") for check in (check_ac, check_tight_steps))
    np.testing.assert_allclose(tight.loading_percent, whole.loading_percent, atol=1e-3)


def test_pandapower_gets_two_steps_of_a_calm_day(day, batches):
    feeder, kw, kvar, *rest = day
    assert check_tight_steps(feeder, 0.3 * kw, 0.3 * kvar, *rest).feasible
    assert batches == [2]


def test_pandapower_gets_all_steps_if_our_own_flow_is_off(day, batches, monkeypatch):
    feeder, kw, kvar, *rest = day
    monkeypatch.setattr(stress, "estimate_ac", lambda f, kw, *more, **keys: ac_check.estimate_ac(f, 0.1 * kw, *more))
    found = check_tight_steps(feeder, 1.6 * kw, kvar, *rest)
    assert batches[-1] == 96
    assert found.violations == check_ac(feeder, 1.6 * kw, kvar, *rest).violations != ()
