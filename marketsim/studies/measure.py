"""What a worker computes for one point of a sweep.

With `paired`, the value of demand response is the response. It rests on two clearings, with blocks and without, so
the gaps and the faults of both count.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, get_args

import pandas as pd

from marketsim.agents.setup import Setup
from marketsim.clearing.clear import clear
from marketsim.market.case import Case
from marketsim.scenario.study import Response
from marketsim.studies.results import UNSOLVED
from marketsim.studies.run import simulate_days

MEASURES = (*get_args(Response), "gap_cost", "days_unsolved")
MOST_REMARKED_DAYS = 3


def measure_scenario(setup: Setup, paired: bool) -> dict[str, Any]:
    """Totals over the days. One that lacks a day is None."""
    days = simulate_days(setup)
    played = days.assign(label=days.date)
    row: dict[str, Any] = {name: _total(days[name]) for name in MEASURES if name in days}
    if paired:
        without = simulate_days(replace(setup, rules=setup.rules.model_copy(update={"design": "no-dr"})))
        played = pd.concat([played, without.assign(label=without.date + ", without blocks")])
        row["dr_value"] = _less(_total(without.congestion_cost), row["congestion_cost"])
    played["unsolved"] = played.status.isin(UNSOLVED)
    remarked = played[played.remarks != ""].sort_values("unsolved", ascending=False, kind="stable")
    remarks = [f"{day.label}: {day.remarks}" for day in remarked.head(MOST_REMARKED_DAYS).itertuples()]
    if (more := len(remarked) - len(remarks)) > 0:
        remarks.append(f"There are remarks on {more} more days.")
    return row | {
        "gap_cost": _total(played.cost.astype(float) - played.lower_bound.astype(float)),
        "days_unsolved": played[played.unsolved].date.nunique(),
        "remarks": " ".join(remarks),
    }


def measure_case(case: Case, paired: bool) -> dict[str, Any]:
    outcome, without = clear(case, threads=1), clear(replace(case, offers=()), threads=1)
    counted = {"": outcome, "Without blocks: ": without} if paired else {"": outcome}
    row = {
        "days_unsolved": int(any(each.cost is None for each in counted.values())),
        "remarks": " ".join(label + " ".join(each.remarks) for label, each in counted.items() if each.remarks),
    }
    if outcome.ac is None:
        return row
    return row | {
        "dr_value": _less(without.cost, outcome.cost),
        **dict.fromkeys(("congestion_cost", "dso_paid"), outcome.ac_cost),
        "cost": outcome.cost,
        "blocks_accepted": len(outcome.accepted),
        "shed_kwh": outcome.shed_kwh,
        "violations_delivered": len(outcome.ac.violations),
        "gap_cost": _total(_less(each.cost, each.lower_bound) for each in counted.values()),
    }


def _total(values: Iterable[float | None]) -> float | None:
    series = pd.Series(list(values), dtype=float)
    return None if series.isna().any() else float(series.sum())


def _less(value: float | None, other: float | None) -> float | None:
    return None if value is None or other is None else value - other
