"""Pay as bid. Every payment has a payer and a payee, so the ledger sums to zero."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from marketsim.market.case import Case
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
    """block, under_delivery, regulation, shedding or imbalance."""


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


def delivered_share(block: Block, baseline_kw: Floats, metered_kw: Floats) -> float:
    """How much of the response the meter shows, against this baseline."""
    response, relief_kw = is_response(block.offer), block.offer.relief_kw
    return float((baseline_kw - metered_kw)[block.active] @ response / (relief_kw @ response))


def settle_regulation(case: Case, outcome: Outcome, loss_cost: float) -> Iterator[Payment]:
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


def settle_block(case: Case, block: Block, share: float, day_ahead: Floats, rules: Rules) -> Iterator[Payment]:
    """Under-delivery costs part of the premium over the day-ahead price. The missing energy itself is imbalance."""
    price = case.block_cost(block)
    premium = max(price - float(day_ahead[block.active] @ block.offer.relief_kw) * case.step_hours, 0.0)
    yield from pay(DSO, block.offer.aggregator, price, "block")
    yield from pay(block.offer.aggregator, DSO, (1 - rules.paid_share(share)) * premium, "under_delivery")


def settle_imbalance(aggregator: str, excess_kwh: Floats, day_ahead: Floats) -> Iterator[Payment]:
    """What an aggregator uses beyond its position, it buys from the TSO at the day-ahead price."""
    return pay(aggregator, TSO, float(excess_kwh @ day_ahead), "imbalance")
