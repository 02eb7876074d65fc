"""A market that ignores the rebound."""

from typing import TYPE_CHECKING

import numpy as np

from marketsim.agents.designs.base import Design
from marketsim.market.offers import Offer, is_response
from marketsim.schema import Floats

if TYPE_CHECKING:
    from marketsim.agents.market_day import MarketDay


class ReboundBlind(Design):
    """The DSO buys responses as if no rebound followed, and the fleets rebound anyway."""

    name = "rebound-blind"
    label = "Rebound ignored"
    sees_rebound = False

    def offers(self, day: "MarketDay") -> list[Offer]:
        return [_as_the_dso_sees(offer, day.price, day.step_hours) for offer in day.menu()]


def _as_the_dso_sees(offer: Offer, price: Floats, step_hours: float) -> Offer:
    """The aggregator is still busy during its rebound, and asks the same premium for it.

    It buys that energy itself, so its least price covers it at the dearest start.
    """
    premium = (offer.up_price - offer.down_price) / 2 * offer.rebound_kw * offer.rebound_steps * step_hours
    window = price[(offer.first_start or 1) - 1 : (offer.last_start or len(price)) - 1 + offer.active_steps]
    rebound_cost = step_hours * np.correlate(window, -offer.relief_kw * ~is_response(offer)).max()
    terms = {
        "fixed_price": offer.fixed_price + premium,
        "least_price": float((offer.least_price or 0.0) + rebound_cost),
    }
    return offer.without_rebound().model_copy(update=terms)
