"""A scenario at some growth, under one design: does it pass the planner's test, and what does it cost?"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from marketsim.agents.model import DayRecord, Simulation
from marketsim.agents.placing import with_fleets
from marketsim.agents.setup import Setup
from marketsim.grid.ac_check import AcCheck, limit_in_words
from marketsim.market.rules import NO_MARKET
from marketsim.scenario.plan import PlanKeys
from marketsim.studies.day_row import summarise
from marketsim.studies.results import UNSOLVED
from marketsim.studies.screening import unmanaged

TOTALS = ("congestion_cost", "violations_delivered", "shed_kwh", "curtailed_kwh", "uncharged_kwh", "discomfort_kh")
LEAST_KWH = 1e-3
OF_A_FAILURE = ("limit", "date", "slip")


def grown(setup: Setup, keys: PlanKeys, factor: float) -> Setup:
    """For fleets, this is the scenario with that `fleet_size_scale`."""
    if keys.grow == "solar":
        plants = (
            replace(g, kw=g.kw * factor, kvar=g.kvar * factor, capacity_kw=(g.capacity_kw or 0) * factor)
            if g.is_solar
            else g
            for g in setup.generators
        )
        return with_fleets(replace(setup, generators=tuple(plants)))
    return with_fleets(replace(setup, rebound=setup.rebound.model_copy(update={"fleet_size_scale": factor})))


def trial(setups: list[Setup], keys: PlanKeys, design: str, *, to_the_end: bool = False) -> dict[str, Any]:
    """The totals, `passes`, and for a failure its `date` and the `limit` at fault. It stops at the first failure."""
    most = {
        "violations_delivered": keys.allowed_violations,
        "shed_kwh": keys.allowed_shed_kwh + LEAST_KWH,
        "congestion_cost": keys.most_cost,
        "curtailed_kwh": None if keys.most_curtailed_kwh is None else keys.most_curtailed_kwh + LEAST_KWH,
    }
    found: dict[str, Any] = (
        dict.fromkeys(TOTALS, 0.0) | {"passes": True} | dict.fromkeys((*OF_A_FAILURE, "remarks"), "")
    )
    for row, limit in (day for setup in setups for day in _days(setup, design)):
        for name in TOTALS:
            found[name] = None if None in (found[name], row[name]) else found[name] + row[name]
        found["remarks"] = found["remarks"] or (row["remarks"] and f"{row['date']}: {row['remarks']}")
        too_much = any(cap is not None and (found[name] or 0) > cap for name, cap in most.items())
        if found["passes"] and (too_much or row["status"] in UNSOLVED):
            found |= {"passes": False, "limit": limit, "date": row["date"]}
            found["slip"] = row.get("slip", "") if found["violations_delivered"] > keys.allowed_violations else ""
            if not to_the_end:
                break
    return found


def _days(setup: Setup, design: str) -> Iterator[tuple[dict[str, Any], str]]:
    if design != NO_MARKET:
        for record in Simulation(setup.with_rules(design=design), threads=1, brisk=True).play():
            row = summarise(record)
            yield row | {"slip": _slip(record, row)}, _limit_of(record)
        return
    market = unmanaged(setup)
    for day, case in zip(setup.days, market.unmanaged_days(), strict=True):
        ac, row = (
            market.dso.check(case),
            dict.fromkeys(TOTALS, 0.0) | {"date": str(day.date), "status": "", "remarks": ""},
        )
        yield row | {"violations_delivered": len(ac.violations)}, worst_violation(ac)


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
    shed_kw, weights = record.decision.shed_kw.sum(axis=1), Counter[str]()
    for limit in outcome.binding:
        if limit.step <= len(shed_kw):
            weights[limit_in_words(limit.kind, limit.element)] += 1 + 1000 * bool(shed_kw[limit.step - 1])
    return weights.most_common(1)[0][0] if weights else ""
