"""Planning on feeders small enough for a closed form or brute force, and the designs that operators use today."""

import json

import pandas as pd
import pytest
from conftest import write_scenario
from one_cable import DAY, QUICK, SESSION, one_cable, with_a_car
from streets import street

import marketsim
from marketsim.studies.cluster import tasks
from marketsim.studies.plan.hosting import bracket

ANNUITY = 0.058278
WHOLE_YEAR = {"parameters": {"loads.scale": [1]}, "response": "congestion_cost", "workers": 0}


def test_hosting_has_its_closed_form_and_a_plan_resumes(tmp_path, monkeypatch):
    scenario = with_a_car(one_cable(), plan=QUICK | {"designs": ["asymmetric"], "most_growth": 4})
    small_cars = pd.concat([SESSION.assign(energy_kwh=0.2, power_kw=0.1)] * 500)  # a growth adds whole ones
    scenario = scenario.replace({"aggregators.car.sessions": small_cars})
    plan = marketsim.plan(scenario, tmp_path, workers=0)
    hosting, room = plan.hosting.set_index("design"), (3**0.5 * 0.4 * 142 - 50) / 50
    assert room / 1.02 <= hosting.fleet_size_scale["none"] <= room * 1.002
    assert hosting.limit["none"] == "overload of cable" and hosting.devices["none"] == round(
        500 * hosting.factor["none"]
    )
    assert 2 * room / 1.025 <= hosting.factor["asymmetric"] <= 2 * room  # half of the charging moves to later
    assert hosting.gain_over_no_dr["asymmetric"] == pytest.approx(1, abs=0.05)
    assert plan.reinforcement["investment"] == pytest.approx(600 + 2000)
    assert plan.reinforcement["yearly_cost"] == pytest.approx(2600 * ANNUITY, rel=1e-4)
    assert "cover only the days played" in " ".join(plan.findings) and plan.choice.yearly_cost.isna().all()

    today = plan.choice.query("growth == 1").set_index("option")
    reinforced = marketsim.run(scenario.replace({"grid.file": tmp_path / "reinforced.json"})).days.iloc[0]
    bought = marketsim.run(scenario).days.iloc[0]
    assert reinforced.violations_before == 0 and today.loss_cost["build"] == pytest.approx(reinforced.loss_cost)
    assert today.loss_cost["asymmetric"] == pytest.approx(bought.loss_cost)
    dearer = bought.congestion_cost + bought.loss_cost - reinforced.loss_cost
    assert today.periods_to_pay["asymmetric"] == pytest.approx(2600 * ANNUITY / dearer, rel=1e-3)

    monkeypatch.setattr(tasks, "open_cluster", None)
    assert marketsim.plan(scenario, tmp_path).findings == plan.findings
    page = marketsim.write_report(tmp_path).read_text("utf-8")
    assert page.index("does not hold today") < page.index("What to build") < page.index("What is assumed")
    assert "in 1 day" in marketsim.plot(plan, "choice").axes[-1].get_xlabel()


def test_direct_control_cannot_pass_by_leaving_a_car_empty_after_the_last_day():
    scenario = with_a_car(one_cable(), plan=QUICK | {"designs": ["direct-control"], "growth": [1]})
    late = pd.concat([SESSION.assign(energy_kwh=10, power_kw=5)] * 10)
    scenario = scenario.replace({"aggregators.car.sessions": late, "market.guaranteed_kw": 0.01})
    hosting = marketsim.plan(scenario, workers=0).hosting.set_index("design")
    assert hosting.limit["direct-control"] == "cars that leave uncharged"
    assert hosting.devices["direct-control"] == hosting.devices["none"] == 9


def test_direct_control_cannot_pass_by_leaving_homes_cold():
    keys = QUICK | {"designs": ["direct-control"], "growth": [1]}
    scenario = street(devices=["heat_pump"], step_minutes=60, plan=keys).replace({"market.guaranteed_kw": 0})
    row = marketsim.plan(scenario, workers=0).hosting.set_index("design").loc["direct-control"]
    beyond = scenario.replace({"rebound.fleet_size_scale": 1.3 * row.factor, "market.design": "direct-control"})
    days = marketsim.run(beyond).days
    assert row.limit == "devices that leave their comfort band"
    assert days.outside_comfort_k.max() > 0.5 and days.violations_delivered.sum() == days.shed_kwh.sum() == 0


def test_the_capacity_is_the_median_of_the_seeds_and_counts_homes():
    scenario = street(days=1, step_minutes=60, plan={"designs": [], "growth": [1], "year_days": 0})
    plan = marketsim.plan(scenario, workers=0)
    row, sizes = plan.hosting.iloc[0], plan.placements["size"]
    assert (row.lowest_size, row["size"], row.highest_size) == (sizes.min(), sizes.median(), sizes.max())
    assert len(sizes) == 5 and sizes.min() < sizes.max() and row.devices == 2 * row["size"]
    days = [
        marketsim.run(scenario.replace({"rebound.fleet_size_scale": homes / 24}, seed=int(row.seed))).days
        for homes in (row["size"], row["size"] + 1)
    ]
    assert days[0].violations_before[0] == 0 < days[1].violations_before[0]


@pytest.mark.slow
def test_the_verdict_turns_where_the_plan_says():
    reserve = [{"name": "diesel", "bus": "end", "capacity_kw": 100, "regulation": {"up_spread": 0.5}}]
    keys = {"designs": ["no-dr"], "growth": [1], "periods_per_year": 20, "placements": 1}
    scenario = with_a_car(one_cable(load_mw=0.055), plan=keys, generators=reserve)

    def gap(**changes):
        costs = marketsim.plan(scenario.replace(changes), workers=0).choice.set_index("option").yearly_cost
        return (costs["build"] - costs["no-dr"]) / costs["build"]

    plan = marketsim.plan(scenario, workers=0)
    turn, options = plan.turning_points.iloc[0], plan.choice.set_index("option")
    assert abs(gap()) > 0.02 and turn.reserve_price_now == pytest.approx(0.5)
    cheaper = {"plan.lv_cable_per_km": 60e3 * turn.price_factor, "plan.fixed_cost": 2e3 * turn.price_factor}
    reserve_price = {"generators.diesel.regulation.up_spread": turn.reserve_price}
    assert [gap(**keys) for keys in (cheaper, {"plan.interest": turn.interest}, reserve_price)] == pytest.approx(
        [0, 0, 0], abs=1e-4
    )
    assert turn.most_for_flexibility == pytest.approx(options.yearly_cost["build"] - 20 * options.loss_cost["no-dr"])


@pytest.mark.slow
def test_yearly_costs_agree_with_a_run_of_the_year(tmp_path):
    scenario = marketsim.read_scenario(write_scenario(tmp_path, days=1, market={"design": "no-dr"}, aggregators=[]))
    solar = {"name": "park", "bus": "c", "capacity_kw": 2400, "profile": "solar"}
    keys = {"grow": "solar", "designs": ["no-dr"], "growth": [1], "most_growth": 2}
    scenario = scenario.replace(generators=[solar], plan=keys)
    plan = marketsim.plan(scenario, workers=0)
    year = marketsim.sweep(scenario.replace(start="2024-01-01", days=366), **WHOLE_YEAR).days
    row = plan.choice.set_index("option").loc["no-dr"]
    assert row.is_estimate and row.period_cost == 0 and "but not all year" in plan.findings[0]
    assert row.yearly_market_cost == pytest.approx(year.congestion_cost.sum(), rel=0.05)
    assert plan.about["today"]["broken_days_in_year"] == (year.congestion_cost != 0).sum() > 20

    week = marketsim.run(scenario, worst_week=True).days
    assert len(week) == 7 and week.congestion_cost.sum() >= 0.9 * year.congestion_cost.rolling(7).sum().max()


def test_without_a_year_of_inputs_there_is_no_worst_week_and_no_yearly_cost():
    scenario = with_a_car(one_cable(), plan={"designs": [], "growth": [1], "placements": 1})
    assert "The sessions of 'car' cover less than a year" in " ".join(marketsim.plan(scenario, workers=0).notes)
    with pytest.raises(marketsim.InputError, match="The worst week needs inputs for a year"):
        marketsim.plan(scenario, workers=0, worst_week=True)


def test_a_slip_in_delivery_is_named_when_it_ends_the_search():
    keys = QUICK | {"designs": ["asymmetric"], "growth": [1]}
    reserve = [{"name": "diesel", "bus": "end", "capacity_kw": 100, "regulation": {"up_spread": 0.5}}]
    scenario = with_a_car(one_cable(), plan=keys, generators=reserve, seed=2)  # its evening load errs upward
    exact, erring = (marketsim.plan(scenario.replace(forecast_error={"loads": size}), workers=0) for size in (0, 0.02))
    assert erring.hosting.factor[1] < exact.hosting.factor[1] and not exact.hosting.slip.any()
    assert f"delivery breaks it by {erring.hosting.slip[1]}." in " ".join(erring.findings)
    assert "%" in erring.hosting.slip[1]


def test_a_grid_that_fails_anyway_says_so():
    plan = marketsim.plan(with_a_car(one_cable(load_mw=0.12), plan=QUICK | {"designs": []}), workers=0)
    assert plan.hosting.factor[0] == 0 and "already fails without the fleets" in " ".join(plan.findings)


def test_solar_grows_until_the_cable_is_full():
    profile = pd.Series(0.5, pd.date_range("2024-01-02", periods=24, freq="h"))
    sun = [{"name": "roof", "bus": "end", "capacity_kw": 100, "profile": profile}]
    keys = {"grow": "solar", "designs": ["no-dr"], "most_curtailed_kwh": 24 * 50}
    plan = marketsim.plan(marketsim.Scenario(**DAY, grid=one_cable(0), generators=sun, plan=keys), workers=0)
    assert plan.hosting.solar_kw.tolist() == pytest.approx([2 * 98.4, 2 * 148.4], rel=0.02)
    assert plan.findings[0].startswith("The grid holds today, and has room for 19")


@pytest.mark.slow
def test_a_grid_without_lengths_is_told_what_to_add(scenario, cli, tmp_path):
    keys = "plan={designs: [], placements: 1, year_days: 0, growth: [1]}"
    flags = ("--days", 1, "--workers", 0, "--json", "--set", keys)
    done = cli("plan", scenario, *flags)
    assert "Add a column length_km to lines.csv" in done.stderr
    assert json.loads(done.stdout)["reinforcement"]["investment"] is None
    lines = scenario.parent / "grid/lines.csv"
    pd.read_csv(lines).assign(length_km=2).to_csv(lines, index=False)
    assert json.loads(cli("plan", scenario, *flags, "--out", "out").stdout)["reinforcement"]["investment"] == 162e3
    reinforced = marketsim.run(scenario, days=1, overrides={"grid.tables": tmp_path / "out/reinforced"})
    assert reinforced.days.violations_before[0] == 0


@pytest.mark.parametrize("limit", [0.03, 0.9, 1.0, 1.01, 7.3])
@pytest.mark.parametrize("step", [1.02, 2.0])
def test_the_bracket_is_within_two_percent(limit, step):
    low, high = bracket(lambda factor: factor <= limit, 1.0, 20.0, step)
    assert low <= limit < high <= 1.02 * low


def test_direct_control_dims_to_the_guaranteed_power_and_the_car_catches_up():
    run = marketsim.run(with_a_car(one_cable(load_mw=0.06), market={"design": "direct-control"}).replace(days=2))
    car = run.table("dispatch").query("unit == 'car'").metered_kw.to_numpy()
    assert car[18:30] == pytest.approx(4.2) and run.days.violations_before[0] == 2
    assert run.days.violations_delivered.sum() == run.days.congestion_cost.sum() == 0
    assert car.sum() + run.days.uncharged_kwh.sum() == pytest.approx(100) and run.days.uncharged_kwh.sum() > 30


def test_a_tariff_moves_each_kind_and_makes_a_new_peak(tmp_path):
    kinds = {"electric_car": 600, "heat_pump": 100, "battery": 20}
    fleets = [{"name": kind, "bus": "b", "device": kind, "devices": n} for kind, n in kinds.items()]
    scenario = write_scenario(
        tmp_path, days=3, aggregators=fleets, grid={"tables": "grid", "feeder": "pcc", "limit_scale": 9}
    )
    plain, tariff = (marketsim.run(scenario, overrides={"market.design": d}) for d in ("no-dr", "time-of-use"))
    before, after = (
        run.table("dispatch")
        .query("date == '2024-01-03'")
        .pivot(index="step", columns="unit", values="metered_kw")[list(kinds)]
        for run in (plain, tariff)
    )
    assert (after[17:21].sum() < before[17:21].sum() - 30).all() and after[:2].sum(axis=1).max() > before.sum(
        axis=1
    ).max()
    assert tariff.days.uncharged_kwh.sum() == 0 and tariff.days.discomfort_kh.sum() > 0
