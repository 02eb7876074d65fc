"""Blocks made to measure."""

from typing import TYPE_CHECKING

from marketsim.agents.designs.base import MENU_WAS_CHEAPER, Design
from marketsim.market.offers import Offer

if TYPE_CHECKING:
    from marketsim.agents.market_day import MarketDay


class Tailored(Design):
    """Each aggregator offers one block that is made for the day's need, rebound included."""

    name = "tailored"
    label = "Tailored blocks"
    menu_is_fallback = True

    def offers(self, day: "MarketDay") -> list[Offer]:
        """Tailored blocks keep reserves, so on a rare day the menu is cheaper. Then the aggregators offer that."""
        tailored = day.tailored()
        offers = day.cheapest(tailored, day.menu())
        if offers is not tailored:
            day.remarks.append(MENU_WAS_CHEAPER)
        return offers
