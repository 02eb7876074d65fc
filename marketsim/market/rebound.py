"""The rebound parameters that a study varies, and how they act directly on a case's offers."""

from collections import Counter
from dataclasses import replace

import numpy as np
from pydantic import Field

from marketsim.market.case import Case
from marketsim.market.offers import Offer
from marketsim.schema import Record


class Rebound(Record):
    """Applies to all aggregators. An empty value leaves the physics, or the case's offers, as they are."""

    comfort_band_scale: float = Field(default=1.0, gt=0, le=20)
    """Widens each comfort band about its set point. On a case it stretches response and rebound."""
    time_constant_scale: float = Field(default=1.0, gt=0, le=20)
    """Multiplies all thermal masses. On a case it stretches response and rebound."""
    power_ratio: float | None = Field(default=None, gt=0)
    """Highest rebound power ÷ response power; for fleets, empty is 1."""
    duration_minutes: float | None = Field(default=None, gt=0, le=1440)
    """Length of the rebound, instead of `power_ratio`. Blocks whose rebound would then be too strong are dropped."""
    payback_ratio: float | None = Field(default=None, ge=0)
    """Rebound energy ÷ response energy."""
    recovery_minutes: float | None = Field(default=None, ge=0, le=1440)
    """Rest after each block."""
    offers_per_aggregator: int | None = Field(default=None, ge=0)
    """Keep only the first so many shapes of each menu, or offers of each aggregator in a case."""
    fleet_size_scale: float = Field(default=1.0, gt=0, le=1000)
    """Multiplies the number of devices, or an aggregator's schedule, capacity and offers."""
    price_spread_scale: float = Field(default=1.0, ge=0)
    """Multiplies the distance between the blocks' up and down prices."""

    def on_case(self, case: Case) -> Case:
        seen, offers = Counter[str](), []
        for offer in case.offers:
            seen[offer.aggregator] += 1
            if self.offers_per_aggregator is None or seen[offer.aggregator] <= self.offers_per_aggregator:
                offers.append(self._on_offer(offer, case.step_minutes))
        fleets, size = case.is_kind("aggregator"), self.fleet_size_scale
        schedule_kw = case.schedule_kw * np.where(fleets, size, 1.0)
        schedule_kw[:, case.tso] += (schedule_kw - case.schedule_kw).sum(axis=1)
        units = tuple(
            unit.model_copy(update={"capacity_kw": unit.capacity_kw * size}) if fleet and unit.capacity_kw else unit
            for unit, fleet in zip(case.units, fleets, strict=True)
        )
        widening = np.where(fleets, np.nan_to_num(case.step_up_price - case.step_down_price), 0.0)
        widening *= (self.price_spread_scale - 1) / 2
        return replace(
            case,
            units=units,
            offers=tuple(offers),
            schedule_kw=schedule_kw,
            step_up_price=case.step_up_price + widening,
            step_down_price=case.step_down_price - widening,
        )

    def _on_offer(self, offer: Offer, step_minutes: float) -> Offer:
        stretch = self.comfort_band_scale * self.time_constant_scale
        response_kw, response_steps = (
            offer.response_kw * self.fleet_size_scale,
            max(round(offer.response_steps * stretch), 1),
        )
        own_payback = offer.rebound_kw * offer.rebound_steps / (offer.response_kw * offer.response_steps)
        payback = own_payback if self.payback_ratio is None else self.payback_ratio
        rebound_steps = round(offer.rebound_steps * stretch)
        if self.duration_minutes:
            rebound_steps = round(self.duration_minutes / step_minutes)
        elif self.power_ratio:
            rebound_steps = int(np.ceil(payback * response_steps / self.power_ratio - 1e-9))
        rebound_steps = max(rebound_steps, int(payback > 0))
        widening = (offer.up_price - offer.down_price) * (self.price_spread_scale - 1) / 2
        recovery_steps = self.recovery_steps(step_minutes)
        return offer.model_copy(
            update={
                "response_kw": response_kw,
                "response_steps": response_steps,
                "rebound_kw": payback * response_kw * response_steps / max(rebound_steps, 1),
                "rebound_steps": rebound_steps,
                "recovery_steps": offer.recovery_steps if recovery_steps is None else recovery_steps,
                "up_price": offer.up_price + widening,
                "down_price": offer.down_price - widening,
            }
        )

    def recovery_steps(self, step_minutes: float) -> int | None:
        return None if self.recovery_minutes is None else int(np.ceil(self.recovery_minutes / step_minutes - 1e-9))
