"""The DSO buys responses as if no rebound followed, and the fleets rebound anyway."""

from marketsim.agents.designs.base import Design
from marketsim.market.offers import Offer


class ReboundBlind(Design):
    buys_blocks = True
    sees_rebound = False

    def as_the_dso_sees(self, offer: Offer, step_hours: float) -> Offer:
        """The aggregator is still busy during its rebound, and asks the same premium for it."""
        premium = (offer.up_price - offer.down_price) / 2 * offer.rebound_kw * offer.rebound_steps * step_hours
        return offer.without_rebound().model_copy(update={"fixed_price": offer.fixed_price + premium})
