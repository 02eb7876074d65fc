"""The year around a scenario's days: whether its inputs cover one, its worst week, and what a design costs in it."""

import calendar
import datetime
from collections.abc import Iterator
from typing import Any

import numpy as np

from marketsim.agents.designs import Design
from marketsim.agents.plugins import designs
from marketsim.agents.setup import Setup
from marketsim.agents.siting import OwnSessions
from marketsim.errors import InputError
from marketsim.inputs.loading import as_scenario, load_scenario
from marketsim.scenario.plan import PlanKeys
from marketsim.scenario.scenario import Scenario
from marketsim.schema import Floats, Ints
from marketsim.studies.planning.demand import Demand
from marketsim.studies.planning.trials import COSTS, OF_A_FAILURE, days_of, grown, tested
from marketsim.studies.spells import LEAD_DAYS

WEEK_DAYS = 7
LONGEST_GAP_HOURS = 14 * 24
"""Sessions that begin later or end earlier than this do not cover the year."""
FORESEEN_GROWTH = 1.5
"""A plan ranks days at this multiple of the scenario's size, since the fleets' worst days need not be the loads'."""


def load_year(scenario: Scenario) -> Setup:
    """The calendar year, or else the year from the scenario's start. An `InputError` says why there is neither."""
    start, reasons = scenario.start, []
    for first in dict.fromkeys([datetime.date(start.year, 1, 1), start]):
        days = 365 + (calendar.isleap(first.year) and first.timetuple().tm_yday == 1)
        try:
            year = load_scenario(scenario.replace(start=first, days=days)).setup
            _check_sessions(year)
        except InputError as error:
            reasons.append(error.faults[0])
        else:
            return year
    raise InputError(reasons[0])


def _check_sessions(year: Setup) -> None:
    begin, end = (day.midnight.timestamp() / 3600 for day in (year.days[0], year.days[-1]))
    for portfolio in year.portfolios:
        if isinstance(portfolio.siting, OwnSessions):
            arrivals = portfolio.siting.sessions.values[0]
            if max(arrivals.min() - begin, end - arrivals.max()) > LONGEST_GAP_HOURS:
                raise InputError(f"The sessions of '{portfolio.name}' cover less than a year.")


def own_growth(scenario: Scenario) -> float:
    return scenario.rebound.fleet_size_scale if scenario.plan.grow == "fleets" else 1.0


def in_the_worst_week(scenario: Scenario, *, growing: bool) -> tuple[Scenario, str]:
    """The scenario on the days in which limits would be broken most, or else come nearest. Also a note.

    They are seven, unless a flag or an override gives their number.
    """
    days = scenario.days if ("days",) in scenario.document.changes else WEEK_DAYS
    try:
        year = load_year(scenario)
    except InputError as error:
        load_scenario(scenario)  # a fault of its own comes first
        raise InputError(f"The worst week needs inputs for a year. Give them, or set the dates. {error}") from None
    if days >= len(year.days):
        raise InputError(f"The worst {days} days of a year are all of it. Ask for fewer days, or set the dates.")
    if growing:
        year = grown(year, scenario.plan, FORESEEN_GROWTH * own_growth(scenario))
    demand = Demand.of([year])
    screening = demand.screen(year.feeder)
    peaks = np.maximum.reduceat(screening.stress, demand.day_begins[:-1])
    windows = [np.lib.stride_tricks.sliding_window_view(values, days) for values in (screening.excess, peaks)]
    ranking = np.lexsort((-windows[1].sum(axis=1), -windows[1].max(axis=1), -windows[0].sum(axis=1).round(9)))
    first = year.days[ranking[0]].date
    how = "would be broken most" if screening.excess.any() else "come nearest"
    size = f", at {FORESEEN_GROWTH:g} times the scenario's {scenario.plan.grow}" if growing else ""
    note = f"These are the {days} days from {first}, in which limits {how} in that year if nobody acts{size}."
    return as_scenario(scenario, {"start": first, "days": days}, "the worst week's"), note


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
    played, rows = days_to_play(excess, keys.year_days), list[dict[str, Any]]()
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
