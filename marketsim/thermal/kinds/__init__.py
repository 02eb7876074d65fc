"""The bundled kinds of device. docs/thermal.md gives the source of each default."""

from marketsim.thermal.device import DeviceKind
from marketsim.thermal.kinds.fitted import FittedOneMass, FittedTwoMass
from marketsim.thermal.kinds.heat_pump import HeatPump
from marketsim.thermal.kinds.refrigeration import Fridge, Supermarket
from marketsim.thermal.kinds.water_heater import WaterHeater

KINDS: dict[str, type[DeviceKind]] = {
    kind.name: kind for kind in (HeatPump, WaterHeater, Fridge, Supermarket, FittedOneMass, FittedTwoMass)
}
