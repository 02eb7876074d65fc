"""What a market design is. Users subclass `Design`, as the bundled ones do."""

import inspect
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from marketsim.market.offers import Offer
from marketsim.market.rules import Rules
from marketsim.schema import Floats, Record

if TYPE_CHECKING:
    from marketsim.agents.market_day import MarketDay

MENU_WAS_CHEAPER = "The menu's blocks were cheaper than tailored ones, and were offered instead."


class Design(Record):
    """The DSO buys from generators and the TSO, and sheds load as a last resort.

    A subclass overrides any of the three methods, and its fields are its parameters. It is made anew for each run,
    and keeps nothing from day to day.
    """

    name: ClassVar[str] = "no-dr"
    label: ClassVar[str] = "No demand response"
    description: ClassVar[str] = "The DSO buys from generators and the TSO, and sheds load as a last resort."
    households_bear_it: ClassVar[bool] = False
    """Whether devices are moved without pay for each kWh, so that the DSO's cost is not the whole cost."""
    sees_rebound: ClassVar[bool] = True
    """A DSO that does has the fleets rehearse their delivery, and caps them where it would break a limit."""
    menu_is_fallback: ClassVar[bool] = False
    """Whether it has blocks of its own, and takes the menu's only on days when those come out cheaper."""
    own_rules: ClassVar[tuple[str, ...]] = ()
    """The keys under `market` that mean nothing to other designs."""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        """A subclass must not pass for its parent."""
        own = vars(cls)
        cls.name = own.get("name", cls.__name__)
        cls.label = own.get("label", cls.name)
        first_paragraph = inspect.cleandoc(cls.__doc__ or "").split("\n\n")[0]
        cls.description = own.get("description", " ".join(first_paragraph.split()))

    @classmethod
    def about(cls) -> dict[str, str]:
        """What results keep of it, so that a report needs no plug-in."""
        return {"label": cls.label, "description": cls.description}

    @property
    def buys_blocks(self) -> bool:
        return has_offers(type(self))

    def tariff(self, hours: Floats, rules: Rules) -> Floats:
        """For these local hours: 1 where the network tariff is high, −1 where it is low, else 0."""
        return np.zeros(len(hours))

    def intervene(self, day: "MarketDay") -> None:
        """Called each day once all have scheduled, and before the DSO buys anything."""

    def offers(self, day: "MarketDay") -> list[Offer]:
        """The blocks that the DSO may buy. Called only if a limit is still broken."""
        return []


def has_offers(design: type[Design]) -> bool:
    """Whether the DSO can buy blocks under it."""
    return design.offers is not Design.offers
