"""An aggregator forecasts its fleet, offers blocks, and has the devices deliver those that are accepted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import mesa
import numpy as np

from marketsim.agents.bids import Position
from marketsim.agents.plugins import device_kinds, strategies
from marketsim.agents.randomness import random_stream
from marketsim.agents.setup import FleetPlan, Setup
from marketsim.agents.strategies import Experience, Memory
from marketsim.fleets.catalogue import make_fleet
from marketsim.fleets.interface import LEAST_KW, TAILORED, Brief, Control, Delivered, Orders, Outlook, State, Stretch
from marketsim.market.offers import Block, Offer, ShapedOffer, Unit
from marketsim.market.places import Spread
from marketsim.market.settlement import Promise
from marketsim.schema import Floats


@dataclass(frozen=True, eq=False)
class Carry:
    """What an aggregator takes over midnight."""

    state: State
    busy_steps: int
    memory: Memory
    promise: Promise | None = None
    """The rest of a block that runs past midnight."""
    held_back: bool = False
    """Whether shedding or caps have moved the fleet from the course on which it made that promise."""


@dataclass(frozen=True, eq=False)
class Delivery:
    plan: FleetPlan
    fleet: Delivered
    promises: dict[Block | None, Promise]
    """By today's blocks; None is the one sold yesterday."""
    control: Control
    held_back_kwh: float
    shed_caught_up_kwh: float


class Aggregator(mesa.Agent):
    """One whose devices lie in several sections of the grid has an agent for each."""

    def __init__(
        self, model: mesa.Model, setup: Setup, plan: FleetPlan, first_day: Stretch, sells_blocks: bool
    ) -> None:
        super().__init__(model)
        self.setup = setup
        self.plan = plan
        self.name = plan.name
        self.sells_blocks = sells_blocks
        self.terms = terms = plan.portfolio
        self.strategy = strategies(setup.plugins)[terms.strategy].model_validate(terms.strategy_parameters)
        kind = device_kinds(setup.plugins)[terms.kind].model_validate(terms.parameters)
        random = partial(random_stream, setup.seed, "aggregator", plan.owner)
        brief = Brief(
            plan.group.members,
            setup.step_minutes,
            terms.menu,
            setup.rebound,
            random,
            setup.forecast_error.draws,
            plan.group.sessions,
        )
        self.fleet = make_fleet(kind, brief, first_day)
        self.unit = Unit(
            name=self.name,
            kind="aggregator",
            bus=plan.bus,
            phases=plan.group.sockets[0][1],
            capacity_kw=self.fleet.capacity_kw,
            export_kw=self.fleet.export_kw,
        )
        self.carry = Carry(self.fleet.state, 0, {})

    def schedule(self, outlook: Outlook, price: Floats, control: Control) -> None:
        self.outlook = outlook
        self.price = price
        self.menu: dict[str, Offer] = {}
        # Energy shifted is valued at the day-ahead price of its step; response and rebound share the premium.
        menu = self.terms.menu
        factor = max(self.strategy.price_factor(self.carry.memory), 0.0) * self.setup.rebound.price_spread_scale
        cost = menu.discomfort_price + menu.margin_price
        self.half_premium = (cost + self.fleet.running_cost(float(price.mean()))) * factor / 2
        self.least_half_premium = (cost + self.fleet.running_cost(0.0)) * factor / 2
        """What must be left of that after all that the block gains or loses on energy."""
        self.obey(control)
        self.unordered_kw = self.forecast_kw

    def obey(self, control: Control) -> None:
        """Forecast and declare under it. Where no block can be sold, a false baseline would gain nothing."""
        self.control = control
        self.fleet.state = self.carry.state
        self.forecast_place_kw = self.fleet.forecast(self.outlook, control)
        self.forecast_kw = self.forecast_place_kw.sum(axis=1)
        declared_kw, today = self.forecast_kw.copy(), slice(self.outlook.steps)
        if self.sells_blocks:
            declared_kw[today] = self.strategy.declare(declared_kw[today].copy(), self.carry.memory)
        if (sold := self.carry.promise) and not (self.carry.held_back or control.acts):
            declared_kw[: len(sold.relief_kw)] = sold.baseline_kw - sold.relief_kw
        self.declared_kw = np.clip(declared_kw, -self.unit.export_kw, self.unit.capacity_kw)

    @property
    def held_back_kwh(self) -> float:
        """What today's orders keep it from drawing, or a floor makes it draw, by its forecast. No catch-up counts."""
        control, today = self.control, slice(self.outlook.steps)
        is_dimmed = np.isfinite(control.most_kw).any(axis=1)
        below_kw = self.unordered_kw - np.maximum(self.forecast_kw, np.where(is_dimmed, -np.inf, control.cap_kw))
        above_kw = np.minimum(self.forecast_kw, control.floor_kw) - self.unordered_kw
        return float(np.maximum([below_kw, above_kw], 0)[:, today].sum()) * self.setup.step_minutes / 60

    @property
    def energy_loss(self) -> float:
        """By how much today's orders make its energy dearer. What it lacks at midnight is drawn in the hours after."""
        steps = self.outlook.steps
        more_kw = (self.forecast_kw - self.unordered_kw)[:steps]
        later_price = (self.price[steps:] if len(self.price) > steps else self.price).mean()
        return float((self.price[:steps] - later_price) @ more_kw) * self.setup.step_minutes / 60

    @property
    def position(self) -> Position:
        up_price = self.price + self.half_premium
        down_price = self.price - self.half_premium
        return Position(self.unit, self.declared_kw, np.zeros(len(self.price)), up_price, down_price, self._spread())

    def _spread(self) -> Spread | None:
        """Relief is expected from each device alike."""
        group = self.plan.group
        if len(group.buses) == 1:
            return None
        return Spread(group.buses, group.members.by_place.astype(float), np.abs(self.forecast_place_kw), group.phases)

    def offer(self) -> list[Offer]:
        """The prices on an offer are the means over its window; the case holds the exact ones by step."""
        for offer in self.fleet.menu(self.name, self.carry.busy_steps):
            price = float(
                self.price[(offer.first_start or 1) - 1 : (offer.last_start or 1) - 1 + offer.active_steps].mean()
            )
            prices = {"up_price": price + self.half_premium, "down_price": price - self.half_premium}
            self.menu[offer.name] = offer.model_copy(
                update=prices | {"least_price": self._least_price(offer.relief_kw)}
            )
        return [offer for offer in self.menu.values() if offer.name != TAILORED]

    def _least_price(self, relief_kw: Floats) -> float:
        """A pause in cheap hours that rebounds in dear ones would otherwise have the seller pay."""
        return round(self.least_half_premium * float(np.abs(relief_kw).sum()) * self.setup.step_minutes / 60, 9)

    def offer_tailored(self, relief_kw: Floats, owed_kwh: float, need: Floats) -> list[Offer]:
        """No block, or one that starts today. What it leaves owed earns the rebound's half of the premium."""
        if not len(moved := np.flatnonzero(np.abs(relief_kw) > LEAST_KW)):
            return []
        active = slice(min(moved[0], self.outlook.steps - 1), moved[-1] + 1)
        capacity_kw = np.inf if self.unit.capacity_kw is None else self.unit.capacity_kw
        shape_kw = np.clip(relief_kw, self.declared_kw - capacity_kw, self.declared_kw + self.unit.export_kw)
        price = float(self.price[active].mean())
        self.menu[TAILORED] = ShapedOffer(
            aggregator=self.name,
            name=TAILORED,
            shape_kw=tuple((shape_kw[active].round(7) + 0.0).tolist()),
            response="up" if relief_kw @ np.abs(need) >= 0 else "down",
            recovery_steps=0,
            first_start=active.start + 1,
            last_start=active.start + 1,
            up_price=price + self.half_premium,
            down_price=price - self.half_premium,
            fixed_price=round(self.half_premium * abs(owed_kwh), 9),
            least_price=self._least_price(shape_kw),
        )
        return [self.menu[TAILORED]]

    def first_steered(self, orders: Orders) -> int | None:
        """The first step in which the market moves the fleet, if it does."""
        if self.carry.promise:
            return 0
        holding = [] if orders.hold_from is None else [orders.hold_from]
        return min(
            [*(block.start - 1 for block in orders.blocks), *np.flatnonzero(orders.shed_kw), *holding], default=None
        )

    def rehearse(self, orders: Orders) -> Floats:
        return self.fleet.rehearse(self._for_the_devices(orders))

    def imagine(self, orders: Orders, day: int, warmer_k: Floats) -> Floats:
        return self.fleet.imagine(self._for_the_devices(orders), day, warmer_k)

    def try_delivering(self, orders: Orders) -> Delivered:
        return self.fleet.deliver(self._for_the_devices(orders))

    def deliver(self, orders: Orders, sold: dict[Block, Promise]) -> Delivery:
        delivered = self.try_delivering(orders)
        steps = len(orders.shed_kw)
        carry = self.carry
        caught_up_kwh = self._shed_caught_up_kwh(orders, delivered)
        promises: dict[Block | None, Promise] = {None: carry.promise.amended(orders.blocks)} if carry.promise else {}
        promises.update(sold.items())
        busy_until = max([carry.busy_steps, *(block.busy.stop for block in sold)])
        left = [promise.after(steps) for promise in promises.values() if len(promise.relief_kw) > steps]
        held_back = orders.caps is not None or bool(orders.shed_kw.any())
        self.carry = Carry(delivered.state, max(busy_until - steps, 0), carry.memory, next(iter(left), None), held_back)
        return Delivery(self.plan, delivered, promises, self.control, self.held_back_kwh, caught_up_kwh)

    def _shed_caught_up_kwh(self, orders: Orders, delivered: Delivered) -> float:
        """What it draws of its shed energy later today, or still owes, beside a delivery without shedding."""
        if not orders.shed_kw.any():
            return 0.0
        hours = self.setup.step_minutes / 60
        unshed = self.try_delivering(replace(orders, shed_kw=np.zeros(len(orders.shed_kw)), caps=None))
        lost_kwh = hours * (unshed.power_kw - delivered.power_kw).sum() + unshed.owed_kwh - delivered.owed_kwh
        shed_kwh = hours * orders.shed_kw.sum()
        return float(np.clip(shed_kwh - lost_kwh, 0, shed_kwh))

    def _for_the_devices(self, orders: Orders) -> Orders:
        return replace(orders, blocks=[self._what_the_devices_do(block) for block in orders.blocks])

    def _what_the_devices_do(self, sold: Block) -> Block:
        """They rebound as the menu says, whatever the DSO saw of it.

        Relief from an inflated baseline needs no device.
        """
        pause_kw = np.maximum(sold.on_day(len(self.declared_kw)), 0)
        inflation_kw = (self.declared_kw - self.forecast_kw)[pause_kw > 0].sum()
        real = 1.0 if self.unit.export_kw else float(np.clip(1 - inflation_kw / (pause_kw.sum() or 1), 0, 1))
        return Block(self.menu[sold.offer.name_in_menu].scaled(real), sold.start)

    def unseen_kw(self, blocks: Sequence[Block]) -> Floats:
        """What their rebounds draw over the horizon, as far as the DSO did not buy that with them."""
        steps = len(self.price)
        whole = [Block(self.menu[sold.offer.name_in_menu], sold.start) for sold in blocks]
        unseen = (sold.on_day(steps) - real.on_day(steps) for sold, real in zip(blocks, whole, strict=True))
        return sum(unseen, np.zeros(steps))

    def learn(self, experience: Experience) -> None:
        self.strategy.learn(experience, self.carry.memory)
