"""Refrigeration in a room of steady temperature."""

from pydantic import PositiveFloat

from marketsim.fleets.device import DeviceKind


class Fridge(DeviceKind):
    name = "fridge"
    default_phases = "one"
    cooling: bool = True
    capacity_kwh_per_k: PositiveFloat = 0.058
    resistance_k_per_kw: PositiveFloat = 273.0
    rated_kw: PositiveFloat = 0.11
    cop: PositiveFloat = 1.5
    ambient_c: float | None = 20.0
    set_point_c: float = 5.0
    deadband_k: PositiveFloat = 1.5
    comfort_min_c: float = 2.0
    comfort_max_c: float = 8.0


class Supermarket(DeviceKind):
    """One chilled display case, with its share of the compressor rack."""

    name = "supermarket"
    default_phases = "three"
    cooling: bool = True
    capacity_kwh_per_k: PositiveFloat = 1.29
    resistance_k_per_kw: PositiveFloat = 12.7
    rated_kw: PositiveFloat = 1.2
    cop: PositiveFloat = 2.5
    ambient_c: float | None = 20.0
    set_point_c: float = 3.5
    deadband_k: PositiveFloat = 0.8
    comfort_min_c: float = 2.0
    comfort_max_c: float = 5.0
