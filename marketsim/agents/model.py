"""The market as a Mesa model. One step of the model is one day."""

from collections.abc import Iterator
from dataclasses import dataclass

import mesa
import numpy as np

from marketsim.agents.aggregator import Aggregator, Carry, Delivery
from marketsim.agents.bids import Position, as_case
from marketsim.agents.dso import Decision, Dso
from marketsim.agents.generator import Generator
from marketsim.agents.setup import Setup, Today, random_stream
from marketsim.agents.strategies import Experience
from marketsim.agents.tso import Tso
from marketsim.errors import InputError
from marketsim.grid.ac_check import AcCheck
from marketsim.market import settlement
from marketsim.market.case import Case
from marketsim.market.offers import Block, Offer, Unit
from marketsim.market.settlement import Payment
from marketsim.schema import Floats

WEATHER_ERROR_HOURS = 6.0


@dataclass(frozen=True, eq=False)
class DayRecord:
    label: str
    """The date; for a lone case, "case"."""
    decision: Decision
    deliveries: dict[str, Delivery]
    metered_kw: Floats
    delivered: AcCheck
    payments: tuple[Payment, ...]
    today: Today | None = None


class Simulation(mesa.Model):
    running: bool
    record: DayRecord
    """The day that was last played."""

    def __init__(self, setup: Setup, threads: int = 2) -> None:
        super().__init__(rng=setup.seed)
        self.setup, self.days_played = setup, 0
        self.tso, self.dso = Tso(self, setup), Dso(self, setup, threads)
        self.generators = [Generator(self, plant) for plant in setup.generators]
        self.aggregators = [Aggregator(self, setup, plan) for plan in setup.fleets]
        self.loads = [Unit(name=load.name, kind="load", bus=load.bus) for load in setup.loads]

    def step(self) -> None:
        if not self.running:
            raise InputError(f"All {self.days_played} days are played. Step only while `running`, or raise `days`.")
        today = self.setup.days[self.days_played]
        decision = self.dso.manage_congestion(self.schedule(today), self.collect_offers)
        deliveries, metered_kw = self.deliver(decision)
        delivered = self.dso.check_delivery(decision, metered_kw)
        payments = tuple(self.settle(today, decision, deliveries))
        self.record = DayRecord(str(today.date), decision, deliveries, metered_kw, delivered, payments, today)
        self.teach(self.record)
        self.days_played += 1
        self.running = self.days_played < len(self.setup.days)

    def play(self) -> Iterator[DayRecord]:
        while self.running:
            self.step()
            yield self.record

    def restore(self, days_played: int, carries: list[Carry]) -> None:
        self.days_played, self.running = days_played, days_played < len(self.setup.days)
        for aggregator, carry in zip(self.aggregators, carries, strict=True):
            aggregator.carry = carry

    def schedule(self, today: Today) -> Case:
        outdoor_c = self.forecast_weather(today)
        positions = [
            Position(unit, *today.series(load)) for unit, load in zip(self.loads, self.setup.loads, strict=True)
        ]
        positions += [generator.schedule(today) for generator in self.generators]
        positions += [aggregator.schedule(today, outdoor_c) for aggregator in self.aggregators]
        return as_case(self.setup, f"{self.setup.name} {today.date}", [self.tso.schedule(today, positions), *positions])

    def forecast_weather(self, today: Today) -> Floats:
        """One forecast serves all aggregators, so their errors add up, as they do in life."""
        error = random_stream(self.setup.seed, "weather", today.date).standard_normal(len(today.hours))
        memory = np.exp(-self.setup.step_minutes / 60 / WEATHER_ERROR_HOURS)
        for t in range(1, len(error)):
            error[t] = memory * error[t - 1] + np.sqrt(1 - memory**2) * error[t]
        return today.outdoor_c + self.setup.forecast_error.outdoor_k * error

    def collect_offers(self) -> list[Offer]:
        return [offer for aggregator in self.aggregators for offer in aggregator.offer()]

    def deliver(self, decision: Decision) -> tuple[dict[str, Delivery], Floats]:
        case, dispatch = decision.case, decision.outcome and decision.outcome.dispatch
        deliveries, metered_kw = {}, decision.set_points[0].copy()
        for aggregator in self.aggregators:
            u = case.unit_index[aggregator.name]
            shed_kw = dispatch.shed_kw[:, u] if dispatch else np.zeros(case.steps)
            deliveries[aggregator.name] = aggregator.deliver(_blocks_of(decision, aggregator.name), shed_kw)
            metered_kw[:, u] = deliveries[aggregator.name].metered.power_kw
        return deliveries, metered_kw

    def settle(self, today: Today, decision: Decision, deliveries: dict[str, Delivery]) -> Iterator[Payment]:
        case, outcome = decision.case, decision.outcome
        if outcome and outcome.dispatch:
            yield from settlement.settle_regulation(case, outcome, decision.loss_cost)
        for name, delivery in deliveries.items():
            for block in _blocks_of(decision, name):
                share = settlement.delivered_share(block, delivery.declared_kw, delivery.metered.power_kw)
                yield from settlement.settle_block(case, block, share, today.price, self.setup.rules)
            excess_kw = delivery.metered.power_kw - decision.set_points[0][:, case.unit_index[name]]
            yield from settlement.settle_imbalance(name, excess_kw * case.step_hours, today.price)

    def teach(self, record: DayRecord) -> None:
        decision, earnings = record.decision, settlement.ledger(record.payments)
        congested = np.isin(np.arange(decision.case.steps) + 1, [v.step for v in decision.before.violations])
        for aggregator in self.aggregators:
            offered = sum(offer.aggregator == aggregator.name for offer in decision.case.offers)
            accepted = len(_blocks_of(decision, aggregator.name))
            aggregator.learn(Experience(congested, offered, accepted, earnings.get(aggregator.name, 0.0)))


def _blocks_of(decision: Decision, aggregator: str) -> list[Block]:
    return [
        block
        for block in (decision.outcome.accepted if decision.outcome else ())
        if block.offer.aggregator == aggregator
    ]
