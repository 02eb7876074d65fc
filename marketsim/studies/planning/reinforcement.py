"""Reinforce a feeder so that it needs no market, and confirm that with pandapower."""

import warnings
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from marketsim.agents.setup import Setup
from marketsim.errors import some
from marketsim.grid.ac_check import AcCheck, check_ac, estimate_ac
from marketsim.grid.convert import from_pandapower
from marketsim.grid.feeder import Feeder
from marketsim.grid.stress import stress
from marketsim.grid.upgrades import Upgrade, lacks_length, upgraded_line, upgraded_network
from marketsim.market.settings import resting_voltage_pu
from marketsim.scenario.limits import with_limits
from marketsim.scenario.plan import PlanKeys
from marketsim.scenario.schema import GridSpec
from marketsim.schema import Floats, Ints
from marketsim.studies.planning.selection import Selection, investment
from marketsim.studies.planning.trials import worst_violation
from marketsim.studies.screening import unmanaged

MOST_ROUNDS = 5
CONFIRMED_STEPS = 672
"""pandapower checks so many steps, those nearest to a limit. Our own sweep checks all."""


@dataclass(frozen=True, eq=False)
class Site:
    """A feeder with what it was made from."""

    feeder: Feeder
    spec: GridSpec
    net: Any

    def network(self, upgrades: list[Upgrade]) -> Any:
        """A limit that the scenario sets by name would also cap the new cable, so it becomes the old one's rating."""
        assert self.feeder.origin
        rated_kva, limits_kva = self.feeder.origin.rated_kva, {line.name: line.limit_kva for line in self.feeder.lines}
        named = [up.line for up in upgrades if up.line in self.spec.limits_kva and rated_kva[up.line]]
        derating = {name: (limits_kva[name] or 0) / (rated_kva[name] or 1) / self.spec.limit_scale for name in named}
        return upgraded_network(self.net, self.feeder, upgrades, derating)

    def upgraded(self, upgrades: list[Upgrade]) -> Feeder:
        by_line, feeder = {upgrade.line: upgrade for upgrade in upgrades}, self.feeder
        if self.net is None or not upgrades:
            lines = (
                upgraded_line(feeder, line, by_line[line.name], self.spec.limit_scale) if line.name in by_line else line
                for line in feeder.lines
            )
            return replace(feeder, lines=tuple(lines))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            grid = from_pandapower(self.network(upgrades), self.spec.feeder)
        limits_kva = {name: kva for name, kva in self.spec.limits_kva.items() if name not in by_line}
        return with_limits(grid, self.spec.model_copy(update={"limits_kva": limits_kva}))


def reinforce(setup: Setup, site: Site, keys: PlanKeys) -> dict[str, Any]:
    """`upgrades`, their `investment` and `yearly_cost`, whether pandapower `confirmed` them, and a `remark` if not."""
    days = [case.withdrawals() for case in unmanaged(setup).unmanaged_days()]
    kw, kvar = map(np.vstack, zip(*days, strict=True))
    pcc_pu, rule = resting_voltage_pu(setup.settings, site.feeder), setup.settings.line_limit

    def at_buses(feeder: Feeder, steps: Ints | slice) -> list[Floats]:
        columns = np.array([site.feeder.bus_index.get(bus.name, -1) for bus in feeder.buses])
        return [values[steps][:, columns] * (columns >= 0) for values in (kw, kvar)]

    def estimate(feeder: Feeder, steps: Ints | slice = slice(None)) -> AcCheck:
        power_kw, power_kvar = at_buses(feeder, steps)
        return estimate_ac(feeder, power_kw, power_kvar, pcc_pu, rule)

    upgrades, feeder, steps = list[Upgrade](), site.feeder, np.zeros(0, dtype=np.int64)
    for round_ in range(MOST_ROUNDS + 1):
        every = estimate(feeder)
        nearest = np.argsort(-stress(feeder, every), kind="stable")[:CONFIRMED_STEPS]
        if every.feasible or round_ == MOST_ROUNDS:
            break
        steps = np.union1d(steps, [*_critical(every), *nearest[:3], int(kw.sum(axis=1).argmax())])
        share = 0.99 ** max(round_ - 1, 0)  # the network that is really built can differ a little from the selection's
        cautious = replace(site.feeder, lines=tuple(line.derated(share) for line in site.feeder.lines))
        upgrades = Selection(cautious, keys, site.spec.limit_scale * share, partial(estimate, steps=steps)).cheapest()
        feeder = site.upgraded(upgrades)
    power_kw, power_kvar = at_buses(feeder, nearest)
    ac = check_ac(feeder, power_kw, power_kvar, pcc_pu, rule)
    if not ac.feasible:
        return {
            "upgrades": [],
            "investment": None,
            "yearly_cost": None,
            "confirmed": False,
            "remark": _why_not(site, ac),
        }
    loading = np.nan_to_num(estimate(site.feeder, steps).loading_percent).max(axis=0, initial=0) if upgrades else []
    worst_first = [site.feeder.lines[e].name for e in np.argsort(loading, kind="stable")[::-1]]
    upgrades.sort(key=lambda upgrade: worst_first.index(upgrade.line))
    return _priced([asdict(upgrade) | {"investment": investment(upgrade, keys)} for upgrade in upgrades], keys)


def _priced(rows: list[dict[str, Any]], keys: PlanKeys) -> dict[str, Any]:
    total = float(sum(row["investment"] for row in rows))
    return {"upgrades": rows, "investment": total, "yearly_cost": total * keys.annuity, "confirmed": True, "remark": ""}


def worst_part(full: dict[str, Any], for_less_growth: dict[str, Any], keys: PlanKeys) -> dict[str, Any] | None:
    """What less growth would need, if that is less. Else the worse half of the upgrades, if there are several."""
    if 0 < (for_less_growth["investment"] or 0) < (full["investment"] or 0):
        return for_less_growth
    return _priced(half, keys) if (half := full["upgrades"][: len(full["upgrades"]) // 2]) else None


def as_upgrades(rows: list[dict[str, Any]]) -> list[Upgrade]:
    return [Upgrade(**{name: value for name, value in row.items() if name != "investment"}) for row in rows]


def _critical(ac: AcCheck) -> list[int]:
    """Each line's and each bus's worst step."""
    series = np.hstack([ac.loading_percent, ac.voltage_pu, -ac.voltage_pu])
    return np.nan_to_num(series, nan=-np.inf).argmax(axis=0).tolist()


def _why_not(site: Site, ac: AcCheck) -> str:
    if lacking := [line.name for line in site.feeder.lines if lacks_length(site.feeder, line)]:
        remedy = (
            "Add a column length_km to lines.csv" if site.net is None else "Make them pandapower lines with a length_km"
        )
        return f"No reinforcement can be priced, since these lines have no length: {some(lacking)}. {remedy}."
    return (
        f"No standard cables or transformers end the {worst_violation(ac)}. Check the PCC's voltage, the taps and "
        "the limits."
    )
