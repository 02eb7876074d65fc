"""What a study file may say."""

import datetime
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, field_validator, model_validator

from marketsim.names import as_number
from marketsim.scenario.schema import ScenarioKeys, exactly_one
from marketsim.schema import Record

Response = Literal[
    "dr_value",
    "congestion_cost",
    "cost",
    "dso_paid",
    "blocks_accepted",
    "shed_kwh",
    "violations_delivered",
    "relief_cost",
    "relief_value",
]


class Parameter(Record):
    """A plain list is short for `values`."""

    values: tuple[Any, ...] | None = Field(default=None, min_length=1)
    """The values to try."""
    min: float | None = None
    """Lower end of a range, instead of `values`."""
    max: float | None = None
    """Upper end of the range."""
    levels: int = Field(default=3, ge=2, le=1000)
    """Evenly spaced values of the range that `grid` and `one-at-a-time` try."""
    whole: bool = False
    """Round to whole numbers."""

    @field_validator("values")
    @classmethod
    def _numbers_are_numbers(cls, values: tuple[Any, ...] | None) -> tuple[Any, ...] | None:
        return values and tuple(map(as_number, values))

    @model_validator(mode="after")
    def _is_a_range_or_values(self) -> Self:
        exactly_one(self, "values", "min")
        exactly_one(self, "values", "max")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("max: it must be above min.")
        return self

    def at(self, share: float) -> Any:
        """The value at this share, from 0 to 1, of the range or the list."""
        if self.values:
            return self.values[min(int(share * len(self.values)), len(self.values) - 1)]
        value = float(np.interp(share, (0, 1), (self.min or 0.0, self.max or 0.0)))
        return round(value) if self.whole else float(f"{value:.10g}")

    @property
    def steps(self) -> list[Any]:
        return list(self.values or dict.fromkeys(self.at(share) for share in np.linspace(0, 1, self.levels)))


class Study(Record):
    format: Literal[1]
    """Version of the study format."""
    name: str = ""
    """A label; empty is the file's name."""
    scenario: str | None = None
    """A scenario file, relative to the study, or a bundled one."""
    case: str | None = None
    """A case, instead. Its keys are `rebound.*`, `clearing.*` and `shedding_price`."""
    set: dict[str, Any] = {}
    """Changes, by dotted key, that hold for all points."""
    parameters: dict[str, Parameter] = Field(min_length=1)
    """What to vary, by dotted key, such as `rebound.payback_ratio` or `aggregators.*.strategy`."""
    design: Literal["grid", "one-at-a-time", "morris", "sobol"] = "grid"
    """How the points are chosen."""
    samples: int = Field(default=8, ge=2)
    """Morris's trajectories, or Sobol's base samples (a power of 2)."""
    seeds: tuple[NonNegativeInt, ...] = Field(default=(1,), min_length=1)
    """Every point runs with each of these. A case has no randomness, and takes the first."""
    pick_days: Annotated[int, Field(ge=1)] | tuple[datetime.date, ...] | None = None
    """Count only these dates, or so many of the most congested days. Each is played within its spell."""
    response: Response = "dr_value"
    """What to analyse. `dr_value` is the congestion cost without blocks less that with them.

    `relief_value` and `relief_cost` leave out what is saved on losses.
    """

    @field_validator("parameters", mode="before", json_schema_input_type=dict[str, Parameter | list[Any]])
    @classmethod
    def _lists_are_values(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key, value in given.items():
            if not isinstance(value, list | dict | Parameter):
                raise ValueError(f"write '{key}' as a list, such as [0.5, 1.0], or as {{min: 0.5, max: 1.0}}.")
            if (
                key in ScenarioKeys.model_fields
                and isinstance(value, dict)
                and not value.keys() & Parameter.model_fields
            ):
                raise ValueError(f"write nested keys with dots, such as `{key}.{next(iter(value), 'NAME')}`.")
        return {key: {"values": value} if isinstance(value, list) else value for key, value in given.items()}

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        exactly_one(self, "scenario", "case")
        if len({*self.seeds}) < len(self.seeds):
            raise ValueError("seeds: one stands twice. Remove it.")
        if "seed" in self.parameters or "seed" in self.set:
            raise ValueError("seeds: list the seeds here, not under `parameters` or `set`.")
        if self.pick_days is not None and (self.case or not self.pick_days):
            raise ValueError("pick_days: this needs a scenario, and at least one day. Remove it.")
        if self.design == "sobol" and self.samples & (self.samples - 1):
            raise ValueError("samples: a Sobol design needs a power of 2, such as 64.")
        return self
