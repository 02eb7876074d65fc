"""An air-source heat pump in a building of two masses: air with furniture, and structure."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from marketsim.fleets.device import TwoMassKind
from marketsim.schema import Floats

RATING_OUTDOOR_C = 2.0


class HeatPump(TwoMassKind):
    name = "heat_pump"
    peak_duty = 0.8
    capacity_kwh_per_k: PositiveFloat = 1.5
    resistance_k_per_kw: PositiveFloat = 12.5
    structure_kwh_per_k: PositiveFloat = 6.4
    coupling_k_per_kw: PositiveFloat = 0.78
    structure_resistance_k_per_kw: PositiveFloat = 7.5
    rated_kw: PositiveFloat = 3.5
    cop: PositiveFloat = 2.77
    """η at 2 °C outdoors."""
    backup_kw: NonNegativeFloat = 6.0
    set_point_c: float = 21.0
    deadband_k: PositiveFloat = 0.8
    comfort_min_c: float = 19.0
    comfort_max_c: float = 23.0
    flow_c: float = 45.0
    """Temperature of the heating water, which sets how η falls with the weather."""
    internal_gains_kw: NonNegativeFloat = 0.4
    """Heat from people and appliances."""
    modulating: bool = False
    """An inverter that follows a heating curve, instead of a compressor that a thermostat switches."""
    room_influence_per_k: PositiveFloat = 0.2
    """With `modulating`: the share by which it draws more for each K that the room is too cold."""

    @property
    def modulation_per_k(self) -> float | None:
        return self.room_influence_per_k if self.modulating else None

    def cop_at(self, outdoor_c: Floats) -> Floats:
        """The regression of Staffell et al. (2012), valid for lifts of 15 to 60 K, scaled to `cop`."""
        lift_k = np.clip(self.flow_c - np.append(outdoor_c, RATING_OUTDOOR_C), 15, 60)
        curve = 6.81 - 0.121 * lift_k + 0.00063 * lift_k**2
        return self.cop * curve[:-1] / curve[-1]

    def gains_kw(self, hours: Floats, step_hours: float, size: Floats, random: np.random.Generator) -> Floats:
        return self.internal_gains_kw * size[None, :]
