"""What a scenario file may say. docs/reference.md and the JSON Schema are made from this."""

import datetime
import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)

from marketsim.agents.designs import DESIGNS
from marketsim.agents.setup import ForecastError, Regulation
from marketsim.errors import suggest
from marketsim.fleets.interface import Menu
from marketsim.market.rebound import Rebound
from marketsim.market.rules import Rules
from marketsim.market.settings import Settings
from marketsim.scenario.file_keys import PriceSpec, SeriesFile, SessionFile, WeatherSpec, known_zone
from marketsim.scenario.plan import PlanKeys
from marketsim.schema import MAX_DAYS, MAX_DEVICES, Phases, Record


def exactly_one(record: Record, *names: str) -> None:
    if sum(getattr(record, name) is not None for name in names) != 1:
        raise ValueError(f"give exactly one of {', '.join(names)}.")


class GridSpec(Record):
    network: str | None = None
    """A function of `pandapower.networks`, such as `case33bw`."""
    arguments: dict[str, bool | int | float | str] = {}
    """Keyword arguments for that function."""
    file: str | None = None
    """A pandapower network as JSON or Excel."""
    simbench: str | None = None
    """A SimBench code. It brings its profiles, for 2016, and needs the `simbench` extra."""
    tables: str | None = None
    """A case folder, or a folder with just buses.csv and lines.csv."""
    opendss: str | None = None
    """An OpenDSS master file. It needs the `opendss` extra, and implies `phases`."""
    bases_kv: tuple[PositiveFloat, ...] = ()
    """For `opendss`: the nominal voltages, line to line, instead of the file's voltage bases."""
    phases: bool = False
    """Check and clear each phase of a pandapower network."""
    single_phase_kw: NonNegativeFloat = 14.5
    """With `phases`: balanced low-voltage loads up to this nominal power are homes, and get one phase each in turn."""
    feeder: str | None = None
    """The external grid (name or index) to take, if there are several; for bare tables, the PCC's bus."""
    v_min_pu: float | None = Field(default=None, ge=0, le=2)
    """Lower voltage limit of all buses but the PCC; empty is the grid's own, else 0.9."""
    v_max_pu: float | None = Field(default=None, gt=0, le=2)
    """Upper voltage limit; empty is the grid's own, else 1.1."""
    limit_scale: PositiveFloat = 1.0
    """Multiplies all flow limits."""
    limits_kva: dict[str, PositiveFloat] = {}
    """Flow limits of single lines, by name; they are not scaled."""
    use_max_loading: bool = False
    """Keep each line and transformer within its `max_loading_percent`, instead of within 100 %."""
    tap_control: bool = False
    """Let transformers regulate, step by step, as the network's tap controllers or SimBench's `autoTap` say."""
    tap_bands_pu: dict[str, tuple[PositiveFloat, PositiveFloat]] = {}
    """Transformers that regulate, each with the band for its busbar, such as `{trafo 1: [1.01, 1.04]}`."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        exactly_one(self, "network", "file", "simbench", "tables", "opendss")
        return self


class Profiles(Record):
    scale: NonNegativeFloat = 1.0
    """Multiplies these units' power."""
    profile: str | SeriesFile | None = None
    """h0, g0 to g6, l0 to l2 (BDEW), solar, wind, constant, off, or a file.

    Empty is the grid's own, else h0 or solar.
    """
    profiles: dict[str, str | SeriesFile] = {}
    """Other profiles for units whose names match a pattern such as `Load CI*`."""
    series: SeriesFile | None = None
    """A file with a column of power for each unit that it names, instead of a profile."""


class NewLoad(Record):
    name: str
    """Name of the load."""
    bus: str
    """Where it is connected."""
    kw: NonNegativeFloat
    """Nominal power, which its profile multiplies."""
    kvar: float = 0.0
    """Nominal reactive power."""
    phases: Phases = ""
    """On a grid with phases: those that it is on, such as `b`. Empty is all that its bus has."""


class Loads(Profiles):
    add: tuple[NewLoad, ...] = ()
    """Loads besides the grid's own."""


class Generation(Profiles):
    regulation: Regulation = Regulation()
    """What the grid's own generators offer."""


class GeneratorSpec(Record):
    name: str
    """Name of the generator."""
    bus: str
    """Where it is connected."""
    capacity_kw: PositiveFloat
    """Nominal power."""
    profile: str | SeriesFile = "off"
    """As for loads. A reserve plant is `off` and has an `up_spread`."""
    regulation: Regulation = Regulation()
    """What it offers."""
    phases: Phases = ""
    """As for loads."""


class Households(Record):
    share: float = Field(gt=0, le=1)
    """Share of the homes that have the device."""
    pooled: bool = False
    """One aggregator bids for all these devices. Otherwise each bus with any gets its own."""
    kw_each: PositiveFloat = 2.0
    """A load stands for its nominal power ÷ this many homes. At least one; a SimBench household is exactly one."""
    house_kw: NonNegativeFloat = 14.5
    """With `pooled`, a low-voltage load up to this nominal power is one home, whatever `kw_each` says."""
    loads: str | None = None
    """Pattern of the loads that are households; empty is those with a household profile."""
    most_buses: int | None = Field(default=None, ge=1)
    """Keep only the buses with the most households."""


class AggregatorSpec(Record):
    name: str
    """Name of the aggregator. It also picks its random stream."""
    bus: str | None = None
    """Where its fleet is connected."""
    devices: int | None = Field(default=None, ge=1, le=MAX_DEVICES)
    """Number of devices at that bus."""
    buses: dict[str, Annotated[int, Field(ge=0, le=MAX_DEVICES)]] | None = None
    """Number of devices by bus, such as `{Bus 5: 2, Bus 6: 1}`, instead of `bus` and `devices`."""
    households: Households | None = None
    """Place devices by rule, instead of `bus` and `devices`."""
    device: str | None = None
    """The kind of its devices."""
    device_file: str | None = None
    """A model that `marketsim fit` wrote, instead of `device`."""
    sessions: SessionFile | None = None
    """For `electric_car`: your own charging sessions, at `bus` or at the buses that the file gives."""
    phases: Literal["home", "one", "three", "a", "b", "c"] | None = None
    """On a grid with phases: each device is connected as its `home` is, on `one` of that home's phases, on all `three`,
    or on the one named. Empty is `one` for fridges and water heaters, `three` for supermarkets, and else `home`.
    """
    parameters: dict[str, Any] = {}
    """Changes to the device's parameters."""
    menu: Menu = Menu()
    """Which blocks it derives, and their cost."""
    strategy: str = "truthful"
    """How it bids."""
    strategy_parameters: dict[str, Any] = {}
    """Changes to the strategy's parameters."""

    @model_validator(mode="after")
    def _is_placed(self) -> Self:
        exactly_one(self, "device", "device_file")
        if self.sessions:
            if self.device != "electric_car":
                raise ValueError("sessions: they need `device: electric_car`.")
            if other := next((name for name in ("households", "buses") if getattr(self, name) is not None), None):
                raise ValueError(f"{other}: sessions are placed by `bus`, or by a column bus in their file. Remove it.")
            return self
        exactly_one(self, "bus", "buses", "households")
        exactly_one(self, "devices", "buses", "households")
        if self.buses is not None and not any(self.buses.values()):
            raise ValueError("buses: no bus has a device. Give at least one.")
        return self


class DeviceFile(Record):
    format: Literal[1]
    device: str
    parameters: dict[str, Any]


class ScenarioKeys(Record):
    format: Literal[1]
    """Version of the scenario format."""
    name: str = ""
    """A label; empty is the file's name."""
    description: str = ""
    """Shown in the report."""
    currency: str = "EUR"
    """A label for all prices and costs."""
    start: datetime.date = Field(ge=datetime.date(1950, 1, 1), le=datetime.date(2200, 1, 1))
    """The first day, as 2024-01-31."""
    days: int = Field(default=7, ge=1, le=MAX_DAYS)
    """Number of days."""
    step_minutes: Literal[5, 10, 15, 20, 30, 60] = 15
    """Length of a step."""
    timezone: str = "Europe/Berlin"
    """Days run from midnight to midnight there."""
    seed: int = Field(default=1, ge=0)
    """All random streams derive from it."""
    grid: GridSpec
    """The feeder."""
    loads: Loads = Loads()
    """How the grid's loads behave."""
    generation: Generation = Generation()
    """How the grid's generators behave."""
    generators: tuple[GeneratorSpec, ...] = ()
    """Generators besides the grid's own."""
    aggregators: tuple[AggregatorSpec, ...] = ()
    """Fleets of devices, on top of the loads."""
    weather: WeatherSpec = WeatherSpec()
    """Outdoor temperature, sun and wind."""
    prices: PriceSpec = PriceSpec()
    """The day-ahead price."""
    plugins: tuple[str, ...] = ()
    """Python files with device kinds or strategies. Reading the scenario runs them."""
    market: Rules = Rules()
    """The market design and the settlement."""
    rebound: Rebound = Rebound()
    """Rebound parameters for all fleets."""
    forecast_error: ForecastError = ForecastError()
    """What nobody knows the day before."""
    clearing: Settings = Settings()
    """For a pandapower grid, `pcc_voltage` defaults to its external grid's and `line_limit` to `current`."""
    plan: PlanKeys = PlanKeys()
    """What `marketsim plan` assumes. The other commands ignore it."""
    constraints: tuple[str, ...] = ()
    """Python files whose `add_constraints(model)` extends each day's Pyomo model. Reading the scenario runs them."""

    _zone = field_validator("timezone")(known_zone)

    @field_validator("market")
    @classmethod
    def _design_exists(cls, market: Rules, info: ValidationInfo) -> Rules:
        """With plug-ins, that shows only once they are read."""
        if market.design not in DESIGNS and info.data.get("plugins") == ():
            raise ValueError(f"design: there is no design '{market.design}'. {suggest(market.design, DESIGNS)}")
        return market

    @field_validator("start", mode="before")
    @classmethod
    def _unambiguous_date(cls, value: object) -> object:
        if isinstance(value, datetime.date):
            return value
        if dotted := re.fullmatch(r"(\d{1,2})\.(\d{1,2})\.(\d{4})", str(value)):
            return f"{dotted[3]}-{dotted[2]:0>2}-{dotted[1]:0>2}"
        if iso := re.fullmatch(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})([T ]00:00(:00)?)?", str(value)):
            return f"{iso[1]}-{iso[2]:0>2}-{iso[3]:0>2}"
        raise ValueError(f"write '{value}' as year-month-day, such as 2024-01-31.")
