"""What every design does: the DSO buys from generators and the TSO, and sheds load as a last resort."""

from collections.abc import Callable

from marketsim.fleets.interface import Control
from marketsim.grid.ac_check import AcCheck
from marketsim.market.case import Case
from marketsim.market.offers import Offer
from marketsim.market.rules import Rules
from marketsim.schema import Floats


class Design:
    buys_blocks = False
    sees_rebound = True
    """A DSO that does has the fleets rehearse their delivery, and caps them where it would break a limit."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules

    def standing_control(self, hours: Floats) -> Control:
        """What all fleets follow before they are scheduled."""
        return Control.none(len(hours))

    def intervene(
        self, schedule: Case, flow_of: Callable[[Case], AcCheck], reschedule: Callable[[dict[str, Control]], Case]
    ) -> Case:
        """The schedule after whatever the DSO orders before it buys anything."""
        return schedule

    def as_the_dso_sees(self, offer: Offer, step_hours: float) -> Offer:
        return offer
