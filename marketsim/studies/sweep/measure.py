"""What a worker computes for one run of a sweep, and how a run and its twin without blocks become a row."""

from collections.abc import Collection
from itertools import pairwise
from typing import Any

import pandas as pd

from marketsim.agents.designs.base import has_offers
from marketsim.agents.model import Simulation
from marketsim.agents.plugins import designs, strategies
from marketsim.agents.setup import Setup
from marketsim.agents.strategies import Strategy
from marketsim.clearing.clear import clear
from marketsim.grid.ac_check import estimate_ac
from marketsim.market.case import CaseData
from marketsim.results.day_row import summarise
from marketsim.results.run import UNSOLVED
from marketsim.runs.single_day import as_a_day
from marketsim.studies.spells import LEAD_DAYS, stretches

VALUES = {"dr_value": "congestion_cost", "relief_value": "relief_cost"}
"""Each is that cost without blocks, less that with them."""
LEFT_UNDONE = (
    "violations_delivered",
    "shed_kwh",
    "uncharged_kwh",
    "owed_kwh",
    "discomfort_kh",
    "morning_cost",
    "shed_caught_up_kwh",
)
MEASURES = (
    "dr_value",
    "congestion_cost",
    "cost",
    "dso_paid",
    "blocks_accepted",
    "shed_kwh",
    "violations_delivered",
    "gap_cost",
    "days_unsolved",
    "relief_value",
    "relief_cost",
    "loss_savings",
    "curtailed_kwh",
    "uncharged_kwh",
    "owed_kwh",
    "discomfort_kh",
    "morning_cost",
    "shed_caught_up_kwh",
)
"""The columns of points.csv."""
BY_DAY = tuple(name for name in MEASURES if name not in (*VALUES, "days_unsolved"))
MOST_REMARKED_DAYS = 3


def measure_scenario(setup: Setup) -> dict[str, Any]:
    return _as_result(_counted(_play(setup), {str(day.date) for day in setup.days}))


def measure_picked(setup: Setup, picked: list[int], congested: list[int]) -> dict[str, Any]:
    """Each of these days as it is in a run of all. `congested` is a first guess, since a point has its own spells."""
    if _learns(setup):
        return _as_result(_counted(_play(setup.only(0, max(picked))), {str(setup.days[k].date) for k in picked}))
    rows = []
    for first, last in stretches(picked, congested):
        dates = {str(setup.days[k].date) for k in picked if first <= k <= last}
        begin = first
        while not (played := _play(setup.only(begin, last), calm_days=LEAD_DAYS if begin else 0)):
            begin = max(begin - max(first - begin, LEAD_DAYS), 0)
        rows += _counted(played, dates)
    return _as_result(rows)


def _learns(setup: Setup) -> bool:
    """Whether its bids depend on all days before."""
    kinds = (strategies(setup.plugins)[portfolio.strategy] for portfolio in setup.portfolios)
    sells = has_offers(designs(setup.plugins)[setup.rules.design])
    return sells and any(kind.learn is not Strategy.learn for kind in kinds)


def _play(setup: Setup, calm_days: int = 0) -> list[dict[str, Any]]:
    """The days' rows. None at all if one of the first `calm_days` is congested."""
    rows: list[dict[str, Any]] = []
    for record in Simulation(setup, threads=1, brisk=True).play():
        if len(rows) < calm_days and (record.decision.status != "calm" or record.decision.before.violations):
            return []
        rows.append(summarise(record) | {"morning_cost": record.decision.morning_cost})
    return rows


def _counted(rows: list[dict[str, Any]], dates: Collection[str]) -> list[dict[str, Any]]:
    """What is still owed or planned at midnight stands on a day whose next is not counted."""
    for row, following in pairwise(rows):
        if following["date"] in dates:
            row |= {"owed_kwh": 0.0, "morning_cost": 0.0}
    return [row for row in rows if row["date"] in dates]


def measure_case(case: CaseData) -> dict[str, Any]:
    """A case's costs are those in AC, with its losses, since they are what the models must be compared by."""
    outcome = clear(case, threads=1)
    row = summarise(as_a_day(case, outcome, estimate_ac)) | dict.fromkeys(
        ("congestion_cost", "dso_paid"), outcome.ac_cost
    )
    row["morning_cost"] = 0.0
    saved = row["loss_savings"]
    return _as_result([row | {"relief_cost": None if outcome.ac_cost is None else outcome.ac_cost + (saved or 0.0)}])


def _as_result(rows: list[dict[str, Any]]) -> dict[str, Any]:
    for row in rows:
        row["gap_cost"] = None if row["lower_bound"] is None else row["cost"] - row["lower_bound"]
        row |= dict.fromkeys(BY_DAY) if row["status"] in UNSOLVED else {}
    return {"days": {name: [row[name] for row in rows] for name in ("date", "status", "remarks", *BY_DAY)}}


def _stored_days(result: dict[str, Any]) -> pd.DataFrame:
    """A measure that an earlier release did not keep is empty."""
    days = pd.DataFrame(result["days"])
    return days.assign(**days.reindex(columns=BY_DAY).astype(float))


def by_day(result: dict[str, Any], twin: dict[str, Any] | None) -> pd.DataFrame:
    """A value rests on two clearings, so the gaps and the faults of both count."""
    days = _stored_days(result)
    days["unsolved"] = days.status.isin(UNSOLVED)
    label = days.date.where(days.date != "case", "")
    days["remarks"] = (label + ": ").str.removeprefix(": ").where(days.remarks != "", "") + days.remarks
    if twin is None:
        return days.assign(**dict.fromkeys(VALUES, float("nan")))
    without = _stored_days(twin)
    prefix = (label + ", without blocks: ").str.replace(r"^, w", "W", regex=True).where(without.remarks != "", "")
    return days.assign(
        **{value: without[cost] - days[cost] for value, cost in VALUES.items()},
        gap_cost=days.gap_cost + without.gap_cost,
        unsolved=days.unsolved | without.status.isin(UNSOLVED),
        remarks=(days.remarks + " " + prefix + without.remarks).str.strip(),
    )


def totals(days: pd.DataFrame) -> dict[str, Any]:
    """A total that lacks a day is empty."""
    remarks = days[days.remarks != ""].sort_values("unsolved", ascending=False, kind="stable").remarks.tolist()
    if (more := len(remarks) - MOST_REMARKED_DAYS) > 0:
        remarks[MOST_REMARKED_DAYS:] = [f"There are remarks on {more} more days."]
    sums = days[[*VALUES, *BY_DAY]].sum(skipna=False).to_dict()
    return sums | {"days_unsolved": int(days.unsolved.sum()), "remarks": " ".join(remarks)}
