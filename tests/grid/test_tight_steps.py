"""A run's check, which gives pandapower the tight steps only, against pandapower on every step."""

from dataclasses import replace

import numpy as np
import pytest

import marketsim
from marketsim.grid import ac_check, stress
from marketsim.grid.ac_check import check_ac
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
    np.testing.assert_allclose(tight.pcc_kw, whole.pcc_kw, atol=1e-2)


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
