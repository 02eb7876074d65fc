"""The DSO dims devices itself."""

from typing import TYPE_CHECKING

import numpy as np

from marketsim.agents.designs.base import Design

if TYPE_CHECKING:
    from marketsim.agents.market_day import MarketDay


class DirectControl(Design):
    """While a limit is broken, the DSO dims the devices behind it. They catch up as they please."""

    name = "direct-control"
    label = "Direct control"
    households_bear_it = True
    own_rules = ("guaranteed_kw",)

    def intervene(self, day: "MarketDay") -> None:
        """Catching up can break a limit that held before, so this goes on until nothing new is dimmed."""
        dimmed = {fleet: np.zeros((len(day.hours), len(fleet.buses)), dtype=bool) for fleet in day.fleets}
        while new := {fleet: at for fleet in dimmed if (at := day.behind_faults(fleet) & ~dimmed[fleet]).any()}:
            for fleet, at in new.items():
                dimmed[fleet] |= at
                fleet.dim(np.where(dimmed[fleet], day.rules.guaranteed_kw, np.inf))
