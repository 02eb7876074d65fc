"""Standard cables and transformers, laid beside a line or in its place: as a `Line`, and in a pandapower network."""

import copy
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from marketsim.grid.feeder import Feeder, Line

MOST_IN_PARALLEL = 6
HIGHEST_MV_KV = 36


@dataclass(frozen=True)
class Upgrade:
    line: str
    equipment: str
    """pandapower's name of the standard type."""
    number: int
    replaces: bool
    level: str
    """lv or mv: a cable's voltage, or a transformer's lower one."""
    length_km: float | None
    """None for a transformer."""


@cache
def _standard(kind: str, name: str) -> dict[str, Any]:
    from pandapower.std_types import basic_std_types

    return basic_std_types()[kind][name]


def _levels_kv(feeder: Feeder, line: Line) -> list[float]:
    return sorted(feeder.buses[feeder.bus_index[bus]].vn_kv for bus in (line.from_bus, line.to_bus))


def lacks_length(feeder: Feeder, line: Line) -> bool:
    return len(set(_levels_kv(feeder, line))) == 1 and not line.length_km


def possible_upgrades(feeder: Feeder, line: Line) -> list[Upgrade]:
    low_kv, high_kv = _levels_kv(feeder, line)
    if (
        low_kv > HIGHEST_MV_KV
        or lacks_length(feeder, line)
        or line.equivalent
        or (feeder.origin and not feeder.origin.elements[line.name])
    ):
        return []
    level = "lv" if low_kv <= 1 else "mv"
    if low_kv < high_kv:
        name, length_km = {"lv": "0.63 MVA 20/0.4 kV", "mv": "40 MVA 110/20 kV"}[level], None
    else:
        medium = "NA2XS2Y 1x185 RM/25 6/10 kV" if low_kv <= 10 else "NA2XS2Y 1x240 RM/25 12/20 kV"
        name, length_km = "NAYY 4x150 SE" if level == "lv" else medium, line.length_km
    return [
        Upgrade(line.name, name, n, replaces, level, length_km)
        for n in range(1, MOST_IN_PARALLEL + 1)
        for replaces in (False, True)
    ]


def upgraded_line(feeder: Feeder, line: Line, upgrade: Upgrade, limit_scale: float) -> Line:
    """Parallel branches share the current by their admittances, and the first to reach its rating sets the limit."""
    kv, n = _levels_kv(feeder, line)[0], upgrade.number
    if km := upgrade.length_km:
        kind = _standard("line", upgrade.equipment)
        z_ohm, rating_kva = (
            km * complex(kind["r_ohm_per_km"], kind["x_ohm_per_km"]),
            3**0.5 * 1e3 * kv * kind["max_i_ka"],
        )
        shunt_us = 1j * km * kind["c_nf_per_km"] * 2 * np.pi * 50 / 1e3
    else:
        kind = _standard("trafo", upgrade.equipment)
        r, z = kind["vkr_percent"], kind["vk_percent"]
        z_ohm, rating_kva = complex(r, (z * z - r * r) ** 0.5) / 100 * kv**2 / kind["sn_mva"], 1e3 * kind["sn_mva"]
        shunt_us = 1e3 * kind["pfe_kw"] / kv**2
    branches = [(n / z_ohm, n * rating_kva * limit_scale, n * shunt_us)]
    if not upgrade.replaces:
        branches.append(
            (1 / (complex(line.r_ohm, line.x_ohm) or 1e-9), line.limit_kva or np.inf, complex(line.g_us, line.b_us))
        )
    whole, shunt_us = sum(branch[0] for branch in branches), sum(branch[2] for branch in branches)
    limit_kva = min(rating * abs(whole / admittance) for admittance, rating, _ in branches)
    values = {
        "r_ohm": (1 / whole).real,
        "x_ohm": (1 / whole).imag,
        "g_us": shunt_us.real,
        "b_us": shunt_us.imag,
        "limit_kva": limit_kva,
    }
    return line.model_copy(update={name: float(value) for name, value in values.items()})


def upgraded_network(original: Any, feeder: Feeder, upgrades: list[Upgrade], derating: dict[str, float]) -> Any:
    """A copy with the new elements. `derating` multiplies the rating of some old lines."""
    import pandapower

    assert feeder.origin
    net = copy.deepcopy(original)
    for upgrade in upgrades:
        table, index = feeder.origin.elements[upgrade.line][0]
        old, name = net[table].loc[index].to_dict(), f"{upgrade.line} (new)"
        for _, each in feeder.origin.elements[upgrade.line]:
            net[table].at[each, "in_service"] = not upgrade.replaces
            net[table].at[each, "df"] *= derating.get(upgrade.line, 1)
        if table == "line":
            net.std_types["line"][upgrade.equipment] = _standard("line", upgrade.equipment)
            new = pandapower.create_line(
                net, old["from_bus"], old["to_bus"], upgrade.length_km, upgrade.equipment, name=name
            )
            kept = ["max_loading_percent", "temperature_degree_celsius", "alpha"]
        else:
            kind = _standard("trafo", upgrade.equipment)
            rated = {key: kind[key] for key in ("sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent")}
            ends = {key: old[key] for key in ("hv_bus", "lv_bus", "vn_hv_kv", "vn_lv_kv", "shift_degree")}
            new = pandapower.create_transformer_from_parameters(net, **ends, **rated, name=name)
            kept = ["max_loading_percent", *(key for key in old if key.startswith("tap") and "table" not in key)]
        for key, value in ({key: old[key] for key in kept if key in old} | {"parallel": upgrade.number}).items():
            net[table].at[new, key] = value
    return net
