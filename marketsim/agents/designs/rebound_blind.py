"""A market that ignores the rebound."""

from typing import TYPE_CHECKING

from marketsim.agents.designs.base import Design
from marketsim.market.offers import Offer

if TYPE_CHECKING:
    from marketsim.agents.market_day import MarketDay


class ReboundBlind(Design):
    """The DSO buys responses as if no rebound followed, and the fleets rebound anyway."""

    name = "rebound-blind"
    label = "Rebound ignored"
    sees_rebound = False

    def offers(self, day: "MarketDay") -> list[Offer]:
        return [_as_the_dso_sees(offer, day.step_hours) for offer in day.menu()]


def _as_the_dso_sees(offer: Offer, step_hours: float) -> Offer:
    """The aggregator is still busy during its rebound, and asks the same premium for it."""
    premium = (offer.up_price - offer.down_price) / 2 * offer.rebound_kw * offer.rebound_steps * step_hours
    return offer.without_rebound().model_copy(update={"fixed_price": offer.fixed_price + premium})
