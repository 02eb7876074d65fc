"""The market as a Mesa model. One step of the model is one day."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import mesa
import numpy as np

from marketsim.agents.aggregator import Aggregator, Carry, Delivery
from marketsim.agents.bids import Position, as_case
from marketsim.agents.decision import Decision
from marketsim.agents.dso import Dso
from marketsim.agents.generator import Generator
from marketsim.agents.market_day import MarketDay
from marketsim.agents.plugins import designs
from marketsim.agents.rehearsal import Player, Rehearsal, rehearse
from marketsim.agents.risk import Risk
from marketsim.agents.setup import Setup, Today
from marketsim.agents.strategies import Experience
from marketsim.agents.tso import Tso
from marketsim.agents.uncertainty import as_it_turns_out, standard_error
from marketsim.errors import InputError
from marketsim.fleets.interface import Control, Orders, Outlook, Stretch
from marketsim.grid.ac_check import AcCheck
from marketsim.market import settlement
from marketsim.market.case import Case
from marketsim.market.margins import Margin, added_up, margins_of
from marketsim.market.offers import Offer, Unit
from marketsim.market.settlement import DSO, TSO, Payment, Promise, pay
from marketsim.schema import Floats

MARGIN_ROUNDS = 3
"""How often a day is cleared again with margins, before the DSO does without its blocks."""
RISK_ROUNDS = 3
NEAR_ENOUGH = 0.15
"""A margin that is within this share of what the dispatch needs is not worth another clearing."""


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

    def __init__(self, setup: Setup, threads: int = 2, brisk: bool = False) -> None:
        super().__init__(rng=setup.seed)
        self.setup, self.days_played, self.brisk = setup, 0, brisk
        self.design = designs(setup.plugins)[setup.rules.design].model_validate(setup.rules.design_parameters)
        self.tso, self.dso = Tso(self, setup), Dso(self, setup, threads, screens=brisk)
        self.generators = [Generator(self, plant) for plant in setup.generators]
        first_day = self._stretch(setup.days[0])
        self.aggregators = [Aggregator(self, setup, plan, first_day, self.design.buys_blocks) for plan in setup.fleets]
        getattr(mesa.Agent, "_ids", {}).pop(self, None)  # Mesa 3.3 would keep every model alive by this counter
        self.loads = [Unit(name=load.name, kind="load", bus=load.bus) for load in setup.loads]

    def step(self) -> None:
        if not self.running:
            raise InputError(f"All {self.days_played} days are played. Step only while `running`, or raise `days`.")
        today, schedule = self.setup.days[self.days_played], self.schedule()
        day = MarketDay(self.ahead, len(today.price), self.setup.rules, self.dso, self.aggregators, self._as_case)
        self.design.intervene(day)
        ordered = day.case if any(aggregator.control.orders for aggregator in self.aggregators) else schedule
        decision = self.dso.manage_congestion(
            schedule, ordered, len(today.price), partial(self.collect_offers, day, ordered)
        )
        decision = replace(decision, design_payments=tuple(day.payments))
        decision, ordered = self.keep_the_risk(decision, ordered, day)
        decision, orders = self.make_it_hold(decision, ordered, day)
        unheld = None if self.brisk else self._unheld_kw(orders)
        deliveries = self.deliver(decision, orders)
        metered = self.meter(decision, {name: delivery.fleet.place_kw for name, delivery in deliveries.items()})
        delivered, payments = self.dso.check_delivery(decision, *metered), tuple(self.settle(decision, deliveries))
        self.record = DayRecord(str(today.date), decision, deliveries, metered[0], delivered, payments, today)
        self.record = replace(self.record, remarks=tuple(dict.fromkeys(map(str, day.remarks))))
        if not self.brisk:
            unheld_ac = self.dso.check_delivery(decision, *self.meter(decision, unheld)) if unheld else delivered
            self.record = replace(
                self.record,
                cost_without_blocks=self._without_blocks(decision),
                violations_unheld=len(unheld_ac.violations),
            )
        self.teach(self.record)
        self.restore(self.days_played + 1, [aggregator.carry for aggregator in self.aggregators])

    def play(self) -> Iterator[DayRecord]:
        while self.running:
            self.step()
            yield self.record

    def unmanaged_days(self) -> Iterator[Case]:
        """What is metered on each day if the DSO does nothing at all."""
        while self.running:
            case = self.schedule().during(slice(self.outlook.steps))
            kw, kvar = as_it_turns_out(
                self.setup, self.outlook.days[0].date, case, case.schedule_kw, case.schedule_kvar
            )
            spreads = dict(case.spreads)
            for aggregator in self.aggregators:
                name, fleet = aggregator.name, aggregator.deliver(Orders((), np.zeros(case.steps)), {}).fleet
                kw[:, case.unit_index[name]] = fleet.power_kw
                if name in spreads:
                    spreads[name] = replace(spreads[name], schedule=fleet.place_kw)
            self.restore(self.days_played + 1, [aggregator.carry for aggregator in self.aggregators])
            yield replace(case, schedule_kw=kw, schedule_kvar=kvar, spreads=spreads)

    def restore(self, days_played: int, carries: list[Carry]) -> None:
        self.days_played, self.running = days_played, days_played < len(self.setup.days)
        for aggregator, carry in zip(self.aggregators, carries, strict=True):
            aggregator.carry = carry

    def _stretch(self, day: Today) -> Stretch:
        error_k = self.setup.forecast_error.outdoor_k * standard_error(self.setup, "weather", day.date, len(day.hours))
        return Stretch(day.date, day.midnight.timestamp() / 3600, day.hours, day.outdoor_c, day.outdoor_c + error_k)

    def schedule(self) -> Case:
        """Today and the hours ahead, with the DSO's margins."""
        setup = self.setup
        today, tomorrow = setup.days[self.days_played], setup.following(self.days_played)
        self.ahead = ahead = today.extended(tomorrow, round(60 * setup.rules.lookahead_hours / setup.step_minutes))
        self.outlook = Outlook(tuple(self._stretch(day) for day in (today, tomorrow) if day), len(ahead.price))
        positions = [Position(unit, *ahead.series(load)) for unit, load in zip(self.loads, setup.loads, strict=True)]
        positions += [generator.schedule(ahead) for generator in self.generators]
        self.positions = positions
        control = self._standing_control(ahead.hours)
        for aggregator in self.aggregators:
            aggregator.schedule(self.outlook, ahead.price, control)
        self.margins: tuple[Margin, ...] = ()
        self.hold_from: int | None = None
        if setup.rules.risk:
            self._set_margins(self._as_case().during(slice(self.outlook.steps)))
        return self._as_case()

    def _set_margins(self, today: Case) -> None:
        """Where errors could break a limit, the fleets keep to their forecast, and the margin counts on that."""
        self.risk = Risk(self.setup, today, self.aggregators, self.dso.pcc_pu)
        idle = Orders((), np.zeros(today.steps))
        self._keep_free(
            self.risk.reserve({a.name: idle for a in self.aggregators}, today.place_kw, today.schedule_kvar)
        )
        at_risk = [violation.step - 1 for violation in self.dso.limits.judge(self.dso.estimate(today)).violations]
        errors = self.setup.forecast_error
        if at_risk and self.setup.rules.hold_forecast and (errors.outdoor_k or errors.draws):
            self.hold_from = min(at_risk)
            holding = {a.name: replace(idle, hold_from=self.hold_from) for a in self.aggregators}
            self._keep_free(self.risk.reserve(holding, today.place_kw, today.schedule_kvar))

    def _keep_free(self, reserve: Floats) -> None:
        """The next morning is taken to need what this one does."""
        over_horizon = reserve[np.arange(self.outlook.horizon) % len(reserve)]
        self.dso.limits = replace(self.dso.limits, reserve=over_horizon)
        self.margins = margins_of(self.dso.limits)

    def keep_the_risk(self, decision: Decision, schedule: Case, day: MarketDay) -> tuple[Decision, Case]:
        """Blocks move the errors along with the power, so the margins are worked out again for the dispatch."""
        for round_ in range(RISK_ROUNDS if self.setup.rules.risk else 0):
            kept = self.dso.limits.reserve
            if kept is None or not (decision.today and decision.today.dispatch):
                break
            kept = kept[: decision.case.steps]
            needed = self.risk.reserve(self._orders(decision), decision.place_kw, decision.set_points[1])
            shortfall = self.dso.limits.excess(decision.cleared) + needed - kept
            is_tight = self.dso.limits.excess(decision.cleared) > -1
            is_too_wide = round_ == 0 and (is_tight & (kept - needed > 1 + NEAR_ENOUGH * kept)).any()
            if not (is_too_wide or (shortfall > 1 + NEAR_ENOUGH * needed).any()):
                break
            self._keep_free(needed if round_ == 0 else np.maximum(needed, kept))
            schedule = replace(schedule, margins=self.margins)
            decision = self.dso.clear(decision, replace(schedule, offers=self.collect_offers(day, schedule)))
        return decision, schedule

    def _standing_control(self, hours: Floats) -> Control:
        rules, step_minutes = self.setup.rules, self.setup.step_minutes
        delay_steps = rules.delay_minutes / step_minutes
        control = Control.none(len(hours), self._tariff(hours))
        if delay_steps:
            evening = (hours[0] + np.arange(-np.ceil(delay_steps), 0) * step_minutes / 60) % 24
            control = replace(control, delay_steps=delay_steps, tariff_before=self._tariff(evening))
        return replace(control, following_share=rules.following_share)

    def _tariff(self, hours: Floats) -> Floats:
        tariff = np.asarray(self.design.tariff(hours.copy(), self.setup.rules), dtype=float)
        if tariff.shape != hours.shape or not np.isin(tariff, (-1, 0, 1)).all():
            raise InputError(
                f"The tariff of '{self.design.name}' must be 1, 0 or −1 for each of the hours it is given."
            )
        return tariff

    def _as_case(self, *, honest: bool = False) -> Case:
        positions = [*self.positions]
        positions += [replace(a.position, kw=a.forecast_kw) if honest else a.position for a in self.aggregators]
        case = as_case(
            self.setup, f"{self.setup.name} {self.ahead.date}", [self.tso.schedule(self.ahead, positions), *positions]
        )
        return replace(case, margins=self.margins)

    def collect_offers(self, day: MarketDay, schedule: Case) -> tuple[Offer, ...]:
        day.close(schedule)
        offers = self.design.offers(day)
        menus = {aggregator.name: aggregator.menu for aggregator in self.aggregators}
        if not isinstance(offers, list | tuple) or not all(
            isinstance(offer, Offer) and offer.name in menus.get(offer.aggregator, ()) for offer in offers
        ):
            raise InputError(
                f"The method `offers` of '{self.design.name}' must return a list of the blocks that `day` gives it. "
                "It may leave some out, or change their terms."
            )
        return tuple(offers)

    def make_it_hold(self, decision: Decision, schedule: Case, day: MarketDay) -> tuple[Decision, dict[str, Orders]]:
        """Where caps do not keep a limit in the rehearsal, the DSO clears again with a margin there."""
        rehearsal = self._rehearse(decision)
        may_buy = self.design.buys_blocks
        more: tuple[Margin, ...] = ()
        for attempt in range(2 * MARGIN_ROUNDS + 1):
            if not rehearsal.margins:
                break
            cautious = None
            if attempt < MARGIN_ROUNDS or not may_buy:
                more = added_up(more + rehearsal.margins)
                tighter = replace(schedule, margins=added_up(schedule.margins + more))
                offers = self.collect_offers(day, tighter) if may_buy else ()
                cautious = self.dso.clear_with_margins(decision, replace(tighter, offers=offers), more)
            if may_buy and not cautious:
                may_buy, more = False, ()
                cautious = self.dso.clear_without_blocks(decision, schedule)
            if not cautious:
                break
            decision, rehearsal = cautious, self._rehearse(cautious)
        return decision, rehearsal.orders

    def _orders(self, decision: Decision) -> dict[str, Orders]:
        holding = {"hold": self.setup.rules.hold_forecast, "hold_from": self.hold_from}
        return {a.name: replace(decision.orders(a.name), **holding) for a in self.aggregators}  # type: ignore[arg-type]

    def _rehearse(self, decision: Decision) -> Rehearsal:
        """It holds the orders of every fleet."""
        hold, case = self.setup.rules.hold_forecast, decision.case
        orders = self._orders(decision)
        players, expected_kw = [], decision.place_kw.copy()
        for aggregator in self.aggregators:
            name, places = aggregator.name, case.places_of(aggregator.name)
            if (first_step := aggregator.first_steered(orders[name])) is None:
                expected_kw[:, places] = aggregator.forecast_place_kw[: case.steps]
            else:
                players.append(Player(name, places, orders[name], first_step, aggregator.rehearse))
        if not (players and hold and self.design.sees_rebound) or decision.status in ("infeasible", "failed"):
            return Rehearsal(orders)
        rehearsal = rehearse(self.dso.stage(decision, expected_kw), players)
        return replace(rehearsal, orders=orders | rehearsal.orders)

    def deliver(self, decision: Decision, orders: dict[str, Orders]) -> dict[str, Delivery]:
        deliveries, case = {}, decision.offered or decision.case
        for aggregator in self.aggregators:
            own = orders[aggregator.name]
            sold = {block: Promise.of(case, block, self.ahead.price) for block in own.blocks}
            deliveries[aggregator.name] = aggregator.deliver(own, sold)
        return deliveries

    def meter(self, decision: Decision, fleets_kw: dict[str, Floats]) -> tuple[Floats, Floats]:
        kw, kvar = as_it_turns_out(self.setup, self.ahead.date, decision.case, *decision.set_points)
        place_kw = decision.case.places.as_scheduled(kw)
        for name, own_kw in fleets_kw.items():
            place_kw[:, decision.case.places_of(name)] = own_kw
        return place_kw, kvar

    def settle(self, decision: Decision, deliveries: dict[str, Delivery]) -> Iterator[Payment]:
        """A block is paid in full on the day on which it is bought."""
        case = decision.case
        yield from decision.design_payments
        if decision.today:
            yield from settlement.settle_regulation(case, decision.today, decision.loss_cost)
            yield from pay(DSO, TSO, decision.energy_ahead_cost, "regulation")
            for block, price in zip(decision.today.accepted, decision.block_prices, strict=True):
                yield from pay(DSO, block.offer.aggregator, price, "block")
        for name, delivery in deliveries.items():
            for promise in delivery.promises.values():
                yield from settlement.settle_delivery(name, promise, delivery.fleet.power_kw, self.setup.rules)
            excess_kw = delivery.fleet.power_kw - decision.set_points[0][:, case.unit_index[name]]
            yield from settlement.settle_imbalance(name, excess_kw * case.step_hours, self.ahead.price[: case.steps])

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

    def _without_blocks(self, decision: Decision) -> float | None:
        if not (decision.outcome and decision.outcome.accepted):
            return decision.congestion_cost
        case = self._as_case(honest=True)
        if all(np.array_equal(a.forecast_kw, a.declared_kw) for a in self.aggregators):
            return self.dso.clear(decision, case).congestion_cost
        honest = self.dso.manage_congestion(case, case, decision.case.steps, tuple)
        return replace(honest, design_payments=decision.design_payments).congestion_cost
