"""The market as a Mesa model. One step of the model is one day."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import mesa
import numpy as np

from marketsim.agents import design_calls
from marketsim.agents.aggregator import Aggregator, Carry, Delivery
from marketsim.agents.assurance import Assurance
from marketsim.agents.bids import Position
from marketsim.agents.day_ahead import DayAhead
from marketsim.agents.decision import Decision
from marketsim.agents.designs.base import MENU_WAS_CHEAPER
from marketsim.agents.dso import Dso
from marketsim.agents.generator import Generator
from marketsim.agents.market_day import MarketDay
from marketsim.agents.plugins import designs
from marketsim.agents.setup import Setup, Today
from marketsim.agents.strategies import Experience
from marketsim.agents.tso import Tso
from marketsim.agents.uncertainty import as_it_turns_out, standard_error
from marketsim.errors import InputError
from marketsim.fleets.interface import Control, Orders, Outlook, Stretch
from marketsim.grid.ac_check import AcCheck, Check
from marketsim.grid.stress import check_tight_steps
from marketsim.market import settlement
from marketsim.market.case import CaseData
from marketsim.market.offers import Offer, Unit
from marketsim.market.settlement import DSO, TSO, Payment, Promise, pay
from marketsim.schema import Floats


@dataclass(frozen=True, eq=False)
class DayRecord:
    label: str
    """The date; for a lone case, "case"."""
    decision: Decision
    deliveries: dict[str, Delivery]
    metered_kw: Floats
    """[step, place]"""
    delivered: AcCheck
    payments: tuple[Payment, ...]
    today: Today | None = None
    cost_without_blocks: float | None = None
    """Of the same day, from true baselines."""
    violations_unheld: int | None = None
    """As delivered, had no fleet held its forecast between blocks."""
    remarks: tuple[str, ...] = ()
    """The design's."""

    def owner(self, unit: str) -> str:
        """For a section of a fleet, its aggregator; for any other unit, itself."""
        return self.deliveries[unit].plan.owner if unit in self.deliveries else unit


class Simulation(mesa.Model):
    """A study sets `brisk`. It then screens calm days without pandapower, and leaves out the two what-ifs of a day."""

    running: bool
    record: DayRecord
    """The day that was last played."""

    def __init__(self, setup: Setup, threads: int = 2, brisk: bool = False, check: Check = check_tight_steps) -> None:
        super().__init__(rng=setup.seed)
        self.setup = setup
        self.days_played = 0
        self.brisk = brisk
        design = designs(setup.plugins)[setup.rules.design]
        self.design = design.model_validate(setup.rules.design_parameters if design.model_fields else {})
        self.tso = Tso(self, setup)
        self.dso = Dso(self, setup, threads, brisk, check)
        self.generators = [Generator(self, plant) for plant in setup.generators]
        first_day = self._stretch(setup.days[0])
        self.aggregators = [Aggregator(self, setup, plan, first_day, self.design.buys_blocks) for plan in setup.fleets]
        getattr(mesa.Agent, "_ids", {}).pop(self, None)  # Mesa 3.3 would keep every model alive by this counter
        self.loads = [Unit(name=load.name, kind="load", bus=load.bus, phases=load.phases) for load in setup.loads]

    def step(self) -> None:
        if not self.running:
            raise InputError(f"All {self.days_played} days are played. Step only while `running`, or raise `days`.")
        ahead = self.day_ahead()
        assurance = Assurance(ahead, self.dso)
        day = MarketDay(ahead, self.dso, assurance.schedule)
        schedule = day.case
        design_calls.intervene(self.design, day)
        decision, orders = self.decide(schedule, day, assurance)
        unheld_kw = None if self.brisk else self._unheld_kw(orders)
        deliveries = self.deliver(ahead, decision, orders)
        kw, kvar = self.meter(ahead, decision, {name: one.fleet.place_kw for name, one in deliveries.items()})
        self.record = DayRecord(
            label=str(day.date),
            decision=decision,
            deliveries=deliveries,
            metered_kw=kw,
            delivered=self.dso.check_delivery(decision, kw, kvar),
            payments=tuple(self.settle(ahead, decision, deliveries)),
            today=self.setup.days[self.days_played],
            remarks=tuple(dict.fromkeys(map(str, day.remarks))),
        )
        if not self.brisk:
            unheld = self.record.delivered
            if unheld_kw:
                unheld = self.dso.check_delivery(decision, *self.meter(ahead, decision, unheld_kw))
            without_blocks = self._without_blocks(decision, assurance)
            self.record = replace(
                self.record, cost_without_blocks=without_blocks, violations_unheld=len(unheld.violations)
            )
        self.teach(self.record)
        self.restore(self.days_played + 1, [aggregator.carry for aggregator in self.aggregators])

    def play(self) -> Iterator[DayRecord]:
        while self.running:
            self.step()
            yield self.record

    def unmanaged_days(self) -> Iterator[CaseData]:
        while self.running:
            yield self.leave_alone()[0]

    def leave_alone(self) -> tuple[CaseData, dict[str, Delivery]]:
        """Play a day on which the DSO does nothing at all. The case holds what is metered."""
        ahead = self.day_ahead()
        case = ahead.case().during(slice(ahead.today_steps))
        kw, kvar = as_it_turns_out(self.setup, ahead.inputs.date, case, case.schedule_kw, case.schedule_kvar)
        idle = Orders((), np.zeros(case.steps))
        deliveries = {aggregator.name: aggregator.deliver(idle, {}) for aggregator in self.aggregators}
        spreads = dict(case.spreads)
        for name, delivery in deliveries.items():
            kw[:, case.unit_index[name]] = delivery.fleet.power_kw
            if name in spreads:
                spreads[name] = replace(spreads[name], schedule=delivery.fleet.place_kw)
        self.restore(self.days_played + 1, [aggregator.carry for aggregator in self.aggregators])
        return replace(case, schedule_kw=kw, schedule_kvar=kvar, spreads=spreads), deliveries

    def restore(self, days_played: int, carries: list[Carry]) -> None:
        self.days_played = days_played
        self.running = days_played < len(self.setup.days)
        for aggregator, carry in zip(self.aggregators, carries, strict=True):
            aggregator.carry = carry

    def _stretch(self, day: Today) -> Stretch:
        error_k = self.setup.forecast_error.outdoor_k * standard_error(self.setup, "weather", day.date, len(day.hours))
        return Stretch(day.date, day.midnight.timestamp() / 3600, day.hours, day.outdoor_c, day.outdoor_c + error_k)

    def schedule(self) -> CaseData:
        """Today and the hours ahead, with the DSO's margins."""
        return Assurance(self.day_ahead(), self.dso).schedule()

    def day_ahead(self) -> DayAhead:
        """Everyone schedules the next day that is to be played."""
        setup = self.setup
        today = setup.days[self.days_played]
        tomorrow = setup.following(self.days_played)
        inputs = today.extended(tomorrow, round(60 * setup.rules.lookahead_hours / setup.step_minutes))
        positions = [Position(unit, *inputs.series(load)) for unit, load in zip(self.loads, setup.loads, strict=True)]
        positions += [generator.schedule(inputs) for generator in self.generators]
        outlook = Outlook(tuple(self._stretch(day) for day in (today, tomorrow) if day), len(inputs.price))
        control = self._standing_control(inputs.hours)
        for aggregator in self.aggregators:
            aggregator.schedule(outlook, inputs.price, control)
        return DayAhead(setup, inputs, outlook.steps, positions, self.aggregators, self.tso)

    def _standing_control(self, hours: Floats) -> Control:
        rules, step_minutes = self.setup.rules, self.setup.step_minutes
        delay_steps = rules.delay_minutes / step_minutes
        control = Control.none(len(hours), design_calls.tariff_of(self.design, hours, rules))
        if delay_steps:
            evening = (hours[0] + np.arange(-np.ceil(delay_steps), 0) * step_minutes / 60) % 24
            control = replace(
                control, delay_steps=delay_steps, tariff_before=design_calls.tariff_of(self.design, evening, rules)
            )
        return replace(control, following_share=rules.following_share)

    def decide(self, schedule: CaseData, day: MarketDay, assurance: Assurance) -> tuple[Decision, dict[str, Orders]]:
        """Detect, clear, and make sure that the dispatch holds. `schedule` is the one before the design's orders."""
        ordered = day.case if any(aggregator.control.orders for aggregator in self.aggregators) else schedule

        def offering(case: CaseData) -> tuple[Offer, ...]:
            day.close(case)
            return design_calls.offers_of(self.design, day)

        decision = self.dso.manage_congestion(schedule, ordered, day.today.stop, partial(offering, ordered))
        decision = replace(decision, design_payments=tuple(day.payments))
        decision = assurance.keep_the_risk(decision, ordered, offering)
        if not (self.design.sees_rebound and self.setup.rules.hold_forecast):
            return decision, assurance.without_rehearsal(decision).orders
        held, rehearsal = assurance.make_it_hold(decision, ordered, offering if self.design.buys_blocks else None)
        if held is not decision and self.design.menu_is_fallback:  # the menu may be cheaper by now
            menu = tuple(day.menu())
            from_menu = self.dso.clear(decision, replace(ordered, offers=menu, margins=assurance.margins))
            other, its_rehearsal = assurance.make_it_hold(from_menu, ordered, lambda _: menu)
            if other.cost < held.cost and not its_rehearsal.margins:
                held, rehearsal = other, its_rehearsal
                day.remarks.append(MENU_WAS_CHEAPER)
        if rehearsal.margins:
            day.remarks.append("The fleets' last rehearsal still broke a limit, so this dispatch may not hold.")
        return held, rehearsal.orders

    def deliver(self, ahead: DayAhead, decision: Decision, orders: dict[str, Orders]) -> dict[str, Delivery]:
        deliveries = {}
        case = decision.offered or decision.case
        for aggregator in self.aggregators:
            own = orders[aggregator.name]
            sold = {block: Promise.of(case, block, ahead.inputs.price) for block in own.blocks}
            deliveries[aggregator.name] = aggregator.deliver(own, sold)
        return deliveries

    def meter(self, ahead: DayAhead, decision: Decision, fleets_kw: dict[str, Floats]) -> tuple[Floats, Floats]:
        kw, kvar = as_it_turns_out(self.setup, ahead.inputs.date, decision.case, *decision.set_points)
        place_kw = decision.case.places.as_scheduled(kw)
        for name, own_kw in fleets_kw.items():
            place_kw[:, decision.case.places_of(name)] = own_kw
        return place_kw, kvar

    def settle(self, ahead: DayAhead, decision: Decision, deliveries: dict[str, Delivery]) -> Iterator[Payment]:
        """A block is paid in full on the day on which it is bought."""
        case = decision.case
        yield from decision.design_payments
        if decision.today:
            yield from settlement.settle_regulation(case, decision.today, decision.loss_cost)
            yield from pay(DSO, TSO, decision.energy_ahead_cost, "regulation")
            for block, price in zip(decision.today.accepted, decision.block_prices, strict=True):
                yield from pay(DSO, block.offer.aggregator, price, "block")
        for aggregator in self.aggregators:
            name, delivery = aggregator.name, deliveries[aggregator.name]
            for promise in delivery.promises.values():
                yield from settlement.settle_delivery(name, promise, delivery.fleet.power_kw, self.setup.rules)
            excess_kw = aggregator.unseen_kw(decision.orders(name).blocks)  # tomorrow finds that in its schedule
            excess_kw[: case.steps] = delivery.fleet.power_kw - decision.set_points[0][:, case.unit_index[name]]
            yield from settlement.settle_imbalance(name, excess_kw * case.step_hours, ahead.inputs.price)

    def teach(self, record: DayRecord) -> None:
        decision, earnings = record.decision, settlement.ledger(record.payments)
        offered = Counter(offer.aggregator for offer in (decision.offered or decision.case).offers)
        congested = np.isin(np.arange(decision.case.steps) + 1, [v.step for v in decision.before.violations])
        for aggregator in self.aggregators:
            accepted = len(decision.orders(aggregator.name).blocks)
            aggregator.learn(
                Experience(congested, offered[aggregator.name], accepted, earnings.get(aggregator.name, 0.0))
            )

    def _unheld_kw(self, orders: dict[str, Orders]) -> dict[str, Floats]:
        if not any(own.hold and (own.blocks or own.caps or own.hold_from is not None) for own in orders.values()):
            return {}
        unheld = {name: replace(own, hold=False, caps=None) for name, own in orders.items()}
        return {a.name: a.try_delivering(unheld[a.name]).place_kw for a in self.aggregators}

    def _without_blocks(self, decision: Decision, assurance: Assurance) -> float | None:
        if not (decision.outcome and decision.outcome.accepted):
            return decision.congestion_cost
        case = assurance.schedule(honest=True)
        if all(np.array_equal(a.forecast_kw, a.declared_kw) for a in self.aggregators):
            return self.dso.clear(decision, case).congestion_cost
        honest = self.dso.manage_congestion(case, case, decision.case.steps, tuple)
        return replace(honest, design_payments=decision.design_payments).congestion_cost
