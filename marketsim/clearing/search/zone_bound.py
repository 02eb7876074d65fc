"""Split a day into one problem for each zone, whose optima sum to a lower bound.

Each zone keeps its own limits, an equal share of the losses, and a copy of every other unit. A unit's price is shared
among its copies. Any such sharing gives a bound; here a copy's price is its worth to its zone in the best plan.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.search.paths import Graph, cheapest_days
from marketsim.clearing.search.zones import Zone
from marketsim.clearing.steps.branch_flow import P
from marketsim.clearing.steps.program import Task
from marketsim.clearing.steps.result import Evaluation
from marketsim.clearing.steps.shortcut import Shortcut
from marketsim.schema import Floats, Ints

RETAINER = 0.002
"""A copy's price also holds this share of the highest price, so that it stays put where its unit does."""
Part = tuple[Starts, Ints, Callable[[Floats], Evaluation]]
"""A zone's starts with their costs there, their places among all starts, and what its steps cost."""


class ZoneBound:
    def __init__(self, starts: Starts, shortcut: Shortcut, zones: list[Zone], x: Floats) -> None:
        self.shortcut, self.zones, self.relief = shortcut, zones, starts.relief_of(x)
        self.steps = np.arange(len(self.relief))
        self.best = best = shortcut.solve(shortcut.task(self.steps, self.relief))
        self.pcc_price = np.repeat(best.slopes[:, :2, :1], 2, axis=2) / len(zones)
        nowhere = Zone(np.zeros(len(zones[0].buses), dtype=bool), np.zeros(0, dtype=np.int64))
        losses = shortcut.column_slopes(shortcut.solve(self._task(nowhere, self.relief, shortcut.price)))
        first_guess = shortcut.price + (len(zones) - 1) * losses
        worth = [shortcut.prove(self._task(zone, self.relief, first_guess), self.steps) for zone in zones]
        reduced, most = shortcut.price + shortcut.column_slopes(best), RETAINER * shortcut.day.highest_price
        retainer = np.clip(reduced / (2 * len(zones)), -most, most)
        owned = [zone.buses[shortcut.inlet] for zone in zones]
        copies = [np.where(own, 0, retainer - shortcut.column_slopes(w)) for own, w in zip(owned, worth, strict=True)]
        left = shortcut.price - sum(copies)
        kwh, reach = shortcut.day.kwh_per_pu, shortcut.reach
        fleet_copies = [
            kwh * reach.gradient(self.steps, w.slopes[:, P, reach.bus]) * zone.others(starts.aggregators)
            for zone, w in zip(zones, worth, strict=True)
        ]
        priced = replace(starts, cost=starts.cost - np.sum(fleet_copies, axis=0).ravel() @ starts.relief)
        self.parts: list[Part] = [
            (*priced.of(zone.aggregators), partial(self._evaluate, zone, np.where(own, left, copy), fleet_copy))
            for zone, own, copy, fleet_copy in zip(zones, owned, copies, fleet_copies, strict=True)
        ]
        in_none = ~np.any([zone.buses for zone in zones], axis=0)
        unowned = np.all([zone.others(starts.aggregators) for zone in zones], axis=0)
        alone = cheapest_days(Graph.of(priced), priced.cost)[0][unowned, 0].sum()
        self.rest = float(
            alone + kwh * (np.minimum(left, 0) * shortcut.widest.box[:, 1])[:, in_none[shortcut.inlet]].sum()
        )
        """The least that the units outside all zones can cost."""

    def _task(self, zone: Zone, relief: Floats, price: Floats) -> Task:
        """The copies stay as they are in the best plan."""
        task = self.shortcut.task(self.steps, relief)
        box = np.where(zone.buses[task.inlet], task.box, self.best.use[:, None, :])
        watched = task.watched & np.repeat(zone.buses, 4)
        return task._replace(box=box, watched=watched, price=np.ascontiguousarray(price), balance_bounds=self.pcc_price)

    def _evaluate(self, zone: Zone, price: Floats, fleet_price: Floats, own_relief: Floats) -> Evaluation:
        """The cut is then lowered by all that the copies could gain by moving."""
        shortcut, relief = self.shortcut, self.relief.copy()
        relief[:, zone.aggregators] = own_relief
        answer = shortcut.prove(task := self._task(zone, relief, price), self.steps)
        found = shortcut.evaluation(self.steps, task, answer, free=zone.buses[task.inlet])
        kwh = shortcut.day.kwh_per_pu
        reduced = (price + shortcut.column_slopes(answer)) * ~zone.buses[task.inlet]
        gain = kwh * (reduced * (np.where(reduced < 0, shortcut.widest.box[:, 1], 0) - answer.use)).sum(axis=1)
        slope = (fleet_price + found.gradient) * zone.others(relief.shape[1])
        gain += (fleet_price * relief + (slope * (shortcut.relief_range - relief)).min(axis=0)).sum(axis=1)
        floor = np.where(found.sound, found.floor + gain, -np.inf)
        return Evaluation(found.floor + gain, floor, found.gradient[:, zone.aggregators], found.sound)
