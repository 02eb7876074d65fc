"""An electric storage water heater, fully mixed, with random draws."""

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from marketsim.fleets.device import DeviceKind
from marketsim.schema import Floats

# A synthetic day, by hour: a morning peak, an evening peak and a quiet night.
DRAWS_BY_HOUR = (2, 1, 1, 1, 1, 3, 7, 10, 9, 7, 5, 5, 5, 5, 4, 4, 5, 6, 8, 9, 9, 8, 6, 4)


class WaterHeater(DeviceKind):
    name = "water_heater"
    default_phases = "one"
    peak_duty = 0.15
    capacity_kwh_per_k: PositiveFloat = 0.22
    resistance_k_per_kw: PositiveFloat = 600.0
    rated_kw: PositiveFloat = 4.5
    ambient_c: float | None = 18.0
    set_point_c: float = 60.0
    deadband_k: PositiveFloat = 5.0
    comfort_min_c: float = 45.0
    comfort_max_c: float = 72.0
    reserve_k: NonNegativeFloat = 3.0
    daily_draw_kwh: NonNegativeFloat = 5.845
    """Heat drawn in a mean day."""
    draw_kwh: PositiveFloat = 0.7
    """Heat in a mean draw; each is from half to one and a half times this."""
    draws_by_hour: tuple[NonNegativeFloat, ...] = Field(default=DRAWS_BY_HOUR, min_length=24, max_length=24)
    """How likely a draw is in each hour of local time, on any scale."""

    def gains_kw(self, hours: Floats, step_hours: float, size: Floats, random: np.random.Generator) -> Floats:
        by_hour = np.array(self.draws_by_hour) / (sum(self.draws_by_hour) or 1)
        expected = (
            self.daily_draw_kwh / self.draw_kwh * step_hours * np.interp(hours, np.arange(24) + 0.5, by_hour, period=24)
        )
        chance = np.clip(expected, 1e-12, 1)[:, None]
        luck = random.random((len(hours), len(size))) / chance  # below 1 it is uniform again, and sizes the draw
        return np.where(luck < 1, -(0.5 + luck) * size * (self.draw_kwh * expected[:, None] / chance / step_hours), 0.0)
