"""The DSO detects congestion with pandapower, clears the market, and validates with pandapower."""

from collections.abc import Callable
from dataclasses import replace

import mesa
import numpy as np

from marketsim.agents.decision import Decision
from marketsim.agents.plugins import constraint_of
from marketsim.agents.rehearsal import Stage
from marketsim.agents.setup import Setup
from marketsim.clearing.clear import find_dispatch, relaxed_cost
from marketsim.clearing.results import validate
from marketsim.errors import SolverError, some, spans
from marketsim.grid.ac_check import AcCheck, Check, estimate_ac, limit_in_words
from marketsim.grid.room import Limits
from marketsim.market.case import CaseData
from marketsim.market.margins import Margin
from marketsim.market.offers import Offer
from marketsim.market.outcome import Outcome
from marketsim.market.settings import resting_voltage_pu
from marketsim.schema import Floats

NEAR_PERCENT, NEAR_PU = 99.5, 2e-4


class Dso(mesa.Agent):
    """With `screens`, a flow that our own method finds well within all limits does not go to pandapower."""

    def __init__(self, model: mesa.Model, setup: Setup, threads: int, screens: bool, check_ac: Check) -> None:
        super().__init__(model)
        self.threads = threads
        self.screens = screens
        self.check_ac = check_ac
        self.limits = Limits(setup.feeder, setup.settings.line_limit)
        """With today's reserve against forecast errors."""
        self.constraints = [constraint_of(plugin) for plugin in setup.constraints]
        self._latest: tuple[object, Outcome] | None = None
        self.pcc_pu = resting_voltage_pu(setup.settings, setup.feeder)

    def estimate(self, case: CaseData) -> AcCheck:
        return estimate_ac(case.feeder, *case.withdrawals(), self.pcc_pu, case.settings.line_limit)

    def check(
        self, case: CaseData, kw: Floats | None = None, kvar: Floats | None = None, pcc_pu: Floats | None = None
    ) -> AcCheck:
        """Of the schedule, or of other set-points: `kw` by place, and `kvar` by unit."""
        feeder, rule = case.feeder, case.settings.line_limit
        at_buses = case.withdrawals(kw, kvar)
        if self.screens and pcc_pu is None:
            ac = estimate_ac(feeder, *at_buses, self.pcc_pu, rule)
            headroom_pu = np.minimum(
                ac.voltage_pu - feeder.of_buses("v_min_pu"), feeder.of_buses("v_max_pu") - ac.highest_pu
            )
            if (
                ac.converged
                and ac.loading_percent.max(initial=0) < NEAR_PERCENT
                and (headroom_pu[:, feeder.tree.child] > NEAR_PU).all()
            ):
                return ac
        return self.check_ac(feeder, *at_buses, self.pcc_pu if pcc_pu is None else pcc_pu, rule)

    def manage_congestion(
        self, first: CaseData, ahead: CaseData, steps: int, request_offers: Callable[[], tuple[Offer, ...]]
    ) -> Decision:
        """`ahead` is the schedule `first` after any intervention. Both have the margins and the next morning."""
        today = ahead.during(slice(steps))
        scheduled = self.check(today)
        before = scheduled if first is ahead else self.check(first.during(slice(steps)))
        decision = Decision(today, before, scheduled)
        if self.limits.judge(scheduled).feasible:
            return decision
        return self.clear(decision, replace(ahead, offers=request_offers()))

    def clear(self, decision: Decision, offered: CaseData) -> Decision:
        try:
            found = self._dispatch(offered)
            return replace(decision, offered=offered, outcome=validate(offered, offered.settings, found, self.check_ac))
        except Exception as error:  # one bad day must not end a year; it is recorded, and saved to replay
            return replace(decision, offered=offered, outcome=None, failure=f"{type(error).__name__}: {error}")

    def _dispatch(self, offered: CaseData) -> Outcome:
        """A design that has compared lists of offers has already cleared the one that it takes."""
        terms = offered.name, offered.offers, offered.margins, offered.schedule_kw.tobytes()
        if not (self._latest and self._latest[0] == terms):
            self._latest = terms, find_dispatch(offered, self.constraints, self.threads)
        return self._latest[1]

    def cost_below(self, cost: float, offered: CaseData) -> float | None:
        """What the case clears at, if that is less. Often its relaxation shows at once that it is not."""
        try:
            if np.isfinite(cost) and relaxed_cost(offered) >= cost:
                return None
            found = self._dispatch(offered).cost
        except SolverError:  # if these offers are taken all the same, their clearing reports it
            return None
        return found if found is not None and found < cost - 1e-9 * abs(found) else None

    def clear_with_margins(self, decision: Decision, offered: CaseData, margins: tuple[Margin, ...]) -> Decision | None:
        """`margins` are those of its own that the rehearsals asked for."""
        limits = some(dict.fromkeys(limit_in_words(margin.kind, margin.element, margin.phase) for margin in margins), 3)
        remedy = f"with a margin against {limits} in steps {spans(margin.step for margin in margins)}"
        return self._clear_again(decision, offered, remedy)

    def clear_without_blocks(self, decision: Decision, schedule: CaseData) -> Decision | None:
        return self._clear_again(decision, schedule, "without blocks")

    def _clear_again(self, decision: Decision, offered: CaseData, remedy: str) -> Decision | None:
        """None if that gives no dispatch."""
        again = self.clear(decision, offered)
        if not (again.outcome and again.outcome.dispatch):
            return None
        warning = f"The fleets' rehearsal broke a limit, so the day was cleared again {remedy}."
        return replace(again, outcome=replace(again.outcome, warnings=(*again.outcome.warnings, warning)))

    def check_delivery(self, decision: Decision, kw: Floats, kvar: Floats) -> AcCheck:
        if np.allclose(kw, decision.place_kw, rtol=1e-12, atol=1e-12) and np.array_equal(kvar, decision.set_points[1]):
            return decision.cleared
        return self.check(decision.case, kw, kvar, decision.pcc_pu)

    def stage(self, decision: Decision, expected_kw: Floats) -> Stage:
        """For a rehearsal of this dispatch."""
        case = decision.case
        kvar = decision.set_points[1]
        rule = decision.case.settings.line_limit
        pcc_pu = self.pcc_pu if decision.pcc_pu is None else decision.pcc_pu

        def flow_of(place_kw: Floats) -> AcCheck:
            return estimate_ac(case.feeder, *case.withdrawals(place_kw, kvar), pcc_pu, rule)

        return Stage(self.limits, case.places, decision.place_kw, expected_kw, flow_of)
