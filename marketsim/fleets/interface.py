"""How any fleet meets its aggregator: forecast, menu, deliver, state."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from marketsim.fleets.caps import Caps
from marketsim.fleets.members import Members
from marketsim.market.latitude import Latitude
from marketsim.market.offers import Block, Offer
from marketsim.market.rebound import Rebound
from marketsim.schema import Floats, Ints, Record

TAILORED = "tailored"
"""The name of the block that a fleet makes for the day's need."""
LEAST_KW = 1e-4
"""Smaller relief in it is the solver's noise."""
State = dict[str, Any]
"""The arrays that a fleet takes over midnight."""


class Kind(Record):
    """The parameters of a kind of device."""

    name: ClassVar[str]
    default_phases: ClassVar[str] = "home"
    """For the scenario key `phases`."""
    menu_defaults: ClassVar[dict[str, Any]] = {}
    idle_keys: ClassVar[dict[str, str]] = {"menu.wait_minutes": "a thermal fleet rebounds at once"}
    """Keys of a scenario that mean nothing for this kind, each with the reason."""

    @property
    def peak_kw(self) -> float:
        """Roughly what each of many devices draws at their common peak. It only helps to cut a grid into sections."""
        return 0.0


class Menu(Record):
    depths: tuple[Annotated[float, Field(gt=0, le=1)], ...] = Field(default=(0.7, 0.35), max_length=10)
    """Response power, as shares of what the fleet could give. Cars and batteries default to 1 and 0.5."""
    response_minutes: tuple[Annotated[float, Field(gt=0, le=1440)], ...] = Field(default=(180, 60), max_length=10)
    """Longest responses; comfort or charge may cut them short.

    Cars default to 360, 240 and 120, batteries to 240 and 120.
    """
    wait_minutes: tuple[Annotated[float, Field(ge=0, le=1440)], ...] = Field(default=(0, 120, 300), max_length=10)
    """For cars and batteries: times between the response and the rebound."""
    window_minutes: float = Field(default=120, gt=0)
    """A thermal offer is valid for the starts in one window of this length.

    Cars make one offer a window, and default to 60.
    """
    discomfort_price: float = Field(default=0.03, ge=0)
    """What the owners of the devices get per kWh shifted. Batteries default to 0, and add their wear."""
    margin_price: float = Field(default=0.01, ge=0)
    """What the aggregator needs per kWh shifted."""


@dataclass(frozen=True, eq=False)
class Sessions:
    """A user's own charging sessions."""

    values: Floats
    """[(arrival, departure in hours since 1970, kWh, kW), session]"""
    place: Ints
    cars: Ints
    """How many cars make each session."""


@dataclass(frozen=True, eq=False)
class Brief:
    """What a fleet is built from."""

    members: Members
    step_minutes: int
    menu: Menu
    rebound: Rebound
    random: Callable[..., np.random.Generator]
    """The stream for a purpose."""
    wrong_share: float = 0.0
    """Of the devices whose draws or trips the forecast gets wrong."""
    sessions: Sessions | None = None


@dataclass(frozen=True, eq=False)
class Stretch:
    """One date's series, by step."""

    date: datetime.date
    midnight_hours: float
    """Since 1970."""
    hours: Floats
    outdoor_c: Floats
    forecast_outdoor_c: Floats


@dataclass(frozen=True, eq=False)
class Outlook:
    """Today, and tomorrow if the market looks past midnight. It sees `horizon` steps of them."""

    days: tuple[Stretch, ...]
    horizon: int

    @property
    def steps(self) -> int:
        return len(self.days[0].hours)

    def joined(self, name: str) -> Floats:
        return np.concatenate([getattr(day, name) for day in self.days])[: self.horizon]


@dataclass(frozen=True, eq=False)
class Control:
    """What a design imposes without a market, by step of the horizon."""

    most_kw: Floats
    """[step, place], or [step, 1] for all places: for each device; infinite where it is not dimmed."""
    tariff: Floats
    """1 in high hours, −1 in low hours, else 0."""
    cap_kw: Floats
    floor_kw: Floats
    """The most and the least for the whole fleet. Comfort and the cars' departures come first."""
    kept_kw: Callable[[Floats], Floats] = np.zeros_like
    """From the devices' connection powers, what dimming leaves each of them at least."""
    following_share: float = 1.0
    """Of the devices, that follow the tariff."""
    delay_steps: float = 0.0
    """The most by which one does so late."""
    tariff_before: Floats = field(default_factory=lambda: np.zeros(0))
    """In the steps before the first, which those that are late still follow."""

    @classmethod
    def none(cls, steps: int, tariff: Floats | None = None) -> "Control":
        unlimited = np.full(steps, np.inf)
        return cls(unlimited[:, None], np.zeros(steps) if tariff is None else tariff, unlimited, -unlimited)

    def during(self, steps: slice) -> "Control":
        by_step = ("most_kw", "tariff", "cap_kw", "floor_kw")
        before = np.append(self.tariff_before, self.tariff[: steps.start or 0])
        return replace(self, tariff_before=before, **{name: getattr(self, name)[steps] for name in by_step})

    @property
    def is_capped(self) -> bool:
        return bool(np.isfinite([self.cap_kw, self.floor_kw]).any())

    def granting(self, forecast_kw: Floats) -> "Control":
        """For a fleet that is shed. What it must draw beyond its cap is in the dispatch, and must not be cut twice."""
        if not self.is_capped:
            return self
        return replace(
            self, cap_kw=np.maximum(self.cap_kw, forecast_kw), floor_kw=np.minimum(self.floor_kw, forecast_kw)
        )

    def caps(self, steps: int, places: int) -> Caps:
        """For the first few steps."""
        if not self.is_capped:
            return Caps.none(steps, places)
        return Caps.of_fleet(self.cap_kw[:steps], self.floor_kw[:steps], places)

    def device_limit_kw(self, t: int, place: Ints, connection_kw: Floats) -> Floats:
        """For devices at these places."""
        return np.maximum(self.most_kw[t, place % self.most_kw.shape[1]], self.kept_kw(connection_kw))

    @property
    def orders(self) -> bool:
        """Whether the DSO has given any."""
        return self.is_capped or bool(np.isfinite(self.most_kw).any())

    @property
    def acts(self) -> bool:
        return self.orders or bool(self.tariff.any())


@dataclass(frozen=True, eq=False)
class Orders:
    """What a fleet is to do today."""

    blocks: Sequence[Block]
    shed_kw: Floats
    hold: bool = True
    """Whether it keeps to its forecast for the rest of the day, once it has run a block or been shed."""
    caps: Caps | None = None
    hold_from: int | None = None
    """A step from which it keeps to its forecast even without a block."""


@dataclass(frozen=True, eq=False)
class Delivered:
    """Today's steps, measured against the fleet left alone since midnight."""

    place_kw: Floats
    """[step, place]"""
    untouched_place_kw: Floats
    state: State
    owed_kwh: float = 0.0
    """What it must still draw to be where it would have been."""
    uncharged_kwh: float = 0.0
    discomfort_kh: float = 0.0
    """Kelvin-hours by which its mean device was on the wrong side of its baseline."""
    temperatures: dict[str, Floats | float] = field(default_factory=dict)

    @property
    def power_kw(self) -> Floats:
        return self.place_kw.sum(axis=1)

    @property
    def untouched_kw(self) -> Floats:
        return self.untouched_place_kw.sum(axis=1)


class Flexible(ABC):
    """A day is `forecast`, then `deliver`, after which the aggregator sets `state`.

    In between, blocks come from `menu`, or from `latitude` and `adopt`.
    """

    state: State
    connection_kw: Floats
    """[device]"""
    capacity_kw: float | None = None
    export_kw: float = 0.0

    @abstractmethod
    def __init__(self, kind: Any, brief: Brief, first_day: Stretch) -> None: ...

    @abstractmethod
    def forecast(self, outlook: Outlook, control: Control) -> Floats:
        """The power [step, place] expected over the horizon without new blocks. Those sold yesterday are in it."""

    @abstractmethod
    def menu(self, name: str, busy_steps: int) -> list[Offer]:
        """The blocks that can start today after `busy_steps`, without prices."""

    @abstractmethod
    def latitude(self, trust: float) -> Latitude:
        """All that it could do over the horizon. Where that is an estimate, a `trust` below 1 narrows it."""

    @abstractmethod
    def adopt(self, x: Floats) -> Floats:
        """Make this point of its latitude the block TAILORED. Returns its relief by step."""

    def can_follow(self, relief_kw: Floats) -> bool:
        return True

    @abstractmethod
    def deliver(self, orders: Orders) -> Delivered:
        """Under the real weather, draws and trips. It changes nothing, so it can be tried."""

    def rehearse(self, orders: Orders) -> Floats:
        """Today's power [step, place], if the forecast were right."""
        return self.deliver(orders).place_kw

    def imagine(self, orders: Orders, day: int, warmer_k: Floats) -> Floats:
        """Today's power [step, place] on one of many days that could follow from the forecast."""
        return self.rehearse(orders)

    def running_cost(self, price: float) -> float:
        """What shifting a kWh costs the devices, at this mean price of energy."""
        return 0.0
