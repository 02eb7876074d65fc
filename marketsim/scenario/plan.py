"""What a scenario may say about planning."""

from typing import Annotated, Literal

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
    "regulating_transformer": (25e3, 25e3, "assumed"),
    "fixed_cost": (2e3, 2e3, "assumed"),
}
"""In EUR: rural, urban, and the source."""


class PlanKeys(Record):
    grow: Literal["fleets", "solar"] = "fleets"
    """What grows: all fleets, or all solar generators."""
    designs: tuple[str, ...] = (
        "asymmetric",
        "rebound-blind",
        "no-dr",
        "direct-control",
        "time-of-use",
        "tailored",
        "capacity-limit",
    )
    """The designs to compare with having no market. Unless you list them, the scenario's own is among them.

    `no-dr` is added to any others, since a design is credited only with what it adds to that.
    """
    placements: int | None = Field(default=None, ge=1, le=100)
    """How many seeds, from the scenario's on, place and draw the devices for the hosting capacity.

    Empty is five, or three for more than 1,000 devices, where chance evens out.
    """
    allowed_violations: NonNegativeInt = 0
    """As delivered, over the whole period."""
    allowed_shed_kwh: NonNegativeFloat = 0.0
    """Over the whole period."""
    allowed_uncharged_kwh: NonNegativeFloat = 0.0
    """What cars may lack when they leave, over the whole period."""
    allowed_outside_comfort_k: NonNegativeFloat = 0.5
    """How much farther outside its comfort band the worst device may get than if it were left alone."""
    most_cost: NonNegativeFloat | None = None
    """Cap on the period's cost of congestion; empty is none."""
    most_curtailed_kwh: NonNegativeFloat | None = None
    """Cap on the period's curtailment; empty is none."""
    most_growth: float = Field(default=20.0, ge=2, le=1000)
    """The search stops at this factor."""
    growth: tuple[Annotated[float, Field(gt=0, le=1000)], ...] = Field(default=(), max_length=30)
    """The factors at which building and buying are compared; empty is up to four about the hosting capacities."""
    periods_per_year: PositiveFloat | None = None
    """Take the year to be so many periods like this one, instead of playing it."""
    year_days: NonNegativeInt = 8
    """How many of the year's congested days are played; the others' costs are interpolated. 0 leaves the year out."""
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
    regulating_transformer: PositiveFloat | None = None
    """One that feeds low voltage, in place of the old one and as large; empty is an assumed 25,000."""
    fixed_cost: NonNegativeFloat | None = None
    """Of each site, which is a transformer or an unbroken run of cable; empty is an assumed 2,000."""

    def unit_cost(self, name: str) -> float:
        rural, urban, _ = DEFAULT_COSTS[name]
        own = getattr(self, name)
        return own if own is not None else urban if self.area == "urban" else rural

    @property
    def annuity(self) -> float:
        """The yearly cost of investing 1."""
        return annuity(self.interest, self.lifetime_years)


def annuity(interest: float, years: float) -> float:
    return interest / (1 - (1 + interest) ** -years) if interest else 1 / years
