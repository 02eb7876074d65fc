"""Which devices a fleet has, where they are, and the random streams that they are drawn from."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marketsim.schema import Floats, Ints

COHORT = 256
Streams = list[np.random.Generator]
"""One for each cohort."""


@dataclass(frozen=True, eq=False)
class Members:
    """Numbered devices are drawn in whole cohorts, and then picked from those.

    So a device is the same in every fleet that holds it, however large that is and however it is split.
    """

    place: Ints
    """[device]: which of the fleet's buses it is at."""
    number: Ints | None = None
    """[device]: its number among all of its aggregator's. Without numbers, the fleet is one cohort."""

    @classmethod
    def at_one_bus(cls, count: int) -> "Members":
        return cls(np.zeros(count, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.place)

    @property
    def cohort_size(self) -> int:
        return len(self) if self.number is None else COHORT

    @cached_property
    def by_place(self) -> Ints:
        """How many devices each place has."""
        return np.bincount(self.place)

    @property
    def identity(self) -> tuple[int, ...]:
        """Tells this part of an aggregator's devices from the others, for draws that belong to no device."""
        return () if self.number is None else (int(self.number[0]),)

    def streams(self, random: Callable[..., np.random.Generator], *purpose: object) -> Streams:
        if self.number is None:
            return [random(*purpose)]
        return [random(*purpose, "cohort", k) for k in range(self.number.max() // COHORT + 1)]

    def pick(self, cohorts: Iterable[Floats], axis: int = -1) -> Floats:
        """The members' values, from those of whole cohorts."""
        values = np.concatenate(list(cohorts), axis)
        return values if self.number is None else values.take(self.number, axis)

    def luck(self, streams: Streams) -> Floats:
        """For each member, a number from 0 to 1."""
        return self.pick(random.random(self.cohort_size) for random in streams)

    def places_of(self, drawn: Ints) -> Ints:
        """The place of each of these devices, counted through the cohorts; −1 for one that is no member."""
        if self.number is None:
            return self.place[drawn]
        places = np.full(self.number.max() + COHORT, -1)
        places[self.number] = self.place
        return places[drawn]
