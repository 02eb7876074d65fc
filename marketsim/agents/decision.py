"""The DSO's day, and what it cost."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marketsim.fleets.interface import Orders
from marketsim.grid.ac_check import AcCheck
from marketsim.market.case import CaseData
from marketsim.market.outcome import Outcome
from marketsim.market.settlement import DSO, Payment, ledger
from marketsim.schema import Floats


@dataclass(frozen=True, eq=False)
class Decision:
    """On a calm day, and where the clearing failed, there is no outcome."""

    case: CaseData
    """Today's steps."""
    before: AcCheck
    """Of the schedule, before any intervention."""
    scheduled: AcCheck
    """Of `case`, in which devices may be dimmed."""
    offered: CaseData | None = None
    """What was cleared: with the offers, the margins and the hours past midnight."""
    outcome: Outcome | None = None
    failure: str | None = None
    design_payments: tuple[Payment, ...] = ()
    """What the design pays outside the clearing."""

    @property
    def status(self) -> str:
        return self.outcome.status if self.outcome else "failed" if self.failure else "calm"

    @property
    def cost(self) -> float:
        """The clearing's own, to choose between two of them; infinite without a dispatch."""
        return self.outcome.cost if self.outcome and self.outcome.cost is not None else np.inf

    @cached_property
    def today(self) -> Outcome | None:
        """The outcome in today's steps, if it has a dispatch."""
        return self.outcome.during(slice(self.case.steps)) if self.outcome and self.outcome.dispatch else None

    @cached_property
    def cleared(self) -> AcCheck:
        return self.today.ac if self.today and self.today.ac else self.scheduled

    @property
    def set_points(self) -> tuple[Floats, Floats]:
        dispatch = self.today and self.today.dispatch
        return (dispatch.kw, dispatch.kvar) if dispatch else (self.case.schedule_kw, self.case.schedule_kvar)

    @property
    def place_kw(self) -> Floats:
        """The active set-points as [step, place]."""
        return self.today.dispatch.place_kw if self.today and self.today.dispatch else self.case.place_kw

    @property
    def pcc_pu(self) -> Floats | None:
        """As the clearing set it."""
        dispatch = self.today and self.today.dispatch
        return dispatch.pcc_pu if dispatch else None

    def orders(self, aggregator: str) -> Orders:
        """Its accepted blocks, and what is shed of its load."""
        accepted = self.outcome.accepted if self.outcome else ()
        blocks = [block for block in accepted if block.offer.aggregator == aggregator]
        return Orders(blocks, self.shed_kw[:, self.case.unit_index[aggregator]])

    @cached_property
    def shed_kw(self) -> Floats:
        return (
            self.today.dispatch.shed_kw if self.today and self.today.dispatch else np.zeros(self.case.schedule_kw.shape)
        )

    @cached_property
    def loss_cost(self) -> float:
        """What the schedule's losses and reactive power cost, congested or not."""
        return self.case.tso_cost(self.scheduled.pcc_kw, self.scheduled.pcc_kvar)

    @property
    def block_prices(self) -> list[float]:
        return list(map(self.offered.block_cost, self.outcome.accepted)) if self.offered and self.outcome else []

    @cached_property
    def energy_ahead_cost(self) -> float:
        """What the TSO gets for the blocks' energy after midnight, which tomorrow finds in its schedule."""
        if not (self.offered and self.outcome) or self.offered.steps == self.case.steps:
            return 0.0
        morning = self.offered.during(slice(self.case.steps, None))
        relief_kw = np.zeros(self.offered.steps)
        relief_kw = sum((block.on_day(len(relief_kw)) for block in self.outcome.accepted), relief_kw)[self.case.steps :]
        return morning.tso_cost(morning.schedule_kw[:, morning.tso] - relief_kw, morning.schedule_kvar[:, morning.tso])

    @property
    def morning_cost(self) -> float:
        """The generation and shedding that the plan needs after midnight, net of their energy. Tomorrow buys them."""
        if not (self.offered and self.outcome and self.outcome.dispatch):
            return 0.0
        later, dispatch = slice(self.case.steps, None), self.outcome.dispatch
        case, shed_kw = self.offered.during(later), dispatch.shed_kw[later]
        kw, kvar = (
            (ours[later] - own) * case.is_kind("generator")
            for ours, own in ((dispatch.kw, case.schedule_kw), (dispatch.kvar, case.schedule_kvar))
        )
        energy = case.down_price[:, case.tso] @ (kw + shed_kw).sum(axis=1) - case.shedding_price * shed_kw.sum()
        return float(case.regulation_cost(kw, kvar).sum() - case.step_hours * energy)

    @cached_property
    def congestion_cost(self) -> float | None:
        """In AC, less the losses that the schedule had anyway. A day without a dispatch has none."""
        outside = ledger(self.design_payments).get(DSO, 0.0)
        if self.status == "calm":
            return 0.0 - outside
        if not (self.today and self.cleared.converged):
            return None
        case = self.case
        kw, kvar = self.set_points
        generators = case.regulation_cost(kw - case.schedule_kw, kvar - case.schedule_kvar)[
            :, case.is_kind("generator")
        ]
        shedding = case.shedding_price * case.step_hours * self.shed_kw.sum()
        energy = case.tso_cost(self.cleared.pcc_kw, self.cleared.pcc_kvar) + self.energy_ahead_cost
        cleared = generators.sum() + shedding + sum(self.block_prices) + energy
        return float(cleared - np.nan_to_num(self.loss_cost) - outside)

    @property
    def loss_savings(self) -> float | None:
        """By how much the re-dispatch made the losses cheaper. It is part of `congestion_cost`, with a minus sign."""
        if self.congestion_cost is None:
            return None
        price = (self.case.up_price + self.case.down_price)[:, self.case.tso] / 2
        return float(np.nansum(price * (self.scheduled.losses_kw - self.cleared.losses_kw)) * self.case.step_hours)
