"""Put a case in an order that depends on its content alone.

The search is a heuristic, so the order of its input would otherwise steer it. In this order, a case
that was renamed, shuffled or had its lines turned round reaches the solvers bit for bit the same.
"""

from collections import defaultdict
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from marketsim.market.case import CaseData
from marketsim.schema import Record

NAMES = {"name", "bus", "from_bus", "to_bus", "aggregator", "element", "response"}
UNSET = (("least_price", None), ("phases", ""), ("phase", ""))
"""These count for nothing, so that a case is sorted alike with and without their columns."""


def _digest(record: Record, *more: bytes) -> bytes:
    values = [value for field, value in record if field not in NAMES and (field, value) not in UNSET]
    return blake2b(b"".join([repr(values).encode(), *more]), digest_size=16).digest()


def canonical(case: CaseData) -> CaseData:
    feeder, tree = case.feeder, case.feeder.tree
    offer_keys = [_digest(offer) for offer in case.offers]
    menus: dict[str, list[bytes]] = defaultdict(list)
    for offer, key in zip(case.offers, offer_keys, strict=True):
        menus[offer.aggregator].append(key)
    series = np.nan_to_num(
        np.vstack([case.schedule_kw, case.schedule_kvar, case.step_up_price, case.step_down_price]) + 0.0, nan=1e300
    )
    unit_keys = [_digest(unit, series[:, u].tobytes(), *sorted(menus[unit.name])) for u, unit in enumerate(case.units)]

    below: list[list[bytes]] = [[] for _ in feeder.buses]
    for bus, key in zip(case.unit_bus, unit_keys, strict=True):
        below[bus].append(key)
    for name, spread in case.spreads.items():
        by_place = np.vstack([spread.relief, spread.schedule]).T + 0.0
        for (bus_name, phases), weights in zip(spread.sockets, by_place, strict=True):
            content = unit_keys[case.unit_index[name]] + weights.tobytes() + phases.encode()
            place_key = blake2b(content, digest_size=16)
            below[feeder.bus_index[bus_name]].append(place_key.digest())
    for margin in case.margins:
        below[margin.bus_on(feeder)].append(_digest(margin))
    branches: list[list[tuple[bytes, int]]] = [[] for _ in feeder.buses]
    for e in tree.order[::-1]:
        i, j = tree.parent[e], tree.child[e]
        key = _digest(feeder.lines[e], _digest(feeder.buses[j], *sorted(below[j])))
        below[i].append(key)
        branches[i].append((key, e))

    buses, lines = [tree.root], []
    for bus in buses:
        for _, e in sorted(branches[bus]):
            lines.append(e)
            buses.append(int(tree.child[e]))
    bus_rank = np.argsort(buses)
    place_rank = bus_rank[case.places.bus]
    spreads = {}
    for name, spread in case.spreads.items():
        own = case.places_of(name)
        spreads[name] = spread.in_order(np.lexsort((np.array(case.places.phases[own]), place_rank[own])))

    def unit_order(u: int) -> tuple[object, ...]:
        return bus_rank[case.unit_bus[u]], unit_keys[u], sorted(place_rank[case.places.of_unit(u)])

    units = sorted(range(len(case.units)), key=unit_order)
    unit_rank = {case.units[u].name: rank for rank, u in enumerate(units)}
    offers = sorted(range(len(case.offers)), key=lambda o: (unit_rank[case.offers[o].aggregator], offer_keys[o]))
    return replace(
        case,
        feeder=replace(
            feeder, buses=tuple(feeder.buses[i] for i in buses), lines=tuple(feeder.lines[e] for e in lines)
        ),
        units=tuple(case.units[u] for u in units),
        offers=tuple(case.offers[o] for o in offers),
        schedule_kw=case.schedule_kw[:, units],
        schedule_kvar=case.schedule_kvar[:, units],
        step_up_price=case.step_up_price[:, units],
        step_down_price=case.step_down_price[:, units],
        spreads=spreads,
    )
