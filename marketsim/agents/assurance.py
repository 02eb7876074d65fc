"""Between clearing and delivery: make sure that a dispatch keeps its stated risk, and holds as delivered."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from marketsim.agents.day_ahead import DayAhead
from marketsim.agents.decision import Decision
from marketsim.agents.dso import Dso
from marketsim.agents.rehearsal import Player, Rehearsal, rehearse
from marketsim.agents.risk import Risk
from marketsim.fleets.interface import Orders
from marketsim.market.case import CaseData
from marketsim.market.margins import Margin, added_up, margins_of
from marketsim.market.offers import Offer
from marketsim.schema import Floats

MARGIN_ROUNDS = 3
"""How often a day is cleared again with margins, before the DSO does without its blocks."""
RISK_ROUNDS = 3
NEAR_ENOUGH = 0.15
"""A margin that is within this share of what the dispatch needs is not worth another clearing."""
Offering = Callable[[CaseData], tuple[Offer, ...]]
"""Gives the offers for a schedule with its margins."""


class Assurance:
    """Of one day. It sets the reserve in the DSO's limits."""

    def __init__(self, ahead: DayAhead, dso: Dso) -> None:
        self.ahead = ahead
        self.setup = setup = ahead.setup
        self.dso = dso
        self.aggregators = ahead.aggregators
        self.horizon = len(ahead.inputs.price)
        self.risk = Risk(setup, ahead.case().during(slice(ahead.today_steps)), ahead.aggregators, dso.pcc_pu)
        self.margins: tuple[Margin, ...] = ()
        """Against forecast errors."""
        self.hold_from: int | None = None
        if setup.rules.risk:
            self._set_margins(self.risk.case)

    def schedule(self, *, honest: bool = False) -> CaseData:
        """With the present margins."""
        return replace(self.ahead.case(honest=honest), margins=self.margins)

    def _set_margins(self, today: CaseData) -> None:
        """Where errors could break a limit, the fleets keep to their forecast, and the margin counts on that."""
        self._keep_free(self._reserve_without_blocks(today))
        at_risk = [violation.step - 1 for violation in self.dso.limits.judge(self.dso.estimate(today)).violations]
        errors = self.setup.forecast_error
        if at_risk and self.setup.rules.hold_forecast and (errors.outdoor_k or errors.draws):
            self.hold_from = min(at_risk)
            self._keep_free(self._reserve_without_blocks(today))

    def _reserve_without_blocks(self, today: CaseData) -> Floats:
        idle = Orders((), np.zeros(today.steps), hold_from=self.hold_from)
        return self.risk.reserve({a.name: idle for a in self.aggregators}, today.place_kw, today.schedule_kvar)

    def _keep_free(self, reserve: Floats) -> None:
        """The next morning is taken to need what this one does."""
        self.dso.limits = replace(self.dso.limits, reserve=reserve[np.arange(self.horizon) % len(reserve)])
        self.margins = margins_of(self.dso.limits)

    def keep_the_risk(self, decision: Decision, schedule: CaseData, offering: Offering) -> Decision:
        """Blocks move the errors along with the power, so the margins are worked out again for the dispatch."""
        for round_ in range(RISK_ROUNDS):
            if self.dso.limits.reserve is None or not decision.today:
                break
            kept = self.dso.limits.reserve[: decision.case.steps]
            needed = self.risk.reserve(self._orders(decision), decision.place_kw, decision.set_points[1])
            excess = self.dso.limits.excess(decision.cleared)
            is_too_narrow = (excess + needed - kept > 1 + NEAR_ENOUGH * needed).any()
            is_too_wide = ((excess > -1) & (kept - needed > 1 + NEAR_ENOUGH * kept)).any()
            if not (is_too_narrow or (is_too_wide and round_ == 0)):
                break
            self._keep_free(needed if round_ == 0 else np.maximum(needed, kept))  # so that the rounds cannot swing
            again = replace(schedule, margins=self.margins)
            decision = self.dso.clear(decision, replace(again, offers=offering(again)))
        return decision

    def make_it_hold(
        self, decision: Decision, schedule: CaseData, offering: Offering | None
    ) -> tuple[Decision, Rehearsal]:
        """Where caps do not keep a limit in the rehearsal, the DSO clears again with a margin there."""
        schedule = replace(schedule, margins=self.margins)
        rehearsal = self._rehearse(decision)
        more: tuple[Margin, ...] = ()
        for attempt in range(3 * MARGIN_ROUNDS):
            if not rehearsal.margins:
                break
            cautious = None
            if attempt < MARGIN_ROUNDS or not offering:
                more = added_up(more + rehearsal.margins)
                tighter = replace(schedule, margins=added_up(schedule.margins + more))
                offers = offering(tighter) if offering else ()
                cautious = self.dso.clear_with_margins(decision, replace(tighter, offers=offers), more)
            if offering and not cautious:
                offering, more = None, ()
                cautious = self.dso.clear_without_blocks(decision, schedule)
            if not cautious:
                break
            decision, rehearsal = cautious, self._rehearse(cautious)
        return decision, rehearsal

    def _orders(self, decision: Decision) -> dict[str, Orders]:
        hold = self.setup.rules.hold_forecast
        return {a.name: replace(decision.orders(a.name), hold=hold, hold_from=self.hold_from) for a in self.aggregators}

    def without_rehearsal(self, decision: Decision) -> Rehearsal:
        return Rehearsal(self._orders(decision))

    def _rehearse(self, decision: Decision) -> Rehearsal:
        """It holds the orders of every fleet."""
        case, orders = decision.case, self._orders(decision)
        players, expected_kw = [], decision.place_kw.copy()
        for aggregator in self.aggregators:
            name, places = aggregator.name, case.places_of(aggregator.name)
            if (first_step := aggregator.first_steered(orders[name])) is None:
                expected_kw[:, places] = aggregator.forecast_place_kw[: case.steps]
            else:
                players.append(Player(name, places, orders[name], first_step, aggregator.rehearse))
        if not players or decision.status in ("infeasible", "failed"):
            return Rehearsal(orders)
        rehearsal = rehearse(self.dso.stage(decision, expected_kw), players)
        return replace(rehearsal, orders=orders | rehearsal.orders)
