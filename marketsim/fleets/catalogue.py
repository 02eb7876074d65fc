"""The bundled kinds of device, and the class of fleet that each makes."""

from marketsim.fleets.cars import CarFleet
from marketsim.fleets.device import DeviceKind
from marketsim.fleets.interface import Brief, Flexible, Kind, Stretch
from marketsim.fleets.kinds.battery import Battery, BatteryFleet
from marketsim.fleets.kinds.electric_car import ElectricCar
from marketsim.fleets.kinds.fitted import FittedOneMass, FittedTwoMass
from marketsim.fleets.kinds.heat_pump import HeatPump
from marketsim.fleets.kinds.refrigeration import Fridge, Supermarket
from marketsim.fleets.kinds.water_heater import WaterHeater
from marketsim.fleets.thermal import ThermalFleet

KINDS: dict[str, type[Kind]] = {
    kind.name: kind
    for kind in (HeatPump, WaterHeater, Fridge, Supermarket, FittedOneMass, FittedTwoMass, ElectricCar, Battery)
}
FLEETS: dict[type[Kind], type[Flexible]] = {DeviceKind: ThermalFleet, ElectricCar: CarFleet, Battery: BatteryFleet}


def make_fleet(kind: Kind, brief: Brief, first_day: Stretch) -> Flexible:
    return next(fleet for base, fleet in FLEETS.items() if isinstance(kind, base))(kind, brief, first_day)
