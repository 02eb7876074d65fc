"""One fleet's menu for one day, with each block played through its devices."""

import datetime
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from marketsim.agents.model import Simulation
from marketsim.agents.setup import ForecastError
from marketsim.errors import InputError, some, suggest
from marketsim.fleets.interface import Delivered, Orders
from marketsim.inputs.loading import as_scenario, load_scenario
from marketsim.market.offers import Block, Offer
from marketsim.schema import Floats

MOST_TRIALS = 8


@dataclass(frozen=True, eq=False)
class FleetMenu:
    aggregator: str
    title: str
    currency: str
    step_minutes: int
    baseline: Delivered
    offers: list[Offer]
    trials: list[tuple[Block, Delivered]]
    """The first few offers that can start at the chosen time, and what the devices then do."""
    after_midnight_kw: Floats
    """The forecast, as far as the DSO looks ahead."""


def fleet_menu(
    scenario: str | Path, name: str | None, date: datetime.date | None, hour: float, overrides: dict[str, Any]
) -> FleetMenu:
    chosen = as_scenario(scenario, overrides, "--set")
    setup = load_scenario(chosen, {"days": 1} | ({"start": date} if date else {})).setup
    plans = {plan.name: plan for plan in setup.fleets}
    if not plans:
        raise InputError(f"{scenario}: the scenario has no aggregator. Add one under `aggregators`.")
    sections = [plan.name for plan in setup.fleets if plan.owner == name != plan.name]
    if sections:
        raise InputError(
            f"{scenario}: '{name}' has a menu for each section of the grid. Choose from: {some(sections)}."
        )
    if name is not None and name not in plans:
        raise InputError(f"{scenario}: there is no aggregator '{name}'. {suggest(name, plans)}")
    plan, today = plans[name or next(iter(plans))], setup.days[0]
    market = Simulation(replace(setup, fleets=(plan,), forecast_error=ForecastError()).with_rules(design="asymmetric"))
    horizon = len(market.day_ahead().inputs.price)
    (aggregator,) = market.aggregators
    start = int((today.hours < hour).sum()) + 1
    nothing = np.zeros(len(today.hours))
    offers, fleet = aggregator.offer(), aggregator.fleet
    latest = {offer.name: min(offer.last_start or start, horizon - offer.active_steps + 1) for offer in offers}
    blocks = [Block(offer, start) for offer in offers if (offer.first_start or 1) <= start <= latest[offer.name]]
    trials = [(block, fleet.deliver(Orders([block], nothing))) for block in blocks[:MOST_TRIALS]]
    title = f"{plan.name}: {plan.devices:,} × {plan.kind} on {today.date}"
    baseline = fleet.deliver(Orders((), nothing))
    later_kw = aggregator.forecast_kw[len(nothing) :]
    return FleetMenu(plan.name, title, setup.currency, setup.step_minutes, baseline, offers, trials, later_kw)
