"""The DSO detects congestion with pandapower, clears with Pyomo, and validates with pandapower."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import mesa

from marketsim.agents.plugins import constraint_of
from marketsim.agents.setup import Setup
from marketsim.clearing.clear import clear
from marketsim.grid.ac_check import AcCheck, check_ac
from marketsim.market.case import Case
from marketsim.market.offers import Offer
from marketsim.market.outcome import Outcome
from marketsim.market.settings import resting_voltage_pu
from marketsim.schema import Floats


@dataclass(frozen=True, eq=False)
class Decision:
    """The DSO's day. On a calm one, and where the clearing failed, there is no outcome."""

    case: Case
    before: AcCheck
    outcome: Outcome | None = None
    failure: str | None = None

    @property
    def status(self) -> str:
        return self.outcome.status if self.outcome else "failed" if self.failure else "calm"

    @property
    def cleared(self) -> AcCheck:
        return self.outcome.ac if self.outcome and self.outcome.ac else self.before

    @property
    def set_points(self) -> tuple[Floats, Floats]:
        dispatch = self.outcome and self.outcome.dispatch
        return (dispatch.kw, dispatch.kvar) if dispatch else (self.case.schedule_kw, self.case.schedule_kvar)

    @property
    def loss_cost(self) -> float:
        """What the schedule's losses and reactive power cost, congested or not."""
        return self.case.tso_cost(self.before.pcc_kw, self.before.pcc_kvar)


class Dso(mesa.Agent):
    def __init__(self, model: mesa.Model, setup: Setup, threads: int) -> None:
        super().__init__(model)
        self.rules, self.threads = setup.rules, threads
        self.constraints = [constraint_of(plugin) for plugin in setup.constraints]
        self.pcc_pu = resting_voltage_pu(setup.settings, setup.feeder)

    def manage_congestion(self, schedule: Case, request_offers: Callable[[], list[Offer]]) -> Decision:
        before = self._check(schedule, schedule.schedule_kw, schedule.schedule_kvar, self.pcc_pu)
        if before.feasible:
            return Decision(schedule, before)
        case = replace(schedule, offers=tuple(self.rules.as_the_dso_sees(request_offers())))
        try:
            return Decision(case, before, clear(case, constraints=self.constraints, threads=self.threads))
        except Exception as error:  # one bad day must not end a year; it is recorded, and saved to replay
            return Decision(case, before, failure=f"{type(error).__name__}: {error}")

    def check_delivery(self, decision: Decision, metered_kw: Floats) -> AcCheck:
        (kw, kvar), case = decision.set_points, decision.case
        if (metered_kw == kw).all():
            return decision.cleared
        dispatch = decision.outcome and decision.outcome.dispatch
        return self._check(
            case, metered_kw, kvar, dispatch.voltage_pu[:, case.feeder.tree.root] if dispatch else self.pcc_pu
        )

    def _check(self, case: Case, kw: Floats, kvar: Floats, pcc_pu: Floats | float) -> AcCheck:
        return check_ac(case.feeder, case.withdrawal(kw), case.withdrawal(kvar), pcc_pu, case.settings.line_limit)
