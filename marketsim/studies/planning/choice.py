"""Build, buy flexibility, or both: the options at each growth, and the answer in words."""

from typing import Any

import numpy as np
import pandas as pd

from marketsim.market.rules import NO_MARKET
from marketsim.scenario.plan import DEFAULT_COSTS, PlanKeys
from marketsim.studies.planning.trials import TOTALS
from marketsim.summary import count

BUILD, BOTH = "build", "build part, buy the rest"
MARKET = "asymmetric"
NOTHING = "nothing is needed"
COLUMNS = (
    "growth",
    "option",
    "passes",
    "investment",
    "building_cost",
    "period_cost",
    "yearly_cost",
    "periods_to_pay",
    *TOTALS[1:],
    "borne_by",
)


def periods_a_year(keys: PlanKeys, days: int) -> float | None:
    return keys.periods_per_year or (365 / days if days > 366 else 1.0 if days >= 365 else None)


def growth_levels(keys: PlanKeys, hosting: dict[str, float], own: float) -> list[float]:
    """By default the scenario's own, and from where the grid alone fails to a little beyond the market's capacity."""
    alone, most = hosting[NO_MARKET], hosting.get(MARKET, max(hosting.values()))
    between = float(f"{(max(alone, own if own < most else own / 2) * most) ** 0.5:.3g}")
    beyond = [between, most, float(f"{1.25 * most:.3g}")] if most > alone else [1.25 * most]
    levels = keys.growth or [own, max(own, alone), *beyond]
    return sorted({level for level in levels if level > 0})


def partial_growth(growth: float, hosting: dict[str, float]) -> float:
    """The growth to build for, so that the market can do the rest: about half the way, and more if it needs that."""
    alone = max(hosting[NO_MARKET], 0.1 * growth)
    return float(f"{max((alone * growth) ** 0.5, growth - 0.8 * (hosting[MARKET] - hosting[NO_MARKET])):.3g}")


def option_row(
    growth: float,
    option: str,
    built: dict[str, Any] | None,
    played: dict[str, Any] | None,
    full_cost: float | None,
    periods: float | None,
    unpaid: bool = False,
) -> dict[str, Any]:
    """`full_cost` is the yearly cost of building everything. With `unpaid`, households bear a part."""
    played = played or dict.fromkeys(TOTALS, 0.0) | {"passes": bool(built and built["confirmed"])}
    building, cost = built["yearly_cost"] if built else 0.0, played["congestion_cost"]
    yearly = None if None in (building, cost) or (cost and not periods) else building + cost * (periods or 0)
    pays = (full_cost - building) / cost if full_cost is not None and building is not None and (cost or 0) > 0 else None
    households = [
        words
        for name, words in (("discomfort_kh", "comfort"), ("uncharged_kwh", "charge"))
        if (played[name] or 0) > 0.05
    ]
    bearers = ["DSO"] * bool(building or cost) + (
        [f"households ({', '.join(households or ['timing'])})"] if unpaid else []
    )
    figures = {
        "investment": built["investment"] if built else 0.0,
        "building_cost": building,
        "period_cost": cost,
        "yearly_cost": yearly,
    }
    return (
        played
        | figures
        | {"growth": growth, "option": option, "periods_to_pay": pays, "borne_by": " and ".join(bearers) or "nobody"}
    )


def conclude(options: pd.DataFrame, alone: float, days: int, periods: float | None, currency: str) -> list[str]:
    """Which is cheapest for the DSO, and up to what growth. Options that fail the test do not count.

    `alone` is the hosting capacity with no market.
    """
    verdicts = [
        (growth, NOTHING if growth <= alone else _cheapest(rows[rows.passes], days, periods))
        for growth, rows in options.groupby("growth")
    ]
    spans = [
        (g, words) for (g, words), (_, after) in zip(verdicts, [*verdicts[1:], (0, "")], strict=True) if words != after
    ]
    said = "; ".join(f"up to {growth:.3g}, {words}" for growth, words in spans).replace("up to", "Up to a growth of", 1)
    if periods:
        return [f"{said}."]
    bought = options[(options.option == MARKET) & options.passes & (options.periods_to_pay > 0)]
    sentences = [
        f"At a growth of {row.growth:.3g} it is {row.period_cost:,.{2 * (row.period_cost < 100)}f} "
        f"{currency}, so {row.periods_to_pay:,.1f} "
        "such periods a year would pay for the reinforcement."
        for row in bought.itertuples()
    ]
    partial = f"The market's cost covers only the {count(days, 'day')} played, and is not scaled up to a year."
    return [f"{said}.", " ".join([partial, *sentences])]


def _cheapest(rows: pd.DataFrame, days: int, periods: float | None) -> str:
    """Without a known number of periods, an option must win both with one of them and with a year full."""
    if rows.empty:
        return "no option passes the test"
    if ((rows.option == BUILD) & (rows.building_cost == 0)).any():
        return NOTHING
    rare, always = (
        rows.option.iloc[int(np.argmin(rows.building_cost + n * rows.period_cost))]
        for n in (periods or 1, periods or 365 / days)
    )
    if rare == always:
        return f"{_named(rare)} is cheapest"
    return f"{_named(rare)} if such periods are rare, else {_named(always)}"


def _named(option: str) -> str:
    return {BUILD: "building", BOTH: "building part and buying the rest", MARKET: "buying flexibility"}.get(
        option, f"the design {option}"
    )


def assumptions(keys: PlanKeys, currency: str) -> pd.DataFrame:
    rows = [
        (
            name,
            keys.unit_cost(name),
            currency if getattr(keys, name) else "EUR",
            "the scenario" if getattr(keys, name) else source,
        )
        for name, (*_, source) in DEFAULT_COSTS.items()
    ]
    for name, unit in (("interest", "a year"), ("lifetime_years", "years")):
        rows.append((name, getattr(keys, name), unit, "the scenario" if name in keys.model_fields_set else "assumed"))
    return pd.DataFrame(rows, columns=["key", "value", "unit", "source"])
