"""Devices in their homes: one aggregator over many buses, how it grows, and how homes are counted."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from streets import in_homes, street, street_net

import marketsim
from marketsim.inputs.loading import load_scenario
from marketsim.runs.growth import grown
from marketsim.scenario.homes import describe_devices

KINDS = ("heat_pump", "water_heater", "electric_car", "battery")


def left_alone(scenario):
    """kW by time, for each fleet and bus."""
    dispatch = marketsim.run(scenario.replace({"grid.limit_scale": 100, "grid.v_min_pu": 0.1})).table("dispatch")
    return dispatch.query("kind == 'aggregator'").pivot(index="time", columns=["unit", "bus"], values="metered_kw")


def devices_by_bus(setup):
    found = pd.Series(dtype=float)
    for fleet in setup.fleets:
        found = found.add(pd.Series(fleet.group.members.by_place, fleet.group.buses), fill_value=0)
    return found


def test_devices_are_metered_at_their_homes():
    run = marketsim.run(street("voltage", KINDS, days=1))
    dispatch, voltages = run.table("dispatch"), run.table("voltages")
    fleets = dispatch.query("kind == 'aggregator'")
    assert fleets.groupby("unit").bus.nunique().to_dict() == dict.fromkeys(KINDS, 24)
    assert set(run.ledger()) <= {*KINDS, "dso", "tso", *dispatch.unit} and set(run.table("blocks").aggregator) <= {
        *KINDS
    }
    assert run.table("blocks").section.str.contains("section").any()

    step = voltages.step[voltages.before_pu.idxmin()]
    net, rows = street_net(span_km=0.23), dispatch.query(f"step == {step} and kind != 'tso'")
    by_bus = rows.groupby("bus")[["metered_kw", "cleared_kvar"]].sum().loc[net.bus.name[net.load.bus]]
    net.load[["p_mw", "q_mvar"]] = by_bus.to_numpy() / 1e3
    pp.runpp(net, numba=False)
    delivered_pu = voltages.query(f"step == {step}").set_index("bus").delivered_pu[net.bus.name]
    assert delivered_pu.to_numpy() == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)


def test_sections_follow_what_limits_the_grid():
    (whole,) = load_scenario(street("transformer", ["heat_pump"])).setup.fleets
    assert (whole.name, whole.devices) == ("heat_pump", 24)
    near, *far = load_scenario(street("voltage", ["heat_pump"])).setup.fleets
    assert {"home 0", "home 1"} <= set(near.group.buses) and len(far) == 2
    for section, last in zip(sorted(far, key=lambda fleet: "home 23" in fleet.group.buses), (22, 23), strict=True):
        assert set(section.group.buses) == {f"home {last - 2 * k}" for k in range(section.devices)}


@pytest.mark.parametrize("limit", ["transformer", "voltage"])
def test_a_larger_pooled_fleet_contains_the_smaller(limit):
    small, large = (left_alone(street(limit, KINDS[:3], share)) for share in (0.4, 0.9))
    assert small.shape[1] == 3 * 10 and large.shape[1] == 3 * 22
    assert large[small.columns].to_numpy() == pytest.approx(small.to_numpy(), abs=1e-6)


@pytest.mark.parametrize("pooled", [True, False])
def test_growth_scales_the_share(pooled):
    base = load_scenario(street(devices=["heat_pump"], share=0.5, pooled=pooled))
    for scale, devices in ((0.2, 2), (0.5, 6), (1.49, 18), (1.51, 18), (2, 24), (3, 36)):
        scaled = load_scenario(base.scenario, {"rebound.fleet_size_scale": scale})
        found = devices_by_bus(scaled.setup)
        assert found.sum() == devices and found.max() == (2 if devices > 24 else 1)
        assert found.equals(devices_by_bus(grown(base.setup, base.scenario.plan, scale)))
        assert ("more than one" in " ".join(scaled.notes)) == (devices > 24)
        if scale <= 2:
            written = base.scenario.replace({"aggregators.0.households.share": 0.5 * scale})
            assert found.equals(devices_by_bus(load_scenario(written).setup))


def test_listed_buses_and_their_growth():
    def listed(buses, **keys):
        return left_alone(street(aggregators=[{"name": "a", "device": "heat_pump", "buses": buses}], days=1, **keys))

    grown_kw = listed({"home 3": 2, "Home 20": 1, "home 9": 0}, rebound={"fleet_size_scale": 3})
    assert set(grown_kw.a) == {"home 3", "home 20"} and grown_kw.equals(listed({"home 20": 3, "home 3": 6}))
    assert grown_kw.a["home 3"].mean() == pytest.approx(2 * grown_kw.a["home 20"].mean(), rel=0.25)
    plain = street(aggregators=[{"name": "a", "device": "heat_pump", "bus": "home 3", "devices": 5}], days=1)
    assert listed({"home 3": 5}).equals(left_alone(plain))
    with pytest.raises(marketsim.InputError, match=r"buses\.home 99: there is no bus 'home 99'"):
        listed({"home 99": 1})


SESSIONS = pd.DataFrame(
    {
        "arrival": ["2024-01-04 17:00", "2024-01-04 18:00", "2024-01-04 19:00", "2024-01-04 20:00"],
        "departure": "2024-01-05 07:00",
        "energy_kwh": 11,
        "power_kw": 11,
        "bus": ["home 1", "home 1", "home 22", "home 23"],
    }
)


def with_sessions(sessions, **keys):
    return street(aggregators=[{"name": "cars", "device": "electric_car", "sessions": sessions}], days=1, **keys)


def test_sessions_charge_at_their_own_buses():
    kwh = left_alone(with_sessions(SESSIONS)).cars.sum() / 2
    assert kwh.to_dict() == pytest.approx({"home 1": 22, "home 22": 11, "home 23": 11})
    with pytest.raises(marketsim.InputError, match="row 5, column bus: there is no bus 'shed'"):
        load_scenario(with_sessions(SESSIONS.replace("home 23", "shed")))
    with pytest.raises(marketsim.InputError, match="no column is the bus"):
        load_scenario(with_sessions(SESSIONS.drop(columns="bus")))


def test_own_sessions_grow_by_more_cars():
    dimmed = {"market": {"design": "direct-control"}}
    as_rows = marketsim.run(with_sessions(pd.concat([SESSIONS] * 9), **dimmed))
    by_scale = marketsim.run(with_sessions(SESSIONS, rebound={"fleet_size_scale": 9}, **dimmed))
    rows_kw, scale_kw = (run.table("dispatch").metered_kw.to_numpy() for run in (as_rows, by_scale))
    assert as_rows.days.violations_before[0] > 0 and scale_kw == pytest.approx(rows_kw, abs=1e-5)
    for scale, sessions in ((0.5, 2), (1.25, 5)):
        kw = left_alone(with_sessions(SESSIONS, rebound={"fleet_size_scale": scale})).to_numpy()
        assert kw.sum() / 2 == pytest.approx(11 * sessions) and set(kw.round(6).ravel()) <= {0, 11, 22}


@pytest.mark.parametrize(("scale", "cars"), [(0.5, 10), (1, 20), (1.05, 21), (1.3, 26), (2, 40)])
def test_a_car_comes_or_goes_with_all_of_its_sessions(scale, cars):
    evenings = pd.date_range("2024-01-04 18:00", periods=5)
    sessions = pd.DataFrame([(time, f"home {k}") for time in evenings for k in range(20)], columns=["arrival", "bus"])
    sessions = sessions.assign(departure=sessions.arrival + pd.Timedelta("12h"), energy_kwh=7, power_kw=7)
    setup = load_scenario(with_sessions(sessions, rebound={"fleet_size_scale": scale})).setup
    assert sum(fleet.devices for fleet in setup.fleets) == cars
    for group in (fleet.group for fleet in setup.fleets):
        assert np.array_equal(np.bincount(group.sessions.place, group.sessions.cars), 5 * group.members.by_place)


def test_kerbers_village_has_57_homes():
    def village(pooled):
        fleets = [in_homes("heat_pump", pooled=pooled), in_homes("electric_car", 0.5, pooled)]
        return load_scenario(street(grid={"network": "create_kerber_dorfnetz"}, aggregators=fleets))

    pooled, apart = village(True), village(False)
    assert describe_devices(pooled.setup)[:2] == [
        "57 homes, counted from 57 of 57 loads: one for each low-voltage load of up to 14.5 kW. Every load counts "
        "unless its profile is for commerce or farms; `households.loads` picks others.",
        "Devices: 57 heat pumps and 28 electric cars.",
    ]
    assert "pooled" not in " ".join(pooled.notes)
    assert describe_devices(apart.setup)[0].startswith("171 homes, counted from 57 of 57 loads: one for each 2 kW")
    assert "57 of its loads have the size of one house" in (notes := " ".join(apart.notes))
    assert "57 aggregators of 171 devices" in notes
