"""Planning on feeders small enough for a closed form or brute force, and the designs that operators use today."""

import itertools
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from conftest import write_scenario

import marketsim
from marketsim.grid.ac_check import estimate_ac
from marketsim.grid.convert import from_pandapower
from marketsim.scenario.plan import PlanKeys
from marketsim.studies import tasks
from marketsim.studies.planning.hosting import bracket
from marketsim.studies.planning.selection import Selection, investment

SESSION = pd.DataFrame(
    {"arrival": ["2024-01-02 18:00"], "departure": ["2024-01-03 07:00"], "energy_kwh": 100, "power_kw": 50}
)
DAY = {"start": "2024-01-02", "days": 1, "step_minutes": 60}


def one_cable(load_mw=0.05, km=0.01):
    """It carries 142 A, or 98.4 kVA, and is too short to drop any voltage."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4, name=["station", "end"])
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, km, "NAYY 4x50 SE", name="cable")
    pp.create_load(net, 1, load_mw)
    return net


def with_a_car(net, **keys):
    car = {
        "name": "car",
        "bus": "end",
        "device": "electric_car",
        "sessions": SESSION,
        "menu": {"response_minutes": [120], "depths": [0.5]},
    }
    return marketsim.Scenario(**DAY, grid=net, loads={"profile": "constant"}, aggregators=[car], **keys)


def test_hosting_has_its_closed_form_and_a_plan_resumes(tmp_path, monkeypatch):
    scenario = with_a_car(one_cable(), plan={"designs": ["asymmetric", "direct-control"], "most_growth": 4})
    small_cars = pd.concat([SESSION.assign(energy_kwh=0.2, power_kw=0.1)] * 500)  # a growth adds whole ones
    scenario = scenario.replace({"aggregators.car.sessions": small_cars, "market.guaranteed_kw": 0.01})
    plan = marketsim.plan(scenario, tmp_path, workers=0)
    hosting, room = plan.hosting.set_index("design"), (3**0.5 * 0.4 * 142 - 50) / 50
    assert (
        room / 1.02 <= hosting.fleet_size_scale["none"] <= room * 1.002 and hosting.limit["none"] == "overload of cable"
    )
    assert 2 * room / 1.025 <= hosting.factor["asymmetric"] <= 2 * room  # half of the charging moves to later
    assert hosting.status["direct-control"] == "never_fails"
    assert plan.reinforcement["investment"] == pytest.approx(600) and plan.reinforcement[
        "yearly_cost"
    ] == pytest.approx(600 * 0.058278, rel=1e-4)
    assert "covers only the 1 day" in plan.findings[1] and plan.choice.query("period_cost > 0").yearly_cost.isna().all()
    bought = plan.choice.query("option == 'asymmetric' and growth == 1").iloc[0]
    assert bought.periods_to_pay == pytest.approx(plan.reinforcement["yearly_cost"] / bought.period_cost)

    assert marketsim.run(scenario.replace({"grid.file": tmp_path / "reinforced.json"})).days.violations_before[0] == 0
    monkeypatch.setattr(tasks, "open_cluster", None)
    assert marketsim.plan(scenario, tmp_path).findings == plan.findings
    assert "Build or buy" in marketsim.write_report(tmp_path).read_text() and marketsim.plot(plan, "choice").axes


def test_a_slip_in_delivery_is_named_when_it_ends_the_search():
    keys = {"designs": ["asymmetric"], "growth": [1]}
    reserve = [{"name": "diesel", "bus": "end", "capacity_kw": 100, "regulation": {"up_spread": 0.5}}]
    scenario = with_a_car(one_cable(), plan=keys, generators=reserve, seed=2)  # its evening load errs upward
    exact, erring = (marketsim.plan(scenario.replace(forecast_error={"loads": size}), workers=0) for size in (0, 0.02))
    assert erring.hosting.factor[1] < exact.hosting.factor[1] and not exact.hosting.slip.any()
    assert (
        f"delivery breaks it by {erring.hosting.slip[1]}." in " ".join(erring.findings)
        and "%" in erring.hosting.slip[1]
    )


def test_a_grid_that_fails_anyway_says_so():
    plan = marketsim.plan(with_a_car(one_cable(load_mw=0.12), plan={"designs": [], "periods_per_year": 10}), workers=0)
    assert plan.hosting.factor[0] == 0 and "already fails without the fleets" in " ".join(plan.findings)


def test_solar_grows_until_the_cable_is_full():
    sun = [
        {
            "name": "roof",
            "bus": "end",
            "capacity_kw": 100,
            "profile": pd.Series(0.5, pd.date_range("2024-01-02", periods=24, freq="h")),
        }
    ]
    keys = {"grow": "solar", "designs": ["no-dr"], "most_curtailed_kwh": 24 * 50}
    plan = marketsim.plan(marketsim.Scenario(**DAY, grid=one_cable(0), generators=sun, plan=keys), workers=0)
    assert plan.hosting.solar_kw.tolist() == pytest.approx([2 * 98.4, 2 * 148.4], rel=0.02)


def test_a_grid_without_lengths_is_told_what_to_add(scenario, cli, tmp_path):
    flags = ("--days", 1, "--workers", 0, "--json", "--set", "plan.designs=[no-dr]")
    done = cli("plan", scenario, *flags)
    assert (
        "Add a column length_km to lines.csv" in done.stderr
        and json.loads(done.stdout)["reinforcement"]["investment"] is None
    )
    lines = scenario.parent / "grid/lines.csv"
    pd.read_csv(lines).assign(length_km=2).to_csv(lines, index=False)
    assert json.loads(cli("plan", scenario, *flags, "--out", "out").stdout)["reinforcement"]["investment"] == 160e3
    assert (
        marketsim.run(scenario, days=1, overrides={"grid.tables": tmp_path / "out/reinforced"}).days.violations_before[
            0
        ]
        == 0
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_cheapest_upgrades_equal_brute_force(seed, monkeypatch):
    monkeypatch.setattr("marketsim.grid.upgrades.MOST_IN_PARALLEL", 2)
    random, net = np.random.default_rng(seed), pp.create_empty_network()
    pp.create_buses(net, 5, [20, 0.4, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pp.create_lines(net, [1, 2, 2 + seed % 2], [2, 3, 4], random.uniform(0.1, 0.35, 3), "NAYY 4x120 SE")
    feeder, kw = from_pandapower(net).feeder, random.uniform(55, 100, (2, 5)) * [[1], [-0.8]]
    selection = Selection(feeder, PlanKeys(), 1.0, lambda one: estimate_ac(one, kw, 0.2 * kw, 1.0, "current"))
    choices = map(np.array, itertools.product(*(np.flatnonzero(selection.owner == e) for e in range(4))))
    by_cost = sorted(choices, key=lambda choice: selection.cost[choice].sum())
    best = next(choice for choice in by_cost if selection.flow_on(selection.feeder_of(choice)).feasible)
    assert sum(investment(upgrade, PlanKeys()) for upgrade in selection.cheapest()) == pytest.approx(
        selection.cost[best].sum()
    )
    assert selection.cost[best].any()


def test_a_voltage_fault_and_a_transformer_are_cured_in_pandapower(tmp_path):
    net = one_cable(load_mw=0.2, km=0.6)
    net.line.max_i_ka, net.ext_grid.bus = 1.0, pp.create_bus(net, 20)
    pp.create_transformer(net, 2, 0, "0.25 MVA 20/0.4 kV", tap_pos=-1)
    net.line.r_ohm_per_km = 0.2
    plan = marketsim.plan(with_a_car(net, plan={"designs": [], "growth": [1]}), tmp_path, workers=0)
    built = pp.from_json(str(tmp_path / "reinforced.json"))
    built.load.p_mw += 0.05
    pp.runpp(built, numba=False)
    assert len(plan.upgrades) == 2 and built.res_bus.vm_pu.min() > 0.9 and built.res_trafo.loading_percent.max() < 100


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
