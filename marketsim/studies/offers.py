"""One fleet's menu for one day, with each block played through its devices."""

import datetime
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mesa

from marketsim.agents.aggregator import Aggregator
from marketsim.errors import InputError, suggest
from marketsim.fleets.delivery import follow_blocks
from marketsim.fleets.device import DeviceKind
from marketsim.fleets.fleet import Trace
from marketsim.inputs.loading import as_scenario, load_scenario
from marketsim.market.offers import Block, Offer


@dataclass(frozen=True, eq=False)
class FleetMenu:
    aggregator: str
    title: str
    currency: str
    step_minutes: int
    device: DeviceKind
    baseline: Trace
    offers: list[Offer]
    trials: list[tuple[Block, Trace]]
    """The offers that can start at the chosen time, and what the devices then do."""


def fleet_menu(
    scenario: str | Path, name: str | None, date: datetime.date | None, hour: float, overrides: dict[str, Any]
) -> FleetMenu:
    setup = load_scenario(
        as_scenario(scenario, overrides, "--set"), {"days": 1} | ({"start": date} if date else {})
    ).setup
    plans = {plan.name: plan for plan in setup.fleets}
    if not plans:
        raise InputError(f"{scenario}: the scenario has no aggregator. Add one under `aggregators`.")
    if name is not None and name not in plans:
        raise InputError(f"{scenario}: there is no aggregator '{name}'. {suggest(name, plans)}")
    plan, today = plans[name or next(iter(plans))], setup.days[0]
    perfect = replace(setup, forecast_error=type(setup.forecast_error)())
    aggregator = Aggregator(mesa.Model(), perfect, plan)
    aggregator.schedule(today, today.outdoor_c)
    offers, baseline = aggregator.offer(), aggregator.baseline
    start, trials = int((today.hours < hour).sum()) + 1, []
    for offer in offers:
        if (offer.first_start or 1) <= start <= (offer.last_start or start):
            block = Block(offer, start)
            run = follow_blocks(aggregator.fleet, aggregator.carry.state, aggregator.real, baseline.power_kw, [block])
            trials.append((block, run))
    title = f"{plan.name}: {plan.devices:,} × {plan.kind} on {today.date}"
    return FleetMenu(
        plan.name, title, setup.currency, setup.step_minutes, aggregator.fleet.kind, baseline, offers, trials
    )
