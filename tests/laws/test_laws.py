"""Laws that every answer keeps, whatever the design, kind of fleet and placement. docs/validation.md lists them."""

import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from lawful import PLACEMENTS, READY_KINDS, SETTINGS, every_setting, played, scenario_of

import marketsim
from marketsim.agents.designs import DESIGNS


def assert_same(days, other):
    pd.testing.assert_frame_equal(days.drop(columns="seconds"), other.drop(columns="seconds"), check_dtype=False)


def test_the_settings_reach_every_kind_and_placement():
    assert {"heat_pump", "electric_car", *(kind for _, kind, _ in SETTINGS)} == set(READY_KINDS)
    assert {placement for *_, placement in SETTINGS} == set(PLACEMENTS)


@every_setting
def test_a_growth_is_the_scenario_with_more_devices(setting):
    scenario = scenario_of(setting)
    halved = copy.deepcopy(scenario.document.data["aggregators"])
    for fleet in halved:
        if "households" in fleet:
            fleet["households"]["share"] /= 3
        else:
            fleet |= {"devices": 3} if "bus" in fleet else {"buses": dict.fromkeys(fleet["buses"], 1)}
    grown = marketsim.run(scenario.replace({"rebound.fleet_size_scale": 3}, aggregators=halved))
    assert_same(grown.days, played(setting).days)


@every_setting
def test_a_day_is_the_same_whether_or_not_it_is_the_last(setting):
    assert_same(marketsim.run(scenario_of(setting), days=1).days, played(setting).days[:1])


@every_setting
def test_all_energy_and_money_is_accounted_for(setting):
    run = played(setting)
    paid = run.table("payments").query("reason == 'under_delivery'").groupby("date").amount.sum()
    returned = paid.reindex(run.days.date, fill_value=0).to_numpy()
    assert (run.days.congestion_cost - returned).to_numpy() == pytest.approx(run.days.dso_paid, abs=1e-3)
    cars = run.table("dispatch").query("unit.str.startswith('electric_car')")
    days = marketsim.run(scenario_of(setting).replace({"grid.limit_scale": 100, "market.design": "no-dr"}), days=4)
    free = days.table("dispatch").query("unit.str.startswith('electric_car') and date <= '2024-01-05'")
    assert cars.metered_kw.sum() <= free.metered_kw.sum() - run.days.uncharged_kwh.sum() + 1e-4
    assert (run.days.shed_caught_up_kwh <= run.days.shed_kwh + 1e-9).all()


@every_setting
def test_a_truthful_seller_never_loses_by_a_block(setting):
    run = played(setting)
    blocks, price = run.table("blocks"), np.tile(run.table("inputs").price[:24], 2)
    for block in blocks.itertuples():
        relief_kw = np.array(block.shape_kw.split(), dtype=float)
        cost_per_kwh = 0.06 if block.aggregator.startswith("battery") else 0.04
        assert block.price >= cost_per_kwh / 2 * np.abs(relief_kw).sum() - 1e-4
        assert block.price >= price[block.start - 1 :][: len(relief_kw)] @ relief_kw
    assert blocks.empty != DESIGNS[setting[0]]().buys_blocks


@every_setting
def test_more_options_and_more_effort_cost_no_more(setting):
    scenario = scenario_of(setting).replace(days=1)
    costs = [marketsim.run(scenario.replace({"clearing.effort": e})).days.cost[0] for e in ("thorough", "normal")]
    costs.append(played(setting).days.cost[0])
    assert (np.diff(costs) >= -1e-4 * np.abs(costs[1:])).all()
    if DESIGNS[setting[0]]().buys_blocks:
        assert costs[-1] < marketsim.run(scenario.replace({"market.design": "no-dr"})).days.cost[0]


@every_setting
def test_what_was_cleared_holds(setting):
    days = played(setting).days
    assert days.violations_cleared.sum() == 0 < days.violations_before.sum()
    assert days.violations_delivered.sum() == 0 or not DESIGNS[setting[0]].sees_rebound


@pytest.mark.slow
@every_setting
def test_resuming_and_repeating_from_the_folder_change_nothing(setting, tmp_path):
    def stop(done, *_):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        marketsim.run(scenario_of(setting), tmp_path, progress=stop, threads=1)
    assert_same(marketsim.run(tmp_path / "given/scenario.yaml", days=1).days, played(setting).days[:1])
    assert_same(marketsim.run(scenario_of(setting), tmp_path, resume=True).days, played(setting).days)


def test_threads_change_nothing():
    settings = [SETTINGS[0], SETTINGS[4]] * 2  # they share one grid
    alone = [played(setting).days for setting in settings]
    with ThreadPoolExecutor(4) as pool:
        for run, days in zip(pool.map(marketsim.run, map(scenario_of, settings)), alone, strict=True):
            assert_same(run.days, days)
