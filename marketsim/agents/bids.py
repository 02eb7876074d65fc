"""What agents hand to the DSO, and how it becomes a case."""

from dataclasses import dataclass

import numpy as np

from marketsim.agents.setup import Setup
from marketsim.market.case import CaseData
from marketsim.market.offers import Offer, Unit
from marketsim.market.places import Spread
from marketsim.schema import Floats


@dataclass(frozen=True, eq=False)
class Position:
    """A unit's day-ahead schedule, and its regulation prices by step."""

    unit: Unit
    kw: Floats
    kvar: Floats
    up_price: Floats | None = None
    down_price: Floats | None = None
    spread: Spread | None = None


def as_case(setup: Setup, name: str, positions: list[Position], offers: tuple[Offer, ...] = ()) -> CaseData:
    no_price = np.full(len(positions[0].kw), np.nan)
    return CaseData(
        name=name,
        currency=setup.currency,
        step_minutes=setup.step_minutes,
        shedding_price=setup.rules.shedding_price,
        feeder=setup.feeder,
        units=tuple(p.unit for p in positions),
        offers=offers,
        schedule_kw=np.column_stack([p.kw for p in positions]),
        schedule_kvar=np.column_stack([p.kvar for p in positions]),
        step_up_price=np.column_stack([no_price if p.up_price is None else p.up_price for p in positions]),
        step_down_price=np.column_stack([no_price if p.down_price is None else p.down_price for p in positions]),
        settings=setup.settings,
        spreads={p.unit.name: p.spread for p in positions if p.spread},
    )
