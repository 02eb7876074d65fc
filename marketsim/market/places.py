"""Where a unit's power meets the grid. Most units have one place; an aggregator of many homes has one at each bus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from marketsim.grid.feeder import Feeder
from marketsim.market.offers import Unit
from marketsim.schema import Floats, Ints


@dataclass(frozen=True, eq=False)
class Spread:
    """How one aggregator's power spreads over its buses. The weights may be on any scale."""

    buses: tuple[str, ...]
    relief: Floats
    """[bus]"""
    schedule: Floats
    """[step, bus]. In a step with nothing but zeros, the schedule spreads as relief does."""

    def during(self, steps: slice) -> "Spread":
        return replace(self, schedule=self.schedule[steps])

    def in_order(self, order: Ints) -> "Spread":
        return Spread(tuple(self.buses[k] for k in order), self.relief[order], self.schedule[:, order])

    @property
    def relief_shares(self) -> Floats:
        return self.relief / self.relief.sum()

    @property
    def schedule_shares(self) -> Floats:
        weights = np.where(self.schedule.any(axis=1, keepdims=True), self.schedule, self.relief)
        return weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Places:
    """All places of a case, unit by unit."""

    unit: Ints
    bus: Ints
    relief_share: Floats
    schedule_share: Floats
    """[step, place]"""
    first: Ints
    """Unit u has the places first[u]:first[u + 1]."""
    bus_count: int

    @classmethod
    def of(cls, feeder: Feeder, units: Sequence[Unit], spreads: Mapping[str, Spread], steps: int) -> "Places":
        buses = [spreads[unit.name].buses if unit.name in spreads else (unit.bus,) for unit in units]
        counts = [len(own) for own in buses]
        first = np.cumsum([0, *counts])
        relief_share = np.ones(first[-1])
        schedule_share = np.ones((steps, first[-1]))
        for u, unit in enumerate(units):
            if spread := spreads.get(unit.name):
                own = slice(first[u], first[u + 1])
                relief_share[own] = spread.relief_shares
                schedule_share[:, own] = spread.schedule_shares
        owner = np.repeat(np.arange(len(units)), counts)
        bus = np.array([feeder.bus_index[name] for own in buses for name in own])
        return cls(owner, bus, relief_share, schedule_share, first, len(feeder.buses))

    def of_unit(self, u: int) -> slice:
        return slice(self.first[u], self.first[u + 1])

    def as_scheduled(self, by_unit: Floats) -> Floats:
        """Spread [step, unit] to [step, place], as the schedule is spread."""
        return by_unit[:, self.unit] * self.schedule_share

    def as_relief(self, by_unit: Floats) -> Floats:
        return by_unit[:, self.unit] * self.relief_share

    def by_unit(self, by_place: Floats) -> Floats:
        return np.add.reduceat(by_place, self.first[:-1], axis=1)

    def by_bus(self, by_place: Floats) -> Floats:
        total = np.zeros((self.bus_count, len(by_place)))
        np.add.at(total, self.bus, by_place.T)
        return total.T
