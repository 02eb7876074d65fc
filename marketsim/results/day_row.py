"""A day as its row of days.csv. docs/outputs.md explains each column."""

from collections.abc import Callable
from typing import Any

import numpy as np

from marketsim.agents.aggregator import Delivery
from marketsim.agents.model import DayRecord
from marketsim.grid.ac_check import extreme
from marketsim.market.settings import NO_BOUND_WITH_PHASES
from marketsim.market.settlement import DSO, ledger


def _cleared(name: str) -> Callable[[DayRecord], Any]:
    return lambda r: 0.0 if r.decision.status == "calm" else getattr(r.decision.today, name, None)


def _if_solved(value: Callable[[DayRecord], float]) -> Callable[[DayRecord], float | None]:
    """A day without a dispatch has no cost. A 0 would make it look cheapest."""
    return lambda r: float(value(r)) + 0.0 if r.decision.status == "calm" or r.decision.today else None


def _of_fleets(name: str) -> Callable[[DayRecord], float]:
    return lambda r: float(sum(getattr(delivery.fleet, name) for delivery in r.deliveries.values()))


def _response_kwh(r: DayRecord) -> float:
    blocks = r.decision.outcome.accepted if r.decision.outcome else ()
    return sum(b.offer.response_kw * b.offer.response_steps for b in blocks) * r.decision.case.step_hours


def _curtailed_kwh(r: DayRecord) -> float:
    case = r.decision.case
    return float(
        np.maximum(case.schedule_kw - r.decision.set_points[0], 0)[:, case.is_kind("generator")].sum() * case.step_hours
    )


def outside_comfort_k(deliveries: dict[str, Delivery]) -> float:
    thermal = [t for delivery in deliveries.values() if (t := delivery.fleet.temperatures)]
    beyond = (np.max(k) for t in thermal for k in (t["comfort_min_c"] - t["min_c"], t["max_c"] - t["comfort_max_c"]))
    return round(float(max([0.0, *beyond])), 9)


def _discomfort_kh(r: DayRecord) -> float:
    thermal = [delivery for delivery in r.deliveries.values() if delivery.fleet.temperatures]
    return sum(d.plan.devices * d.fleet.discomfort_kh for d in thermal) / max(sum(d.plan.devices for d in thermal), 1)


def _relief_cost(r: DayRecord) -> float | None:
    return None if r.decision.congestion_cost is None else r.decision.congestion_cost + (r.decision.loss_savings or 0.0)


def _remarks(r: DayRecord) -> str:
    of_clearing = r.decision.outcome.remarks if r.decision.outcome else ()
    if r.today:  # a scenario says this once, in its notes
        of_clearing = [remark for remark in of_clearing if remark != NO_BOUND_WITH_PHASES]
    return " ".join(filter(None, [r.decision.failure, *of_clearing, *r.remarks]))


DAY_COLUMNS: dict[str, Callable[[DayRecord], Any]] = {
    "date": lambda r: r.label,
    "steps": lambda r: r.decision.case.steps,
    "status": lambda r: r.decision.status,
    "cost": _cleared("cost"),
    "violations_before": lambda r: len(r.decision.before.violations),
    "violations_cleared": lambda r: len(r.decision.cleared.violations),
    "violations_delivered": lambda r: len(r.delivered.violations),
    "blocks_accepted": lambda r: len(r.decision.block_prices),
    "shed_kwh": _if_solved(lambda r: r.decision.shed_kw.sum() * r.decision.case.step_hours),
    "congestion_cost": lambda r: r.decision.congestion_cost,
    "loss_cost": lambda r: None if np.isnan(r.decision.loss_cost) else r.decision.loss_cost,
    "dso_paid": _if_solved(lambda r: -ledger(r.payments).get(DSO, 0.0)),
    "lower_bound": _cleared("lower_bound"),
    "gap": _cleared("gap"),
    "response_kwh": _response_kwh,
    "curtailed_kwh": _curtailed_kwh,
    "max_loading_before_percent": lambda r: extreme(r.decision.before.loading_percent),
    "max_loading_delivered_percent": lambda r: extreme(r.delivered.loading_percent),
    "min_voltage_delivered_pu": lambda r: extreme(r.delivered.voltage_pu, np.min),
    "max_voltage_delivered_pu": lambda r: extreme(r.delivered.highest_pu),
    "outside_comfort_k": lambda r: outside_comfort_k(r.deliveries),
    "seconds": lambda r: r.decision.outcome.seconds if r.decision.outcome else 0.0,
    "remarks": _remarks,
    "loss_savings": lambda r: r.decision.loss_savings,
    "relief_cost": _relief_cost,
    "cost_without_blocks": lambda r: r.cost_without_blocks,
    "violations_unheld": lambda r: r.violations_unheld,
    "owed_kwh": _of_fleets("owed_kwh"),
    "uncharged_kwh": _of_fleets("uncharged_kwh"),
    "discomfort_kh": _discomfort_kh,
    "held_back_kwh": lambda r: float(sum(delivery.held_back_kwh for delivery in r.deliveries.values())),
    "shed_caught_up_kwh": lambda r: float(sum(delivery.shed_caught_up_kwh for delivery in r.deliveries.values())),
}


def summarise(record: DayRecord) -> dict[str, Any]:
    return {name: value(record) for name, value in DAY_COLUMNS.items()}
