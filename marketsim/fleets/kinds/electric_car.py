"""Home charging sessions. The defaults are fitted to 35,377 sessions in Norway (Sørensen et al. 2024)."""

from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from marketsim.fleets.interface import Kind
from marketsim.schema import Floats

# Mixtures of normal distributions over the hour of plugging in: share, mean and standard deviation.
WEEKDAY_ARRIVALS = ((0.20, 16.3, 1.0), (0.29, 20.7, 1.9), (0.51, 16.3, 4.9))
WEEKEND_ARRIVALS = ((1.0, 17.6, 4.5),)
WEEKEND_SHARE = 0.264
LONGEST_HOURS = 48
PEAK_SHARE = 0.015
"""Of a week's energy, that is charged in the busiest hour."""


class ElectricCar(Kind):
    name = "electric_car"
    menu_defaults = {"depths": (1.0, 0.5), "response_minutes": (360, 240, 120), "window_minutes": 60}
    idle_keys = {
        "rebound.comfort_band_scale": "a car's slack comes from its departure",
        "rebound.time_constant_scale": "a car has no thermal mass",
        "rebound.payback_ratio": "a car gets back exactly the energy that it put off",
        "forecast_error.outdoor_k": "charging does not depend on the weather",
    }

    sessions_per_week: float = Field(default=3.27, ge=0, le=6.7)
    """How often a car is plugged in."""
    session_kwh: PositiveFloat = 10.8
    """Median energy wanted in a session. A short stay gives less."""
    session_scatter: float = Field(default=0.88, ge=0, le=2)
    """Standard deviation of its logarithm."""
    charger_kw: tuple[PositiveFloat, ...] = Field(default=(3.5, 7.0, 11.0), min_length=1)
    """The chargers' powers."""
    charger_shares: tuple[PositiveFloat, ...] = (0.6, 0.31, 0.09)
    """How common each is, on any scale. With a single `charger_kw` this is not used."""
    departure_hour: float = Field(default=8.6, ge=6, le=18)
    """Median time at which a car leaves after a night."""

    @model_validator(mode="before")
    @classmethod
    def _one_charger(cls, values: object) -> object:
        if isinstance(values, dict) and isinstance(values.get("charger_kw"), int | float | str):
            return values | {"charger_kw": [values["charger_kw"]]}
        return values

    @model_validator(mode="after")
    def _shares_fit(self) -> Self:
        if len(self.charger_kw) not in (1, len(self.charger_shares)):
            raise ValueError("charger_shares: give one for each charger_kw.")
        return self

    @property
    def peak_kw(self) -> float:
        return PEAK_SHARE * self.sessions_per_week * self.session_kwh

    def chargers_kw(self, count: int, random: np.random.Generator) -> Floats:
        shares = np.array(self.charger_shares[: len(self.charger_kw)])
        return random.choice(self.charger_kw, count, p=shares / shares.sum())

    def draw_sessions(self, chargers_kw: Floats, weekend: bool, random: np.random.Generator) -> Floats:
        """One day's [(arrival, departure, kWh, kW, car), session], in hours from its midnight."""
        chance = self.sessions_per_week * (WEEKEND_SHARE / 2 if weekend else (1 - WEEKEND_SHARE) / 5)
        car = np.flatnonzero(random.random(len(chargers_kw)) < chance)
        kw = chargers_kw[car]
        shares, means, deviations = np.transpose(WEEKEND_ARRIVALS if weekend else WEEKDAY_ARRIVALS)
        peak = random.choice(len(shares), len(kw), p=shares)
        arrival = random.normal(means[peak], deviations[peak]) % 24
        luck = random.standard_normal(len(kw))
        overnight = random.random(len(kw)) < np.clip(0.16 + 0.066 * (arrival - 10.5), 0.07, 0.95)
        next_morning = 24 + 5 + (self.departure_hour - 5) * np.exp(0.8 * luck) - arrival
        stay = np.select([arrival < 5, overnight], [10.5 * np.exp(0.45 * luck), next_morning], 2.4 * np.exp(0.8 * luck))
        stay = np.minimum(stay, LONGEST_HOURS)
        kwh = self.session_kwh * np.exp(self.session_scatter * np.clip(random.standard_normal(len(kw)), -3, 2.3))
        return np.array([arrival, arrival + stay, np.minimum(kwh, kw * stay), kw, car])
