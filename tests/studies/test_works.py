"""What a plan builds: against brute force, pandapower and OpenDSS."""

import itertools

import numpy as np
import pandapower as pp
import pytest
from one_cable import DAY, QUICK, SESSION, one_cable, with_a_car
from streets import street, street_net

import marketsim
from marketsim.grid.ac_check import estimate_ac
from marketsim.grid.convert import from_pandapower
from marketsim.scenario.plan import PlanKeys
from marketsim.studies.plan.selection import Selection

WORKS_ONLY = QUICK | {"designs": [], "growth": [1]}
SUMMER_SESSION = SESSION.assign(arrival="2024-06-20 21:00", departure="2024-06-21 07:00", power_kw=90)
LANE = """new circuit.lane basekv=11 pu=1.0 basefreq=60
new transformer.station buses=[sourcebus busbar] conns=[delta wye] kvs=[11 0.4] kvas=[25 25] xhl=4
~ wdg=1 mintap=0.975 maxtap=1.025 numtaps=2
new linecode.thin nphases=4 units=km normamps=100 rmatrix=[.9|.05 .9|.05 .05 .9|.05 .05 .05 .9]
~ xmatrix=[.3|.2 .3|.2 .2 .3|.2 .2 .2 .3]
new line.main bus1=busbar.1.2.3.0 bus2=corner.1.2.3.4 linecode=thin length=0.4 units=km
new line.spur bus1=corner.2.4 bus2=end.2.4 phases=2 rmatrix=[2|0 2] xmatrix=[.1|0 .1] length=0.04 units=km normamps=50
new load.first bus1=corner.1.4 phases=1 kv=0.23 kw=3 pf=0.95
new load.second bus1=end.2.4 phases=1 kv=0.23 kw=3 pf=0.95
set voltagebases=[11 0.4]
calcvoltagebases
"""


@pytest.mark.parametrize("seed", range(5))
def test_the_cheapest_upgrades_equal_brute_force(seed, monkeypatch):
    monkeypatch.setattr("marketsim.grid.upgrades.catalogue.MOST_IN_PARALLEL", 2)
    random, net = np.random.default_rng(seed), pp.create_empty_network()
    pp.create_buses(net, 5, [20, 0.4, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pp.create_lines(net, [1, 2, 2 + seed % 2], [2, 3, 4], random.uniform(0.1, 0.35, 3), "NAYY 4x120 SE")
    feeder, kw = from_pandapower(net).feeder, random.uniform(55, 100, (2, 5)) * [[1], [-0.8]]
    keys = PlanKeys(fixed_cost=2000 * seed)
    selection = Selection(
        feeder, feeder.bus_index, keys, 1.0, lambda one: estimate_ac(one, kw, 0.2 * kw, 1.0, "current")
    )
    choices = map(np.array, itertools.product(*(np.flatnonzero(selection.owner == e) for e in range(4))))
    best = next(choice for choice in sorted(choices, key=selection.investment) if selection.flow(choice).feasible)
    found = [selection.options.index((upgrade,)) for upgrade in selection.cheapest()]
    assert 0 < selection.investment(found) == pytest.approx(selection.investment(best))


def behind_a_transformer(load_mw, km, **taps):
    net = one_cable(load_mw, km)
    net.line.max_i_ka, net.line.r_ohm_per_km, net.ext_grid.bus = 1.0, 0.2, pp.create_bus(net, 20)
    pp.create_transformer(net, 2, 0, "0.25 MVA 20/0.4 kV", name="station")
    net.trafo = net.trafo.assign(**taps)
    return net


def with_the_car_charging(file):
    built = pp.from_json(str(file))
    built.load.p_mw += 0.05
    pp.runpp(built, numba=False)
    return built


def test_a_voltage_fault_and_a_transformer_are_cured_in_pandapower(tmp_path):
    plan = marketsim.plan(with_a_car(behind_a_transformer(0.2, 0.6), plan=WORKS_ONLY), tmp_path, workers=0)
    built = with_the_car_charging(tmp_path / "reinforced.json")
    assert sorted(plan.upgrades.equipment) == ["0.63 MVA 20/0.4 kV", "NAYY 4x150 SE", "another tap position"]
    assert built.res_bus.vm_pu.between(0.9, 1.1).all() and built.res_trafo.loading_percent.max() < 100


def test_a_tap_is_moved_before_a_cable_is_laid(tmp_path):
    net = behind_a_transformer(0.08, 0.6, tap_changer_type=None)
    plan = marketsim.plan(with_a_car(net, plan=WORKS_ONLY), tmp_path, workers=0)
    built = with_the_car_charging(tmp_path / "reinforced.json")
    assert plan.reinforcement["investment"] == 0 and built.trafo.tap_pos[0] == -2 and built.res_bus.vm_pu.min() > 0.9
    assert plan.remedies.set_index("remedy").factor["move the tap"] > plan.hosting.factor[0]
    assert "a tap move at station by 2 positions up in voltage, at no cost" in " ".join(plan.findings)


def test_a_tap_that_is_not_stated_is_tried_with_cables_too():
    net = behind_a_transformer(0.08, 1.2, tap_pos=np.nan, tap_min=np.nan, tap_max=np.nan, tap_step_percent=np.nan)
    plan = marketsim.plan(with_a_car(net, plan=WORKS_ONLY | {"periods_per_year": 1}), workers=0)
    investment = plan.choice.set_index("option").investment
    assert 0 < investment["move the tap"] < investment["build"]
    assert any(sentence.startswith("Today, if there is no such tap: ") for sentence in plan.findings)


def test_the_tap_goes_as_far_as_ends_an_overload_too():
    net = behind_a_transformer(0.08, 0.6, tap_min=-9, tap_max=9, tap_step_percent=1.0)
    net.trafo.tap_pos, net.line.max_i_ka = -8, 1.0
    net.load.p_mw += 0.05
    pp.runpp(net, numba=False)
    net.line.max_i_ka = 1.001 * net.res_line.i_ka[0]  # just enough at eight positions
    net.trafo.tap_pos, net.load.p_mw = 0, 0.08
    plan = marketsim.plan(with_a_car(net, plan=WORKS_ONLY), workers=0)
    assert plan.reinforcement["investment"] == 0 and plan.upgrades.tap_move.tolist() == [8]
    assert "another season" in " ".join(plan.findings)


def test_prices_in_euros_give_no_verdict_in_another_currency():
    scenario = with_a_car(one_cable(), plan=WORKS_ONLY | {"periods_per_year": 1}, currency="NOK")
    assert "set lv_cable_per_km and fixed_cost" in marketsim.plan(scenario, workers=0).findings[1]
    priced = scenario.replace({"plan.lv_cable_per_km": 7e5, "plan.fixed_cost": 2e4})
    assert "The cheapest remedy is" in marketsim.plan(priced, workers=0).findings[0]


@pytest.mark.slow
def test_a_regulating_transformer_serves_where_the_voltage_leaves_its_band_both_ways():
    sun = [{"name": "roof", "bus": "end", "capacity_kw": 260, "profile": "solar"}]
    keys = WORKS_ONLY | {"periods_per_year": 10, "regulating_transformer": 5000}
    scenario = with_a_car(
        behind_a_transformer(0.04, 0.01, vk_percent=9, vkr_percent=8), generators=sun, plan=keys, start="2024-06-20"
    )
    scenario = scenario.replace(
        {"aggregators.car.sessions": SUMMER_SESSION, "grid.v_min_pu": 0.97, "grid.v_max_pu": 1.03}
    )
    plan = marketsim.plan(scenario, workers=0)
    works = plan.works.query("option == 'regulating transformer'")
    assert len(works) == 1 and "The cheapest remedy is 1 regulating transformer" in plan.findings[0]
    band = {"grid.tap_bands_pu": {"station": works[["v_min_pu", "v_max_pu"]].iloc[0].tolist()}}
    before, after = (marketsim.run(scenario.replace(keys)).table("violations") for keys in ({}, band))
    assert set(before.kind) == {"overvoltage", "undervoltage"} and after.empty


def test_a_cable_fits_its_voltage():
    net = one_cable(load_mw=8.2, km=3)
    net.bus.vn_kv = 33.0
    assert marketsim.plan(with_a_car(net, plan=WORKS_ONLY), workers=0).upgrades.equipment[0].endswith("/36 kV")


@pytest.mark.slow
def test_works_hold_on_every_phase_of_a_pandapower_grid(tmp_path):
    grid = {"file": street_net(homes=12, span_km=0.3), "phases": True}
    scenario = street(grid=grid, days=1, step_minutes=60, plan=WORKS_ONLY)
    plan = marketsim.plan(scenario, tmp_path, workers=0)
    balanced = marketsim.plan(scenario.replace({"grid.phases": False}), workers=0)
    assert plan.hosting.factor[0] < balanced.hosting.factor[0] and "(phase " in plan.hosting.limit[0]
    assert plan.reinforcement["investment"] > balanced.reinforcement["investment"]
    assert marketsim.run(scenario.replace({"grid.file": tmp_path / "reinforced.json"})).days.violations_before[0] == 0


@pytest.mark.parametrize(("car_kw", "works"), [(16, {"station", "main", "spur"}), (3.5, {"station"})])
def test_works_hold_in_opendss(car_kw, works, tmp_path):
    from opendssdirect import dss

    (tmp_path / "lane.dss").write_text(LANE)
    cars = with_a_car(one_cable()).document.data["aggregators"][0] | {"sessions": SESSION.assign(power_kw=car_kw)}
    keys = {"grid": {"opendss": tmp_path / "lane.dss"}, "loads": {"profile": "constant"}, "aggregators": [cars]}
    plan = marketsim.plan(marketsim.Scenario(**DAY, **keys, plan=WORKS_ONLY), tmp_path / "out", workers=0)
    assert set(plan.upgrades.line) == works and plan.upgrades.tap_move.sum() == (len(works) == 1)
    engine = dss.NewContext()
    engine.Text.Commands((tmp_path / "out/reinforced.dss").read_text())
    engine.Text.Commands(
        f"new load.car bus1=end.2.4 phases=1 kv=0.23 kw={car_kw} pf=1\nbatchedit load..* vminpu=0.5\nsolve"
    )
    engine.Circuit.SetActiveBus("end")
    phase, neutral = np.array(engine.Bus.PuVoltage()).view(complex)
    assert abs(phase - neutral) > 0.9 and max(engine.PDElements.AllPctNorm()) < 100
