"""Read a scenario and every file that it names, and resolve it into a `Setup`."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from marketsim.agents.plugins import Plugin, load_plugin
from marketsim.agents.setup import FleetPlan, Setup, Today
from marketsim.errors import InputError
from marketsim.grid.convert import GridUnit
from marketsim.inputs.bundled import examples, is_case, locate
from marketsim.inputs.documents import Document, read_document
from marketsim.inputs.grids import read_grid
from marketsim.inputs.quantities import read_prices
from marketsim.inputs.series import SeriesTable
from marketsim.inputs.text import content_hash, decode, read_bytes
from marketsim.inputs.weather import read_weather
from marketsim.market.settings import Settings, check_settings
from marketsim.market.settlement import DSO, TSO
from marketsim.names import Names
from marketsim.scenario.clock import make_clock
from marketsim.scenario.fleets import place_by_rule, resolve_device, resolve_strategy
from marketsim.scenario.overrides import with_overrides
from marketsim.scenario.profiles import ProfileBook
from marketsim.scenario.schema import AggregatorSpec, PriceSpec, Scenario
from marketsim.scenario.sources import Source, Weather
from marketsim.schema import MAX_DEVICES, Floats


@dataclass(frozen=True, eq=False)
class Loaded:
    scenario: Scenario
    setup: Setup
    hashes: dict[str, str]
    """Each file that the scenario names → its SHA-256."""
    notes: tuple[str, ...]


def load_scenario(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Loaded:
    """An `InputError` lists every fault that can be told apart from the others."""
    file = locate(path)
    if is_case(file):
        raise InputError(f"{path}: this is a case, the input of one day. Use `marketsim clear`.")
    document = read_document(file)
    return _Loader(replace(document, data=with_overrides(document.data, overrides or {}))).load()


def synthetic_prices(spec: PriceSpec, hours: Floats) -> Floats:
    def peaks(at: Floats) -> Floats:
        return 0.7 * np.exp(-(((at - 8.5) / 2) ** 2)) + np.exp(-(((at - 18.5) / 2.5) ** 2))

    mean = peaks(np.arange(0.125, 24, 0.25)).mean()
    return spec.mean + spec.swing * (peaks(hours) - mean) / (1 - mean)


class _Loader:
    def __init__(self, document: Document) -> None:
        self.document, self.scenario = document, document.as_record(Scenario)
        self.faults: list[str] = []
        self.hashes: dict[str, str] = {}
        self.clock, self.day_begins = make_clock(self.scenario)

    @contextmanager
    def about(self, *location: str | int) -> Iterator[None]:
        """Note a fault under this key, and carry on to find the others."""
        try:
            yield
        except InputError as error:
            own = str(self.document.path)
            self.faults += [f if f.startswith(own) else f"{self.document.where(location)}: {f}" for f in error.faults]

    def find_file(self, name: str | None) -> Path:
        if not name:
            raise InputError("`file` is missing. Add it.")
        path = self.document.path.parent / Path(name.replace("\\", "/")).expanduser()
        path = examples()[name] if not path.exists() and name in examples() else path
        self.hashes[name] = content_hash(path)
        return path

    def load(self) -> Loaded:
        scenario, clock = self.scenario, self.clock
        source, plugins = None, list[Plugin]()
        weather, price = Weather(*np.zeros((3, len(clock.hours)))), synthetic_prices(scenario.prices, clock.hours)
        for k, name in enumerate(scenario.plugins):
            with self.about("plugins", k):
                plugin = Plugin(name, decode(path := self.find_file(name), read_bytes(path)))
                load_plugin(plugin)
                plugins.append(plugin)
        with self.about("weather"):
            weather = read_weather(
                scenario.weather, self.find_file(scenario.weather.file) if scenario.weather.file else None, clock
            )
        if scenario.prices.file:
            with self.about("prices"):
                price = read_prices(SeriesTable(self.find_file(scenario.prices.file), scenario.prices, clock))
        with self.about("grid"):
            named = scenario.grid.file or scenario.grid.tables
            source = read_grid(scenario.grid, self.find_file(named) if named else None)
        if source is None:
            raise InputError(*self.faults)

        book, loads = self._units(source, weather)
        fleets = [
            plan
            for k, spec in enumerate(scenario.aggregators)
            for plan in self._fleets(k, spec, source, book, loads, tuple(plugins))
        ]
        settings = Settings(**source.settings | scenario.clearing.model_dump(exclude_unset=True))
        with self.about("clearing"):
            check_settings(settings, source.grid.feeder)
        self._check_whole(book, fleets)
        if self.faults:
            raise InputError(*dict.fromkeys(self.faults))
        setup = Setup(
            name=scenario.name or self.document.path.stem,
            currency=scenario.currency,
            seed=scenario.seed,
            step_minutes=scenario.step_minutes,
            feeder=source.grid.feeder,
            days=self._days(weather, price, book),
            loads=tuple(book.loads),
            generators=tuple(book.generators),
            fleets=tuple(fleets),
            rules=scenario.market,
            rebound=scenario.rebound,
            forecast_error=scenario.forecast_error,
            settings=settings,
            plugins=tuple(plugins),
        )
        notes = (*source.grid.notes, *weather.notes)
        return Loaded(scenario.model_copy(update={"clearing": settings}), setup, self.hashes, notes)

    def _bus(self, source: Source, written: str) -> str:
        buses = source.grid.feeder.bus_index
        known = Names([*buses, *(alias for alias, name in source.grid.aliases.items() if name in buses)])
        if (name := known.find(written)) is None:
            raise InputError(f"there is no bus '{written}' on this feeder. {known.hint(written)}")
        return name if name in buses else source.grid.aliases[name]

    def _units(self, source: Source, weather: Weather) -> tuple[ProfileBook, list[GridUnit]]:
        scenario, book = self.scenario, ProfileBook(source, self.clock, weather, self.find_file)
        loads, sgens, storages = (
            [u for u in source.grid.units if u.table == table] for table in ("load", "sgen", "storage")
        )
        for k, load in enumerate(scenario.loads.add):
            with self.about("loads", "add", k, "bus"):
                loads.append(GridUnit("load", load.name, self._bus(source, load.bus), load.kw, load.kvar))
        with self.about("loads"):
            book.add_group(loads, scenario.loads, None)
            for storage in storages:
                book.add(storage, None, None)
        with self.about("generation"):
            book.add_group(sgens, scenario.generation, scenario.generation.regulation)
        for k, spec in enumerate(scenario.generators):
            with self.about("generators", k):
                book.add(
                    GridUnit("sgen", spec.name, self._bus(source, spec.bus), spec.capacity_kw, 0.0),
                    spec.profile,
                    spec.regulation,
                )
        return book, loads

    def _fleets(
        self,
        k: int,
        spec: AggregatorSpec,
        source: Source,
        book: ProfileBook,
        loads: list[GridUnit],
        plugins: tuple[Plugin, ...],
    ) -> list[FleetPlan]:
        def where(location: tuple[str | int, ...]) -> str:
            return self.document.where(("aggregators", k, *location))

        before = len(self.faults)
        with self.about("aggregators", k, "device_file"):
            kind, parameters = resolve_device(spec, plugins, self.find_file, where)
        with self.about("aggregators", k):
            terms = resolve_strategy(spec, plugins, where)
        with self.about("aggregators", k, "households" if spec.households else "bus"):
            if spec.households:
                by_bus = place_by_rule(spec.name, spec.households, loads, book.households, self.scenario.seed)
                places = [(f"{spec.name} at {bus}", bus, devices) for bus, devices in by_bus.items()]
            else:
                places = [(spec.name, self._bus(source, str(spec.bus)), spec.devices or 1)]
        if len(self.faults) > before:
            return []
        scale = self.scenario.rebound.fleet_size_scale
        return [
            FleetPlan(name, bus, max(round(devices * scale), 1), kind, parameters, spec.menu, spec.strategy, terms)
            for name, bus, devices in places
        ]

    def _check_whole(self, book: ProfileBook, fleets: list[FleetPlan]) -> None:
        names = Counter(
            [DSO, TSO, "step", *(u.name for u in (*book.loads, *book.generators)), *(fleet.name for fleet in fleets)]
        )
        self.faults += [
            f"{self.document.path}: the name '{name}' is taken. Give each unit its own."
            for name, n in names.items()
            if n > 1
        ]
        if (devices := sum(fleet.devices for fleet in fleets)) > MAX_DEVICES:
            self.faults.append(
                f"{self.document.where(('aggregators',))}: there are {devices:,} devices, "
                f"and the limit is {MAX_DEVICES:,}."
            )

    def _days(self, weather: Weather, price: Floats, book: ProfileBook) -> tuple[Today, ...]:
        profiles, hours = np.column_stack(book.columns or [price * 0]), self.clock.hours
        dates = pd.date_range(self.scenario.start, periods=self.scenario.days).date
        steps = map(slice, self.day_begins, self.day_begins[1:])
        return tuple(
            Today(date, hours[s], weather.outdoor_c[s], price[s], profiles[s])
            for date, s in zip(dates, steps, strict=True)
        )
