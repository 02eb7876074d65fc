"""Reinforce a feeder so that it needs no market, and confirm that with pandapower."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from marketsim.errors import some
from marketsim.grid.ac_check import Violation, check_ac
from marketsim.grid.feeder import Feeder
from marketsim.grid.upgrades.catalogue import HIGHEST_MV_KV, Upgrade, lacks_length, levels_kv
from marketsim.grid.upgrades.in_memory import with_upgrades
from marketsim.runs.demand import Demand, Screening
from marketsim.scenario.plan import PlanKeys
from marketsim.schema import Ints
from marketsim.studies.plan.prices import investments
from marketsim.studies.plan.selection import Selection
from marketsim.studies.plan.site import Site

MOST_ROUNDS = 6
CONFIRMED_STEPS = 96
"""pandapower checks so many steps, those nearest to a limit. Our own flow checks all."""
SHARE_BY_ROUND, PU_BY_ROUND = 0.01, 0.001
"""The grid that is really built can differ a little from the selection's, so later rounds keep more room."""


@dataclass(frozen=True, eq=False)
class Works:
    upgrades: list[Upgrade]
    screening: Screening
    """Of the grid with them."""
    left: Violation | None
    """The worst violation that remains."""


def reinforce(site: Site, demand: Demand, before: Screening, keys: PlanKeys, first: list[Upgrade]) -> Works:
    """The changes to taps in `first`, and the cheapest cables and transformers that are needed besides."""
    works = with_only(site, demand, before, first) if first else Works([], before, before.worst)
    steps = before.critical
    for round_ in range(MOST_ROUNDS):
        if not works.left:
            break
        steps = np.union1d(steps, works.screening.critical)
        caution = max(round_ - 1, 0)
        feeder = _tightened(with_upgrades(site.feeder, first, 1.0), caution)
        feeder = replace(feeder, origin=site.feeder.origin)
        limit_scale = site.spec.limit_scale * (1 - SHARE_BY_ROUND * caution)
        selection = Selection(feeder, demand.buses, keys, limit_scale, partial(demand.flow, steps=steps))
        built = _worst_first(selection.cheapest(), site.feeder, demand, steps)
        if not built:
            break
        works = with_only(site, demand, before, [*first, *built])
    return works


def with_only(site: Site, demand: Demand, before: Screening, upgrades: list[Upgrade]) -> Works:
    feeder = site.upgraded(upgrades)
    screening = demand.screen(feeder, before)
    nearest = np.argsort(-screening.stress, kind="stable")[:CONFIRMED_STEPS]
    return Works(upgrades, screening, screening.worst or demand.flow(feeder, nearest, check_ac).worst)


def _tightened(feeder: Feeder, rounds: int) -> Feeder:
    lines = tuple(line.derated(1 - SHARE_BY_ROUND * rounds) for line in feeder.lines)
    inward_pu = PU_BY_ROUND * rounds
    buses = (
        bus.model_copy(update={"v_min_pu": bus.v_min_pu + inward_pu, "v_max_pu": bus.v_max_pu - inward_pu})
        if bus.name != feeder.pcc
        else bus
        for bus in feeder.buses
    )
    return replace(feeder, lines=lines, buses=tuple(buses))


def _worst_first(upgrades: list[Upgrade], feeder: Feeder, demand: Demand, steps: Ints) -> list[Upgrade]:
    loading = np.nan_to_num(demand.flow(feeder, steps).loading_percent).max(axis=0, initial=0)
    return sorted(upgrades, key=lambda upgrade: -loading[feeder.line_index[upgrade.line]])


def priced(site: Site, upgrades: list[Upgrade], keys: PlanKeys) -> dict[str, Any]:
    costs = investments(site.feeder, upgrades, keys)
    rows = [asdict(upgrade) | {"investment": cost} for upgrade, cost in zip(upgrades, costs, strict=True)]
    total = float(sum(costs))
    return {"upgrades": rows, "investment": total, "yearly_cost": total * keys.annuity, "confirmed": True, "remark": ""}


def unpriced(site: Site, left: Violation) -> dict[str, Any]:
    return {"upgrades": [], "investment": None, "yearly_cost": None, "confirmed": False, "remark": _why_not(site, left)}


def as_upgrades(rows: list[dict[str, Any]]) -> list[Upgrade]:
    return [Upgrade(**{name: value for name, value in row.items() if name != "investment"}) for row in rows]


def _why_not(site: Site, left: Violation) -> str:
    feeder = site.feeder
    is_overload = left.kind == "overload" and left.element in feeder.line_index
    if is_overload and (kv := levels_kv(feeder, feeder.line(left.element))[0]) > HIGHEST_MV_KV:
        return f"No reinforcement can be priced, since '{left.element}' has {kv:g} kV. The most is {HIGHEST_MV_KV}."
    if lacking := [line.name for line in feeder.lines if lacks_length(feeder, line)]:
        remedy = "Add a column length_km to lines.csv"
        if site.script or site.net is not None:
            remedy = "Give them a length and `units`" if site.script else "Make them pandapower lines with a length_km"
        return f"No reinforcement can be priced, since these lines have no length: {some(lacking)}. {remedy}."
    return (
        f"No standard cables or transformers end the {left.in_words}. Check the PCC's voltage, the taps and the limits."
    )
