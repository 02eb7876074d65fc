"""All that a simulation needs, with every file read and every rule resolved."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from marketsim.agents.plugins import Plugin
from marketsim.agents.siting import Group, Siting
from marketsim.agents.wiring import Wiring
from marketsim.fleets.interface import Menu
from marketsim.grid.feeder import Feeder
from marketsim.market.rebound import Rebound
from marketsim.market.rules import Rules
from marketsim.market.settings import Settings
from marketsim.schema import Floats, Record


class ForecastError(Record):
    """How the day-ahead view differs from what happens. The default is a perfect forecast."""

    outdoor_k: float = Field(default=0.0, ge=0, le=20)
    """Standard deviation of the error in outdoor temperature, which persists for about six hours."""
    draws: float = Field(default=0.0, ge=0, le=1)
    """Share of the devices whose hot-water draws or charging sessions the forecast gets wrong."""
    loads: float = Field(default=0.0, ge=0, le=1)
    """Relative standard deviation of the loads. All err together, and an error persists for about six hours."""
    generation: float = Field(default=0.0, ge=0, le=1)
    """The same for generators that follow a profile."""


class Regulation(Record):
    """What a generator offers, priced from the day-ahead price."""

    up_spread: float | None = Field(default=None, ge=0)
    """Per kWh above the day-ahead price, for running above schedule; empty is no offer."""
    down_spread: float | None = Field(default=0.18, ge=0)
    """Per kWh below the day-ahead price, for curtailing; a down price below 0 is compensation."""
    kvar_share: float = Field(default=0.0, ge=0, le=1)
    """Reactive regulation offered both ways, as a share of the capacity."""
    price_kvar: float = Field(default=0.01, ge=0)
    """What the DSO pays per kVArh either way."""


@dataclass(frozen=True)
class Profiled:
    """A load or a generator that follows columns of `Setup.profiles`."""

    name: str
    bus: str
    kw: float
    kvar: float
    kw_column: int
    kvar_column: int
    capacity_kw: float | None = None
    regulation: Regulation | None = None
    is_solar: bool = False
    phases: str = ""


@dataclass(frozen=True, eq=False)
class Portfolio:
    """One entry of a scenario's `aggregators`."""

    name: str
    siting: Siting
    kind: str
    parameters: dict[str, Any]
    menu: Menu
    strategy: str
    strategy_parameters: dict[str, Any]
    peak_kw: float
    """Of one device among many."""
    wiring: Wiring | None = None
    """On a grid with phases."""


@dataclass(frozen=True, eq=False)
class FleetPlan:
    """The devices that bid together: all that an aggregator has, or those in one section of the grid."""

    name: str
    portfolio: Portfolio
    group: Group

    @property
    def owner(self) -> str:
        """The aggregator that is paid."""
        return self.group.owner

    @property
    def bus(self) -> str:
        return self.group.buses[0]

    @property
    def devices(self) -> int:
        return len(self.group.members)

    @property
    def kind(self) -> str:
        return self.portfolio.kind


@dataclass(frozen=True, eq=False)
class Today:
    """One day's series, by step. A clock-change day has fewer or more steps."""

    date: datetime.date
    midnight: pd.Timestamp
    hours: Floats
    """Local time at the middle of each step."""
    outdoor_c: Floats
    price: Floats
    profiles: Floats

    def extended(self, tomorrow: "Today | None", steps: int) -> "Today":
        """With the first steps of tomorrow."""
        names = ("hours", "outdoor_c", "price", "profiles") if tomorrow else ()
        longer: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(tomorrow, name)[:steps]]) for name in names
        }
        return replace(self, **longer)

    def series(self, unit: Profiled) -> tuple[Floats, Floats]:
        return unit.kw * self.profiles[:, unit.kw_column], unit.kvar * self.profiles[:, unit.kvar_column]

    def total_kw(self, units: tuple[Profiled, ...]) -> Floats:
        return self.profiles[:, [unit.kw_column for unit in units]] @ np.array([unit.kw for unit in units])


@dataclass(frozen=True, eq=False)
class Setup:
    name: str
    currency: str
    seed: int
    step_minutes: int
    feeder: Feeder
    days: tuple[Today, ...]
    loads: tuple[Profiled, ...]
    generators: tuple[Profiled, ...]
    portfolios: tuple[Portfolio, ...]
    rules: Rules
    rebound: Rebound
    forecast_error: ForecastError
    settings: Settings
    plugins: tuple[Plugin, ...]
    constraints: tuple[Plugin, ...]
    fleets: tuple[FleetPlan, ...] = ()
    """The portfolios at `rebound.fleet_size_scale`, as `with_fleets` places them."""
    day_after: Today | None = None
    """The one that the last looks ahead into, if the inputs cover it."""

    def following(self, day: int) -> Today | None:
        """The day that this one looks ahead into."""
        return (*self.days, self.day_after)[day + 1] if self.rules.lookahead_hours else None

    def only(self, first: int, last: int) -> "Setup":
        return replace(self, days=self.days[first : last + 1], day_after=self.following(last))

    def with_rules(self, **changes: object) -> "Setup":
        """Another design has its default parameters."""
        if changes.get("design", self.rules.design) != self.rules.design:
            changes["design_parameters"] = {}
        return replace(self, rules=self.rules.model_copy(update=changes))
