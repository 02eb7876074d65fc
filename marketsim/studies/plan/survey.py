"""One growth without a market: where the grid stands, and each way of building it out."""

from functools import partial
from typing import Any

import numpy as np

from marketsim.agents.setup import Setup
from marketsim.grid.ac_check import estimate_ac
from marketsim.grid.feeder import Feeder
from marketsim.grid.upgrades.catalogue import Upgrade
from marketsim.runs.demand import Demand, Screening
from marketsim.scenario.plan import PlanKeys
from marketsim.studies.plan.prices import investments
from marketsim.studies.plan.reinforcement import Works, priced, reinforce, unpriced
from marketsim.studies.plan.site import Site
from marketsim.studies.plan.taps import regulating_transformers, tap_moves

AS_IT_IS, BUILD, BOTH = "as it is", "build", "build part, buy the rest"
MOVE_THE_TAP, REGULATE = "move the tap", "regulating transformer"
WORKS_ALONE = (BUILD, MOVE_THE_TAP, REGULATE)
WORTH_TRYING = 2.0
"""Regulating transformers are costed only where they alone cost less than so many times all other works."""


def survey(period: Setup, year: Setup | None, site: Site, keys: PlanKeys) -> dict[str, Any]:
    """For each of `options`: its works, whether they are `confirmed` to suffice, and how the days then go.

    Lists by day have the period's days, and then the year's.
    """
    demand = Demand.of([period, *filter(None, [year])])
    before = demand.screen(site.feeder)
    flow_on = partial(demand.flow, steps=before.critical, check=partial(estimate_ac, listing=False))
    stated = tap_moves(site.feeder, flow_on)
    assumed = tap_moves(site.feeder, flow_on, assuming=True)
    with_cables = tap_moves(site.feeder, flow_on, alone=False)
    regulating = regulating_transformers(site.feeder, flow_on)

    def investment(upgrades: list[Upgrade]) -> float:
        return sum(investments(site.feeder, upgrades, keys))

    built = reinforce(site, demand, before, keys, stated)
    if with_cables != stated:
        other = reinforce(site, demand, before, keys, with_cables)
        built = min(built, other, key=lambda works: (bool(works.left), investment(works.upgrades)))
    options = {BUILD: built}
    if assumed != stated and not (moved := reinforce(site, demand, before, keys, assumed)).left:
        options[MOVE_THE_TAP] = moved
    could_win = regulating and (built.left or investment(regulating) < WORTH_TRYING * investment(built.upgrades))
    if could_win and not (regulated := reinforce(site, demand, before, keys, regulating)).left:
        options[REGULATE] = regulated
    found = {name: _described(works, site, keys) for name, works in options.items()}
    part = min(_halves(built.upgrades, site.feeder), key=investment, default=[])
    if not built.left and 0 < investment(part) < investment(built.upgrades):
        found[BOTH] = priced(site, part, keys) | _by_day(demand.screen(site.upgraded(part), before))
    found[AS_IT_IS] = priced(site, [], keys) | _by_day(before)
    return {
        "options": found,
        "remedies": {MOVE_THE_TAP: priced(site, assumed, keys), REGULATE: priced(site, regulating, keys)},
        "worst": before.worst.in_words if before.worst else "",
        "stress": before.stress[: demand.day_begins[len(period.days)]].round(4).tolist(),
        "peaks": np.maximum.reduceat(before.stress, demand.day_begins[:-1]).round(4).tolist(),
    }


def _described(works: Works, site: Site, keys: PlanKeys) -> dict[str, Any]:
    return (unpriced(site, works.left) if works.left else priced(site, works.upgrades, keys)) | _by_day(works.screening)


def _by_day(screening: Screening) -> dict[str, Any]:
    return {"days": {name: getattr(screening, name).tolist() for name in ("excess", "is_broken", "loss_cost")}}


def _halves(upgrades: list[Upgrade], feeder: Feeder) -> list[list[Upgrade]]:
    """The most loaded half of the new units, and the half nearest to the PCC. None where a single one does all."""
    of_taps = [upgrade for upgrade in upgrades if not upgrade.builds]
    by_loading = [upgrade for upgrade in upgrades if upgrade.builds]
    rank = feeder.tree.order.argsort()
    outwards = sorted(by_loading, key=lambda upgrade: rank[feeder.line_index[upgrade.line]])
    return [[*of_taps, *own[: len(own) // 2]] for own in (by_loading, outwards) if len(own) > 1]
