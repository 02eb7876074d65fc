"""A generator follows its profile, and offers regulation around the day-ahead price."""

import mesa
import numpy as np

from marketsim.agents.bids import Position
from marketsim.agents.setup import Profiled, Regulation, Today
from marketsim.market.offers import Unit


class Generator(mesa.Agent):
    def __init__(self, model: mesa.Model, plant: Profiled) -> None:
        super().__init__(model)
        self.plant = plant
        self.terms = plant.regulation or Regulation(down_spread=None)

    def schedule(self, today: Today) -> Position:
        plant, terms = self.plant, self.terms
        kw, kvar = today.series(plant)
        capacity_kw = max(plant.capacity_kw or 0.0, float(kw.max()))
        up = None if terms.up_spread is None else today.price + terms.up_spread
        down = None if terms.down_spread is None else today.price - terms.down_spread
        unit = Unit(
            name=plant.name,
            kind="generator",
            bus=plant.bus,
            phases=plant.phases,
            capacity_kw=capacity_kw,
            up_kw=0.0 if up is None else capacity_kw,
            down_kw=0.0 if down is None else capacity_kw,
            up_price=None if up is None else float(np.mean(up)),
            down_price=None if down is None else float(np.mean(down)),
            up_kvar=terms.kvar_share * capacity_kw,
            down_kvar=terms.kvar_share * capacity_kw,
            up_price_kvar=terms.price_kvar,
            down_price_kvar=-terms.price_kvar,
        )
        return Position(unit, kw, kvar, up, down)
