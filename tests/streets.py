"""Small synthetic streets, with a home at every bus."""

import pandapower as pp

import marketsim
from marketsim.grid.empty_network import empty_network

COLD_DAYS = {"start": "2024-01-04", "days": 2, "step_minutes": 30}
QUICK_MENU = {"window_minutes": 240}


def street_net(homes=24, branches=2, transformer_kva=400, span_km=0.02):
    net = empty_network(with_types=True)
    source, busbar = pp.create_bus(net, 20, name="source"), pp.create_bus(net, 0.4, name="busbar")
    pp.create_ext_grid(net, source)
    pp.create_transformer_from_parameters(
        net, source, busbar, transformer_kva / 1e3, 20, 0.4, 1.2, 4, 0.2, 0.2, name="transformer"
    )
    for k in range(homes):
        bus = pp.create_bus(net, 0.4, name=f"home {k}")
        pp.create_line(net, busbar if k < branches else bus - branches, bus, span_km, "NAYY 4x150 SE", name=f"span {k}")
        pp.create_load(net, bus, 0.001, 0.0002, name=f"house {k}")
    return net


LIMITED_BY = {
    "transformer": {"transformer_kva": 85},
    "voltage": {"span_km": 0.23},
}


def in_homes(device, share=1.0, pooled=True):
    rule = {"share": share, "pooled": pooled}
    return {"name": device, "device": device, "households": rule, "menu": QUICK_MENU if device != "battery" else {}}


def street(limit="transformer", devices=("heat_pump", "electric_car"), share=1.0, pooled=True, **keys):
    aggregators = [in_homes(device, share, pooled) for device in devices]
    defaults = {
        "grid": street_net(**LIMITED_BY[limit]),
        "aggregators": aggregators,
        "market": {"lookahead_hours": 8},
        "clearing": {"effort": "quick"},
    }
    return marketsim.Scenario(**COLD_DAYS | defaults).replace(keys)
