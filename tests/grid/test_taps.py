"""Regulating transformers, against pandapower's own tap controllers."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl
from streets import street, street_net

import marketsim

HOURS = pd.date_range("2024-01-04", periods=24, freq="h", tz="Europe/Berlin")
SHARES = np.linspace(0.2, 12, 24)


def regulated_net(side="hv", **keys):
    net = street_net(**keys)
    taps = {"tap_side": side, "tap_neutral": 0, "tap_pos": 0, "tap_min": -4, "tap_max": 4, "tap_step_percent": 1.5}
    for column, value in (taps | {"tap_changer_type": "Ratio"}).items():
        net.trafo[column] = value
    DiscreteTapControl(net, 0, vm_lower_pu=1.005, vm_upper_pu=1.025)
    return net


def rising_load(net, **grid):
    loads = {"scale": SHARES.max(), "profile": pd.Series(SHARES / SHARES.max(), HOURS)}
    grid = {"file": net, "limit_scale": 9, "v_min_pu": 0.5} | grid
    return marketsim.run(marketsim.Scenario(start="2024-01-04", days=1, step_minutes=60, grid=grid, loads=loads))


@pytest.mark.slow
@pytest.mark.parametrize("side", ["hv", "lv"])
def test_the_busbar_is_where_pandapowers_controller_puts_it(side):
    net = regulated_net(side, transformer_kva=160)
    ours = rising_load(net, tap_control=True).table("voltages").query("bus == 'busbar'").before_pu
    theirs, positions = [], set()
    for share in SHARES:
        step = copy.deepcopy(net)
        step.load.scaling = share
        pp.runpp(step, run_control=True, numba=False)
        theirs.append(step.res_bus.vm_pu[1])
        positions.add(step.trafo.tap_pos[0])
    assert len(positions) >= 3 and ours.to_numpy() == pytest.approx(theirs, abs=1e-7)


def test_taps_stay_unless_the_key_is_set_and_a_note_says_so():
    run = rising_load(regulated_net())
    assert run.table("voltages").query("bus == 'busbar'").before_pu.max() < 1
    assert "set grid.tap_control: true" in " ".join(run.notes)


def test_simbenchs_columns_and_a_band_by_key_regulate_alike():
    net = regulated_net()
    net.controller = net.controller.iloc[:0]
    by_key = rising_load(net, tap_bands_pu={"Transformer": [1.0115, 1.0285]})
    net.trafo[["autoTap", "autoTapSide", "autoTapSetp"]] = 1, "LV", 1.02
    by_columns = rising_load(net, tap_control=True)
    pd.testing.assert_frame_equal(by_key.table("voltages"), by_columns.table("voltages"))
    assert by_key.table("voltages").query("bus == 'busbar'").before_pu.between(1.0115, 1.0285).all()


@pytest.mark.slow
@pytest.mark.parametrize("phases", [False, True])
def test_a_regulated_day_clears_holds_and_repeats(phases, tmp_path):
    grid = {"file": regulated_net(span_km=0.14 if phases else 0.3), "phases": phases}
    fixed = street(grid=grid, days=1, step_minutes=60)
    day = marketsim.run(fixed.replace({"grid.tap_control": True}), tmp_path, keep_cases=True).days.iloc[0]
    assert day.violations_before > 0 == day.violations_delivered
    assert day.cost < marketsim.run(fixed).days.cost[0]
    assert marketsim.clear(marketsim.read_case(tmp_path / "cases/2024-01-04")).cost == pytest.approx(day.cost, rel=1e-6)


def test_a_band_needs_a_transformer():
    with pytest.raises(marketsim.InputError, match="'span 0' is no transformer"):
        rising_load(street_net(), tap_bands_pu={"span 0": [1.0, 1.03]})
