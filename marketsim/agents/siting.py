"""Where an aggregator's devices are, at any growth. A growth of k is the same as writing k times the devices."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from marketsim.agents.randomness import random_stream
from marketsim.fleets.interface import Sessions
from marketsim.fleets.members import Members
from marketsim.schema import Bools, Floats, Ints

GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Group:
    """Devices of one aggregator. Each of `buses` has some."""

    owner: str
    buses: tuple[str, ...]
    members: Members
    sessions: Sessions | None = None

    def at(self, kept: Bools) -> "Group":
        """The part that is at some of its buses."""
        new_place, members, own = np.cumsum(kept) - 1, self.members, self.sessions
        stay = kept[members.place]
        members = Members(new_place[members.place[stay]], None if members.number is None else members.number[stay])
        if own:
            stay = kept[own.place]
            own = Sessions(own.values[:, stay], new_place[own.place[stay]], own.cars[stay])
        return Group(self.owner, tuple(self.buses[k] for k in np.flatnonzero(kept)), members, own)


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
    """A growth repeats whole sessions. The cars are counted as the most that each bus has plugged in at once."""

    buses: tuple[str, ...]
    sessions: Sessions

    @classmethod
    def of(cls, values: Floats, buses: Sequence[str]) -> "OwnSessions":
        names, place = np.unique(buses, return_inverse=True)
        return cls(tuple(names.tolist()), Sessions(values, place, np.ones(len(place), dtype=np.int64)))

    def _grown(self, scale: float) -> Sessions:
        """For a part of a copy, sessions are picked evenly over time, and a larger part contains a smaller one."""
        by_time = np.lexsort((self.sessions.place, *self.sessions.values[::-1]))
        turn = ((by_time.argsort() * GOLDEN_RATIO) % 1).argsort().argsort()
        rounds, rest = divmod(max(round(scale * len(turn)), 1), len(turn))
        return replace(self.sessions, cars=rounds + (turn < rest))

    def _plugged_in(self, sessions: Sessions) -> Ints:
        """By place, the most at one time."""
        times, place = np.concatenate(sessions.values[:2]), np.tile(sessions.place, 2)
        change = np.concatenate([sessions.cars, -sessions.cars])
        order = np.lexsort((change, times, place))
        most = np.zeros(len(self.buses), dtype=np.int64)
        np.maximum.at(most, place[order], change[order].cumsum())
        return most

    def count(self, scale: float) -> int:
        return int(self._plugged_in(self._grown(scale)).sum())

    def groups(self, name: str, scale: float, seed: int) -> list[Group]:
        sessions = self._grown(scale)
        cars = self._plugged_in(sessions)
        members = Members(np.repeat(np.arange(len(cars)), cars), np.arange(cars.sum()) if len(cars) > 1 else None)
        return [Group(name, self.buses, members, sessions).at(cars > 0)]
