"""The market designs. Each is one file."""

from marketsim.agents.designs.asymmetric import Asymmetric
from marketsim.agents.designs.base import Design
from marketsim.agents.designs.capacity_limit import CapacityLimit
from marketsim.agents.designs.direct_control import DirectControl
from marketsim.agents.designs.rebound_blind import ReboundBlind
from marketsim.agents.designs.tailored import Tailored
from marketsim.agents.designs.time_of_use import TimeOfUse

DESIGNS: dict[str, type[Design]] = {
    design.name: design
    for design in (Asymmetric, ReboundBlind, Design, DirectControl, TimeOfUse, Tailored, CapacityLimit)
}
