"""A grid that is small enough for a closed form."""

import pandapower as pp
import pandas as pd

import marketsim
from marketsim.grid.empty_network import empty_network

SESSION = pd.DataFrame(
    {"arrival": ["2024-01-02 18:00"], "departure": ["2024-01-03 07:00"], "energy_kwh": 100, "power_kw": 50}
)
DAY = {"start": "2024-01-02", "days": 1, "step_minutes": 60}
QUICK = {"placements": 1, "year_days": 0}


def one_cable(load_mw=0.05, km=0.01):
    """It carries 142 A, or 98.4 kVA, and is too short to drop any voltage."""
    net = empty_network(with_types=True)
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
    return marketsim.Scenario(**DAY | keys, grid=net, loads={"profile": "constant"}, aggregators=[car])
