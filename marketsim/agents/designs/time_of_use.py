"""A network tariff that changes with the hour."""

from marketsim.agents.designs.base import Design
from marketsim.market.rules import Rules
from marketsim.schema import Floats


class TimeOfUse(Design):
    """A network tariff has high and low hours, and each fleet shifts by itself. That can make a new peak."""

    name = "time-of-use"
    label = "Time-of-use tariff"
    households_bear_it = True
    own_rules = ("high_hours", "low_hours")

    def tariff(self, hours: Floats, rules: Rules) -> Floats:
        return rules.tariff(hours)
