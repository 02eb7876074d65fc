"""One day's input to the clearing."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from marketsim.errors import InputError
from marketsim.grid.feeder import Feeder
from marketsim.market.margins import Margin
from marketsim.market.offers import Block, Offer, Unit
from marketsim.market.places import Places, Spread
from marketsim.market.settings import Settings
from marketsim.schema import Bools, Floats
from marketsim.summary import Summarised, count


@dataclass(frozen=True, eq=False, repr=False)
class CaseData(Summarised):
    """A feeder, a day-ahead schedule and the offers to change it. Arrays are [step, unit].

    Users get it as a `Case`, which adds the tables and their checks.
    """

    name: str
    currency: str
    step_minutes: float
    shedding_price: float
    feeder: Feeder
    units: tuple[Unit, ...]
    offers: tuple[Offer, ...]
    schedule_kw: Floats
    schedule_kvar: Floats
    step_up_price: Floats
    """Overrides the price of a unit, or of its offers, where it is not NaN."""
    step_down_price: Floats
    settings: Settings = field(default_factory=Settings)
    spreads: Mapping[str, Spread] = field(default_factory=dict)
    """By name, for the aggregators that are at several buses."""
    margins: tuple[Margin, ...] = ()

    def in_short(self) -> list[str]:
        parts = {"bus": self.feeder.buses, "unit": self.units, "offer": self.offers}
        return [
            f"Case {self.name}: {count(self.steps, 'step')} of {self.step_minutes:g} minutes",
            ", ".join(count(len(items), noun) for noun, items in parts.items()),
        ]

    @property
    def steps(self) -> int:
        return len(self.schedule_kw)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @cached_property
    def unit_index(self) -> dict[str, int]:
        return {unit.name: u for u, unit in enumerate(self.units)}

    @cached_property
    def tso(self) -> int:
        return int(np.flatnonzero(self.is_kind("tso"))[0])

    @cached_property
    def injection_sign(self) -> Floats:
        """+1 for units whose schedule is infeed, −1 for those whose schedule is consumption."""
        return np.array([-1.0 if unit.consumes else 1.0 for unit in self.units])

    def during(self, steps: slice) -> "CaseData":
        """Some of the steps, without offers and margins."""
        names = ("schedule_kw", "schedule_kvar", "step_up_price", "step_down_price")
        spreads = {name: spread.during(steps) for name, spread in self.spreads.items()}
        return replace(
            self, offers=(), margins=(), spreads=spreads, **{name: getattr(self, name)[steps] for name in names}
        )

    @cached_property
    def is_sheddable(self) -> Bools:
        return (self.injection_sign < 0) & (self.of_units("export_kw") == 0)

    def is_kind(self, *kinds: str) -> Bools:
        return np.array([unit.kind in kinds for unit in self.units])

    def of_units(self, name: str, empty: float = 0.0) -> Floats:
        values = (getattr(unit, name) for unit in self.units)
        return np.array([empty if value is None else value for value in values], dtype=float)

    @cached_property
    def unit_bus(self) -> list[int]:
        return [self.feeder.bus_index[unit.bus] for unit in self.units]

    @cached_property
    def places(self) -> Places:
        return Places.of(self.feeder, self.units, self.spreads, self.steps)

    @property
    def place_kw(self) -> Floats:
        """The schedule as [step, place]."""
        return self.places.as_scheduled(self.schedule_kw)

    @property
    def place_names(self) -> list[tuple[str, str, str]]:
        """Each place's unit, bus and phases."""
        places = zip(self.places.unit, self.places.bus, self.places.phases, strict=True)
        return [(self.units[u].name, self.feeder.buses[i].name, phases) for u, i, phases in places]

    def places_of(self, name: str) -> slice:
        return self.places.of_unit(self.unit_index[name])

    def by_bus(self, by_unit: Floats) -> Floats:
        """Sum [step, unit] to [step, bus], spread as the schedule is."""
        return self.places.by_bus(self.places.as_scheduled(by_unit))

    def withdrawal(self, by_place: Floats) -> Floats:
        """Net consumption [step, node] of all units but the TSO."""
        sign = np.where(self.is_kind("tso"), 0.0, -self.injection_sign)
        return self.places.by_node(by_place * sign[self.places.unit])

    @cached_property
    def up_price(self) -> Floats:
        return np.where(np.isnan(self.step_up_price), self.of_units("up_price"), self.step_up_price)

    @cached_property
    def down_price(self) -> Floats:
        return np.where(np.isnan(self.step_down_price), self.of_units("down_price"), self.step_down_price)

    def withdrawals(self, place_kw: Floats | None = None, kvar: Floats | None = None) -> tuple[Floats, Floats]:
        """Active and reactive, of the schedule or of other set-points. Only active power is given by place."""
        place_kvar = self.places.as_scheduled(self.schedule_kvar if kvar is None else kvar)
        return self.withdrawal(self.place_kw if place_kw is None else place_kw), self.withdrawal(place_kvar)

    def check_shedding_price(self) -> None:
        """Load that is shed frees energy. If a unit buys that for more than the shedding costs, shedding is income."""
        price = np.where(self.of_units("down_kw") > 0, self.down_price, -np.inf)
        t, u = np.unravel_index(price.argmax(), price.shape)
        if price[t, u] > self.shedding_price:
            raise InputError(
                f"{self.name}: shedding_price of {self.shedding_price:g} is below the down price of "
                f"'{self.units[u].name}', {price[t, u]:g} in step {t + 1}, so shedding load would pay. "
                "Raise shedding_price, or check that all prices are per kWh."
            )

    def regulation_cost(self, regulation_kw: Floats, regulation_kvar: Floats) -> Floats:
        """What the DSO pays [step, unit] for the regulation of generators and the TSO; up is positive."""
        price = np.where(regulation_kw > 0, self.up_price, self.down_price)
        price_kvar = np.where(regulation_kvar > 0, self.of_units("up_price_kvar"), self.of_units("down_price_kvar"))
        return self.step_hours * (price * regulation_kw + price_kvar * regulation_kvar)

    def tso_cost(self, pcc_kw: Floats, pcc_kvar: Floats) -> float:
        """What the DSO pays for the difference between this infeed at the PCC and the TSO's schedule."""
        kw, kvar = np.zeros((2, *self.schedule_kw.shape))
        kw[:, self.tso] = pcc_kw - self.schedule_kw[:, self.tso]
        kvar[:, self.tso] = pcc_kvar - self.schedule_kvar[:, self.tso]
        return float(self.regulation_cost(kw, kvar).sum())

    def offer_prices(self, offer: Offer) -> tuple[Floats, Floats]:
        """Its up and down price in each step."""
        up, down = (
            by_step[:, self.unit_index[offer.aggregator]] for by_step in (self.step_up_price, self.step_down_price)
        )
        return np.where(np.isnan(up), offer.up_price, up), np.where(np.isnan(down), offer.down_price, down)

    def block_cost(self, block: Block) -> float:
        up, down = self.offer_prices(block.offer)
        relief_kw = block.offer.relief_kw
        energy_price = self.step_hours * np.where(relief_kw > 0, up[block.active], down[block.active]) @ relief_kw
        return float(block.offer.priced(energy_price))
