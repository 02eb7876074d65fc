"""A growth in what people count: homes, devices by kind, or kW."""

from collections import Counter
from typing import Any

import pandas as pd

from marketsim.agents.setup import Setup
from marketsim.agents.siting import InHomes
from marketsim.scenario.homes import count_all_homes
from marketsim.scenario.plan import PlanKeys

HOMES, DEVICES, SOLAR = "homes", "devices", "kW of solar power"


def counted_in(setup: Setup, keys: PlanKeys) -> str:
    return SOLAR if keys.grow == "solar" else HOMES if count_all_homes(setup) else DEVICES


def sizes_at(setup: Setup, keys: PlanKeys, factor: float) -> dict[str, Any]:
    """`size` is in the unit of `counted_in`. For homes, it is the number that have the most common kind of device."""
    scale, sun = (factor, 1.0) if keys.grow == "fleets" else (setup.rebound.fleet_size_scale, factor)
    by_kind, in_homes = Counter[str](), Counter[str]()
    for portfolio in setup.portfolios if scale else ():
        siting = portfolio.siting
        by_kind[portfolio.kind] += siting.count(scale)
        in_homes[portfolio.kind] += siting.count(scale) if isinstance(siting, InHomes) and siting.counted else 0
    solar_kw = sun * sum(plant.capacity_kw or 0.0 for plant in setup.generators if plant.is_solar)
    size = {HOMES: max(in_homes.values(), default=0), DEVICES: by_kind.total(), SOLAR: solar_kw}
    return {
        "size": size[counted_in(setup, keys)],
        "fleet_size_scale": scale,
        "devices": by_kind.total(),
        "devices_by_kind": ", ".join(f"{number:,} × {kind}" for kind, number in by_kind.items()),
        "homes": count_all_homes(setup),
        "solar_kw": solar_kw,
    }


def over_placements(found: dict[int, dict[str, Any]], setup: Setup, keys: PlanKeys) -> dict[str, Any]:
    """From a hosting capacity for each seed: the median one, and the range. Of two medians, the lower counts."""
    seeds = sorted(found, key=lambda seed: found[seed]["factor"])
    median = found[seeds[(len(seeds) - 1) // 2]]["factor"]
    seed = next(seed for seed in found if found[seed]["factor"] == median)
    ends = {"lowest": found[seeds[0]]["factor"], "highest": found[seeds[-1]]["factor"]}
    sizes = {f"{end}_size": sizes_at(setup, keys, factor)["size"] for end, factor in ends.items()}
    return found[seed] | sizes_at(setup, keys, median) | ends | sizes | {"seed": seed}


def gains_over(baseline: str, placements: pd.DataFrame) -> pd.Series:
    """By design: the median share by which it hosts more than the baseline on the same placement."""
    sizes = placements.pivot(index="seed", columns="design", values="size")
    return sizes.div(sizes[baseline].where(sizes[baseline] > 0), axis=0).dropna().median() - 1
