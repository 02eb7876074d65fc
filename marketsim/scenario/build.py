"""Resolve a scenario's rules and references into a `Setup`."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from marketsim.agents.placing import with_fleets
from marketsim.agents.plugins import Plugin, constraint_of, designs, device_kinds, load_plugin
from marketsim.agents.setup import Portfolio, Setup, Today
from marketsim.agents.siting import AtOneBus, InHomes, Siting
from marketsim.errors import InputError, suggest
from marketsim.fleets.interface import Menu
from marketsim.grid.convert import GridUnit
from marketsim.market.settings import Settings, check_settings, choose_solver
from marketsim.market.settlement import DSO, TSO
from marketsim.names import Names
from marketsim.scenario.clock import make_clock
from marketsim.scenario.file_keys import PriceSpec
from marketsim.scenario.fleets import resolve_device, resolve_strategy
from marketsim.scenario.homes import count_homes, notes_on_homes
from marketsim.scenario.limits import loading_notes, tap_notes, with_limits
from marketsim.scenario.phases import checked_phases, notes_on_model, notes_on_wiring, wiring_of, with_homes_in_turn
from marketsim.scenario.plausibility import check_prices, idle_for_kind, idle_keys, keys_of_a_fallback, notes_on_design
from marketsim.scenario.profiles import ProfileBook
from marketsim.scenario.scenario import Scenario
from marketsim.scenario.schema import AggregatorSpec, GeneratorSpec, NewLoad
from marketsim.scenario.sources import Reader, Source, Weather
from marketsim.schema import MAX_DEVICES, Floats
from marketsim.validation import Location, validate


def build_setup(scenario: Scenario, reader: Reader, days_after: int) -> tuple[Setup, tuple[str, ...]]:
    """Also notes on what was merged or left out. An `InputError` lists every fault that stands by itself.

    With `days_after` of 1, the series also cover the day that the last one looks ahead into.
    """
    builder = _Builder(scenario, reader, days_after)
    return builder.build(), tuple(builder.notes)


def synthetic_prices(spec: PriceSpec, hours: Floats) -> Floats:
    def peaks(at: Floats) -> Floats:
        return 0.7 * np.exp(-(((at - 8.5) / 2) ** 2)) + np.exp(-(((at - 18.5) / 2.5) ** 2))

    mean = peaks(np.arange(0.125, 24, 0.25)).mean()
    return spec.mean + spec.swing * (peaks(hours) - mean) / (1 - mean)


class _Builder:
    def __init__(self, scenario: Scenario, reader: Reader, days_after: int) -> None:
        self.name = scenario.name
        self.document = scenario.document
        self.scenario = scenario.resolved
        self.reader = reader
        self.faults: list[str] = []
        self.notes: list[str] = []
        self.knows_loads = True
        self.clock, self.day_begins = make_clock(self.scenario, days_after)

    @contextmanager
    def about(self, *location: str | int) -> Iterator[None]:
        """Note a fault under this key, and carry on to find the others."""
        try:
            yield
        except InputError as error:
            changes = self.document.changes
            placed = (f"{self.document.path},", *(f"{how}{mark}" for how in changes.values() for mark in ":,"))
            below = [how for at, how in changes.items() if at[: len(location)] == location and at != location]
            where = self.document.where(location)
            where += f" (with {', '.join(below)})" if below and where not in below else ""
            self.faults += [fault if fault.startswith(placed) else f"{where}: {fault}" for fault in error.faults]

    def _plugins(self, key: str, check: Callable[[Plugin], object]) -> tuple[Plugin, ...]:
        plugins = []
        for k, name in enumerate(getattr(self.scenario, key)):
            with self.about(key, k):
                check(plugin := self.reader.plugin(name))
                plugins.append(plugin)
        return tuple(plugins)

    def build(self) -> Setup:
        scenario = self.scenario
        clock = self.clock
        source = None
        weather = Weather(*np.zeros((3, len(clock.hours))))
        price = synthetic_prices(scenario.prices, clock.hours)
        plugins = self._plugins("plugins", lambda plugin: plugin.original or load_plugin(plugin))
        constraints = self._plugins("constraints", constraint_of)
        self._check_designs(plugins)
        with self.about("weather"):
            weather = self.reader.weather(scenario.weather)
        with self.about("prices"):
            price = self.reader.prices(scenario.prices) if scenario.prices.file else price
            check_prices(scenario, price)
        with self.about("grid"):
            read = self.reader.grid(scenario.grid)
            grid = replace(read.grid, feeder=with_limits(read.grid, scenario.grid))
            self.notes += tap_notes(read.grid, grid.feeder, scenario.grid)
            source = replace(read, grid=with_homes_in_turn(grid, scenario.grid))
        if source is None:
            raise InputError(*self.faults)

        before = len(self.faults)
        book, loads = self._units(source, weather)
        self.knows_loads = len(self.faults) == before
        portfolios = [
            portfolio
            for k, spec in enumerate(scenario.aggregators)
            if (portfolio := self._portfolio(k, spec, source, book, loads, plugins))
        ]
        settings = Settings(**source.settings | scenario.clearing.model_dump(exclude_unset=True))
        with self.about("clearing"):
            check_settings(settings, source.grid.feeder, constrained=bool(constraints))
            if constraints:
                choose_solver(settings)
        self.notes += notes_on_model(settings, source.grid.feeder)
        self._check_size(portfolios)
        self._check_names(book, [portfolio.name for portfolio in portfolios if not portfolio.siting.by_bus])
        self.notes += [*source.grid.notes, *loading_notes(source.grid, scenario.grid), *weather.notes]
        if weather.borrows_sun and book.uses_weather:
            self.notes.append("The weather file gives the temperature only. Sun and wind come from the reference year.")
        days = self._days(weather, price, book)
        setup = Setup(
            name=self.name,
            currency=scenario.currency,
            seed=scenario.seed,
            step_minutes=scenario.step_minutes,
            feeder=source.grid.feeder,
            days=days[: scenario.days],
            day_after=days[-1] if len(days) > scenario.days else None,
            loads=tuple(book.loads),
            generators=tuple(book.generators),
            portfolios=tuple(portfolios),
            rules=scenario.market,
            rebound=scenario.rebound,
            forecast_error=scenario.forecast_error,
            settings=settings,
            plugins=plugins,
            constraints=constraints,
        )
        setup = with_fleets(setup)
        self._check_names(
            book, [*{f.owner for f in setup.fleets}, *(f.name for f in setup.fleets if f.name != f.owner)]
        )
        self.notes += notes_on_homes(setup)
        idle = idle_keys(scenario, setup, any(unit.table == "sgen" for unit in source.grid.units))
        self.notes += [f"{self.document.where(at)}: this has no effect, since {reason}." for at, reason in idle]
        self.notes += [
            f"{self.document.where(at)}: this shapes the menu, so it acts only on the days when the menu is cheaper "
            f"than the blocks of the design {scenario.market.design}."
            for at in keys_of_a_fallback(scenario, setup)
        ]
        return setup

    def _check_designs(self, plugins: tuple[Plugin, ...]) -> None:
        """A plug-in that failed has been named already, and may hold the design."""
        market, known = self.scenario.market, {}
        if len(plugins) < len(self.scenario.plugins):
            return
        with self.about("plugins"):
            known = designs(plugins)
        named: dict[Location, str] = {("market", "design"): market.design}
        named |= {("plan", "designs", k): name for k, name in enumerate(self.scenario.plan.designs)}
        for location, name in named.items() if known else ():
            if name not in known:
                self.faults.append(
                    f"{self.document.where(location)}: there is no design '{name}'. {suggest(name, known)}"
                )
        if market.design in known:
            self.notes += notes_on_design(known[market.design])
        if market.design in known and known[market.design].model_fields:
            with self.about("market", "design_parameters"):
                where = ("market", "design_parameters")
                validate(known[market.design], market.design_parameters, lambda at: self.document.where((*where, *at)))

    def _bus(self, source: Source, written: str) -> str:
        buses = source.grid.feeder.bus_index
        known = Names([*buses, *(alias for alias, name in source.grid.aliases.items() if name in buses)])
        if (name := known.find(written)) is None:
            raise InputError(f"there is no bus '{written}' on this feeder. {known.hint(written)}")
        return name if name in buses else source.grid.aliases[name]

    def _units(self, source: Source, weather: Weather) -> tuple[ProfileBook, list[GridUnit]]:
        scenario = self.scenario
        book = ProfileBook(source, self.clock, weather, self.reader)
        loads, sgens, storages = (
            [u for u in source.grid.units if u.table == table] for table in ("load", "sgen", "storage")
        )
        before = len(self.faults)
        for k, load in enumerate(scenario.loads.add):
            with self.about("loads", "add", k, "bus"):
                loads.append(self._added(source, "load", load, load.kw, load.kvar))
        with self.about("loads"):
            if len(self.faults) == before:  # else a pattern or a column might name the load that is missing
                book.add_group(loads, scenario.loads, None)
            for storage in storages:
                book.add(storage, None, None)
        with self.about("generation"):
            book.add_group(sgens, scenario.generation, scenario.generation.regulation)
        for k, spec in enumerate(scenario.generators):
            with self.about("generators", k):
                book.add(self._added(source, "sgen", spec, spec.capacity_kw, 0.0), spec.profile, spec.regulation)
        return book, loads

    def _added(self, source: Source, table: str, spec: NewLoad | GeneratorSpec, kw: float, kvar: float) -> GridUnit:
        bus = self._bus(source, spec.bus)
        return GridUnit(table, spec.name, bus, kw, kvar, phases=checked_phases(source.grid.feeder, bus, spec.phases))

    def _portfolio(
        self,
        k: int,
        spec: AggregatorSpec,
        source: Source,
        book: ProfileBook,
        loads: list[GridUnit],
        plugins: tuple[Plugin, ...],
    ) -> Portfolio | None:
        def where(location: tuple[str | int, ...]) -> str:
            return self.document.where(("aggregators", k, *location))

        before, feeder = len(self.faults), source.grid.feeder
        if len(plugins) < len(self.scenario.plugins) or (spec.households and not self.knows_loads):
            return None  # the fault that has been named would cause false ones here
        siting: Siting | None
        with self.about("aggregators", k, "device_file"):
            kind, parameters = resolve_device(spec, plugins, self.reader, where)
        with self.about("aggregators", k):
            terms = resolve_strategy(spec, plugins, where)
        placed_by = next(key for key in ("households", "buses", "bus", "sessions") if getattr(spec, key) is not None)
        with self.about("aggregators", k, placed_by):
            homes = [(load, 1) for load in loads if len(load.phases) == 1]
            if spec.households:
                siting, homes = count_homes(spec.households, loads, book.households, feeder)
            else:
                siting = self._siting(k, spec, source)
        if len(self.faults) > before:
            return None
        device = device_kinds(plugins)[kind]
        own_menu = spec.menu.model_dump(exclude_unset=True)
        self.notes += idle_for_kind(self.scenario, spec, device)
        menu = Menu(**device.menu_defaults | own_menu)
        peak_kw = device.model_validate(parameters).peak_kw
        assert siting
        wiring = None
        with self.about("aggregators", k, "phases"):
            if feeder.phases:
                rule = spec.phases or device.default_phases
                wiring = wiring_of(spec.name, rule, siting, homes, feeder)
                self.notes += notes_on_wiring(wiring, rule)
            elif spec.phases:
                self.notes.append(f"{where(('phases',))}: this has no effect, since the grid has no `phases`.")
        return Portfolio(spec.name, siting, kind, parameters, menu, spec.strategy, terms, peak_kw, wiring)

    def _siting(self, k: int, spec: AggregatorSpec, source: Source) -> Siting | None:
        """None after a fault."""
        if spec.buses:
            devices = Counter[str]()
            for written, count in spec.buses.items():
                with self.about("aggregators", k, "buses", written):
                    devices[self._bus(source, written)] += count
            listed = dict(+devices)
            return AtOneBus(*listed.popitem()) if len(listed) == 1 else InHomes(listed, share=1.0, pooled=True)
        if not spec.sessions:
            return AtOneBus(self._bus(source, str(spec.bus)), spec.devices or 1)
        bus = partial(self._bus, source) if spec.bus is None else self._bus(source, spec.bus)
        with self.about("aggregators", k, "sessions"):
            return self.reader.sessions(spec.sessions, bus)
        return None

    def _check_names(self, book: ProfileBook, fleets: list[str]) -> None:
        """Also raises all faults so far."""
        names = Counter([DSO, TSO, "step", *(u.name for u in (*book.loads, *book.generators)), *fleets])
        self.faults += [
            f"{self.document.path}: the name '{name}' is taken. Give each unit its own."
            for name, n in names.items()
            if n > 1
        ]
        if self.faults:
            raise InputError(*dict.fromkeys(self.faults))

    def _check_size(self, portfolios: list[Portfolio]) -> None:
        scale = self.scenario.rebound.fleet_size_scale
        if (devices := sum(portfolio.siting.count(scale) for portfolio in portfolios)) > MAX_DEVICES:
            self.faults.append(
                f"{self.document.where(('aggregators',))}: there are {devices:,} devices, "
                f"and the limit is {MAX_DEVICES:,}."
            )

    def _days(self, weather: Weather, price: Floats, book: ProfileBook) -> tuple[Today, ...]:
        profiles = np.column_stack(book.columns or [price * 0])
        hours = self.clock.hours
        dates = pd.date_range(self.scenario.start, periods=len(self.day_begins) - 1).date
        steps = map(slice, self.day_begins, self.day_begins[1:])
        return tuple(
            Today(date, self.clock.edges[s.start], hours[s], weather.outdoor_c[s], price[s], profiles[s])
            for date, s in zip(dates, steps, strict=True)
        )
