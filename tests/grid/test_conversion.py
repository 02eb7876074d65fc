"""A converted feeder behaves as the pandapower network that it came from."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

from marketsim import InputError
from marketsim.grid.ac_check import check_ac
from marketsim.grid.convert import from_pandapower

SIMBENCH = [f"1-MV-{area}--0-sw" for area in ("rural", "semiurb", "urban", "comm")]
SIMBENCH += [f"1-LV-{area}--0-sw" for area in ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")]


def awkward_network():
    """Every feature at once, and indices out of order."""
    net = pp.create_empty_network()
    hv, bar, bar2, a, b, c, d, dead, island = (
        pp.create_bus(net, 110 if k == 0 else 20, index=90 - 7 * k) for k in range(9)
    )
    lv = pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, hv, vm_pu=1.02)
    pp.create_transformer(net, hv, bar, "25 MVA 110/20 kV", tap_pos=-2)
    pp.create_transformer(net, hv, bar2, "40 MVA 110/20 kV", tap_pos=-1)
    pp.create_switch(net, bar, bar2, "b")
    cable, overhead = "NA2XS2Y 1x185 RM/25 12/20 kV", "48-AL1/8-ST1A 20.0"
    pp.create_line(net, bar, a, 3, cable)
    pp.create_line(net, a, bar2, 4, overhead)
    pp.create_line(net, b, a, 2, cable, parallel=2, df=0.8)
    pp.create_switch(net, b, c, "b", z_ohm=0.05)
    pp.create_switch(net, bar, pp.create_line(net, c, bar, 6, cable), "l", closed=False)
    pp.create_line(net, c, a, 1, cable, in_service=False)
    pp.create_impedance(net, c, d, 0.002, 0.001, 1.0)
    pp.create_line(net, d, dead, 1, cable)
    net.bus.loc[dead, "in_service"] = False
    pp.create_transformer_from_parameters(
        net, d, lv, 0.63, 21, 0.42, 1.2, 6, 1.5, 0.4, shift_degree=150, tap_side="lv", tap_neutral=0, tap_pos=2,
        tap_step_percent=2.5, tap_min=-2, tap_max=2, tap_changer_type="Ratio",
    )  # fmt: skip
    pp.create_shunt(net, b, q_mvar=-0.3, p_mw=0.002, step=2, max_step=2)
    pp.create_load(net, a, 3, 1, scaling=0.7)
    pp.create_load(net, lv, 0.4, 0.1)
    pp.create_load(net, island, 1, 0)
    pp.create_load(net, b, 9, 0, in_service=False)
    pp.create_sgen(net, c, 1.2, -0.2, scaling=0.5)
    pp.create_storage(net, b, -0.3, 1)
    return net


def assert_same_flow(net, pick=None, grid=None):
    grid = grid or from_pandapower(net, pick)
    feeder = replace(grid.feeder, taps=())  # as pandapower holds them without its controllers
    power = np.zeros((1, len(feeder.buses)), dtype=complex)
    for unit in grid.units:
        power[0, feeder.bus_index[unit.bus]] += (-1 if unit.table == "sgen" else 1) * complex(unit.kw, unit.kvar)
    pp.runpp(net, numba=False)
    own_buses = {name: index for name, index in feeder.origin.bus_index.items() if index in net.bus.index}
    rows, truth_pu = (
        [feeder.bus_index[name] for name in own_buses],
        net.res_bus.vm_pu[list(own_buses.values())].to_numpy(),
    )
    rated = [e for e, line in enumerate(feeder.lines) if feeder.origin.elements[line.name] and not line.equivalent]
    truth = np.array(
        [
            max(net[f"res_{t}"].loading_percent[i] for t, i in feeder.origin.elements[feeder.lines[e].name])
            for e in rated
        ]
    )

    own, converted = (
        check_ac(f, power.real, power.imag, grid.pcc_pu, "current") for f in (feeder, replace(feeder, origin=None))
    )
    assert converted.voltage_pu[0, rows] == pytest.approx(truth_pu, abs=1e-7)
    assert own.voltage_pu == pytest.approx(converted.voltage_pu, abs=1e-7)
    assert own.loading_percent[0, rated] == pytest.approx(truth, abs=1e-3)
    return grid, converted.loading_percent[0, rated] - truth


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "pick"),
    [
        (pn.case33bw, None),
        (lambda: pn.create_cigre_network_mv(with_der="all"), None),
        (pn.create_cigre_network_lv, None),
        (pn.create_kerber_dorfnetz, None),
        (pn.mv_oberrhein, "0"),
        (pn.mv_oberrhein, "1"),
    ],
)
def test_library_networks(make, pick):
    _, overstated = assert_same_flow(make(), pick)
    assert -1e-3 < overstated.min() <= overstated.max() < 0.1


@pytest.mark.parametrize("code", SIMBENCH)
def test_simbench(code):
    simbench = pytest.importorskip("simbench", reason="needs the simbench extra")
    net = simbench.get_simbench_net(code)
    grid = from_pandapower(net)
    net.trafo["tap_changer_type"] = "Ratio"  # without it, pandapower drops SimBench's taps
    _, overstated = assert_same_flow(net, grid=grid)
    assert -1e-3 < overstated.min() <= overstated.max() < 0.1


def test_awkward_network_converts_and_nothing_is_dropped_silently():
    notes = " ".join(assert_same_flow(awkward_network())[0].notes)
    for name in ("load_2", "load_3", "line_4", "trafo_0 + trafo_1", "line_0 + line_1", "Closed switches"):
        assert name in notes


@pytest.mark.slow
def test_several_feeders_ask_for_a_pick():
    with pytest.raises(InputError, match=r"2 external grids.*grid\.feeder"):
        from_pandapower(pn.mv_oberrhein())


def test_a_loop_is_named():
    net = pn.create_cigre_network_mv()
    net.switch.loc[net.switch.name == "S2", "closed"] = True
    with pytest.raises(InputError, match=r"Line 6-7.*form a loop.*open one.*switches opens it:.*S2"):
        from_pandapower(net)


def test_unsupported_elements_are_all_named():
    net = copy.deepcopy(pn.create_cigre_network_mv())
    pp.create_dcline(net, 5, 6, 0.1, 0, 0, 1, 1)
    net.load.loc[3, "const_z_p_percent"] = 50
    with pytest.raises(InputError) as error:
        from_pandapower(net)
    assert len(error.value.faults) == 2
    assert "dcline" in str(error.value)


def small_network():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1], [1, 2], 5, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_load(net, 2, 3, 1)
    return net


def with_hot_lines(net):
    net.line["temperature_degree_celsius"], net.line["alpha"] = 80, 0.004
    pp.set_user_pf_options(net, consider_line_temperature=True, tolerance_mva=1e-9)


@pytest.mark.parametrize(
    ("change", "noted"),
    [
        (lambda net: pp.create_gen(net, 1, 1.0, vm_pu=1.0, scaling=0.5), "Voltage control is not modelled"),
        (lambda net: pp.create_ward(net, 1, 0.5, 0.1, 0.3, -0.2), "a constant load and a shunt"),
        (lambda net: pp.create_xward(net, 1, 0.5, 0.1, 0.3, -0.2, 1, 20, 1.0), "xward_0"),
        (lambda net: pp.create_motor(net, 1, 0.5, 0.85, 90, loading_percent=80), "motor_0"),
        (lambda net: pp.create_asymmetric_load(net, 1, 0.1, 0.4, 0.2, 0.1, scaling=0.5), "sum of its phases"),
        (lambda net: pp.create_asymmetric_sgen(net, 2, 0.1, 0.4, 0.2, 0.1), "sum of its phases"),
        (lambda net: pp.create_switch(net, 1, 0, "l", in_ka=0.1), "in_ka"),
        (with_hot_lines, "consider_line_temperature=True. These saved power-flow options are not used: tolerance_mva"),
    ],
)
def test_other_elements_agree_with_pandapower_and_are_noted(change, noted):
    change(net := small_network())
    before = pp.to_json(net)
    grid = from_pandapower(net)
    assert pp.to_json(net) == before
    assert noted in " ".join(assert_same_flow(net, grid=grid)[0].notes)


@pytest.mark.parametrize("open_side", [False, True])
@pytest.mark.parametrize("vk_lv_percent", [10.4, 25.0])  # the second gives one leg a negative reactance
def test_three_windings(vk_lv_percent, open_side):
    net = pp.create_empty_network()
    hv, mv, lv = (pp.create_bus(net, kv) for kv in (110, 20, 10))
    pp.create_ext_grid(net, hv, 1.02)
    pp.create_transformer3w(net, hv, mv, lv, "63/25/38 MVA 110/20/10 kV", tap_pos=-3)
    net.trafo3w["vk_lv_percent"] = vk_lv_percent
    pp.create_switch(net, lv, 0, "t3", closed=not open_side)
    pp.create_loads(net, [mv, lv], [20, 15], [5, 4])
    feeder = assert_same_flow(net)[0].feeder
    power = np.array([[{"bus_1": 20e3 + 5e3j, "bus_2": 15e3 + 4e3j}.get(bus.name, 0j) for bus in feeder.buses]])
    loading = check_ac(feeder, power.real, power.imag, 1.02, "current").loading_percent.max()
    assert loading == pytest.approx(net.res_trafo3w.loading_percent[0], rel=1e-3)


def test_a_coupler_that_closes_a_loop_is_named():
    net = small_network()
    spur, end = pp.create_buses(net, 2, 20)
    pp.create_line(net, 0, end, 5, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_switch(net, 2, end, "b", name="tie")
    pp.create_switch(net, 1, spur, "b", name="spur")
    with pytest.raises(InputError, match=r"opens it: tie\.$"):
        from_pandapower(net)


def test_a_phase_shifting_tap_between_parallel_transformers_is_refused():
    net = awkward_network()
    net.trafo.loc[0, "tap_step_degree"] = 30
    with pytest.raises(InputError, match="trafo_0 and trafo_1 run in parallel with different phase shifts"):
        from_pandapower(net)
