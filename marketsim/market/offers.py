"""What the units offer: regulation, and asymmetric blocks."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from marketsim.schema import MAX_STEPS, Bools, Floats, Phases, Record

AT_START = "@"
"""In an offer's name, it parts that in the aggregator's menu from the one start that this copy is for."""


def check_spread(up: float | None, down: float | None, suffix: str = "") -> None:
    if up is not None and down is not None and down > up:
        raise ValueError(
            f"down_price{suffix}: {down:g} exceeds up_price{suffix} {up:g}, so regulating both ways at once "
            "would earn money. Lower it, or raise the up price."
        )


class Unit(Record):
    name: str = Field(alias="unit")
    """Name of the unit."""
    kind: Literal["tso", "generator", "aggregator", "load"]
    """There is exactly one `tso`; its bus is the PCC."""
    bus: str
    """Where the unit is connected."""
    capacity_kw: float | None = Field(default=None, ge=0)
    """Most that a generator can produce or an aggregator can consume; empty is no limit."""
    up_kw: float = Field(default=0.0, ge=0)
    """Up regulation that a generator or the TSO offers."""
    down_kw: float = Field(default=0.0, ge=0)
    """Down regulation offered."""
    up_price: float | None = None
    """What the DSO pays per kWh of up regulation."""
    down_price: float | None = None
    """What the DSO is paid per kWh of down regulation; negative is compensation."""
    up_kvar: float = Field(default=0.0, ge=0)
    """Reactive up regulation offered."""
    down_kvar: float = Field(default=0.0, ge=0)
    """Reactive down regulation offered."""
    up_price_kvar: float | None = None
    """Price per kVArh of reactive up regulation."""
    down_price_kvar: float | None = None
    """Price per kVArh of reactive down regulation."""
    export_kw: float = Field(default=0.0, ge=0)
    """Most that an aggregator can feed in, as batteries do. Such an aggregator is never shed."""
    phases: Phases = ""
    """On a grid with phases: those that it is on, such as `b`. Empty is all that its bus has."""

    @property
    def consumes(self) -> bool:
        return self.kind in ("load", "aggregator")

    @model_validator(mode="after")
    def _offer_is_whole(self) -> Self:
        for amount, price in (
            ("up_kw", "up_price"),
            ("down_kw", "down_price"),
            ("up_kvar", "up_price_kvar"),
            ("down_kvar", "down_price_kvar"),
        ):
            if getattr(self, amount) and self.consumes:
                raise ValueError(f"{amount}: only generators and the TSO offer regulation. Leave it empty.")
            if getattr(self, amount) and getattr(self, price) is None:
                raise ValueError(f"{price}: {amount} is offered without a price. Give one, or empty {amount}.")
        if self.export_kw and self.kind != "aggregator":
            raise ValueError("export_kw: this is for aggregators only. Leave it empty.")
        check_spread(self.up_price, self.down_price)
        check_spread(self.up_price_kvar, self.down_price_kvar, "_kvar")
        return self


class Terms(Record):
    """What every offer states, whatever its shape."""

    aggregator: str
    """The unit that offers the block."""
    name: str = Field(alias="offer")
    """Name of the offer, unique for its aggregator."""
    recovery_steps: int = Field(ge=0, le=100 * MAX_STEPS)
    """Rest before the aggregator's next block; it may run past the day's end."""
    up_price: float
    """What the DSO pays per kWh of the part that goes up."""
    down_price: float
    """What the DSO is paid per kWh of the part that goes down."""
    first_start: int | None = Field(default=None, ge=1)
    """First step in which the block may start; empty is the day's first."""
    last_start: int | None = Field(default=None, ge=1)
    """Last step in which the block may start; empty is as late as fits."""
    fixed_price: float = 0.0
    """What the DSO pays for each accepted block besides."""
    least_price: float | None = None
    """The least that the DSO pays for an accepted block in all, whatever its energy is worth; empty is no floor."""

    @property
    def name_in_menu(self) -> str:
        return self.name.partition(AT_START)[0]

    def priced(self, energy_price: Floats | float) -> Floats:
        """What a block costs in all, if its up and down parts come to this."""
        return np.maximum(self.fixed_price + energy_price, -np.inf if self.least_price is None else self.least_price)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        check_spread(self.up_price, self.down_price)
        if self.first_start and self.last_start and self.last_start < self.first_start:
            raise ValueError(f"last_start: {self.last_start} is before first_start {self.first_start}. Swap them.")
        return self


class TwoPartOffer(Terms):
    direction: Literal["up", "down"]
    """Direction of the response; `up` consumes less. The rebound goes the other way."""
    response_kw: float = Field(gt=0)
    """Power of the response."""
    response_steps: int = Field(ge=1, le=MAX_STEPS)
    """Length of the response."""
    rebound_kw: float = Field(ge=0)
    """Power of the rebound, which follows at once."""
    rebound_steps: int = Field(ge=0, le=MAX_STEPS)
    """Length of the rebound."""

    @property
    def active_steps(self) -> int:
        return self.response_steps + self.rebound_steps

    @property
    def relief_kw(self) -> Floats:
        """Relief by step, from the start to the end of the rebound; up is positive."""
        sign = 1.0 if self.direction == "up" else -1.0
        return np.array(
            [sign * self.response_kw] * self.response_steps + [-sign * self.rebound_kw] * self.rebound_steps
        )

    def without_rebound(self) -> Self:
        return self.model_copy(
            update={"rebound_kw": 0.0, "rebound_steps": 0, "recovery_steps": self.rebound_steps + self.recovery_steps}
        )

    def scaled(self, factor: float) -> Self:
        return self.model_copy(
            update={"response_kw": factor * self.response_kw, "rebound_kw": factor * self.rebound_kw}
        )


class ShapedOffer(Terms):
    """A block of any shape. Its response is the steps that go the way of its first; the rest is its rebound."""

    shape_kw: tuple[float, ...] = Field(min_length=1, max_length=MAX_STEPS)
    response: Literal["up", "down"] | None = Field(default=None, exclude=True)
    """Where the response is not the first part, as after preheating. The clearing does not need to know."""

    @property
    def active_steps(self) -> int:
        return len(self.shape_kw)

    @property
    def relief_kw(self) -> Floats:
        return np.array(self.shape_kw, dtype=float)

    @property
    def direction(self) -> Literal["up", "down"]:
        if self.response:
            return self.response
        return "up" if next(filter(None, self.shape_kw), 1.0) > 0 else "down"

    @property
    def response_steps(self) -> int:
        return int(is_response(self).sum())

    @property
    def rebound_steps(self) -> int:
        return self.active_steps - self.response_steps

    @property
    def response_kw(self) -> float:
        """The mean, as is `rebound_kw`."""
        return float(abs(self.relief_kw @ is_response(self)) / max(self.response_steps, 1))

    @property
    def rebound_kw(self) -> float:
        return float(abs(self.relief_kw @ ~is_response(self)) / max(self.rebound_steps, 1))

    def without_rebound(self) -> Self:
        shape_kw = tuple(np.trim_zeros(self.relief_kw * is_response(self) + 0.0, "b").tolist())
        return self.model_copy(
            update={"shape_kw": shape_kw, "recovery_steps": self.recovery_steps + self.active_steps - len(shape_kw)}
        )

    def scaled(self, factor: float) -> Self:
        return self.model_copy(update={"shape_kw": tuple(factor * kw for kw in self.shape_kw)})


Offer = TwoPartOffer | ShapedOffer
SHAPE_COLUMNS = ("direction", "response_kw", "response_steps", "rebound_kw", "rebound_steps")
OFFER_COLUMNS = ("aggregator", "offer", *SHAPE_COLUMNS, *list(Terms.model_fields)[2:])


def is_response(offer: Offer) -> Bools:
    """By step of the block."""
    return offer.relief_kw * (1 if offer.direction == "up" else -1) > 0


@dataclass(frozen=True)
class Block:
    """An accepted offer. `start` counts from 1, as in all files."""

    offer: Offer
    start: int

    @property
    def active(self) -> slice:
        return slice(self.start - 1, self.start - 1 + self.offer.active_steps)

    @property
    def busy(self) -> slice:
        """Response, rebound and recovery."""
        return slice(self.start - 1, self.active.stop + self.offer.recovery_steps)

    def on_day(self, steps: int, values: Floats | None = None) -> Floats:
        """The relief, or other values by step of the block, in the first `steps` steps of its day."""
        whole = np.zeros(max(steps, self.active.stop))
        whole[self.active] = self.offer.relief_kw if values is None else values
        return whole[:steps]
