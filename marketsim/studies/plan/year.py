"""What a design costs in a year, from playing some of its days."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from marketsim.agents.designs import Design
from marketsim.agents.plugins import designs
from marketsim.agents.setup import Setup
from marketsim.runs.demand import Demand
from marketsim.scenario.plan import PlanKeys
from marketsim.schema import Floats, Ints
from marketsim.studies.plan.trials import COSTS, OF_A_FAILURE, days_of, tested
from marketsim.studies.spells import LEAD_DAYS


def play_year(
    year: Setup, keys: PlanKeys, design: str, screened: dict[str, list[float]], period_days: int
) -> dict[str, Any]:
    """The year's sums of `COSTS`, and whether the days that were played pass the test.

    Each other day gets the costs of played days with a like excess. `screened` has each day's without a market.
    """
    excess, loss_cost = np.array(screened["excess"]), np.array(screened["loss_cost"])
    if designs(year.plugins)[design].tariff is not Design.tariff:
        own = Demand.of([year], design).screen(year.feeder)
        excess, loss_cost = own.excess, own.loss_cost
    played = days_to_play(excess, keys.year_days)
    rows = list[dict[str, Any]]()
    for first, last in _stretches(played):
        begin = max(first - LEAD_DAYS, 0)
        rows += list(days_of(year.only(begin, last), keys, design, idle_days=first - begin))[: last - first + 1]
        for k in range(len(rows) - (last - first + 1), len(rows), period_days):  # the allowances are for one period
            if not (test := tested(rows[k : k + period_days], keys, to_the_end=False))["passes"]:
                return {name: test[name] for name in ("passes", *OF_A_FAILURE)}
    sums = {}
    for name in COSTS:
        screened_part = loss_cost * (name == "loss_cost")
        beyond = np.array([row[name] or 0.0 for row in rows]) - screened_part[played]
        sums[name] = float(screened_part.sum() + _for_all_days(excess, played, beyond).sum())
    return sums | {"passes": True, "is_estimate": not np.isin(np.flatnonzero(excess), played).all()}


def days_to_play(excess: Floats, most: int) -> Ints:
    """A calm day, and all congested ones with the days after them. Of too many, the worst and an even spread."""
    congested, calmest = np.flatnonzero(excess), int(excess.argmin())
    if len(congested) <= most:
        return np.unique(np.minimum([calmest, *congested, *(congested + 1)], len(excess) - 1))
    rising = congested[excess[congested].argsort(kind="stable")]
    weight = np.sqrt(excess[rising]).cumsum()  # heavy days count for more, and light ones are many
    spread = rising[weight.searchsorted((np.arange(most - 1) + 0.5) / max(most - 1, 1) * weight[-1])]
    return np.unique([calmest, *spread, rising[-1]])


def _stretches(days: Ints) -> Iterator[tuple[int, int]]:
    for run in np.split(days, np.flatnonzero(np.diff(days) > 1) + 1):
        yield int(run[0]), int(run[-1])


def _for_all_days(excess: Floats, played: Ints, values: Floats) -> Floats:
    """A calm day that follows a congested one may bear its rebound, so only the calmest stands for the others."""
    is_typical = (excess[played] > 0) | (played == excess.argmin())
    order = excess[played][is_typical].argsort(kind="stable")
    found = np.interp(excess, excess[played][is_typical][order], values[is_typical][order])
    found[played] = values
    return found
