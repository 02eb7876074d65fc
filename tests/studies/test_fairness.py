"""Every comparison is fair: the same draws, the same premium, and a cost beside what it left undone."""

import numpy as np
import pandas as pd
import pytest
from conftest import write_scenario

import marketsim
from marketsim.agents.model import Simulation
from marketsim.inputs.loading import load_scenario
from marketsim.market.offers import Block
from marketsim.studies.cluster import tasks
from marketsim.studies.sweep.intervals import paired_ci95

DEMO = marketsim.read_scenario("demo")
COLD_DAY = DEMO.replace(start="2024-01-04", days=1)
QUICK = {"clearing.effort": "quick"}


def test_a_higher_payback_costs_energy_and_money_and_what_is_owed_is_shown():
    study = marketsim.sweep(
        COLD_DAY.replace(QUICK), parameters={"rebound.payback_ratio": [0.7, 1.3]}, response="congestion_cost", workers=0
    )
    low, high = study.points.itertuples()
    assert high.congestion_cost > 1.5 * low.congestion_cost
    assert low.owed_kwh > 200 and high.owed_kwh < 0 and "still owed" in study.findings[1]


@pytest.mark.slow
def test_gaming_lowers_the_value_and_the_twin_is_played_once(tmp_path):
    gamed = DEMO.replace(QUICK, start="2024-01-03", days=2)
    study = marketsim.sweep(gamed, tmp_path, parameters={"aggregators.*.strategy": ["truthful", "gaming"]}, workers=0)
    honest, gaming = study.points.itertuples()
    assert gaming.dr_value < honest.dr_value
    assert gaming.dr_value + gaming.congestion_cost == pytest.approx(honest.dr_value + honest.congestion_cost)
    assert len(list(tmp_path.glob("twins/*"))) == 2  # the twin, and the first point with another search
    assert "one seed" in study.findings[-1] and study.scatter < study.points.gap_cost.min()


def test_the_same_block_earns_the_same_premium_in_every_design():
    def premiums(design):
        market = marketsim.Market(COLD_DAY.replace(QUICK), **{"market.design": design})
        market.step()
        case, price = market.record.decision.offered, market.aggregators[0].price
        blocks = [Block(offer, t) for offer in case.offers for t in range(offer.first_start, offer.last_start + 1)]
        return [case.block_cost(block) - price @ block.on_day(96) / 4 for block in blocks]

    assert premiums("rebound-blind") == pytest.approx(premiums("asymmetric"))


def test_violations_stand_beside_the_cost():
    designs = {"market.design": ["asymmetric", "rebound-blind"]}
    study = marketsim.sweep(
        COLD_DAY.replace(QUICK), parameters=designs, response="congestion_cost", seeds=[1, 2], workers=0
    )
    assert study.findings[0].startswith("2 of 4 runs left limits broken.")
    assert study.findings[0].endswith("violations as delivered, with the design at rebound-blind.")
    assert "±" in study.findings[1] and "means over 2 seeds" in study.findings[-1]


def losses_kw(dispatch):
    """By step, from the meters."""
    supplied_kw = dispatch.metered_kw.where(dispatch.kind.isin(["tso", "generator"]), -dispatch.metered_kw)
    return supplied_kw.groupby(dispatch.step).sum().to_numpy()


def test_savings_on_losses_are_shown_apart():
    prices = pd.Series(0.1, pd.date_range("2024-01-04", periods=24, freq="h"))
    prices.iloc[17:20] = 0.936
    run = marketsim.run(COLD_DAY.replace({"rebound.fleet_size_scale": 0.85}, prices=prices))
    day, flows = run.days.iloc[0], run.table("dispatch")
    assert day.congestion_cost < 0 < day.relief_cost and not run.table("blocks").touches_congestion.all()
    before = marketsim.run(COLD_DAY.replace({"rebound.fleet_size_scale": 0.85, "grid.limit_scale": 9}, prices=prices))
    assert before.table("blocks").empty
    saved_kw = losses_kw(before.table("dispatch")) - losses_kw(flows)
    assert day.loss_savings == pytest.approx(run.table("inputs").price.to_numpy() @ saved_kw / 4, rel=0.02)


def test_a_day_without_a_dispatch_has_no_cost(scenario):
    day = marketsim.run(scenario, days=1, overrides={"grid.v_min_pu": 1.05}).days.iloc[0]
    assert day.status == "infeasible" and day[["cost", "congestion_cost", "dso_paid", "relief_cost"]].isna().all()


def test_a_cases_value_is_that_in_ac():
    study = marketsim.sweep("six-node", parameters={"clearing.model": ["lossless"]}, workers=0)
    case, linear = marketsim.read_case("six-node"), marketsim.Settings(model="lossless")
    without = marketsim.clear(case.replace(offers=case.table("offers")[:0]), linear)
    assert study.points.dr_value[0] == pytest.approx(without.ac_cost - marketsim.clear(case, linear).ac_cost)
    assert study.points.dr_value[0] == pytest.approx(21.67, abs=1)


@pytest.mark.slow
def test_holding_the_forecast_is_a_key_and_its_worth_is_reported():
    held, free = (
        marketsim.run(COLD_DAY.replace({"market.hold_forecast": hold})).days.iloc[0] for hold in (True, False)
    )
    assert held.violations_delivered == 0 < held.violations_unheld == free.violations_delivered
    assert held.cost_without_blocks == pytest.approx(
        marketsim.run(COLD_DAY.replace({"market.design": "no-dr"})).days.congestion_cost[0]
    )


def test_the_paired_interval_covers_the_truth():
    random, covered = np.random.default_rng(0), []
    for _ in range(400):
        base = pd.DataFrame(random.uniform(20, 200, (12, 1)) * np.ones(4))
        share = 0.2 + random.normal(0, 0.05, (12, 1)) + random.normal(0, 0.02, 4) + random.normal(0, 0.05, (12, 4))
        total = base.sum().mean()
        covered.append(abs((base * share).sum().mean() - 0.2 * total) <= paired_ci95(base * (1 + share), base))
    assert 0.9 < np.mean(covered) < 0.99


def test_an_effect_that_is_the_same_every_day_is_known_exactly():
    base = pd.DataFrame({1: [0.0, 0.0, 5.0, 200.0]})
    assert paired_ci95(base + 1000, base) == 0


def test_a_study_picks_the_most_congested_days(tmp_path):
    scenario = write_scenario(tmp_path, days=7, start="2024-01-01")
    keys = {"parameters": {"market.design": ["no-dr"]}, "response": "congestion_cost", "workers": 0}
    every, picked = marketsim.sweep(scenario, **keys), marketsim.sweep(scenario, pick_days=2, **keys)
    assert set(picked.days.date) == set(every.days.nlargest(2, "congestion_cost").date)
    with pytest.raises(marketsim.InputError, match=r"pick_days.*do not include 2025-01-01"):
        marketsim.sweep(scenario, pick_days=["2025-01-01"], **keys)


def test_a_comparison_resumes(tmp_path, monkeypatch):
    first = marketsim.compare("six-node", tmp_path, models=["lossless"], workers=0)
    more = marketsim.compare("six-node", tmp_path, models=["lossless", "auto"], workers=0)
    assert more.days.seconds[0] == first.days.seconds[0]
    monkeypatch.setattr(tasks, "open_cluster", None)
    assert marketsim.compare("six-node", tmp_path, models=["lossless", "auto"]).verdict == more.verdict
    with pytest.raises(marketsim.InputError, match="cannot resume"):
        marketsim.compare("six-node", tmp_path, settings=marketsim.Settings(pcc_voltage=1.0))


@pytest.mark.slow
@pytest.mark.parametrize("errors", [{"loads": 0.08}, {"loads": 0.03, "outdoor_k": 1.5, "draws": 1}])
def test_a_margin_keeps_broken_limits_near_the_stated_risk(tmp_path, errors):
    def broken_share(risk):
        keys = {"days": 20, "forecast_error": errors, "market": {"design": "no-dr"} | ({"risk": risk} if risk else {})}
        broken = at_the_limit = 0
        for seed in (1, 2):
            for record in Simulation(
                load_scenario(write_scenario(tmp_path, seed=seed, **keys)).setup, brisk=True
            ).play():
                steps = {limit.step for limit in record.decision.outcome.binding} if record.decision.outcome else set()
                at_the_limit, broken = (
                    at_the_limit + len(steps),
                    broken + len(steps & {v.step for v in record.delivered.violations}),
                )
        return broken / at_the_limit

    assert 0 < broken_share(0.1) < 0.15 < 0.3 < broken_share(None)
