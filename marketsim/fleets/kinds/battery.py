"""Batteries that rest at a planned charge. Every block brings them back to it."""

from itertools import product

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat
from scipy import sparse

from marketsim.fleets.charging import overlap
from marketsim.fleets.interface import Brief, Control, Delivered, Flexible, Kind, Orders, Outlook, Stretch
from marketsim.market.latitude import Latitude
from marketsim.market.offers import Offer, ShapedOffer
from marketsim.schema import Floats

RETURN_HOURS = 4.0
RELUCTANCE = 0.5
"""Without it, burning a surplus by charging and discharging at once would look cheap to the linear program."""


class Battery(Kind):
    name = "battery"
    menu_defaults = {"depths": (1.0, 0.5), "response_minutes": (240, 120), "discomfort_price": 0.0}
    idle_keys = {
        "rebound.comfort_band_scale": "a battery's room is its `capacity_kwh`",
        "rebound.time_constant_scale": "a battery has no thermal mass",
        "rebound.payback_ratio": "a battery's payback follows from its `efficiency`",
        "menu.window_minutes": "a battery can start at any time",
        "forecast_error.outdoor_k": "a battery does not depend on the weather",
        "market.delay_minutes": "a battery spreads its power evenly over the tariff's hours anyway",
        "forecast_error.draws": "a battery has no draws",
    }

    power_kw: PositiveFloat = 5.0
    """Most power at the grid, either way."""
    capacity_kwh: PositiveFloat = 10.0
    """Energy that can be used."""
    efficiency: float = Field(default=0.9, gt=0, le=1)
    """Of a round trip; charging and discharging lose alike."""
    wear_price: NonNegativeFloat = 0.05
    """Per kWh shifted."""
    planned_share: float = Field(default=0.5, ge=0, le=1)
    """Of the capacity, that is charged between blocks."""


class BatteryFleet(Flexible):
    """The batteries move together, so they act as one."""

    def __init__(self, kind: Battery, brief: Brief, first_day: Stretch) -> None:
        self.kind = kind
        self.brief = brief
        self.step_hours = brief.step_minutes / 60
        self.devices = len(brief.members)
        self.connection_kw = np.full(self.devices, kind.power_kw)
        self.shares = brief.members.by_place / self.devices
        self.capacity_kw = self.export_kw = kind.power_kw * self.devices
        self.full_kwh = kind.capacity_kwh * self.devices
        self.one_way = kind.efficiency**0.5
        self.planned_kwh = kind.planned_share * self.full_kwh
        self.state = {"charge_kwh": np.array(self.planned_kwh), "sold_kw": np.zeros(0)}

    def _run(self, wanted_kw: Floats, control: Control) -> tuple[Floats, float]:
        """Under a tariff, each spell of high hours empties the batteries evenly, and each of low hours fills them.

        What a cap or a floor has moved, they make up for as soon as they may.
        """
        charge_kwh = float(self.state["charge_kwh"])
        power_kw = np.zeros(len(wanted_kw))
        spell_ends = np.append(np.flatnonzero(np.diff(control.tariff)) + 1, len(control.tariff))
        fill_at = min(control.tariff.min(), 0)
        free_kwh = charge_kwh
        for t, kw in enumerate(wanted_kw):
            least_kw = self._kw_to_store(-charge_kwh)
            most_kw = self._kw_to_store(self.full_kwh - charge_kwh)
            if control.tariff.any() and (control.tariff[t] > 0 or control.tariff[t] == fill_at):
                idle_kwh = (1 - control.following_share) * self.planned_kwh
                aim_kwh = idle_kwh + control.following_share * self.full_kwh * (control.tariff[t] <= 0)
                kw = self._kw_to_store(aim_kwh - charge_kwh) / (spell_ends[spell_ends > t][0] - t)
                kw = np.clip(kw, *np.array([-1, 1]) * control.following_share * self.export_kw)
            elif control.is_capped:
                free_kwh += self._stored_kwh(kw)
                kw = self._kw_to_store(free_kwh - charge_kwh)
            kw = min(max(kw, control.floor_kw[t]), control.cap_kw[t])
            dimmed_kw = self._dimmed_kw(control, t)
            power_kw[t] = kw = min(max(kw, least_kw, -self.export_kw), most_kw, self.export_kw, dimmed_kw)
            charge_kwh += self._stored_kwh(kw)
        return power_kw, charge_kwh

    def _dimmed_kw(self, control: Control, t: int) -> float:
        if not np.isfinite(control.most_kw[t]).any():
            return np.inf
        limit_kw = control.device_limit_kw(t, self.brief.members.place, self.connection_kw)
        return float(np.minimum(limit_kw, self.connection_kw).sum())

    def _stored_kwh(self, kw: float) -> float:
        return self.step_hours * (kw * self.one_way if kw > 0 else kw / self.one_way)

    def _kw_to_store(self, kwh: float) -> float:
        return (kwh / self.one_way if kwh > 0 else kwh * self.one_way) / self.step_hours

    def forecast(self, outlook: Outlook, control: Control) -> Floats:
        self.outlook = outlook
        self.control = control
        sold_kw = self.state["sold_kw"][: outlook.horizon]
        self.sold_kw = np.pad(sold_kw, (0, outlook.horizon - len(sold_kw)))
        if not control.tariff.any():
            self.sold_kw += self._return_kw(len(sold_kw))
        self.baseline_kw = self._run(self.sold_kw, control)[0]
        return np.outer(self.baseline_kw, self.shares)

    def _return_kw(self, sold_steps: int) -> Floats:
        """What a block or a cap has left owed is made up for evenly, once the block has ended."""
        steps = self.outlook.horizon
        short_kwh = round(self.planned_kwh - self._run(self.sold_kw, Control.none(steps))[1], 6)
        owed_kwh = self._kw_to_store(short_kwh) * self.step_hours
        hours = max(RETURN_HOURS, abs(owed_kwh) / self.export_kw)
        return (
            owed_kwh
            / hours
            * overlap(np.array(sold_steps), np.array(sold_steps + hours / self.step_hours), np.arange(steps))
        )

    def menu(self, name: str, busy_steps: int) -> list[Offer]:
        menu = self.brief.menu
        minutes = self.brief.step_minutes
        rebound = self.brief.rebound
        room_kwh = {"up": self.planned_kwh * self.one_way, "down": (self.full_kwh - self.planned_kwh) / self.one_way}
        designs = list(product(menu.response_minutes, menu.wait_minutes, menu.depths, room_kwh))
        offers = list[Offer]()
        terms = {"first_start": busy_steps + 1, "last_start": self.outlook.steps}
        for response, wait, depth, direction in (
            designs[: rebound.offers_per_aggregator] if busy_steps < self.outlook.steps else ()
        ):
            steps = max(round(response / minutes), 1)
            sign = 1 if direction == "up" else -1
            kw = depth * min(self.export_kw, room_kwh[direction] / (steps * self.step_hours))
            back = kw * steps / self.kind.efficiency**sign
            length = int(np.ceil(back / max(min((rebound.power_ratio or 1) * kw, self.export_kw), 1e-12) - 1e-9))
            length = max(round(rebound.duration_minutes / minutes), 1) if rebound.duration_minutes else length
            counts = steps, round(wait / minutes), length
            if (
                kw > 0
                and back / length <= self.export_kw * (1 + 1e-9)
                and busy_steps + sum(counts) <= self.outlook.horizon
            ):
                shape_kw = tuple(np.repeat([sign * kw, 0.0, -sign * back / length], counts).tolist())
                label = f"{direction}-{100 * depth:g}%-{response:g}min-wait-{wait:g}min"
                rest = rebound.recovery_steps(minutes) or 0
                if all(offer.name != label for offer in offers):
                    offers.append(
                        ShapedOffer(
                            aggregator=name,
                            name=label,
                            shape_kw=shape_kw,
                            recovery_steps=rest,
                            up_price=0,
                            down_price=0,
                            **terms,
                        )
                    )
        return offers

    def latitude(self, trust: float) -> Latitude:
        """The variables, each by step: more charging, more discharging, and how far the charge is off its baseline."""
        steps = self.outlook.horizon
        hours = self.step_hours
        baseline_kw = self.baseline_kw
        stored_kwh = np.array([self._stored_kwh(kw) for kw in baseline_kw])
        charge_kwh = np.clip(self.state["charge_kwh"] + stored_kwh.cumsum(), 0, self.full_kwh)
        now, nothing = sparse.eye_array(steps), np.zeros(steps)
        spare_kw = np.maximum([self.export_kw - baseline_kw, self.export_kw + baseline_kw], 0).ravel()
        flows = [-hours * self.one_way * now, hours / self.one_way * now]
        return Latitude(
            least=np.concatenate([nothing, nothing, -charge_kwh]),
            most=np.concatenate([spare_kw, self.full_kwh - charge_kwh]),
            balances=sparse.hstack([*flows, now - sparse.eye_array(steps, k=-1)], format="csr"),
            relief_kw=sparse.hstack([-now, now, 0 * now], format="csr"),
            owed_kwh=np.append(np.zeros(3 * steps - 1), -1 / self.one_way),
            reluctance_kwh=np.concatenate([np.full(2 * steps, RELUCTANCE * hours), nothing]),
        )

    def adopt(self, x: Floats) -> Floats:
        """The program may charge and discharge at once, which no battery does. So its profile is played through."""
        charging_kw, discharging_kw, _ = x.reshape(3, -1)
        wanted_kw = self.baseline_kw + charging_kw - discharging_kw
        return self.baseline_kw - self._run(wanted_kw, Control.none(len(wanted_kw)))[0]

    def deliver(self, orders: Orders) -> Delivered:
        """They draw exactly what was cleared, so they need no caps."""
        steps, wanted_kw = self.outlook.steps, self.sold_kw.copy()
        for block in orders.blocks:
            wanted_kw[block.active] -= block.offer.relief_kw
        power_kw, charge_kwh = self._run(wanted_kw[:steps], self.control)
        state = {"charge_kwh": np.array(charge_kwh), "sold_kw": np.trim_zeros(wanted_kw[steps:], "b")}
        owed_kwh = round((self.planned_kwh - charge_kwh) / self.one_way, 9)
        return Delivered(np.outer(power_kw, self.shares), np.outer(self.sold_kw[:steps], self.shares), state, owed_kwh)

    def running_cost(self, price: float) -> float:
        return self.kind.wear_price + max(price, 0.0) * (1 / self.kind.efficiency - 1)
