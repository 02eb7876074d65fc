"""How far prices can move before another kind of option is cheapest, and what flexibility is worth at most.

The works and the dispatch stay as they are, so each option's yearly cost is linear in each price.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from marketsim.scenario.plan import PlanKeys, annuity
from marketsim.studies.plan.choice import cheapest
from marketsim.studies.plan.survey import BOTH, WORKS_ALONE

COLUMNS = (
    *("growth", "size", "cheapest", "most_for_flexibility"),
    *("price_factor", "interest", "price_turns_to", "reserve_price_now", "reserve_price", "reserve_turns_to"),
)
HIGHEST_INTEREST = 1.0


def turning_points(choice: pd.DataFrame, keys: PlanKeys) -> pd.DataFrame:
    """A row for each growth that needs a remedy, and has yearly costs."""
    levels = choice[choice.is_needed].groupby("growth")
    return pd.DataFrame([row for _, rows in levels for row in _at_one_growth(rows, keys)], columns=COLUMNS)


def _at_one_growth(rows: pd.DataFrame, keys: PlanKeys) -> Iterator[dict[str, Any]]:
    if (best := cheapest(rows)) is None:
        return
    found = {"growth": best.growth, "size": best["size"], "cheapest": best.option}
    if (built := cheapest(rows[rows.option.isin(WORKS_ALONE)])) is not None:
        found["most_for_flexibility"] = max(built.building_cost + built.yearly_loss_change, 0.0)
    passing = rows[rows.passes & rows.yearly_cost.notna()]
    rivals = passing[passing.option.map(_kind) != _kind(best.option)]
    dearer_by = rivals.yearly_cost - best.yearly_cost

    factor = 1 + dearer_by / (best.building_cost - rivals.building_cost)
    if len(factor := factor[np.isfinite(factor) & (factor > 0)]):
        nearest = np.log(factor).abs().idxmin()
        found |= {"price_factor": factor[nearest], "price_turns_to": rivals.option[nearest]}
        found["interest"] = _interest_for(factor[nearest] * keys.annuity, keys.lifetime_years)

    users = pd.concat([best.to_frame().T, rivals]).query("yearly_reserve_kwh > 1")
    if len(users):
        price_now = float(users.yearly_reserve_cost.iloc[0] / users.yearly_reserve_kwh.iloc[0])
        change = dearer_by / (best.yearly_reserve_kwh - rivals.yearly_reserve_kwh)
        found["reserve_price_now"] = price_now
        if len(change := change[np.isfinite(change) & (change > -price_now)]):
            nearest = change.abs().idxmin()
            found |= {"reserve_price": price_now + change[nearest], "reserve_turns_to": rivals.option[nearest]}
    yield found


def _kind(option: str) -> str:
    return "works" if option in WORKS_ALONE else option if option == BOTH else "design"


def _interest_for(wanted: float, years: float) -> float | None:
    """That gives this annuity."""
    if not annuity(0, years) <= wanted <= annuity(HIGHEST_INTEREST, years):
        return None
    return brentq(lambda interest: annuity(interest, years) - wanted, 0, HIGHEST_INTEREST)
