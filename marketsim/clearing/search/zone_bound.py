"""Split a day into one problem for each zone, whose optima sum to a lower bound.

Each zone keeps its own limits, an equal share of the losses, and a copy of every other unit. A unit's price is shared
among its copies. Any such sharing gives a bound, as in Lagrangian decomposition. It is tight if no copy wants to move
away from the best dispatch, so each copy is priced at just what it is worth to its zone there.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.search.effort import RETAINER
from marketsim.clearing.search.paths import Graph, cheapest_days
from marketsim.clearing.search.zones import Zone
from marketsim.clearing.steps.branch_flow import LIMITS_PER_BUS, P, Q
from marketsim.clearing.steps.program import AT_PCC, HIGH, Answer, Task
from marketsim.clearing.steps.result import Evaluation
from marketsim.clearing.steps.shortcut import Shortcut
from marketsim.schema import Floats, Ints


class Part(NamedTuple):
    """One zone's problem."""

    starts: Starts
    """With their costs in it."""
    places: Ints
    """Of those among all starts."""
    evaluate: Callable[[Floats], Evaluation]


class ZoneBound:
    def __init__(self, starts: Starts, shortcut: Shortcut, zones: list[Zone], x: Floats) -> None:
        self.shortcut = shortcut
        self.zones = zones
        self.relief = starts.relief_of(x)
        self.steps = np.arange(len(self.relief))
        self.best = shortcut.solve(shortcut.task(self.steps, self.relief))
        # Each zone pays its share of the best dispatch's price at the PCC. As both bounds, it fixes that price.
        at_pcc = self.best.slopes[:, [P, Q], AT_PCC] / len(zones)
        self.pcc_price = np.stack([at_pcc, at_pcc], axis=-1)

        alone = self._solve_each_zone()
        unit_prices = [self._prices_of_units(zone, own) for zone, own in zip(zones, alone, strict=True)]
        fleet_prices = [self._prices_of_fleets(zone, own, starts) for zone, own in zip(zones, alone, strict=True)]
        # What the copies are not paid stays with the original.
        price_left = shortcut.price - sum(unit_prices)
        starts_left = replace(starts, cost=starts.cost - np.sum(fleet_prices, axis=0).ravel() @ starts.relief)

        self.parts: list[Part] = []
        for zone, unit_price, fleet_price in zip(zones, unit_prices, fleet_prices, strict=True):
            price = np.where(zone.buses[shortcut.inlet], price_left, unit_price)
            own_starts, places = starts_left.of(zone.aggregators)
            self.parts.append(Part(own_starts, places, partial(self._evaluate, zone, price, fleet_price)))
        self.rest = self._least_outside(starts_left, price_left)

    def _solve_each_zone(self) -> list[Answer]:
        """Each zone's answer with only its own limits.

        A zone sees one share of what a unit does for the losses and the PCC. Without limits that share is all that
        its slopes hold, so the other zones' shares are added to the unit's price from there.
        """
        shortcut = self.shortcut
        nowhere = Zone(np.zeros(len(self.zones[0].buses), dtype=bool), np.zeros(0, dtype=np.int64))
        without_limits = shortcut.solve(self._task(nowhere, self.relief, shortcut.price))
        price = shortcut.price + (len(self.zones) - 1) * shortcut.column_slopes(without_limits)
        return [shortcut.prove(self._task(zone, self.relief, price), self.steps) for zone in self.zones]

    def _prices_of_units(self, zone: Zone, alone: Answer) -> Floats:
        """[step, column]: of the zone's copies of the units outside it.

        At exactly its worth, a copy would be free to drift. So it also gets a little of the price that holds its unit
        at a bound: less than an equal share, so that the unit itself keeps at least half.
        """
        shortcut = self.shortcut
        reduced = shortcut.price + shortcut.column_slopes(self.best)
        most = RETAINER * shortcut.day.highest_price
        retainer = np.clip(reduced / (2 * len(self.zones)), -most, most)
        return np.where(zone.buses[shortcut.inlet], 0, retainer - shortcut.column_slopes(alone))

    def _prices_of_fleets(self, zone: Zone, alone: Answer, starts: Starts) -> Floats:
        """[step, aggregator]: of the zone's copies of the other aggregators' relief."""
        reach = self.shortcut.reach
        worth = reach.gradient(self.steps, alone.slopes[:, P, reach.bus])
        return self.shortcut.day.kwh_per_pu * worth * zone.others(starts.aggregators)

    def _least_outside(self, starts: Starts, price: Floats) -> float:
        """The least that the aggregators and units outside all zones can cost, each on its own."""
        shortcut = self.shortcut
        in_no_zone = np.all([zone.others(starts.aggregators) for zone in self.zones], axis=0)
        from_each_step, _ = cheapest_days(Graph.of(starts), starts.cost)
        of_blocks = from_each_step[in_no_zone, 0].sum()
        bus_is_outside = ~np.any([zone.buses for zone in self.zones], axis=0)
        at_most_gainful = np.minimum(price, 0) * shortcut.widest.box[:, HIGH]
        of_units = shortcut.day.kwh_per_pu * at_most_gainful[:, bus_is_outside[shortcut.inlet]].sum()
        return float(of_blocks + of_units)

    def _task(self, zone: Zone, relief: Floats, price: Floats) -> Task:
        """The copies stay as they are in the best dispatch."""
        task = self.shortcut.task(self.steps, relief)
        box = np.where(zone.buses[task.inlet], task.box, self.best.use[:, None, :])
        watched = task.watched & np.repeat(zone.buses, LIMITS_PER_BUS)
        return task._replace(box=box, watched=watched, price=np.ascontiguousarray(price), balance_bounds=self.pcc_price)

    def _evaluate(self, zone: Zone, price: Floats, fleet_price: Floats, own_relief: Floats) -> Evaluation:
        """The zone's steps with the copies fixed. The cut is then lowered by all that they could gain by moving."""
        shortcut = self.shortcut
        relief = self.relief.copy()
        relief[:, zone.aggregators] = own_relief
        task = self._task(zone, relief, price)
        is_own = zone.buses[task.inlet]
        answer = shortcut.prove(task, self.steps)
        found = shortcut.evaluation(self.steps, task, answer, free=is_own)

        reduced = (price + shortcut.column_slopes(answer)) * ~is_own
        best_use = np.where(reduced < 0, shortcut.widest.box[:, HIGH], 0)
        by_units = shortcut.day.kwh_per_pu * (reduced * (best_use - answer.use)).sum(axis=1)
        slope = (fleet_price + found.gradient) * zone.others(relief.shape[1])
        best_move = (slope * (shortcut.relief_range - relief)).min(axis=0)
        by_fleets = (fleet_price * relief + best_move).sum(axis=1)

        cost = found.floor + (by_units + by_fleets)
        floor = np.where(found.sound, cost, -np.inf)
        return Evaluation(cost, floor, found.gradient[:, zone.aggregators], found.sound)
