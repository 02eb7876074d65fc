"""How a day of fleets grows with their size, and what 30 of them cost beside one clearing."""

import time

import numpy as np
from common import reference_case, save

import marketsim
from marketsim.fleets.catalogue import KINDS
from marketsim.fleets.delivery import follow_blocks
from marketsim.fleets.fleet import Fleet
from marketsim.fleets.interface import Menu
from marketsim.fleets.menu import derive_menu
from marketsim.market.offers import Block
from marketsim.market.rebound import Rebound

HOURS = (np.arange(96) + 0.5) / 4
OUTDOOR_C = -3 - 3 * np.cos((HOURS - 3) * np.pi / 12)
MIX = ("heat_pump", "water_heater", "fridge", "supermarket")


def one_day(kind: str, devices: int, seed: int = 0) -> float:
    """Seconds for draws, baseline, menu and delivery. The block starts at midnight, so the controller works all day."""
    random = np.random.default_rng(seed)
    fleet = Fleet(KINDS[kind](), devices, 15, random)
    state = fleet.warm_up(fleet.conditions(HOURS, OUTDOOR_C, random), random)
    began = time.perf_counter()
    conditions = fleet.conditions(HOURS, OUTDOOR_C, random)
    baseline = fleet.simulate(state, conditions)
    offers = derive_menu(kind, fleet, baseline, OUTDOOR_C, Menu(), Rebound())
    follow_blocks(fleet, state, conditions, baseline.power_kw, [Block(offers[0], offers[0].first_start)])
    return time.perf_counter() - began


if __name__ == "__main__":
    rows = [
        {"work": f"4 fleets of {n:,}", "seconds": sum(one_day(kind, n) for kind in MIX), "devices": 4 * n}
        for n in (1_000, 10_000, 100_000)
    ]
    rows.append(
        {
            "work": "30 fleets of 1,000",
            "seconds": sum(one_day(MIX[k % 4], 1000, k) for k in range(30)),
            "devices": 30_000,
        }
    )
    rows = [row | {"microseconds_per_device": 1e6 * row["seconds"] / row["devices"]} for row in rows]
    rows.append(
        {
            "work": "clearing mv-winter",
            "seconds": marketsim.clear(marketsim.read_case(reference_case("mv-winter"))).seconds,
        }
    )
    save("benchmark_fleets", rows)
