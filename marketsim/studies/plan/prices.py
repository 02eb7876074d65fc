"""What works cost."""

from collections.abc import Sequence

from marketsim.grid.feeder import Feeder
from marketsim.grid.upgrades.catalogue import REGULATING, Upgrade
from marketsim.scenario.plan import PlanKeys


def quantities(upgrade: Upgrade) -> dict[str, float]:
    """By the key of their unit cost."""
    if not upgrade.builds:
        return {"regulating_transformer": 1} if upgrade.equipment == REGULATING else {}
    if upgrade.length_km is None:
        return {f"{upgrade.level}_transformer": upgrade.number}
    return {
        f"{upgrade.level}_cable_per_km": upgrade.length_km,
        f"{upgrade.level}_extra_cable_per_km": (upgrade.number - 1) * upgrade.length_km,
    }


def equipment_cost(upgrade: Upgrade, keys: PlanKeys) -> float:
    return float(sum(amount * keys.unit_cost(name) for name, amount in quantities(upgrade).items()))


def investments(feeder: Feeder, upgrades: Sequence[Upgrade], keys: PlanKeys) -> list[float]:
    """The fixed cost falls on each transformer, and on the first line of each unbroken run of cable."""
    tree = feeder.tree
    dug_to = {tree.child[feeder.line_index[upgrade.line]] for upgrade in upgrades if upgrade.length_km}
    costs, begun = [], set()
    for upgrade in upgrades:
        goes_on = upgrade.length_km and tree.parent[feeder.line_index[upgrade.line]] in dug_to
        opens_a_site = not (upgrade.tap_move or goes_on or upgrade.line in begun)
        begun |= {upgrade.line} if opens_a_site else set()
        costs.append(equipment_cost(upgrade, keys) + opens_a_site * keys.unit_cost("fixed_cost"))
    return costs
