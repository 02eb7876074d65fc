"""The rules of a simulated market."""

from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from marketsim.market.offers import Offer
from marketsim.schema import Record


class Rules(Record):
    design: Literal["asymmetric", "rebound-blind", "no-dr"] = "asymmetric"
    """`rebound-blind` buys responses as if no rebound followed; `no-dr` buys no blocks."""
    shedding_price: NonNegativeFloat = 5.0
    """Per kWh of load shed."""
    tso_spread: NonNegativeFloat = 0.005
    """The TSO's up and down prices lie this far, per kWh, from the day-ahead price."""
    tso_price_kvar: NonNegativeFloat = 0.002
    """Per kVArh that the TSO supplies."""
    under_delivery: tuple[tuple[float, float], ...] = Field(default=((0.0, 0.0), (0.5, 0.0), (0.95, 1.0)), min_length=1)
    """Points (share of the response delivered, share of the premium paid), joined by straight lines."""

    @model_validator(mode="after")
    def _curve_rises(self) -> Self:
        if any(a[0] >= b[0] for a, b in pairwise(self.under_delivery)):
            raise ValueError("under_delivery: the delivered shares must rise from point to point.")
        return self

    def paid_share(self, delivered_share: float) -> float:
        delivered, paid = np.transpose(self.under_delivery)
        return float(np.interp(delivered_share, delivered, paid))

    def as_the_dso_sees(self, offers: list[Offer]) -> list[Offer]:
        """A blind DSO sees no rebound. The aggregator is still busy during it, so it counts as recovery."""
        if self.design == "rebound-blind":
            return [
                o.model_copy(
                    update={"rebound_kw": 0.0, "rebound_steps": 0, "recovery_steps": o.rebound_steps + o.recovery_steps}
                )
                for o in offers
            ]
        return offers if self.design == "asymmetric" else []
