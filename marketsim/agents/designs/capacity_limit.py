"""Caps in place of blocks, as in Dutch capacity contracts, NODES MaxUsage and Australian operating envelopes."""

from typing import TYPE_CHECKING

import numpy as np

from marketsim.agents.designs.base import Design
from marketsim.fleets.caps import LEAST_WEIGHT
from marketsim.schema import Floats

if TYPE_CHECKING:
    from marketsim.agents.market_day import FleetView, MarketDay

RESERVES = (0.5, 0.5, 2, 4, 4, 6, 8, 8)
"""By round: how far inside each limit the caps aim, in multiples of the excess that still counts as no violation.

Losses depend on which homes run, so a fleet that keeps its cap can still break a limit by a little.
"""
CUT_IN_COLLAPSE = 0.3
"""In a step without a power flow, the fleets are asked for this share of what they can give."""


class CapacityLimit(Design):
    """The DSO gives each aggregator a most and a least power for each step, and pays for what that holds back."""

    name = "capacity-limit"
    label = "Capacity limits"

    def intervene(self, day: "MarketDay") -> None:
        if not (day.fleets and day.is_congested):
            return
        room = _Room(day)
        for round_, reserve in enumerate(RESERVES):
            room.measure(reserve)
            # The last in turn cannot pass on what it fails to give, so the order alternates.
            room.hand_out(day.fleets[:: -1 if round_ % 2 else 1])
            if round_ >= 1 and (day.ac.feasible or round_ == len(RESERVES) - 1):
                room.measure(reserve)
                room.split_what_is_left()
                if day.ac.feasible:
                    break
        for fleet in day.fleets:
            fleet.pay(fleet.premium * fleet.held_back_kwh + max(fleet.energy_loss, 0.0), "capacity_limit")


class _Room:
    """What the limits that have been broken so far leave to the fleets."""

    def __init__(self, day: "MarketDay") -> None:
        self.day = day
        self.limits = day.limits
        self.watched = np.zeros(0, dtype=np.int64)

    def measure(self, reserve: float) -> None:
        ac, case = self.day.ac, self.day.case
        excess = np.nan_to_num(self.limits.excess(ac), nan=-np.inf)
        is_broken = (excess > 0) & self.limits.foremost(excess)
        self.watched = np.union1d(self.watched, np.flatnonzero(is_broken.any(axis=0)))
        by_place = self.limits.harmful(self.watched, case.places.at_places(self.limits.weights(self.watched, ac)))
        self.weights: dict[FleetView, Floats] = {}
        """[limit]: the room that a kW of the fleet takes."""
        for fleet in self.day.fleets:
            own = case.places_of(fleet.name)
            weights = by_place[:, own] @ case.places.relief_share[own]
            self.weights[fleet] = np.where(np.abs(weights) >= LEAST_WEIGHT, weights, 0.0)
        room_kw = self.limits.room_kw(self.watched, ac, np.full((case.steps, len(self.watched)), -reserve))
        self.overdraft_kw = room_kw - self.limits.room_kw(self.watched, ac, np.ones(room_kw.shape))
        """The room at which a violation begins."""
        can_free_kw = sum(self._can_give_kw(fleet) * np.maximum(w, 0) for fleet, w in self.weights.items())
        self.room_kw = np.where(np.isnan(room_kw), -CUT_IN_COLLAPSE * can_free_kw, room_kw)

    def _can_give_kw(self, fleet: "FleetView") -> Floats:
        """[step, limit]: how far its power could move the way that helps."""
        unit, kw = fleet.aggregator.unit, fleet.forecast_kw[:, None]
        return np.maximum(np.where(self.weights[fleet] > 0, kw + unit.export_kw, (unit.capacity_kw or 0.0) - kw), 0)

    def hand_out(self, in_turn: list["FleetView"]) -> None:
        """Each may use all the room that those before it have left. Where room is lacking, each gives its part."""
        pull = {fleet: np.abs(self.weights[fleet]) * self._can_give_kw(fleet) for fleet in in_turn}
        pull_of_rest = sum(np.abs(self.weights[fleet]) * pull[fleet] for fleet in in_turn)
        for fleet in in_turn:
            weights, before_kw = self.weights[fleet], fleet.forecast_kw
            its_part_kw = np.maximum(
                self.room_kw * pull[fleet] / np.maximum(pull_of_rest, 1e-9), -self._can_give_kw(fleet)
            )
            all_of_it_kw = self.room_kw / np.maximum(np.abs(weights), LEAST_WEIGHT)
            fleet.cap(*self._caps_kw(fleet, np.where(self.room_kw < 0, its_part_kw, all_of_it_kw)))
            self.room_kw -= np.outer(fleet.forecast_kw - before_kw, weights)
            pull_of_rest = pull_of_rest - np.abs(weights) * pull[fleet]

    def split_what_is_left(self) -> None:
        """By the number of devices, so that the limits also hold if all fleets use their caps at once."""
        devices = sum(np.abs(weights) * fleet.devices for fleet, weights in self.weights.items())
        for fleet in self.day.fleets:
            most_kw, least_kw = self._caps_kw(
                fleet, np.maximum(self.room_kw, 0) * fleet.devices / np.maximum(devices, 1e-9)
            )
            # A fleet that must exceed its cap is granted that, where the others have made room for it.
            granted_kw = np.where((self.room_kw >= self.overdraft_kw).all(axis=1), fleet.forecast_kw, np.nan)
            most_kw = np.minimum(most_kw, np.fmax(fleet.most_kw, granted_kw))
            least_kw = np.maximum(least_kw, np.fmin(fleet.least_kw, granted_kw))
            fleet.cap(most_kw, np.minimum(least_kw, most_kw))

    def _caps_kw(self, fleet: "FleetView", own_room_kw: Floats) -> tuple[Floats, Floats]:
        """The most and the least, from the fleet's room at each limit."""
        weights, kw = self.weights[fleet], fleet.forecast_kw
        most_kw = kw + own_room_kw[:, weights > 0].min(axis=1, initial=np.inf)
        least_kw = kw - own_room_kw[:, weights < 0].min(axis=1, initial=np.inf)
        return most_kw, np.minimum(least_kw, most_kw)
