"""The agents' days: the market designs, settlement, strategies and paired randomness."""

import numpy as np
import pandas as pd
import pytest
from conftest import SMALL_SCENARIO

import marketsim
from marketsim.agents.model import Simulation
from marketsim.agents.strategies import Experience, LearningMarkup
from marketsim.inputs.loading import load_scenario
from marketsim.market.rules import Rules

ERRORS = {"forecast_error": {"outdoor_k": 3, "draws": 1}}


def test_the_demo_has_calm_and_congested_days_and_solves_them():
    run = marketsim.run("demo")
    days, calm = run.days, run.days.status == "calm"
    assert len(days) == 7 and 0 < calm.sum() < 7
    assert (days.cost[calm] == 0).all() and (days.blocks_accepted[~calm] > 0).all()
    assert days.violations_cleared.sum() == days.violations_delivered.sum() == days.outside_comfort_k.max() == 0
    assert run.table("blocks").true_share.to_numpy() == pytest.approx(1, abs=0.05)
    assert days.dso_paid.to_numpy() == pytest.approx(days.congestion_cost.to_numpy(), abs=0.01)


def test_a_blind_dso_causes_new_overloads_and_blocks_save_money():
    def play(design):
        run = marketsim.run("demo", days=1, overrides={"start": "2024-01-04", "market.design": design})
        found = run.table("violations")
        before, after = (
            set(zip(*(found[found.stage == s][c] for c in ("element", "step")), strict=True))
            for s in ("before", "delivered")
        )
        return run.days.iloc[0], after - before

    (aware, new_when_aware), (blind, new_when_blind), (without, _) = map(play, ("asymmetric", "rebound-blind", "no-dr"))
    assert blind.violations_cleared == 0 and new_when_blind
    assert not new_when_aware
    assert without.blocks_accepted == 0 and without.congestion_cost > aware.congestion_cost


def test_the_ledger_sums_to_zero_and_matches_the_dispatch(scenario):
    run = marketsim.run(scenario, overrides=ERRORS | {"loads.scale": 1.2})
    assert run.ledger().sum(axis=1).to_numpy() == pytest.approx(0, abs=1e-9)
    payments, dispatch, blocks = (run.table(name) for name in ("payments", "dispatch", "blocks"))
    assert (payments.amount > 0).all()
    price = np.concatenate([day.price for day in load_scenario(scenario).setup.days])

    def net(agent, reason):
        rows = payments[payments.reason == reason]
        return rows.amount[rows.payee == agent].sum() - rows.amount[rows.payer == agent].sum()

    diesel, pumps = (dispatch[dispatch.unit == name] for name in ("diesel", "pumps"))
    assert net("diesel", "regulation") == pytest.approx(diesel.cleared_kw @ (price + 0.5)) and diesel.cleared_kw.any()
    assert net("pumps", "imbalance") == pytest.approx((pumps.cleared_kw - pumps.metered_kw) @ price)
    assert -net("dso", "block") == pytest.approx(blocks.price.sum()) and len(blocks)
    assert not np.allclose(pumps.schedule_kw, pumps.true_baseline_kw)


def test_under_delivery_is_paid_less(scenario):
    assert [Rules().paid_share(share) for share in (0.2, 0.725, 1.3)] == pytest.approx([0, 0.5, 1])
    run = marketsim.run(scenario, days=1, overrides={"market.under_delivery": [[0, 0], [2, 1]]})
    blocks, payments = run.table("blocks"), run.table("payments")
    price = run.table("inputs").price.to_numpy()
    shapes = [np.array(shape.split(), dtype=float) for shape in blocks.shape_kw]
    energy = np.array([price[start - 1 :][: len(kw)] @ kw for start, kw in zip(blocks.start, shapes, strict=True)])
    premium = 0.02 * np.array([np.abs(kw).sum() for kw in shapes]) + np.maximum(-energy, 0)
    withheld = payments.amount[payments.reason == "under_delivery"].sum()
    assert withheld == pytest.approx((premium * (1 - blocks.delivered_share / 2)).sum(), rel=1e-5) and withheld > 0


def test_other_agents_designs_and_models_change_no_draws(scenario):
    def second_day(overrides):
        market = Simulation(load_scenario(scenario, ERRORS | overrides).setup)
        market.step()
        market.step()
        tanks = next(a.fleet for a in market.aggregators if a.name == "tanks")
        return tanks.fleet.size, tanks.real.gains_kw, tanks.expected.gains_kw, tanks.expected.outdoor_c

    plain, extra = second_day({}), {"name": "new", "bus": "a", "device": "water_heater", "devices": 9}
    for change in (
        {"aggregators": [extra, *SMALL_SCENARIO["aggregators"]]},
        {"market.design": "no-dr"},
        {"clearing.model": "lossless"},
    ):
        assert all(map(np.array_equal, second_day(change), plain))
    assert not any(map(np.array_equal, second_day({"seed": 2}), plain))


def test_state_and_recovery_carry_over_midnight(scenario):
    market = Simulation(load_scenario(scenario, {"rebound.recovery_minutes": 1200}).setup)
    market.step()
    block = market.record.decision.outcome.accepted[-1]
    name, warm_c = block.offer.aggregator, market.record.deliveries[block.offer.aggregator].fleet.state["temperature_c"]
    assert np.array_equal(next(a for a in market.aggregators if a.name == name).carry.state["temperature_c"], warm_c)
    market.step()
    assert (
        min(o.first_start for o in market.record.decision.offered.offers if o.aggregator == name)
        == block.busy.stop - 24 + 1
        > 1
    )


def test_gaming_is_paid_for_relief_that_never_was(scenario):
    honest, gaming = (marketsim.run(scenario, overrides={"aggregators.*.strategy": s}) for s in ("truthful", "gaming"))
    pd.testing.assert_series_equal(
        honest.days.drop(columns="seconds").iloc[0], gaming.days.drop(columns="seconds").iloc[0]
    )
    assert gaming.days.dso_paid[1] > honest.days.dso_paid[1]
    sold = gaming.table("dispatch").query("date == '2024-01-03' and kind == 'aggregator' and cleared_kw < schedule_kw")
    assert (sold.true_baseline_kw - sold.metered_kw).sum() < 0.9 * (sold.schedule_kw - sold.metered_kw).sum()


def test_the_learning_markup_follows_acceptance():
    strategy, memory, factors = LearningMarkup(), {}, []
    for offered, accepted in ((5, 1), (0, 0), (5, 0), (5, 0), (5, 0), (5, 0)):
        strategy.learn(Experience(np.zeros(4, bool), offered, accepted, 0.0), memory)
        factors.append(strategy.price_factor(memory))
    assert factors == pytest.approx([1.875, 1.875, 1.5, 1.2, 1, 1])


def test_shed_fleets_are_really_cut_off(scenario):
    run = marketsim.run(
        scenario,
        days=1,
        overrides={"generators": [], "loads.scale": 0.01, "grid.limit_scale": 0.15, "market.design": "no-dr"},
    )
    assert run.days.shed_kwh[0] > 1000 and run.days.outside_comfort_k[0] > 0
    assert run.days.max_loading_delivered_percent[0] < 105


def test_a_kept_case_clears_to_the_same_cost_on_a_clock_change_day(scenario, tmp_path):
    run = marketsim.run(
        scenario, tmp_path / "out", days=1, overrides={"start": "2024-10-27", "loads.scale": 1.5}, keep_cases=True
    )
    case = marketsim.read_case(tmp_path / "out/cases/2024-10-27")
    assert case.steps == run.days.steps[0] == 25
    assert marketsim.clear(case).cost == run.days.cost[0] > 0
