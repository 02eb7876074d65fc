"""The rules of a simulated market."""

from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from marketsim.schema import Bools, Floats, Record

NO_MARKET = "none"
"""Stands among the designs of a plan for a DSO that does nothing."""
Hours = tuple[Annotated[float, Field(ge=0, le=24)], Annotated[float, Field(ge=0, le=24)]]


class Rules(Record):
    design: str = "asymmetric"
    """How congestion is met: one of those in docs/designs.md, such as no-dr or tailored, or a plug-in's."""
    design_parameters: dict[str, Any] = {}
    """Changes to the parameters of a design of your own."""
    shedding_price: NonNegativeFloat = 5.0
    """Per kWh of load shed."""
    tso_spread: NonNegativeFloat = 0.005
    """The TSO's up and down prices lie this far, per kWh, from the day-ahead price."""
    tso_price_kvar: NonNegativeFloat = 0.002
    """Per kVArh that the TSO supplies."""
    under_delivery: tuple[tuple[float, float], ...] = Field(default=((0.0, 0.0), (0.5, 0.0), (0.95, 1.0)), min_length=1)
    """Points (share of the response delivered, share of the premium paid), joined by straight lines."""
    lookahead_hours: float = Field(default=0.0, ge=0, le=20)
    """How far past midnight the DSO sees, and a block may run."""
    risk: float | None = Field(default=None, ge=1e-6, le=0.5)
    """Accepted chance that forecast errors break a limit in a step that is cleared to it; empty keeps no margin."""
    hold_forecast: bool = True
    """After its first block, a thermal fleet keeps to its forecast for the rest of the day, unpaid."""
    guaranteed_kw: NonNegativeFloat = 4.2
    """For `direct-control`: the power that a dimmed device keeps. The default is Germany's (§14a EnWG)."""
    german_rule: bool = False
    """For `direct-control`: dim only heat pumps, cars and batteries above 4.2 kW, as Germany does."""
    rebate_per_year: NonNegativeFloat = 0.0
    """For `direct-control`: what the DSO pays for each device that it may dim, spread evenly over all days."""
    high_hours: tuple[Hours, ...] = ((17.0, 21.0),)
    """For `time-of-use`: spans of local time, as [from, to], in which the network tariff is high."""
    low_hours: tuple[Hours, ...] = ((0.0, 6.0),)
    """Spans in which it is low. One may cross midnight, as [22, 6]."""
    following_share: float = Field(default=1.0, ge=0, le=1)
    """Of the devices, that follow a network tariff. The others ignore it."""
    delay_minutes: float = Field(default=0.0, ge=0, le=360)
    """Each thermal device and car follows a network tariff late, by a random time of up to this."""

    @model_validator(mode="after")
    def _curve_rises(self) -> Self:
        if any(a[0] >= b[0] for a, b in pairwise(self.under_delivery)):
            raise ValueError("under_delivery: the delivered shares must rise from point to point.")
        day = (np.arange(1440) + 0.5) / 60
        if (_within(day, self.high_hours) & _within(day, self.low_hours)).any():
            raise ValueError("low_hours: they overlap high_hours. Move one of them.")
        return self

    def tariff(self, hours: Floats) -> Floats:
        return 1.0 * _within(hours, self.high_hours) - _within(hours, self.low_hours)

    def paid_share(self, delivered_share: float) -> float:
        delivered, paid = np.transpose(self.under_delivery)
        return float(np.interp(delivered_share, delivered, paid))


def _within(hours: Floats, spans: tuple[Hours, ...]) -> Bools:
    inside = np.zeros(len(hours), dtype=bool)
    for begin, end in spans:
        inside |= (hours >= begin) & (hours < end) if begin <= end else (hours >= begin) | (hours < end)
    return inside
