"""The flow of each phase against runpp_3ph, and a day that is cleared by phase."""

import numpy as np
import pandapower as pp
import pytest
from streets import street, street_net

import marketsim

ONE_HOUR = {"start": "2024-01-04", "days": 1, "step_minutes": 60, "loads": {"profile": "constant"}}


def unbalanced_net():
    net = street_net(homes=6, span_km=0.05)
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.7, 0.3, 100.0
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 100.0, 0.1, 1.0, 0.1
    zero = {"vk0_percent": 4.0, "vkr0_percent": 1.2, "mag0_percent": 100.0, "mag0_rx": 0.0, "si0_hv_partial": 0.9}
    for column, value in (zero | {"vector_group": "Dyn", "shift_degree": 150.0}).items():
        net.trafo[column] = value
    pp.create_asymmetric_load(net, 7, p_a_mw=0.02, p_b_mw=0.005, q_a_mvar=0.004, name="workshop")
    pp.create_asymmetric_sgen(net, 6, p_c_mw=0.01, name="roof")
    return net


def test_each_phase_equals_runpp_3ph():
    net = unbalanced_net()
    grid = {"file": net, "phases": True, "single_phase_kw": 0}
    run = marketsim.run(marketsim.Scenario(**ONE_HOUR, grid=grid, generation={"profile": "constant"}))
    pp.runpp_3ph(net, numba=False)
    last = run.table("phases").query("step == 24").set_index(["element", "phase"])  # which no judge replaces
    for phase in "abc":
        ours = last.xs(phase, level="phase")
        assert ours.before_pu[net.bus.name].to_numpy() == pytest.approx(net.res_bus_3ph[f"vm_{phase}_pu"], abs=1e-6)
        theirs = net.res_line_3ph[f"loading_{phase}_percent"]
        assert ours.before_percent[net.line.name].to_numpy() == pytest.approx(theirs, abs=0.01)
    lowest = run.table("voltages").query("step == 24").set_index("bus").before_pu
    assert lowest["home 5"] == last.before_pu["home 5"].min() < last.before_pu["home 5"].max() - 0.01
    assert "assumed" not in " ".join(run.notes)


def test_balanced_units_give_the_balanced_flow():
    def voltages(**grid):
        scenario = marketsim.Scenario(**ONE_HOUR, grid={"file": street_net(span_km=0.2)} | grid)
        return marketsim.run(scenario).table("voltages").before_pu.to_numpy()

    assert voltages(phases=True, single_phase_kw=0) == pytest.approx(voltages(), abs=1e-6)


@pytest.mark.parametrize(("key", "expected"), [(None, {"a", "b", "c"}), ("three", {"abc"}), ("b", {"b"})])
def test_homes_take_turns_and_devices_follow_their_key(key, expected):
    scenario = street(grid={"file": street_net(homes=6), "phases": True}, devices=["heat_pump"], days=1)
    run = marketsim.run(scenario.replace({"aggregators.*.phases": key}))
    places = run.table("dispatch").query("step == 1")
    homes, pumps = (places[places.kind == kind].set_index("bus").phases for kind in ("load", "aggregator"))
    assert sorted(homes) == list("aabbcc") and set(pumps) == expected
    assert key or pumps.sort_index().equals(homes.sort_index())
    assert "Zero-sequence values are assumed" in " ".join(run.notes)


def test_a_networks_own_heat_pump_is_on_its_homes_phase_and_a_wallbox_on_three():
    net = street_net(homes=3)
    pp.create_loads(net, [3, 3], [0.003, 0.011], name=["pump", "wallbox"])
    net.load["profile"] = ["H0-A", "H0-B", "H0-C", "Air_Parallel_2", "HLS_A_11.0"]
    run = marketsim.run(marketsim.Scenario(**ONE_HOUR, grid={"file": net, "phases": True}))
    phases = run.table("dispatch").query("step == 1").set_index("unit").phases
    assert phases["pump"] == phases["house 1"] != phases["wallbox"] == "abc"


@pytest.fixture(scope="module")
def weak_street():
    return street(grid={"file": street_net(span_km=0.11), "phases": True}, days=1, step_minutes=60)


@pytest.mark.slow
def test_a_day_is_cleared_by_phase_and_its_case_repeats(weak_street, tmp_path):
    run = marketsim.run(weak_street, tmp_path, keep_cases=True)
    day = run.days.iloc[0]
    assert day.blocks_accepted and day.violations_before > 0 == day.violations_delivered
    assert run.table("phases").delivered_pu.min() > 0.9 - 1e-4 > run.table("phases").before_pu.min()
    outcome = marketsim.clear(marketsim.read_case(tmp_path / "cases/2024-01-04"))
    assert outcome.cost == pytest.approx(day.cost, rel=1e-9)
    assert outcome.lower_bound is None and "no lower bound" in " ".join(outcome.remarks)
    buses = tmp_path / "cases/2024-01-04/buses.csv"
    buses.write_text(buses.read_text().replace("home 3,0.4,", "home 3,0.38,"))
    with pytest.raises(marketsim.InputError, match="'home 3' the vn_kv"):
        marketsim.read_case(buses.parent)
    worst = run.table("violations").sort_values("size").iloc[-1]
    assert f"phase {worst.phase}" in marketsim.write_report(tmp_path).read_text("utf-8")
    assert len(marketsim.plot(run, "phases").axes) >= 1


def test_a_balanced_model_breaks_what_it_cannot_see(weak_street):
    models = marketsim.compare(weak_street, models=["socp", "three-phase"], workers=0).models.set_index("model")
    assert models.violations["socp"] > 0 == models.violations["three-phase"]


def test_shedding_on_one_phase_has_its_closed_form():
    net = street_net(homes=1, branches=1)
    net.load = net.load.iloc[:0]
    pp.create_asymmetric_load(net, 2, p_b_mw=0.07)
    run = marketsim.run(marketsim.Scenario(**ONE_HOUR, grid={"file": net, "phases": True}))
    voltage_pu = run.table("phases").query("element == 'home 0' and phase == 'b'").cleared_pu.iloc[0]
    most_kw = 270 * 0.4 / np.sqrt(3) * voltage_pu  # the cable carries 270 A
    assert run.days.shed_kwh[0] == pytest.approx(24 * (70 - most_kw), rel=1e-3)
