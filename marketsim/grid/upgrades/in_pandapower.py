"""The user's pandapower network with upgrades."""

import copy
from dataclasses import asdict
from typing import Any

import pandas as pd

from marketsim.grid.feeder import Feeder
from marketsim.grid.tap_changers import raises_by
from marketsim.grid.upgrades.catalogue import CABLES, TRANSFORMERS, Upgrade

CABLE_COLUMNS = ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka")
FRACTIONS = {
    "line": (*CABLE_COLUMNS, "length_km", "df"),
    "trafo": (*asdict(TRANSFORMERS["lv"]), "df"),
}


def upgraded_network(original: Any, feeder: Feeder, upgrades: list[Upgrade], derating: dict[str, float]) -> Any:
    """A copy with the new elements and tap positions. `derating` multiplies the rating of some old lines."""
    assert feeder.origin
    net = copy.deepcopy(original)
    for table, columns in FRACTIONS.items():  # pandapower would cut the new values down to a column's whole numbers
        net[table] = net[table].astype(dict.fromkeys(columns, float))
    for upgrade in sorted(upgrades, key=lambda upgrade: upgrade.builds):  # a new transformer takes the moved tap
        elements = feeder.origin.elements[upgrade.line]
        for table, index in elements:
            if upgrade.tap_move:
                _move_tap(net, index, upgrade.tap_move)
            elif upgrade.builds:
                net[table].at[index, "in_service"] = not upgrade.replaces
                net[table].at[index, "df"] *= derating.get(upgrade.line, 1)
        if upgrade.builds:
            _build(net, *elements[0], upgrade)
    return net


def _move_tap(net: Any, index: int, positions: int) -> None:
    trafo = net.trafo.loc[index]
    net.trafo.at[index, "tap_pos"] += positions * raises_by(trafo)
    kinds = net.trafo.get("tap_changer_type", pd.Series(None, net.trafo.index)).astype(object)
    if kinds[index] != "Symmetrical":  # pandapower ignores a tap without a type
        net.trafo["tap_changer_type"] = kinds.mask(kinds.index == index, "Ratio")


def _build(net: Any, table: str, index: int, upgrade: Upgrade) -> None:
    import pandapower

    old, name = net[table].loc[index].to_dict(), f"{upgrade.line} (new)"
    if table == "line":
        values = {column: getattr(CABLES[upgrade.equipment], column) for column in CABLE_COLUMNS}
        net.std_types["line"].setdefault(upgrade.equipment, values | {"type": "cs"})
        ends = old["from_bus"], old["to_bus"]
        new = pandapower.create_line(net, *ends, upgrade.length_km, upgrade.equipment, name=name)
        kept = ["max_loading_percent", "temperature_degree_celsius", "alpha"]
    else:
        windings = {key: old[key] for key in ("hv_bus", "lv_bus", "vn_hv_kv", "vn_lv_kv", "shift_degree")}
        rated = asdict(TRANSFORMERS[upgrade.level])
        new = pandapower.create_transformer_from_parameters(net, **windings, **rated, name=name)
        kept = [
            "max_loading_percent",
            *(key for key in old if key.startswith(("tap", "autoTap")) and "table" not in key),
        ]
    for key, value in ({key: old[key] for key in kept if key in old} | {"parallel": upgrade.number}).items():
        net[table].at[new, key] = value
