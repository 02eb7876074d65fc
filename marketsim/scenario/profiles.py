"""The loads and generators of a scenario, and the profiles that they follow."""

import warnings
from collections.abc import Callable, Hashable
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache, partial

import numpy as np
import pandas as pd

from marketsim.agents.setup import Profiled, Regulation
from marketsim.errors import InputError, suggest
from marketsim.grid.convert import GridUnit
from marketsim.scenario.clock import Clock, step_means
from marketsim.scenario.file_keys import SeriesFile
from marketsim.scenario.schema import Profiles
from marketsim.scenario.sources import Reader, Source, Weather
from marketsim.schema import Floats

BDEW = ("h0", "g0", "g1", "g2", "g3", "g4", "g5", "g6", "l0", "l1", "l2")
NAMED = (*BDEW, "solar", "wind", "constant", "off")
HUB_WIND_FACTOR = 1.4  # from 10 m to 100 m, by the one-seventh power law


@cache
def _bdew_year(year: int) -> pd.DataFrame:
    """The standard load profiles by quarter-hour of local time, each scaled so that the year's peak is 1."""
    with warnings.catch_warnings():  # demandlib turns all warnings into errors, for good
        warnings.simplefilter("ignore")
        from demandlib.bdew import ElecSlp

        table = ElecSlp(year).get_profiles()
    return (table / table.max()).assign(h0=lambda scaled: scaled.h0_dyn)


def _bdew(name: str, clock: Clock) -> Floats:
    ticks = pd.date_range(clock.edges[0], clock.edges[-1], freq="5min")
    local = ticks[:-1].tz_localize(None).floor("15min")
    values = pd.concat([_bdew_year(year)[name] for year in local.year.unique()]).loc[local].to_numpy()
    seconds = 300 * np.arange(len(ticks), dtype=np.float64)
    return step_means(seconds[:-1], seconds[1:], values, np.linspace(0, seconds[-1], len(clock.edges)))


def matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name.casefold(), pattern.casefold())


class ProfileBook:
    """Collects each distinct profile once, as a column, so that a year of a large grid stays small."""

    def __init__(self, source: Source, clock: Clock, weather: Weather, reader: Reader) -> None:
        self.source = source
        self.clock = clock
        self.weather = weather
        self.reader = reader
        self.columns: list[Floats] = []
        self.loads: list[Profiled] = []
        self.generators: list[Profiled] = []
        self.households: set[str] = set()
        self._known: dict[Hashable, int] = {}

    @property
    def uses_weather(self) -> bool:
        return any(str(identity).casefold() in ("solar", "wind") for identity in self._known)

    def _column(self, identity: Hashable, make: Callable[[], Floats]) -> int:
        if identity not in self._known:
            values = make()
            self._known[identity] = len(self.columns)
            self.columns.append(values)
        return self._known[identity]

    def _shape(self, profile: str | SeriesFile) -> Floats:
        if isinstance(profile, SeriesFile):
            return self.reader.profile(profile)
        if (name := profile.casefold()) not in NAMED:
            raise InputError(f"there is no profile '{profile}'. {suggest(profile, NAMED)}")
        if name == "solar":  # horizontal modules with a performance ratio of 0.9
            return np.minimum(0.9 * self.weather.sun_w_per_m2 / 1000, 1)
        if name == "wind":  # cubic from 3 m/s to rated power at 12 m/s
            return np.clip(((HUB_WIND_FACTOR * self.weather.wind_m_per_s) ** 3 - 3**3) / (12**3 - 3**3), 0, 1)
        return (
            _bdew(name, self.clock) if name in BDEW else np.full(len(self.weather.outdoor_c), float(name == "constant"))
        )

    def add_group(self, units: list[GridUnit], spec: Profiles, regulation: Regulation | None) -> None:
        for pattern in spec.profiles:
            if not any(matches(unit.name, pattern) for unit in units):
                raise InputError(
                    f"the pattern '{pattern}' matches no unit. {suggest(pattern, (u.name for u in units))}"
                )
        measured = self.reader.powers_kw(spec.series, units) if spec.series else {}
        for unit in units:
            scaled = replace(unit, kw=spec.scale * unit.kw, kvar=spec.scale * unit.kvar)
            profile = next((p for pattern, p in spec.profiles.items() if matches(unit.name, pattern)), spec.profile)
            if unit.name in measured:  # it keeps its power factor, its capacity, and what kind of unit it is
                column = self._column(("measured", unit.name), partial(measured.__getitem__, unit.name))
                kvar = spec.scale * unit.kvar / unit.kw if unit.kw else 0.0
                in_kw = replace(unit, kw=spec.scale, kvar=kvar)
                self._place(in_kw, (column, column), abs(scaled.kw), profile, regulation)
            else:
                self.add(scaled, profile, regulation)

    def add(self, unit: GridUnit, profile: str | SeriesFile | None, regulation: Regulation | None) -> None:
        if profile is None and self.source.has_profile(unit):
            own = partial(self.source.own_profile, unit, self.clock)
            kw, kvar = (self._column((unit.table, unit.profile, q), partial(own, reactive=q)) for q in (False, True))
        else:
            shape = profile or _default_profile(unit)
            kw = kvar = self._column(str(shape), partial(self._shape, shape))
        if unit.oversize > 1:
            clipped = partial(np.minimum, unit.oversize * self.columns[kw], 1)
            kw = kvar = self._column((kw, "clipped", unit.oversize), clipped)
        self._place(unit, (kw, kvar), abs(unit.kw), profile, regulation)

    def _is_household_or_solar(self, unit: GridUnit, profile: str | SeriesFile | None) -> bool:
        """Whether a load is the first, or a generator the second. A profile of the user's own counts as both."""
        if profile is None and self.source.has_profile(unit):
            if not self.source.year:
                return True
            return (
                str(unit.profile)
                .casefold()
                .startswith(("solar", "pv", "lv_") if unit.table == "sgen" else ("h0", "lv_"))
            )
        named = str(profile or _default_profile(unit)).casefold()
        return named not in NAMED or named == ("solar" if unit.table == "sgen" else "h0")

    def _place(
        self,
        unit: GridUnit,
        columns: tuple[int, int],
        capacity_kw: float,
        profile: str | SeriesFile | None,
        regulation: Regulation | None,
    ) -> None:
        """`unit.kw` multiplies its column. A unit whose power changes sign becomes a load and a generator."""
        kw_column, kvar_column = columns
        generates = unit.table == "sgen"
        is_household_or_solar = self._is_household_or_solar(unit, profile)
        if is_household_or_solar and unit.table == "load":
            self.households.add(unit.name)
        own, opposite = (self.generators, self.loads) if generates else (self.loads, self.generators)
        size_kw = abs(unit.kw)
        signed = np.sign(unit.kw) * self.columns[kw_column]
        if unit.kw < 0 or signed.min() < 0:
            identity = (kw_column, np.sign(unit.kw))
            kw_column, reverse = (self._column((identity, s), partial(np.maximum, s * signed, 0)) for s in (1, -1))
            opposite.append(
                Profiled(
                    f"{unit.name} ({'drawing' if generates else 'feeding'})",
                    unit.bus,
                    size_kw,
                    0.0,
                    reverse,
                    reverse,
                    phases=unit.phases,
                )
            )
        own.append(
            Profiled(
                unit.name,
                unit.bus,
                size_kw,
                unit.kvar,
                kw_column,
                kvar_column,
                capacity_kw,
                regulation,
                is_household_or_solar and generates,
                unit.phases,
            )
        )


def _default_profile(unit: GridUnit) -> str:
    return "constant" if unit.steady else {"load": "h0", "sgen": "solar"}[unit.table]
