"""The DSO dims devices itself."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from marketsim.agents.designs.base import Design
from marketsim.schema import Floats

if TYPE_CHECKING:
    from marketsim.agents.market_day import MarketDay

DAYS_A_YEAR = 365
# §14a EnWG, as the Bundesnetzagentur lays it down in BK6-22-300, annex 1.
COVERED_KINDS = ("heat_pump", "electric_car", "battery")
COVERED_ABOVE_KW = 4.2
LARGE_ABOVE_KW = 11.0
LARGE_SHARE = 0.4


class DirectControl(Design):
    """While a limit is broken, the DSO dims the devices behind it. They catch up as they please."""

    name = "direct-control"
    label = "Direct control"
    households_bear_it = True
    own_rules = ("guaranteed_kw", "german_rule", "rebate_per_year")

    def intervene(self, day: "MarketDay") -> None:
        """Catching up can break a limit that held before, so this goes on until nothing new is dimmed."""
        rules = day.rules
        kept_kw = {fleet: partial(_kept_kw, fleet.kind) if rules.german_rule else np.zeros_like for fleet in day.fleets}
        dimmed = {}
        for fleet in day.fleets:
            if covered := np.isfinite(kept_kw[fleet](fleet.connection_kw)).sum():
                fleet.pay(covered * rules.rebate_per_year / DAYS_A_YEAR, "rebate")
                dimmed[fleet] = np.zeros((len(day.hours), len(fleet.buses)), dtype=bool)
        while new := {fleet: at for fleet in dimmed if (at := day.behind_faults(fleet) & ~dimmed[fleet]).any()}:
            for fleet, at in new.items():
                dimmed[fleet] |= at
                fleet.dim(np.where(dimmed[fleet], rules.guaranteed_kw, np.inf), kept_kw[fleet])


def _kept_kw(kind: str, connection_kw: Floats) -> Floats:
    """What each device keeps whatever is guaranteed; infinite for one that the rule does not cover."""
    is_large = (connection_kw > LARGE_ABOVE_KW) & (kind == "heat_pump")
    is_covered = (connection_kw > COVERED_ABOVE_KW) & (kind in COVERED_KINDS)
    return np.where(is_covered, is_large * LARGE_SHARE * connection_kw, np.inf)
