"""Build, buy flexibility, or both: what each option costs at each growth, and which is cheapest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from marketsim.scenario.plan import DEFAULT_COSTS, PlanKeys
from marketsim.studies.plan.survey import AS_IT_IS, BUILD
from marketsim.studies.plan.trials import COSTS, SUMS, TOTALS, Row

NUMBERS = (
    *("investment", "building_cost", "period_cost", "yearly_cost", "periods_to_pay", *TOTALS[1:]),
    *("loss_cost", "loss_change", "yearly_market_cost", "yearly_loss_cost", "yearly_loss_change"),
    *("yearly_reserve_kwh", "yearly_reserve_cost", "size"),
)
COLUMNS = ("growth", "option", "passes", *NUMBERS, "borne_by", "works", "is_needed", "is_estimate", "limit", "date")
BEYOND = 1.25
"""The last growth that is compared by default, over the most that any design hosts."""


def periods_a_year(keys: PlanKeys, days: int) -> float | None:
    return keys.periods_per_year or (365 / days if days > 366 else 1.0 if days >= 365 else None)


def growth_levels(keys: PlanKeys, own: float, alone: float, most: float) -> list[float]:
    """By default the scenario's own, then from where the grid alone fails to beyond what any design hosts."""
    if keys.growth:
        return sorted(set(keys.growth))
    between = [float(f"{(alone * most) ** 0.5:.3g}")] if own <= alone < most / 1.1 else []
    beyond = float(f"{BEYOND * max(most, own):.3g}")
    return sorted({own, *between, *([most] if most > max(own, alone) else []), beyond} - {0})


@dataclass(frozen=True)
class Level:
    """One growth. Every option is costed here, with its losses, over the same days."""

    growth: float
    size: float
    survey: dict[str, Any]
    period_days: int
    periods: float | None

    def days(self, option: str, *, of_year: bool) -> dict[str, list[float]]:
        part = slice(self.period_days, None) if of_year else slice(self.period_days)
        return {name: values[part] for name, values in self.survey["options"][option]["days"].items()}

    def built(self, option: str) -> Row:
        """Of works that leave nothing to buy."""
        works = self.survey["options"][option]
        period, year = (self._unmanaged(option, of_year=of_year) for of_year in (False, True))
        return self.row(option, works, period | {"passes": works["confirmed"]}, year, households_bear_it=False)

    def _unmanaged(self, option: str, *, of_year: bool) -> Row:
        """Empty where the year was not screened."""
        losses = self.days(option, of_year=of_year)["loss_cost"]
        return dict.fromkeys(SUMS, 0.0) | {"loss_cost": sum(losses), "passes": True} if losses else {}

    def _yearly(self, period: Row, year: Row) -> Row:
        if self.periods:
            return {name: None if period[name] is None else self.periods * period[name] for name in COSTS}
        return {name: year.get(name) for name in COSTS}

    def row(self, option: str, works: dict[str, Any], period: Row, year: Row, *, households_bear_it: bool) -> Row:
        """`year` is empty where it was not played."""
        as_it_is = [self._unmanaged(AS_IT_IS, of_year=of_year) for of_year in (False, True)]
        yearly, building = self._yearly(period, year), works["yearly_cost"]
        failure = period if not period["passes"] else year
        figures = {
            "investment": works["investment"],
            "building_cost": building,
            "period_cost": period["congestion_cost"],
            "loss_change": _sum(period["loss_cost"], -as_it_is[0]["loss_cost"]),
            "yearly_market_cost": yearly["congestion_cost"],
            "yearly_loss_cost": yearly["loss_cost"],
            "yearly_loss_change": _less(yearly["loss_cost"], self._yearly(*as_it_is)["loss_cost"]),
            "yearly_cost": _sum(building, yearly["congestion_cost"], yearly["loss_cost"]),
            "yearly_reserve_kwh": yearly["reserve_kwh"],
            "yearly_reserve_cost": yearly["reserve_cost"],
            "periods_to_pay": self._periods_to_pay(building, period),
        }
        labels = {
            "growth": self.growth,
            "size": self.size,
            "option": option,
            "passes": period["passes"] and year.get("passes", True),
            "borne_by": _bearers(building, period, yearly, households_bear_it),
            "works": works["upgrades"],
            "is_needed": any(self.survey["options"][AS_IT_IS]["days"]["is_broken"]),
            "is_estimate": year.get("is_estimate", False),
        }
        return period | figures | labels | {name: failure.get(name, "") for name in ("limit", "date")}

    def _periods_to_pay(self, building: float | None, period: Row) -> float | None:
        """How many such periods a year cost as much as building all."""
        built_losses = sum(self.days(BUILD, of_year=False)["loss_cost"])
        running = _sum(period["congestion_cost"], period["loss_cost"], -built_losses)
        more_building = _less(self.survey["options"][BUILD]["yearly_cost"], building)
        is_bought = period["congestion_cost"] and (running or 0) > 0
        return more_building / running if is_bought and more_building is not None and running else None


def _sum(*values: float | None) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) if len(known) == len(values) else None


def _less(value: float | None, other: float | None) -> float | None:
    return None if other is None else _sum(value, -other)


def _bearers(building: float | None, period: Row, yearly: Row, households_bear_it: bool) -> str:
    bearers = ["DSO"] if building or period["congestion_cost"] or yearly["congestion_cost"] else []
    if households_bear_it:
        losses = (("discomfort_kh", "comfort"), ("uncharged_kwh", "charge"))
        bearers.append(f"households ({', '.join(w for name, w in losses if (period[name] or 0) > 0.05) or 'timing'})")
    return " and ".join(bearers) or "nobody"


def cheapest(rows: pd.DataFrame, periods: float | None = None) -> pd.Series | None:
    """Of one growth's options that pass: by yearly cost, or if the year had so many periods like this one."""
    cost = rows.building_cost + periods * (rows.period_cost + rows.loss_cost) if periods else rows.yearly_cost
    cost = cost[rows.passes].dropna()
    return rows.loc[cost.index[int(np.argmin(cost.round(6)))]] if len(cost) else None


def assumptions(keys: PlanKeys, currency: str) -> pd.DataFrame:
    rows = []
    for name, (*_, source) in DEFAULT_COSTS.items():
        is_own = getattr(keys, name) is not None
        rows.append((name, keys.unit_cost(name), currency if is_own else "EUR", "the scenario" if is_own else source))
    for name, unit in (("interest", "a year"), ("lifetime_years", "years")):
        rows.append((name, getattr(keys, name), unit, "the scenario" if name in keys.model_fields_set else "assumed"))
    return pd.DataFrame(rows, columns=["key", "value", "unit", "source"])
