"""A market that ignores the rebound."""

from typing import TYPE_CHECKING

import numpy as np

from marketsim.agents.designs.base import Design
from marketsim.market.offers import AT_START, Offer
from marketsim.schema import Floats

if TYPE_CHECKING:
    from marketsim.agents.market_day import MarketDay


class ReboundBlind(Design):
    """The DSO buys responses as if no rebound followed, and the fleets rebound anyway."""

    name = "rebound-blind"
    label = "Rebound ignored"
    sees_rebound = False

    def offers(self, day: "MarketDay") -> list[Offer]:
        return [seen for offer in day.menu() for seen in _as_the_dso_sees(offer, day.price, day.step_hours)]


def _as_the_dso_sees(offer: Offer, price: Floats, step_hours: float) -> list[Offer]:
    """The aggregator is still busy during its rebound, and asks the same premium for it.

    It also asks what it would lose on energy. That depends on the start, so such an offer is split by start.
    """
    half_premium = (offer.up_price - offer.down_price) / 2
    for_rebound = half_premium * offer.rebound_kw * offer.rebound_steps * step_hours
    seen = offer.without_rebound().model_copy(
        update={"fixed_price": offer.fixed_price + for_rebound, "least_price": None}
    )
    first = offer.first_start or 1
    window = price[first - 1 : (offer.last_start or len(price)) - 1 + offer.active_steps]
    earned = step_hours * (np.correlate(window, offer.relief_kw) + half_premium * np.abs(offer.relief_kw).sum())
    losses = np.maximum((offer.least_price or 0.0) - earned, 0).round(9)
    if not losses.any():
        return [seen]
    return [
        seen.model_copy(
            update={
                "name": f"{offer.name}{AT_START}{start}",
                "first_start": start,
                "last_start": start,
                "fixed_price": seen.fixed_price + loss,
            }
        )
        for start, loss in enumerate(losses.tolist(), start=first)
    ]
