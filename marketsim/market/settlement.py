"""Pay as bid. Every payment has a payer and a payee, so the ledger sums to zero."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from marketsim.market.case import CaseData
from marketsim.market.offers import Block, is_response
from marketsim.market.outcome import Outcome
from marketsim.market.rules import Rules
from marketsim.schema import Floats

DSO, TSO = "dso", "tso"


@dataclass(frozen=True)
class Payment:
    payer: str
    payee: str
    amount: float
    reason: str
    """block, under_delivery, regulation, shedding, imbalance, or one that the design gives."""


def pay(payer: str, payee: str, amount: float, reason: str) -> Iterator[Payment]:
    """A negative amount goes the other way; nothing is no payment."""
    if abs(amount) > 1e-9:
        yield Payment(payer, payee, amount, reason) if amount > 0 else Payment(payee, payer, -amount, reason)


def ledger(payments: Iterable[Payment]) -> dict[str, float]:
    """What each agent earned, net."""
    balance: dict[str, float] = defaultdict(float)
    for payment in payments:
        balance[payment.payer] -= payment.amount
        balance[payment.payee] += payment.amount
    return dict(balance)


@dataclass(frozen=True, eq=False)
class Promise:
    """A sold block, from some midnight on. Arrays are by step."""

    baseline_kw: Floats
    """As it was declared when the block was sold."""
    relief_kw: Floats
    response_kw: Floats
    premium: float
    """What the DSO paid above the day-ahead price for the response that is still ahead."""

    @classmethod
    def of(cls, case: CaseData, block: Block, day_ahead: Floats) -> "Promise":
        steps, offer = block.active.stop, block.offer
        relief_kw = block.on_day(steps)
        response_kw = block.on_day(steps, offer.relief_kw * is_response(offer))
        premium = max(case.block_cost(block) - float(day_ahead[:steps] @ relief_kw) * case.step_hours, 0.0)
        return cls(case.schedule_kw[:steps, case.unit_index[offer.aggregator]], relief_kw, response_kw, premium)

    def delivered_share(self, metered_kw: Floats, baseline_kw: Floats | None = None) -> float:
        """How much of today's response the meter shows; NaN if none falls on today."""
        steps = np.flatnonzero(self.response_kw[: len(metered_kw)])
        shown_kw = (self.baseline_kw if baseline_kw is None else baseline_kw)[steps] - metered_kw[steps]
        return float(shown_kw.sum() / self.response_kw[steps].sum()) if len(steps) else np.nan

    def amended(self, blocks: Iterable[Block]) -> "Promise":
        """What today's blocks change on top of it does not count for or against it."""
        return replace(
            self, baseline_kw=self.baseline_kw - sum(block.on_day(len(self.baseline_kw)) for block in blocks)
        )

    def after(self, steps: int) -> "Promise":
        share = self.response_kw[steps:].sum() / (self.response_kw.sum() or 1)
        return Promise(
            self.baseline_kw[steps:], self.relief_kw[steps:], self.response_kw[steps:], float(self.premium * share)
        )


def settle_regulation(case: CaseData, outcome: Outcome, loss_cost: float) -> Iterator[Payment]:
    """Generators, shed consumers and the TSO. The losses that the schedule had anyway are not this market's."""
    assert outcome.dispatch
    dispatch = outcome.dispatch
    costs = case.regulation_cost(dispatch.kw - case.schedule_kw, dispatch.kvar - case.schedule_kvar).sum(axis=0)
    if outcome.ac and outcome.ac.converged:
        costs[case.tso] = case.tso_cost(outcome.ac.pcc_kw, outcome.ac.pcc_kvar)
    costs[case.tso] -= np.nan_to_num(loss_cost)
    shed_kwh = dispatch.shed_kw.sum(axis=0) * case.step_hours
    for unit, cost, kwh in zip(case.units, costs.tolist(), shed_kwh.tolist(), strict=True):
        if unit.consumes:
            yield from pay(DSO, unit.name, kwh * case.shedding_price, "shedding")
        else:
            yield from pay(DSO, unit.name, cost, "regulation")


def settle_delivery(aggregator: str, promise: Promise, metered_kw: Floats, rules: Rules) -> Iterator[Payment]:
    """Under-delivery costs part of the premium. The missing energy itself is imbalance."""
    if not np.isnan(share := promise.delivered_share(metered_kw)):
        premium = promise.premium - promise.after(len(metered_kw)).premium
        yield from pay(aggregator, DSO, (1 - rules.paid_share(share)) * premium, "under_delivery")


def settle_imbalance(aggregator: str, excess_kwh: Floats, day_ahead: Floats) -> Iterator[Payment]:
    """What an aggregator uses beyond its position, it buys from the TSO at the day-ahead price."""
    return pay(aggregator, TSO, float(excess_kwh @ day_ahead), "imbalance")
