"""The year around a scenario's days: whether its inputs cover one, and its worst week."""

import calendar
import datetime

import numpy as np

from marketsim.agents.setup import Setup
from marketsim.agents.siting import OwnSessions
from marketsim.errors import InputError
from marketsim.inputs.loading import as_scenario, load_scenario
from marketsim.runs.demand import Demand
from marketsim.runs.growth import grown, own_growth
from marketsim.scenario.scenario import Scenario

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
