"""Which phases each of an aggregator's devices is on."""

from dataclasses import dataclass, replace

import numpy as np

from marketsim.agents.randomness import random_stream
from marketsim.agents.siting import Group
from marketsim.fleets.interface import Sessions
from marketsim.schema import Ints


@dataclass(frozen=True, eq=False)
class Wiring:
    name: str
    """The aggregator's."""
    turns: dict[str, tuple[str, ...]]
    """By bus: the phases that its devices get in turn, such as those of its homes."""

    def connect(self, group: Group, seed: int) -> Group:
        """The same devices, with a place for each set of phases at each bus. A larger group contains a smaller one."""
        members, sessions = group.members, group.sessions
        if sessions:
            each = np.repeat(np.arange(len(sessions.cars)), sessions.cars)
            each = each[sessions.values[0, each].argsort(kind="stable")]
            sessions = Sessions(sessions.values[:, each], sessions.place[each], np.ones(len(each), dtype=np.int64))
        sockets: list[tuple[str, str]] = []
        member_place = np.empty_like(members.place)
        session_place = np.empty_like(sessions.place) if sessions else member_place
        for place, bus in enumerate(group.buses):
            here = members.place == place
            used, own_place = np.unique(self._phases(bus, int(here.sum()), seed), return_inverse=True)
            member_place[here] = own_place = own_place + len(sockets)
            sockets += [(bus, phases) for phases in used.tolist()]
            if sessions:
                _hand_round(own_place, sessions.place == place, session_place)
        buses, phases = zip(*sockets, strict=True)
        sessions = sessions and replace(sessions, place=session_place)
        return Group(group.owner, buses, replace(members, place=member_place), sessions, phases)

    def _phases(self, bus: str, devices: int, seed: int) -> np.ndarray:
        turns = self.turns[bus]
        first = random_stream(seed, "phases", self.name, bus).integers(len(turns))
        return np.resize(np.roll(turns, -first), devices)


def _hand_round(car_place: Ints, is_here: np.ndarray, session_place: Ints) -> None:
    """A bus's sessions go to its cars in turn."""
    session_place[is_here] = np.resize(car_place, is_here.sum())
