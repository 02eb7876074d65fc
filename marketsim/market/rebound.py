"""The rebound parameters that a study varies, and how they act directly on a case's offers."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from marketsim.market.case import CaseData
from marketsim.market.offers import Offer, ShapedOffer, TwoPartOffer
from marketsim.schema import Floats, Record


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
    """Energy that a block adds ÷ energy that it saves, whichever comes first. Above 1, every block costs energy."""
    recovery_minutes: float | None = Field(default=None, ge=0, le=1440)
    """Rest after each block."""
    offers_per_aggregator: int | None = Field(default=None, ge=0)
    """Keep only the first so many shapes of each menu, or offers of each aggregator in a case."""
    fleet_size_scale: float = Field(default=1.0, gt=0, le=1000)
    """Multiplies the number of devices, or an aggregator's schedule, capacity and offers."""
    price_spread_scale: float = Field(default=1.0, ge=0)
    """Multiplies the distance between the blocks' up and down prices."""

    def on_case(self, case: CaseData) -> CaseData:
        seen, offers = Counter[str](), []
        for offer in case.offers:
            seen[offer.aggregator] += 1
            if self.offers_per_aggregator is None or seen[offer.aggregator] <= self.offers_per_aggregator:
                offers += self._on_offer(offer, case.step_minutes)
        fleets, size = case.is_kind("aggregator"), self.fleet_size_scale
        schedule_kw = case.schedule_kw * np.where(fleets, size, 1.0)
        schedule_kw[:, case.tso] += (schedule_kw - case.schedule_kw).sum(axis=1)
        units = tuple(
            unit.model_copy(
                update={"capacity_kw": unit.capacity_kw and unit.capacity_kw * size, "export_kw": unit.export_kw * size}
            )
            if fleet
            else unit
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

    def rebound_share(self, direction: str) -> float | None:
        """Rebound energy ÷ response energy. A down block adds first, so for it that is the inverse of the payback."""
        if self.payback_ratio is None or direction == "up":
            return self.payback_ratio
        return 1 / self.payback_ratio if self.payback_ratio else np.inf

    def _on_offer(self, offer: Offer, step_minutes: float) -> list[Offer]:
        if self.rebound_share(offer.direction) == np.inf:
            return []
        widening = (offer.up_price - offer.down_price) * (self.price_spread_scale - 1) / 2
        rest = self.recovery_steps(step_minutes)
        terms = {"up_price": offer.up_price + widening, "down_price": offer.down_price - widening}
        terms |= {"recovery_steps": offer.recovery_steps if rest is None else rest}
        shape = (
            self._on_shape(offer, step_minutes)
            if isinstance(offer, ShapedOffer)
            else self._on_parts(offer, step_minutes)
        )
        changed = offer.model_copy(update=terms | shape).scaled(self.fleet_size_scale)
        if offer.least_price:
            shifted = np.abs(changed.relief_kw).sum() / np.abs(offer.relief_kw).sum()
            changed = changed.model_copy(
                update={"least_price": float(offer.least_price * shifted * self.price_spread_scale)}
            )
        return [changed]

    def _on_parts(self, offer: TwoPartOffer, step_minutes: float) -> dict[str, Any]:
        stretch = self.comfort_band_scale * self.time_constant_scale
        response_steps = max(round(offer.response_steps * stretch), 1)
        if (share := self.rebound_share(offer.direction)) is None:
            share = offer.rebound_kw * offer.rebound_steps / (offer.response_kw * offer.response_steps)
        energy = share * offer.response_kw * response_steps
        steps = self._rebound_steps(round(offer.rebound_steps * stretch), energy / offer.response_kw, step_minutes)
        return {"response_steps": response_steps, "rebound_kw": energy / max(steps, 1), "rebound_steps": steps}

    def _on_shape(self, offer: ShapedOffer, step_minutes: float) -> dict[str, Any]:
        """Its rebound is the last stretch that goes one way. That keeps its form, at another length and energy."""
        relief_kw = _resampled(
            offer.relief_kw, max(round(offer.active_steps * self.comfort_band_scale * self.time_constant_scale), 1)
        )
        sign = np.sign(relief_kw[np.flatnonzero(relief_kw)[-1]]) if relief_kw.any() else 0
        if not (relief_kw * sign < 0).any():
            return {"shape_kw": tuple(relief_kw.tolist())}
        turn = np.flatnonzero(relief_kw * sign < 0)[-1] + 1
        turn += int(np.flatnonzero(relief_kw[turn:])[0])
        if self.payback_ratio is not None:
            share = self.payback_ratio if sign < 0 else 1 / max(self.payback_ratio, 1e-9)
            relief_kw[relief_kw * sign > 0] *= share * abs(
                relief_kw[relief_kw * sign < 0].sum() / relief_kw[relief_kw * sign > 0].sum()
            )
        rebound_kw = relief_kw[turn:]
        steps = max(
            self._rebound_steps(
                len(rebound_kw), len(rebound_kw) * abs(rebound_kw).max() / (-sign * relief_kw).max(), step_minutes
            ),
            1,
        )
        return {
            "shape_kw": (
                *relief_kw[:turn].tolist(),
                *(_resampled(rebound_kw, steps) * len(rebound_kw) / steps).tolist(),
            )
        }

    def _rebound_steps(self, own: int, at_response_power: float, step_minutes: float) -> int:
        if self.duration_minutes:
            own = round(self.duration_minutes / step_minutes)
        elif self.power_ratio:
            own = int(np.ceil(at_response_power / self.power_ratio - 1e-9))
        return max(own, int(at_response_power > 0))

    def recovery_steps(self, step_minutes: float) -> int | None:
        return None if self.recovery_minutes is None else int(np.ceil(self.recovery_minutes / step_minutes - 1e-9))


def _resampled(kw: Floats, steps: int) -> Floats:
    """The same curve over another number of steps."""
    if steps == len(kw):
        return kw
    return (
        np.diff(np.interp(np.linspace(0, len(kw), steps + 1), np.arange(len(kw) + 1), np.append(0, kw.cumsum())))
        * steps
        / len(kw)
    ).round(9)
