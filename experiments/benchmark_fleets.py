"""How a day of a fleet grows with its size and kind, and what looking past midnight adds to the clearing."""

import time

import numpy as np
from common import save

import marketsim
from marketsim.fleets.interface import Orders
from marketsim.market.offers import Block

DEMO = marketsim.read_scenario("demo")


def one_day(kind: str, devices: int) -> float:
    """Seconds for the forecast, the menu and the delivery of the block that the fleet offers first."""
    market = marketsim.Market(
        DEMO.replace(aggregators=[{"name": kind, "bus": "Bus 5", "device": kind, "devices": devices}])
    )
    began = time.perf_counter()
    market.schedule()
    offer = market.aggregators[0].offer()[0]
    market.aggregators[0].fleet.deliver(Orders([Block(offer, offer.first_start)], np.zeros(96)))
    return time.perf_counter() - began


def looking_ahead(name: str, hours: float) -> dict:
    days = marketsim.run(name, overrides={"market.lookahead_hours": hours}).days
    return {
        "scenario": name,
        "lookahead_hours": hours,
        **days[["seconds", "congestion_cost", "violations_delivered"]].sum(),
    }


if __name__ == "__main__":
    one_day("heat_pump", 10)  # so that no timing pays for compiling
    kinds, sizes = ("heat_pump", "water_heater", "electric_car", "battery"), (1_000, 10_000, 100_000)
    save(
        "benchmark_fleets",
        [{"device": kind, "devices": n, "seconds": one_day(kind, n)} for kind in kinds for n in sizes],
    )
    save(
        "benchmark_lookahead",
        [looking_ahead(name, hours) for name in ("demo", "rural-winter", "solar-parks", "suburb") for hours in (0, 8)],
    )
