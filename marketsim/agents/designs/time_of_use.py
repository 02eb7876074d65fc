"""A network tariff has high and low hours, and each fleet shifts by itself. That can make a new peak."""

from dataclasses import replace

from marketsim.agents.designs.base import Design
from marketsim.fleets.interface import Control
from marketsim.schema import Floats


class TimeOfUse(Design):
    def standing_control(self, hours: Floats) -> Control:
        return replace(Control.none(len(hours)), tariff=self.rules.tariff(hours))
