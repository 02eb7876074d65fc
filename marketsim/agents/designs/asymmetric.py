"""The market of Hermann et al. (2019)."""

from typing import TYPE_CHECKING

from marketsim.agents.designs.base import Design
from marketsim.market.offers import Offer

if TYPE_CHECKING:
    from marketsim.agents.market_day import MarketDay


class Asymmetric(Design):
    """The DSO buys blocks from a menu, each whole: response and rebound."""

    name = "asymmetric"
    label = "Blocks from a menu"

    def offers(self, day: "MarketDay") -> list[Offer]:
        return day.menu()
