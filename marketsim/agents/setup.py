"""All that a simulation needs, with every file read and every rule resolved."""

import datetime
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from marketsim.agents.plugins import Plugin
from marketsim.fleets.menu import Menu
from marketsim.grid.feeder import Feeder
from marketsim.market.rebound import Rebound
from marketsim.market.rules import Rules
from marketsim.market.settings import Settings
from marketsim.schema import Floats, Record


class ForecastError(Record):
    """How the aggregators' day-ahead view differs from what happens. The default is a perfect forecast."""

    outdoor_k: float = Field(default=0.0, ge=0, le=20)
    """Standard deviation of the error in outdoor temperature, which persists for about six hours."""
    draws: float = Field(default=0.0, ge=0, le=1)
    """Share of the devices whose hot-water draws the forecast gets wrong."""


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


@dataclass(frozen=True)
class FleetPlan:
    name: str
    bus: str
    devices: int
    kind: str
    parameters: dict[str, Any]
    menu: Menu
    strategy: str
    strategy_parameters: dict[str, Any]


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
    fleets: tuple[FleetPlan, ...]
    rules: Rules
    rebound: Rebound
    forecast_error: ForecastError
    settings: Settings
    plugins: tuple[Plugin, ...]
    constraints: tuple[Plugin, ...]


def random_stream(seed: int, *purpose: object) -> np.random.Generator:
    """A stream that depends on the seed and on its purpose alone, so no agent's draws can shift another's."""
    return np.random.default_rng(int.from_bytes(sha256(repr((seed, *map(str, purpose))).encode()).digest()))
