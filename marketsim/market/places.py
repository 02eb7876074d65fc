"""Where a unit's power meets the grid. Most units have one place; an aggregator of many homes has one at each bus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np
from scipy import sparse

from marketsim.grid.feeder import Feeder
from marketsim.market.offers import Unit
from marketsim.schema import Floats, Ints

Socket = tuple[str, str]
"""A bus, and the phases that are used there; none named is all."""


@dataclass(frozen=True, eq=False)
class Spread:
    """How one aggregator's power spreads over its buses. The weights may be on any scale."""

    buses: tuple[str, ...]
    relief: Floats
    """[bus]"""
    schedule: Floats
    """[step, bus]. In a step with nothing but zeros, the schedule spreads as relief does."""
    phases: tuple[str, ...] = ()
    """[bus], on a grid with phases. A bus may then stand several times."""

    @property
    def sockets(self) -> list[Socket]:
        return list(zip_longest(self.buses, self.phases, fillvalue=""))

    def during(self, steps: slice) -> "Spread":
        return replace(self, schedule=self.schedule[steps])

    def in_order(self, order: Ints) -> "Spread":
        buses, phases = zip(*map(self.sockets.__getitem__, order), strict=True)
        return Spread(buses, self.relief[order], self.schedule[:, order], phases)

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
    feeder: Feeder
    phases: tuple[str, ...]

    @classmethod
    def of(cls, feeder: Feeder, units: Sequence[Unit], spreads: Mapping[str, Spread], steps: int) -> "Places":
        sockets = [spreads[u.name].sockets if u.name in spreads else [(u.bus, u.phases)] for u in units]
        counts = [len(own) for own in sockets]
        first = np.cumsum([0, *counts])
        relief_share = np.ones(first[-1])
        schedule_share = np.ones((steps, first[-1]))
        for u, unit in enumerate(units):
            if spread := spreads.get(unit.name):
                own = slice(first[u], first[u + 1])
                relief_share[own] = spread.relief_shares
                schedule_share[:, own] = spread.schedule_shares
        owner = np.repeat(np.arange(len(units)), counts)
        bus = np.array([feeder.bus_index[name] for own in sockets for name, _ in own])
        phases = tuple(phases for own in sockets for _, phases in own)
        return cls(owner, bus, relief_share, schedule_share, first, feeder, phases)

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
        return summed(by_place, self.bus, len(self.feeder.buses))

    @cached_property
    def node_share(self) -> sparse.csr_array:
        """[place, node]: a place's power falls on its phases alike."""
        nodes = self.feeder.nodes
        used = [
            sorted({node for node in of_bus if not own or nodes.phase[node] in own})
            for of_bus, own in zip(nodes.of_element[self.bus].tolist(), self.phases, strict=True)
        ]
        counts = np.array(list(map(len, used)))
        entries = (np.repeat(1 / counts, counts), np.concatenate(used), np.append(0, counts.cumsum()))
        return sparse.csr_array(entries, shape=(len(used), len(nodes)))

    def by_node(self, by_place: Floats) -> Floats:
        return by_place @ self.node_share if self.feeder.phases else self.by_bus(by_place)

    def at_places(self, by_node: Floats) -> Floats:
        """[…, place]: the mean over each one's nodes."""
        return by_node @ self.node_share.T if self.feeder.phases else by_node[..., self.bus]


def summed(by_place: Floats, group: Ints, groups: int) -> Floats:
    """[step, group]"""
    total = np.zeros((groups, len(by_place)))
    np.add.at(total, group, by_place.T)
    return total.T
