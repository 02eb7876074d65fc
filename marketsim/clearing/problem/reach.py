"""How the aggregators' relief reaches the buses. It is linear, so cuts stay in terms of each aggregator's relief."""

import numpy as np

from marketsim.clearing.problem.inlets import Inlets
from marketsim.market.case import CaseData
from marketsim.schema import Floats, Ints


class Reach:
    """Arrays by the places of the aggregators that offer blocks.

    Relief is injected by fixed shares. It also leaves less to shed, and that where the fleet is scheduled to draw.
    """

    def __init__(self, case: CaseData, aggregators: list[int], inlets: Inlets) -> None:
        places = case.places
        own = np.flatnonzero(np.isin(places.unit, aggregators))
        self.aggregator = np.searchsorted(aggregators, places.unit[own])
        self.bus = places.bus[own]
        self.inlet = inlets.of_place[own]
        self.share = places.relief_share[own]
        self.sheddable = np.flatnonzero(case.is_sheddable[places.unit[own]])
        self.paused_share = places.schedule_share[:, own[self.sheddable]]
        """[step, sheddable place]"""
        self._first = np.searchsorted(self.aggregator, np.arange(len(aggregators)))

    def injected(self, relief: Floats) -> Floats:
        """[…, place], from […, aggregator]."""
        return relief[..., self.aggregator] * self.share

    def paused(self, steps: Ints | int, relief: Floats) -> Floats:
        """[…, sheddable place]"""
        return relief[..., self.aggregator[self.sheddable]] * self.paused_share[steps]

    def gradient(self, steps: Ints | int, by_injected: Floats, by_paused: Floats | float = 0.0) -> Floats:
        """A derivative by each aggregator's relief, from those by what is injected and what is paused."""
        by_place = by_injected * self.share
        by_place[..., self.sheddable] += by_paused * self.paused_share[steps]
        return np.add.reduceat(by_place, self._first, axis=-1)
