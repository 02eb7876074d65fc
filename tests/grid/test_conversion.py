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


def assert_same_flow(net, pick=None):
    grid = from_pandapower(net, pick)
    feeder = grid.feeder
    power = np.zeros((1, len(feeder.buses)), dtype=complex)
    for unit in grid.units:
        power[0, feeder.bus_index[unit.bus]] += (-1 if unit.table == "sgen" else 1) * complex(unit.kw, unit.kvar)
    pp.runpp(net, numba=False)
    rows = [feeder.bus_index[name] for name in feeder.origin.bus_index]
    truth_pu = net.res_bus.vm_pu[list(feeder.origin.bus_index.values())].to_numpy()
    rated = [e for e, line in enumerate(feeder.lines) if feeder.origin.elements[line.name]]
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
    _, overstated = assert_same_flow(simbench.get_simbench_net(code))
    assert -1e-3 < overstated.min() <= overstated.max() < 0.1


def test_awkward_network_converts_and_nothing_is_dropped_silently():
    notes = " ".join(assert_same_flow(awkward_network())[0].notes)
    for name in ("load_2", "load_3", "line_4", "trafo_0 + trafo_1", "line_0 + line_1", "Closed switches"):
        assert name in notes


def test_several_feeders_ask_for_a_pick():
    with pytest.raises(InputError, match=r"2 external grids.*grid\.feeder"):
        from_pandapower(pn.mv_oberrhein())


def test_a_loop_is_named():
    net = pn.create_cigre_network_mv()
    net.switch.loc[net.switch.name == "S2", "closed"] = True
    with pytest.raises(InputError, match=r"Line 6-7.*form a loop.*open one"):
        from_pandapower(net)


def test_unsupported_elements_are_all_named():
    net = copy.deepcopy(pn.create_cigre_network_mv())
    pp.create_gen(net, 5, 1.0)
    pp.create_ward(net, 6, 0.1, 0, 0, 0)
    net.load.loc[3, "const_z_p_percent"] = 50
    with pytest.raises(InputError) as error:
        from_pandapower(net)
    assert len(error.value.faults) == 3
    assert "replace_gen_by_sgen" in str(error.value)
