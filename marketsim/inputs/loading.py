"""Read a scenario, and every file that it names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from marketsim.agents.plugins import Plugin
from marketsim.agents.setup import Setup
from marketsim.agents.siting import OwnSessions
from marketsim.errors import InputError
from marketsim.grid.convert import GridUnit
from marketsim.inputs.bundled import examples, is_case, locate
from marketsim.inputs.documents import read_document
from marketsim.inputs.grids.sources import read_grid, read_opendss
from marketsim.inputs.series.meters import read_powers_kw
from marketsim.inputs.series.quantities import read_prices, read_share
from marketsim.inputs.series.series_table import SeriesTable
from marketsim.inputs.series.sessions import read_sessions
from marketsim.inputs.series.weather import read_weather
from marketsim.inputs.tables.text import content_hash, decode, read_bytes
from marketsim.scenario.attachments import as_it_is_now, is_network
from marketsim.scenario.build import build_setup
from marketsim.scenario.clock import make_clock
from marketsim.scenario.file_keys import SeriesFile, SessionFile, WeatherSpec
from marketsim.scenario.files import Attachment, File
from marketsim.scenario.scenario import Scenario
from marketsim.scenario.schema import DeviceFile, GridSpec
from marketsim.scenario.sources import Source, Weather
from marketsim.schema import Floats

ScenarioLike = Scenario | str | Path


@dataclass(frozen=True, eq=False)
class Loaded:
    scenario: Scenario
    setup: Setup
    files: dict[str, File]
    """By the name that the scenario gives each."""
    hashes: dict[str, str]
    notes: tuple[str, ...]
    readings: tuple[str, ...]
    """A sentence for each series: its column, unit, zone and range."""
    source: Source

    @property
    def paths(self) -> list[Path]:
        return [file for file in (self.scenario.document.path, *self.files.values()) if isinstance(file, Path)]


def read_scenario(path: str | Path) -> Scenario:
    """Read a scenario file, or the bundled one of that name. The files that it names are read when it is played."""
    return as_scenario(path)


def as_scenario(given: ScenarioLike, overrides: Mapping[str, Any] | None = None, how: str = "overrides") -> Scenario:
    if isinstance(given, Scenario):
        return given.changed(overrides, how, Path.cwd()) if overrides else given
    if not isinstance(given, str | Path):
        example = "marketsim.Scenario(start='2024-01-01', grid=net)" if is_network(given) else "marketsim.Scenario(...)"
        raise InputError(f"A {type(given).__name__} is no scenario. Give a file, a bundled name, or {example}.")
    file = locate(given)
    if is_case(file):
        raise InputError(f"{given}: this is a case, the input of one day. Use `marketsim clear`.")
    return Scenario.from_document(read_document(file), overrides, how)


def load_scenario(given: ScenarioLike, overrides: Mapping[str, Any] | None = None) -> Loaded:
    scenario = as_scenario(given, overrides)
    if not scenario.market.lookahead_hours:
        return _load(scenario, days_after=0)
    try:
        return _load(scenario, days_after=1)
    except InputError as error:
        loaded = _load(scenario, days_after=0)
        note = (
            "The last day cannot look past midnight, so it may cost more than it would in a longer run. The inputs do "
            f"not cover the whole day after it: {error.faults[0]}"
        )
        return replace(loaded, notes=(*loaded.notes, note))


def _load(scenario: Scenario, days_after: int) -> Loaded:
    reader = _Files(scenario, days_after)
    setup, notes = build_setup(scenario, reader, days_after)
    notes = tuple(dict.fromkeys((*notes, *reader.notes)))
    readings = tuple(reader.readings)
    return Loaded(scenario, setup, reader.files, reader.hashes, notes, readings, reader.source)


def read_plugin(name: str, file: File) -> Plugin:
    return Plugin(name, decode(file, read_bytes(file)), file.original if isinstance(file, Attachment) else None)


class _Files:
    def __init__(self, scenario: Scenario, days_after: int) -> None:
        self.scenario = scenario
        self.clock = make_clock(scenario.resolved, days_after)[0]
        self.files: dict[str, File] = {}
        self.hashes: dict[str, str] = {}
        self.readings: list[str] = []
        self.notes: list[str] = []

    def _find(self, name: str | None) -> File:
        if not name:
            raise InputError("`file` is missing. Add it.")
        path = self.scenario.home / Path(name.replace("\\", "/")).expanduser()
        bundled = examples().get(name) or (examples().get(path.name) if path.parent == Path.cwd() else None)
        attached = self.scenario.attachments.get(name)
        file = as_it_is_now(attached) if attached else (bundled if bundled and not path.exists() else path)
        self.files[name], self.hashes[name] = file, content_hash(file)
        return file

    def _series(self, spec: SeriesFile, takes: tuple[str, ...] = ()) -> SeriesTable:
        """`takes` names those of the meters' keys that apply."""
        for name in ("columns", "running_total"):
            if getattr(spec, name) and name not in takes:
                raise InputError(f"{spec.file}: `{name}` is for meters, as under `loads.series`. Remove it here.")
        return SeriesTable.open(self._find(spec.file), spec, self.clock, self.notes, self.readings)

    def grid(self, spec: GridSpec) -> Source:
        if spec.opendss:
            self.source, whole = read_opendss(Path(str(self._find(spec.opendss))), spec.bases_kv)
            self.files[spec.opendss] = whole
            self.hashes[spec.opendss] = content_hash(whole)
            self.readings.append(self.source.reading)
            return self.source
        named = spec.file or spec.tables
        self.source = read_grid(spec, self._find(named) if named else None)
        return self.source

    def weather(self, spec: WeatherSpec) -> Weather:
        weather = read_weather(spec, self._find(spec.file) if spec.file else None, self.clock, self._series)
        self.readings += filter(None, [weather.reading])
        return weather

    def prices(self, spec: SeriesFile) -> Floats:
        return read_prices(self._series(spec), self.scenario.resolved.currency)

    def profile(self, spec: SeriesFile) -> Floats:
        return read_share(self._series(spec, ("running_total",)))

    def powers_kw(self, spec: SeriesFile, units: list[GridUnit]) -> dict[str, Floats]:
        return read_powers_kw(self._series(spec, ("columns", "running_total")), units)

    def sessions(self, spec: SessionFile, bus: str | Callable[[str], str]) -> OwnSessions:
        played = make_clock(self.scenario.resolved)[0]
        return read_sessions(self._find(spec.file), spec, bus, played, self.readings, self.notes)

    def device(self, name: str) -> DeviceFile:
        return read_document(Path(str(self._find(name)))).as_record(DeviceFile)

    def plugin(self, name: str) -> Plugin:
        return read_plugin(name, self._find(name))
