"""One growth without a market: where the grid stands, and each way of building it out."""

from functools import partial
from typing import Any

import numpy as np

from marketsim.agents.setup import Setup
from marketsim.grid.upgrades.catalogue import Upgrade
from marketsim.scenario.plan import PlanKeys
from marketsim.studies.planning.demand import Demand, Screening
from marketsim.studies.planning.reinforcement import Works, priced, reinforce, unpriced, with_only
from marketsim.studies.planning.site import Site
from marketsim.studies.planning.taps import regulating_transformers, tap_moves

AS_IT_IS, BUILD, BOTH = "as it is", "build", "build part, buy the rest"
MOVE_THE_TAP, REGULATE = "move the tap", "regulating transformer"
WORKS_ALONE = (BUILD, MOVE_THE_TAP, REGULATE)


def survey(period: Setup, year: Setup | None, site: Site, keys: PlanKeys) -> dict[str, Any]:
    """For each of `options`: its works, whether they are `confirmed` to suffice, and how the days then go.

    Lists by day have the period's days, and then the year's.
    """
    demand = Demand.of([period, *filter(None, [year])])
    before = demand.screen(site.feeder)
    flow_on = partial(demand.flow, steps=before.critical)
    stated, assumed = (tap_moves(site.feeder, flow_on, assuming=assuming) for assuming in (False, True))
    regulating = regulating_transformers(site.feeder, flow_on)

    with_cables = tap_moves(site.feeder, flow_on, alone=False)
    builds = (
        reinforce(site, demand, before, keys, moves) for moves in [stated, with_cables][: 1 + (with_cables != stated)]
    )
    options = {
        BUILD: min(builds, key=lambda works: (bool(works.left), priced(site, works.upgrades, keys)["investment"]))
    }
    if assumed != stated and not (moved := with_only(site, demand, assumed)).left:
        options[MOVE_THE_TAP] = moved
    if regulating and not (regulated := reinforce(site, demand, before, keys, regulating)).left:
        options[REGULATE] = regulated
    found = {name: _described(works, site, keys) for name, works in options.items()}
    if not options[BUILD].left and (part := _worse_half(options[BUILD].upgrades)):
        found[BOTH] = priced(site, part, keys) | _by_day(demand.screen(site.upgraded(part)))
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


def _worse_half(upgrades: list[Upgrade]) -> list[Upgrade]:
    """Empty where a single upgrade does all."""
    built = [upgrade for upgrade in upgrades if upgrade.builds]
    half = built[: len(built) // 2]
    return [*(upgrade for upgrade in upgrades if not upgrade.builds), *half] if half else []
