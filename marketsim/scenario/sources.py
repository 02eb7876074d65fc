"""What a scenario's files hold, once they are in memory."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd

from marketsim.agents.plugins import Plugin
from marketsim.agents.siting import OwnSessions
from marketsim.errors import InputError
from marketsim.grid.convert import Grid, GridUnit
from marketsim.scenario.clock import Clock, in_seconds, step_means
from marketsim.scenario.file_keys import SeriesFile, SessionFile, WeatherSpec
from marketsim.scenario.schema import DeviceFile, GridSpec
from marketsim.schema import Floats

SIMBENCH_BEGINS = pd.Timestamp("2016-01-01", tz="Europe/Berlin")


@dataclass(frozen=True, eq=False)
class Cycle:
    """A profile that repeats, counted by the local clock from the start of each year."""

    hours: Floats
    """The boundaries of its values, from 0."""
    values: Floats

    def by_step(self, clock: Clock) -> Floats:
        local = clock.middles.tz_localize(None)
        middle = (24 * (local.dayofyear - 1)).to_numpy() + clock.hours
        half = (clock.edges[1] - clock.edges[0]).total_seconds() / 7200
        area = np.append(0, np.cumsum(self.values * np.diff(self.hours)))
        rounds, rest = np.divmod([middle - half, middle + half], self.hours[-1])
        before, after = rounds * area[-1] + np.interp(rest, self.hours, area)
        return ((after - before) / (2 * half)).round(9)


@dataclass(frozen=True, eq=False)
class Source:
    """A grid, with the profiles and clearing settings that it brings along."""

    grid: Grid
    settings: dict[str, Any]
    year: dict[str, Floats] = field(default_factory=dict)
    """SimBench's profiles, by quarter-hour of 2016."""
    day: dict[str, Floats] = field(default_factory=dict)
    """A case's schedule, which repeats every day."""
    net: Any = None
    """The user's pandapower network, whole."""
    script: str = ""
    """The user's OpenDSS file, whole."""
    cycles: dict[str, Cycle] = field(default_factory=dict)
    """An OpenDSS file's shapes."""
    reading: str = ""
    """A sentence on what was read."""

    def has_profile(self, unit: GridUnit) -> bool:
        return self._key(unit, reactive=False) in (self.year or self.day or self.cycles)

    def _key(self, unit: GridUnit, *, reactive: bool) -> str:
        """SimBench has a reactive profile for loads only."""
        paired = unit.table == "load" or self.day or self.cycles
        return f"{unit.profile}_{'q' if reactive else 'p'}load" if paired else str(unit.profile)

    def own_profile(self, unit: GridUnit, clock: Clock, *, reactive: bool) -> Floats:
        name = self._key(unit, reactive=reactive)
        if self.cycles:
            return self.cycles[name].by_step(clock)
        if self.day:
            return self.day[name][(clock.hours / 24 * len(self.day[name])).astype(int)]
        values = self.year[name]
        begin = SIMBENCH_BEGINS.timestamp() + 900.0 * np.arange(len(values))
        edges = in_seconds(clock.edges)
        if edges[0] < begin[0] or edges[-1] > begin[-1] + 900:
            raise InputError("SimBench's profiles cover 2016 only. Choose days in that year, or set other profiles.")
        return step_means(begin, begin + 900, values, edges)


@dataclass(frozen=True, eq=False)
class Weather:
    outdoor_c: Floats
    sun_w_per_m2: Floats
    """On the horizontal."""
    wind_m_per_s: Floats
    """At 10 m."""
    notes: tuple[str, ...] = ()
    reading: str = ""
    borrows_sun: bool = False
    """Whether only the temperature is the user's."""


class Reader(Protocol):
    """Turns what a scenario names into objects. `inputs/loading.py` does so for files and attachments."""

    def grid(self, spec: GridSpec) -> Source: ...
    def weather(self, spec: WeatherSpec) -> Weather: ...
    def prices(self, spec: SeriesFile) -> Floats: ...
    def profile(self, spec: SeriesFile) -> Floats: ...
    def powers_kw(self, spec: SeriesFile, units: list[GridUnit]) -> dict[str, Floats]: ...
    def sessions(self, spec: SessionFile, bus: str | Callable[[str], str]) -> OwnSessions: ...

    def device(self, name: str) -> DeviceFile: ...
    def plugin(self, name: str) -> Plugin: ...
