"""What a scenario may say about planning."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from marketsim.schema import Record

DENA = "dena distribution grid study, prices of 2012, as used by eDisGo"
AGENCY = "Bundesnetzagentur report on analytical cost models, undated, as used by eDisGo"
DEFAULT_COSTS = {
    "lv_cable_per_km": (60e3, 100e3, DENA),
    "mv_cable_per_km": (80e3, 140e3, DENA),
    "lv_extra_cable_per_km": (9e3, 9e3, AGENCY),
    "mv_extra_cable_per_km": (20e3, 20e3, AGENCY),
    "lv_transformer": (10e3, 10e3, DENA),
    "mv_transformer": (1e6, 1e6, DENA),
}
"""In EUR: rural, urban, and the source."""


class PlanKeys(Record):
    grow: Literal["fleets", "solar"] = "fleets"
    """What grows: all fleets, or all solar generators."""
    designs: tuple[str, ...] = ("asymmetric", "rebound-blind", "no-dr", "direct-control", "time-of-use")
    """The designs to compare with having no market. Unless you list them, the scenario's own is among them."""
    allowed_violations: NonNegativeInt = 0
    """As delivered, over the whole period."""
    allowed_shed_kwh: NonNegativeFloat = 0.0
    """Over the whole period."""
    most_cost: NonNegativeFloat | None = None
    """Cap on the period's cost of congestion; empty is none."""
    most_curtailed_kwh: NonNegativeFloat | None = None
    """Cap on the period's curtailment; empty is none."""
    most_growth: float = Field(default=20.0, ge=2, le=1000)
    """The search stops at this factor."""
    growth: tuple[PositiveFloat, ...] = Field(default=(), max_length=30)
    """The factors at which building and buying are compared; empty is up to five about the hosting capacities."""
    periods_per_year: PositiveFloat | None = None
    """How often a year has a period like this one. Empty scales no cost up, unless the period is a year or more."""
    interest: float = Field(default=0.05, ge=0, le=1)
    """A year, in real terms. The default is an assumption."""
    lifetime_years: float = Field(default=40.0, ge=1, le=200)
    """Of cables and transformers. The default is an assumption."""
    area: Literal["rural", "urban"] = "rural"
    """Picks the default costs of digging."""
    lv_cable_per_km: PositiveFloat | None = None
    """A NAYY 4x150 cable with its trench; empty is 60,000 rural or 100,000 urban."""
    mv_cable_per_km: PositiveFloat | None = None
    """An NA2XS2Y cable (185 mm² up to 10 kV, else 240 mm²) with its trench; empty is 80,000 or 140,000."""
    lv_extra_cable_per_km: PositiveFloat | None = None
    """Each further cable in the same trench; empty is 9,000."""
    mv_extra_cable_per_km: PositiveFloat | None = None
    """The same at medium voltage; empty is 20,000."""
    lv_transformer: PositiveFloat | None = None
    """One of 630 kVA that feeds low voltage; empty is 10,000."""
    mv_transformer: PositiveFloat | None = None
    """One of 40 MVA that feeds medium voltage; empty is 1,000,000."""

    def unit_cost(self, name: str) -> float:
        return getattr(self, name) or DEFAULT_COSTS[name][:2][self.area == "urban"]

    @property
    def annuity(self) -> float:
        """The yearly cost of investing 1."""
        return (
            self.interest / (1 - (1 + self.interest) ** -self.lifetime_years)
            if self.interest
            else 1 / self.lifetime_years
        )
