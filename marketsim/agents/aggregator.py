"""An aggregator forecasts its fleet, offers blocks, and steers the devices to deliver those that are accepted."""

from dataclasses import dataclass

import mesa
import numpy as np

from marketsim.agents.bids import Position
from marketsim.agents.plugins import device_kinds, strategies
from marketsim.agents.setup import FleetPlan, Setup, Today, random_stream
from marketsim.agents.strategies import Experience, Memory
from marketsim.fleets.delivery import follow_blocks
from marketsim.fleets.device import DeviceKind
from marketsim.fleets.fleet import Conditions, Fleet, FleetState, Trace
from marketsim.fleets.menu import derive_menu
from marketsim.market.offers import Block, Offer, Unit
from marketsim.schema import Floats


@dataclass(frozen=True, eq=False)
class Carry:
    """What an aggregator takes over midnight."""

    state: FleetState
    busy_steps: int
    memory: Memory


@dataclass(frozen=True, eq=False)
class Delivery:
    """The three series that settlement keeps apart, and the fleet behind them."""

    kind: str
    device: DeviceKind
    true_baseline_kw: Floats
    declared_kw: Floats
    metered: Trace


class Aggregator(mesa.Agent):
    def __init__(self, model: mesa.Model, setup: Setup, plan: FleetPlan) -> None:
        super().__init__(model)
        self.setup, self.plan, self.name = setup, plan, plan.name
        self.strategy = strategies(setup.plugins)[plan.strategy].model_validate(plan.strategy_parameters)
        kind = device_kinds(setup.plugins)[plan.kind].model_validate(plan.parameters)
        edges = {
            edge: kind.set_point_c + setup.rebound.comfort_band_scale * (getattr(kind, edge) - kind.set_point_c)
            for edge in ("comfort_min_c", "comfort_max_c")
        }
        random, first = self._random("devices"), setup.days[0]
        self.fleet = Fleet(
            kind.model_copy(update=edges), plan.devices, setup.step_minutes, random, setup.rebound.time_constant_scale
        )
        self.carry = Carry(
            self.fleet.warm_up(self.fleet.conditions(first.hours, first.outdoor_c, random), random), 0, {}
        )

    def _random(self, *purpose: object) -> np.random.Generator:
        return random_stream(self.setup.seed, "aggregator", self.name, *purpose)

    def schedule(self, today: Today, forecast_outdoor_c: Floats) -> Position:
        fleet, state = self.fleet, self.carry.state
        self.real = self.expected = fleet.conditions(today.hours, today.outdoor_c, self._random("draws", today.date))
        self.baseline = self.forecast = fleet.simulate(state, self.real)
        gains_kw = self._expected_gains(today)
        if gains_kw is not self.real.gains_kw or (fleet.kind.ambient_c is None and self.setup.forecast_error.outdoor_k):
            self.expected = Conditions(forecast_outdoor_c, gains_kw)
            self.forecast = fleet.simulate(state, self.expected)
        declared_kw = self.strategy.declare(self.forecast.power_kw.copy(), self.carry.memory)
        self.declared_kw = np.clip(declared_kw, 0, fleet.capacity_kw)
        self.menu: dict[str, Offer] = {}

        # Energy shifted is valued at the day-ahead price of its step; response and rebound share the premium.
        cost = self.plan.menu.discomfort_price + self.plan.menu.margin_price
        half = (
            max(cost * self.strategy.price_factor(self.carry.memory), 0.0) * self.setup.rebound.price_spread_scale / 2
        )
        self.up_price, self.down_price = today.price + half, today.price - half
        unit = Unit(name=self.name, kind="aggregator", bus=self.plan.bus, capacity_kw=fleet.capacity_kw)
        return Position(unit, self.declared_kw, np.zeros(len(today.price)), self.up_price, self.down_price)

    def _expected_gains(self, today: Today) -> Floats:
        real_kw, share = self.real.gains_kw, self.setup.forecast_error.draws
        if not share or len(real_kw) == 1:
            return real_kw
        random = self._random("expected draws", today.date)
        guessed_kw = self.fleet.conditions(today.hours, today.outdoor_c, random).gains_kw
        return np.where(random.random(self.plan.devices) < share, guessed_kw, real_kw)

    def offer(self) -> list[Offer]:
        """The prices on an offer are the means over its window; the case holds the exact ones by step."""
        for offer in derive_menu(
            self.name,
            self.fleet,
            self.forecast,
            self.expected.outdoor_c,
            self.plan.menu,
            self.setup.rebound,
            self.carry.busy_steps,
        ):
            reach = slice((offer.first_start or 1) - 1, (offer.last_start or 1) - 1 + offer.active_steps)
            prices = {
                "up_price": float(self.up_price[reach].mean()),
                "down_price": float(self.down_price[reach].mean()),
            }
            self.menu[offer.name] = offer.model_copy(update=prices)
        return list(self.menu.values())

    def deliver(self, accepted: list[Block], shed_kw: Floats) -> Delivery:
        blocks = [self._what_the_devices_do(block) for block in accepted]
        forecast_kw, metered = self.forecast.power_kw, self.baseline
        if blocks or shed_kw.any():
            metered = follow_blocks(self.fleet, self.carry.state, self.real, forecast_kw, blocks, shed_kw)
        busy_until = max([self.carry.busy_steps, *(block.busy.stop for block in blocks)])
        self.carry = Carry(metered.end, max(busy_until - len(forecast_kw), 0), self.carry.memory)
        return Delivery(self.plan.kind, self.fleet.kind, self.baseline.power_kw, self.declared_kw, metered)

    def _what_the_devices_do(self, sold: Block) -> Block:
        """They rebound as the menu says, whatever the DSO saw of it.

        Relief from an inflated baseline needs no device.
        """
        offer = self.menu[sold.offer.name]
        pause, pause_kw = sold.response, offer.response_kw
        if offer.direction == "down":
            pause, pause_kw = sold.rebound, sold.offer.rebound_kw
        inflation_kw = (self.declared_kw - self.forecast.power_kw)[pause].mean() if pause_kw else 0.0
        real = float(np.clip(1 - inflation_kw / (pause_kw or 1), 0, 1))
        return Block(
            offer.model_copy(update={"response_kw": real * offer.response_kw, "rebound_kw": real * offer.rebound_kw}),
            sold.start,
        )

    def learn(self, experience: Experience) -> None:
        self.strategy.learn(experience, self.carry.memory)
