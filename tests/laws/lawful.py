"""The settings over which the laws are tried. A new design or kind of fleet joins them by being registered."""

from functools import cache
from itertools import cycle

import pytest
from streets import QUICK_MENU, street, street_net

import marketsim
from marketsim.agents.designs import DESIGNS
from marketsim.fleets.catalogue import KINDS

PLACEMENTS = {
    "pooled": {"households": {"share": 0.75, "pooled": True}},
    "one bus": {"bus": "home 11", "devices": 9},
    "listed": {"buses": {"home 2": 3, "home 7": 3, "home 11": 3}},
    "by bus": {"households": {"share": 0.25}},
}
READY_KINDS = [name for name, kind in KINDS.items() if not any(f.is_required() for f in kind.model_fields.values())]
# Heat pumps and cars make the congestion. The designs take turns with the other kinds and the placements.
OTHER_KINDS = [name for name in READY_KINDS if name not in ("heat_pump", "electric_car")]
SETTINGS = list(zip(DESIGNS, cycle(OTHER_KINDS[::-1]), cycle(PLACEMENTS), strict=False))
every_setting = pytest.mark.parametrize("setting", SETTINGS, ids=lambda setting: ", ".join(setting))


def scenario_of(setting):
    design, kind, placement = setting
    fleets = [
        {"name": name, "device": name, **PLACEMENTS[placement], "menu": {} if name == "battery" else QUICK_MENU}
        for name in ("heat_pump", "electric_car", kind)
    ]
    fleets[1]["parameters"] = {"sessions_per_week": 6, "charger_kw": 7}
    grid = street_net(homes=12, transformer_kva=24 if placement == "by bus" else 50)
    return street(grid=grid, aggregators=fleets, step_minutes=60, prices={"swing": 0.1}).replace(
        {"market.design": design}
    )


@cache
def played(setting):
    return marketsim.run(scenario_of(setting))
