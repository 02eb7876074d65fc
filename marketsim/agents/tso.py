"""The TSO schedules whatever the feeder's units leave over, and offers regulation at the PCC."""

import mesa
import numpy as np

from marketsim.agents.bids import Position
from marketsim.agents.setup import Setup, Today
from marketsim.market.offers import Unit
from marketsim.market.settlement import TSO


class Tso(mesa.Agent):
    def __init__(self, model: mesa.Model, setup: Setup) -> None:
        super().__init__(model)
        self.pcc, self.rules = setup.feeder.pcc, setup.rules

    def schedule(self, today: Today, others: list[Position]) -> Position:
        """Like the day-ahead market, this ignores losses and reactive power."""
        none = np.zeros(len(today.price))
        kw = sum((p.kw if p.unit.consumes else -p.kw for p in others), none)
        ample_kw = 1e3 + 3 * sum(max(p.unit.capacity_kw or 0.0, p.kw.max()) + np.abs(p.kvar).max() for p in others)
        up = today.price + self.rules.tso_spread
        down = today.price - self.rules.tso_spread
        unit = Unit(
            name=TSO,
            kind="tso",
            bus=self.pcc,
            up_kw=ample_kw,
            down_kw=ample_kw,
            up_price=float(up.mean()),
            down_price=float(down.mean()),
            up_kvar=ample_kw,
            down_kvar=ample_kw,
            up_price_kvar=self.rules.tso_price_kvar,
            down_price_kvar=0.0,
        )
        return Position(unit, kw, none, up, down)
