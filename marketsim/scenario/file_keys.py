"""The keys with which a scenario names a file of time series or of charging sessions, and says how to read it."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, field_validator, model_validator

from marketsim.errors import suggest
from marketsim.scenario.zones import named_zone, zone_names
from marketsim.schema import Record


def known_zone(name: str) -> str:
    if zone_names().get(name.casefold()) != name:
        raise ValueError(f"'{name}' is not a time zone. {suggest(name, zone_names().values())}")
    return name


def zone_or_offset(name: str | None) -> str | None:
    return name if name is None or named_zone(name) else known_zone(name)


def _as_texts(given: object) -> str | tuple[str, ...]:
    return tuple(map(str, given)) if isinstance(given, list | tuple) else str(given)


Where = dict[str, Annotated[str | tuple[str, ...], BeforeValidator(_as_texts)]]


class SeriesFile(Record):
    file: str | None = None
    """A CSV or Excel file with a time column, relative to the scenario."""
    column: str | None = None
    """The column to read, or the start of its name; needed if there are several."""
    sheet: str | None = None
    """The Excel sheet; needed if there are several."""
    where: Where = {}
    """Keep only the rows with these values, as `{column: value}` or `{column: [one, other]}`: one price zone, say."""
    columns: dict[str, str] = {}
    """For `series`: each unit's column, or its meter's name in a long table, as `{unit: name in the file}`."""
    unit: str | None = None
    """Overrides the file's. Prices: such as EUR/MWh or ct/kWh. Power: W, kW, MW, or Wh, kWh, MWh in each row.
    Weather: C, F, K. Profiles: share, %, or peak to scale the highest value to 1.
    """
    time_column: str | None = None
    """The column with the times; needed only if marketsim picks another than you mean."""
    timezone: str | None = None
    """Of stamps without an offset, such as Europe/Oslo or UTC+1; empty is the file's, else the scenario's."""
    date_order: Literal["day-first", "month-first"] | None = None
    """Needed only where the dates fit both."""
    stamps: Literal["start", "end"] = "start"
    """Whether a stamp marks the start or the end of its interval. Unless it is set, the file may show ends."""
    running_total: bool | None = None
    """Whether the values are a meter's readings, whose differences are the energy."""
    missing: tuple[float, ...] | None = None
    """Numbers that stand for a gap, such as `[-999]`; empty is what the file declares."""
    fill: Literal["interpolate", "previous"] | None = None
    """How to fill gaps; it also keeps the first of doubled stamps. Empty refuses both."""

    _zone = field_validator("timezone")(zone_or_offset)


class WeatherSpec(SeriesFile):
    """`file` may also be EPW or TMY3."""

    region: int = Field(default=4, ge=1, le=15)
    """The German test reference year to use without a file; 4 is Potsdam."""


class PriceSpec(SeriesFile):
    """Without a file, the day-ahead price is a synthetic curve with a morning and an evening peak."""

    mean: float = 0.10
    """Mean of the synthetic price, per kWh."""
    swing: NonNegativeFloat = 0.03
    """Height of its evening peak above the mean."""


class SessionFile(Record):
    file: str
    """A CSV or Excel file with a row for each session: arrival, departure, energy_kwh, power_kw, and perhaps bus."""
    sheet: str | None = None
    """The Excel sheet; needed if there are several."""
    where: Where = {}
    """Keep only the rows with these values, as `{column: value}`."""
    columns: dict[Literal["arrival", "departure", "energy_kwh", "power_kw", "bus"], str | tuple[str, str]] = {}
    """The file's names for these. A date and a clock time in two columns are a list, as `arrival: [Day, From]`.

    So are a meter's readings before and after, for `energy_kwh`.
    """
    power_kw: float | None = Field(default=None, gt=0, le=1000)
    """Of the sessions for which the file gives none."""
    energy_unit: Literal["Wh", "kWh", "MWh"] | None = None
    """Empty is the column's, else kWh."""
    power_unit: Literal["W", "kW", "MW"] | None = None
    """Empty is the column's, else kW."""
    timezone: str | None = None
    """Of times without an offset; empty is the file's, else the scenario's."""
    date_order: Literal["day-first", "month-first"] | None = None
    """Needed only where the dates fit both."""

    @model_validator(mode="before")
    @classmethod
    def _just_a_file(cls, given: object) -> object:
        return {"file": given} if isinstance(given, str) else given

    _zone = field_validator("timezone")(zone_or_offset)
