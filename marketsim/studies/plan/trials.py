"""A scenario at some growth, under one design: does it pass the planner's test, and what does it cost?"""

import datetime
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from marketsim.agents.decision import Decision
from marketsim.agents.model import DayRecord, Simulation
from marketsim.agents.plugins import designs
from marketsim.agents.setup import Setup
from marketsim.grid.ac_check import AcCheck, limit_in_words
from marketsim.grid.stress import spot_check_ac
from marketsim.market.rules import NO_MARKET
from marketsim.results.day_row import outside_comfort_k, summarise
from marketsim.results.run import UNSOLVED
from marketsim.runs.screening import unmanaged
from marketsim.scenario.plan import PlanKeys

Row = dict[str, Any]
TOTALS = ("congestion_cost", "violations_delivered", "shed_kwh", "curtailed_kwh", "uncharged_kwh", "discomfort_kh")
COSTS = ("congestion_cost", "loss_cost", "reserve_cost", "reserve_kwh")
"""The reserve is what generators are moved by, up or down. Its cost is what they get beyond the day-ahead price."""
SUMS = tuple(dict.fromkeys((*TOTALS, *COSTS)))
OF_A_FAILURE = ("limit", "date", "slip")
LEAST_KWH = 1e-3
CARS, COMFORT = "cars that leave uncharged", "devices that leave their comfort band"


def trial(setups: Iterable[Setup], keys: PlanKeys, design: str, *, to_the_end: bool = False) -> Row:
    return tested((row for setup in setups for row in days_of(setup, keys, design)), keys, to_the_end=to_the_end)


def tested(days: Iterable[Row], keys: PlanKeys, *, to_the_end: bool) -> Row:
    """The sums, `passes`, and for a failure its `date` and the `limit` at fault. By default it stops there."""
    found: Row = dict.fromkeys(SUMS, 0.0) | {"passes": True} | dict.fromkeys((*OF_A_FAILURE, "remarks"), "")
    for row in days:
        for name in SUMS:
            found[name] = None if None in (found[name], row[name]) else found[name] + row[name]
        found["remarks"] = found["remarks"] or (row["remarks"] and f"{row['date']}: {row['remarks']}")
        if found["passes"] and (limit := _fault(found, row, keys)) is not None:
            found |= {"passes": False, "limit": limit, "date": row["date"]}
            found["slip"] = row["slip"] if found["violations_delivered"] > keys.allowed_violations else ""
            if not to_the_end:
                break
    return found


def _fault(sums: Row, today: Row, keys: PlanKeys) -> str | None:
    is_broken = (sums["violations_delivered"] or 0) > keys.allowed_violations
    if today["status"] in UNSOLVED or is_broken or (sums["shed_kwh"] or 0) > keys.allowed_shed_kwh + LEAST_KWH:
        return today["limit"]
    cause = f", for the {today['limit']}" if today["limit"] else ""
    if keys.most_cost is not None and (sums["congestion_cost"] or 0) > keys.most_cost:
        return f"cost above its cap{cause}"
    if keys.most_curtailed_kwh is not None and (sums["curtailed_kwh"] or 0) > keys.most_curtailed_kwh + LEAST_KWH:
        return f"curtailment above its cap{cause}"
    if sums["uncharged_kwh"] > keys.allowed_uncharged_kwh + LEAST_KWH:
        return CARS
    return COMFORT if today["loses_comfort"] else None


def _empty_row(date: object) -> Row:
    words = dict.fromkeys(("status", "remarks", "limit", "slip"), "")
    return dict.fromkeys(SUMS, 0.0) | words | {"date": str(date), "loses_comfort": False}


def days_of(setup: Setup, keys: PlanKeys, design: str, idle_days: int = 0) -> Iterator[Row]:
    """The first `idle_days` only bring the fleets to their state, and have no rows."""
    if design == NO_MARKET:
        yield from _without_a_market(setup)
        return

    @cache
    def left_alone_k() -> dict[str, float]:
        market = unmanaged(setup)
        return {str(day.date): outside_comfort_k(market.leave_alone()[1]) for day in setup.days}

    count = len(setup.days)
    is_unpaid = designs(setup.plugins)[design].households_bear_it
    played = _with_a_day_more(setup) if is_unpaid else setup
    market = Simulation(played.with_rules(design=design), threads=1, brisk=True, check=spot_check_ac)
    for _ in range(idle_days):
        market.leave_alone()
    while market.days_played < count:
        market.step()
        row = summarise(market.record)
        row |= {"limit": _limit_of(market.record), "slip": _slip(market.record, row)}
        too_far_k = row["outside_comfort_k"] - keys.allowed_outside_comfort_k
        row["loses_comfort"] = too_far_k > 0 and too_far_k > left_alone_k()[row["date"]]
        yield row | _reserve(market.record.decision)
    if is_unpaid and row["owed_kwh"] > LEAST_KWH:  # a car that was held back leaves tomorrow, and may not be full
        market.step()
        yield _empty_row(market.record.label) | {"uncharged_kwh": summarise(market.record)["uncharged_kwh"]}


def _with_a_day_more(setup: Setup) -> Setup:
    """Where the inputs end, the last day comes again."""
    last, day = setup.days[-1], datetime.timedelta(days=1)
    more = setup.day_after or replace(last, date=last.date + day, midnight=last.midnight + day)
    return replace(setup, days=(*setup.days, more), day_after=None)


def _without_a_market(setup: Setup) -> Iterator[Row]:
    market = unmanaged(setup, check=spot_check_ac)
    for day, case in zip(setup.days, market.unmanaged_days(), strict=True):
        ac = market.dso.check(case)
        yield _empty_row(day.date) | {"violations_delivered": len(ac.violations), "limit": worst_violation(ac)}


def _reserve(decision: Decision) -> Row:
    case = decision.case
    moved_kw = (decision.set_points[0] - case.schedule_kw) * case.is_kind("generator")
    day_ahead = (case.up_price + case.down_price)[:, case.tso] / 2
    paid = case.regulation_cost(moved_kw, np.zeros(moved_kw.shape)).sum()
    return {
        "reserve_kwh": float(np.abs(moved_kw).sum() * case.step_hours),
        "reserve_cost": float(paid - day_ahead @ moved_kw.sum(axis=1) * case.step_hours),
    }


def worst_violation(ac: AcCheck) -> str:
    return worst.in_words if (worst := ac.worst) else ""


def _slip(record: DayRecord, row: dict[str, Any]) -> str:
    """By how much delivery broke a limit on a day whose dispatch kept them all without shedding."""
    if row["violations_cleared"] or (row["shed_kwh"] or 0) > LEAST_KWH:
        return ""
    return worst.size_in_words if (worst := record.delivered.worst) else ""


def _limit_of(record: DayRecord) -> str:
    """Where load is shed, the limit that most of the DSO's money goes to."""
    outcome = record.decision.outcome
    if outcome and outcome.shortfalls:
        return limit_in_words(outcome.shortfalls[0].kind, outcome.shortfalls[0].element)
    if record.delivered.violations or not (outcome and outcome.binding):
        return worst_violation(record.delivered)
    shed_kw = record.decision.shed_kw.sum(axis=1)
    binding = [limit for limit in outcome.binding if limit.step <= len(shed_kw)]
    steps = Counter[str]()
    steps_with_shedding = Counter[str]()
    for limit in binding:
        words = limit_in_words(limit.kind, limit.element)
        steps[words] += 1
        if shed_kw[limit.step - 1]:
            steps_with_shedding[words] += 1
    return max(steps, key=lambda words: (steps_with_shedding[words], steps[words]), default="")
