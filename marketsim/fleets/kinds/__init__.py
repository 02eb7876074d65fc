"""The bundled kinds of device. docs/thermal.md gives the source of each default."""

from marketsim.fleets.device import DeviceKind
from marketsim.fleets.kinds.fitted import FittedOneMass, FittedTwoMass
from marketsim.fleets.kinds.heat_pump import HeatPump
from marketsim.fleets.kinds.refrigeration import Fridge, Supermarket
from marketsim.fleets.kinds.water_heater import WaterHeater

KINDS: dict[str, type[DeviceKind]] = {
    kind.name: kind for kind in (HeatPump, WaterHeater, Fridge, Supermarket, FittedOneMass, FittedTwoMass)
}
