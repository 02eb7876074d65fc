"""A zone is the part of the feeder that can relieve some congested limits. Different zones barely affect each other."""

from dataclasses import dataclass

import numpy as np

from marketsim.clearing.problem.day import Day
from marketsim.clearing.search.effort import TYING_SHARE, VOLTAGE_SHARE
from marketsim.clearing.steps.result import LimitName
from marketsim.schema import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Zone:
    buses: Bools
    aggregators: Ints

    def others(self, count: int) -> Bools:
        """Of `count` aggregators, those that are not its own."""
        return ~np.isin(np.arange(count), self.aggregators)


def find_zones(day: Day, pressing: set[LimitName]) -> list[Zone]:
    """Sorted by their number of aggregators."""
    tree, feeder = day.tree, day.case.feeder
    distance = tree.upstream(day.pu.r.clip(0))
    is_top = np.zeros(len(feeder.lines))
    for kind, element in pressing:
        if kind in ("flow", "reverse_flow"):
            is_top[feeder.line_index[element]] = 1
        elif "voltage" in kind:
            bus = top = feeder.bus_index[element]
            while (above := tree.parent[top - 1]) and distance[above] >= VOLTAGE_SHARE * distance[bus]:
                top = above
            is_top[top - 1] = 1  # in canonical order, line e feeds bus e + 1
    zone_of = np.zeros(len(feeder.buses), dtype=np.int64)
    for e in tree.order:
        zone_of[e + 1] = zone_of[tree.parent[e]] or (e + 1) * is_top[e]
    for shares in _shares_by_zone(day, zone_of):
        if len(tied := np.flatnonzero(shares >= TYING_SHARE)):
            zone_of[np.isin(zone_of, zone_of[tied])] = zone_of[tied[0]]
    fleet_zone = _shares_by_zone(day, zone_of).argmax(axis=1)
    zones = [Zone(zone_of == top, np.flatnonzero(fleet_zone == top)) for top in np.unique(zone_of[zone_of > 0])]
    return sorted(zones, key=lambda zone: len(zone.aggregators))


def _shares_by_zone(day: Day, zone_of: Ints) -> Floats:
    """[aggregator, the zone's top bus]: where each one's relief goes. What goes to no zone does not count."""
    reach = day.reach
    shares = np.zeros((len(day.aggregators), len(zone_of)))
    np.add.at(shares, (reach.aggregator, zone_of[reach.bus]), reach.share)
    shares[:, 0] = 0
    return shares
