"""Where an aggregator's devices are, at any growth. A growth of k is the same as writing k times the devices."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from heapq import heapreplace
from itertools import compress, pairwise, zip_longest

import numpy as np

from marketsim.agents.randomness import random_stream
from marketsim.fleets.interface import Sessions
from marketsim.fleets.members import Members
from marketsim.market.places import Socket
from marketsim.schema import Bools, Floats, Ints

GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Group:
    """Devices of one aggregator. Each of `buses` has some."""

    owner: str
    buses: tuple[str, ...]
    members: Members
    sessions: Sessions | None = None
    phases: tuple[str, ...] = ()
    """[bus], on a grid with phases. A bus may then stand several times."""

    @property
    def sockets(self) -> list[Socket]:
        return list(zip_longest(self.buses, self.phases, fillvalue=""))

    def at(self, kept: Bools) -> "Group":
        """The part that is at some of its buses."""
        new_place = np.cumsum(kept) - 1
        members = self.members
        own = self.sessions
        stay = kept[members.place]
        members = Members(new_place[members.place[stay]], None if members.number is None else members.number[stay])
        if own:
            stay = kept[own.place]
            own = Sessions(own.values[:, stay], new_place[own.place[stay]], own.cars[stay])
        return Group(self.owner, tuple(compress(self.buses, kept)), members, own, tuple(compress(self.phases, kept)))


class Siting(ABC):
    @property
    def by_bus(self) -> bool:
        """Whether each bus gets an aggregator of its own."""
        return False

    @abstractmethod
    def count(self, scale: float) -> int:
        """Of the devices."""

    @abstractmethod
    def groups(self, name: str, scale: float, seed: int) -> list[Group]:
        """One for each aggregator."""


@dataclass(frozen=True)
class AtOneBus(Siting):
    bus: str
    devices: int

    def count(self, scale: float) -> int:
        return max(round(self.devices * scale), 1)

    def groups(self, name: str, scale: float, seed: int) -> list[Group]:
        return [Group(name, (self.bus,), Members.at_one_bus(self.count(scale)))]


@dataclass(frozen=True, eq=False)
class InHomes(Siting):
    """A share of the homes has a device. Once all have one, a growth gives them a second."""

    homes: dict[str, int]
    """By bus."""
    share: float
    pooled: bool
    counted: str = ""
    """How the homes were counted, in words. It is empty where the user listed the buses."""
    split_houses: int = 0
    """Loads of one house's size that count as several homes."""

    @property
    def by_bus(self) -> bool:
        return not self.pooled

    @property
    def total(self) -> int:
        return sum(self.homes.values())

    def count(self, scale: float) -> int:
        return max(round(round(self.share * scale, 12) * self.total), 1)

    def groups(self, name: str, scale: float, seed: int) -> list[Group]:
        if self.pooled:
            return [self._pool(name, self.count(scale), seed)]
        homes = np.array(list(self.homes.values()))
        rounds, rest = divmod(self.count(scale), self.total)
        devices = rounds * homes + random_stream(seed, "placement", name).multivariate_hypergeometric(homes, rest)
        by_bus = zip(self.homes, devices.tolist(), strict=True)
        return [Group(f"{name} at {bus}", (bus,), Members.at_one_bus(count)) for bus, count in by_bus if count]

    def _pool(self, name: str, count: int, seed: int) -> Group:
        """The homes get their devices in one order, so a larger fleet contains a smaller one.

        A bus with n homes has a turn every 1/n, from a random first one. So it has its fair share at any size.
        """
        buses = sorted(self.homes)
        turns = []
        for bus in buses:
            first = random_stream(seed, "placement", name, bus).random()
            turns.append((first + np.arange(self.homes[bus])) / self.homes[bus])
        bus_of_home = np.repeat(np.arange(len(buses)), list(map(len, turns)))
        in_turn = bus_of_home[np.concatenate(turns).argsort(kind="stable")]
        used, place = np.unique(np.resize(in_turn, count), return_inverse=True)
        return Group(name, tuple(buses[k] for k in used), Members(place, np.arange(count)))


@dataclass(frozen=True, eq=False)
class OwnSessions(Siting):
    """Each bus has as many cars as it has plugged in at once. A growth adds or drops whole cars."""

    buses: tuple[str, ...]
    sessions: Sessions

    @classmethod
    def of(cls, values: Floats, buses: Sequence[str]) -> "OwnSessions":
        names, place = np.unique(buses, return_inverse=True)
        return cls(tuple(names.tolist()), Sessions(values, place, np.ones(len(place), dtype=np.int64)))

    @cached_property
    def _cars_by_place(self) -> Ints:
        times = np.concatenate(self.sessions.values[:2])
        place = np.tile(self.sessions.place, 2)
        change = np.repeat([1, -1], len(self.sessions.place))
        order = np.lexsort((change, times, place))
        most = np.zeros(len(self.buses), dtype=np.int64)
        np.maximum.at(most, place[order], change[order].cumsum())
        return most

    @cached_property
    def _car_of_session(self) -> Ints:
        """Cars are numbered bus by bus. A session goes to the car of its bus that has been away longest."""
        values, place = self.sessions.values, self.sessions.place
        first = np.append(0, self._cars_by_place.cumsum()).tolist()
        away = [[(-np.inf, car) for car in range(*ends)] for ends in pairwise(first)]
        car_of_session = np.zeros(len(place), dtype=np.int64)
        for k in np.lexsort(values[::-1]).tolist():
            car_of_session[k] = car = away[place[k]][0][1]
            heapreplace(away[place[k]], (values[1, k], car))
        return car_of_session

    def count(self, scale: float) -> int:
        return max(round(scale * self._cars_by_place.sum()), 1)

    def groups(self, name: str, scale: float, seed: int) -> list[Group]:
        """For a part of a copy, cars are picked evenly over the buses, and a larger part contains a smaller one."""
        place = np.repeat(np.arange(len(self.buses)), self._cars_by_place)
        turn = ((np.arange(len(place)) * GOLDEN_RATIO) % 1).argsort().argsort()
        rounds, rest = divmod(self.count(scale), len(place))
        copies = rounds + (turn < rest)
        sessions = replace(self.sessions, cars=copies[self._car_of_session] if rest else rounds * self.sessions.cars)
        cars = np.bincount(place, copies).astype(np.int64)
        members = Members(np.repeat(np.arange(len(cars)), cars), np.arange(cars.sum()) if len(cars) > 1 else None)
        return [Group(name, self.buses, members, sessions).at(cars > 0)]
