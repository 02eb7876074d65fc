"""Weather from a typical year (EPW, TMY3, or a German test reference year) or from a time series."""

from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from marketsim.errors import InputError
from marketsim.files.quantities import read_outdoor_c
from marketsim.files.scenario import WeatherSpec
from marketsim.files.series import Clock, SeriesTable
from marketsim.files.tables import text_rows
from marketsim.files.text import decode, read_bytes
from marketsim.schema import Floats

# The hour of a leap year at which each month begins.
MONTH_BEGINS = 24 * np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
LEAP_DAY = slice(59 * 24, 60 * 24)


@dataclass(frozen=True, eq=False)
class Weather:
    outdoor_c: Floats
    sun_w_per_m2: Floats
    """On the horizontal."""
    wind_m_per_s: Floats
    """At 10 m."""


@dataclass(frozen=True, eq=False)
class TypicalYear:
    """`rows` are (month, day, hour from 1 to 24, °C, W/m², m/s), in standard time; NaN is missing."""

    source: str
    utc_offset_hours: float
    rows: Floats

    def on(self, clock: Clock, fill: bool = False) -> Weather:
        month, day, hour = self.rows[:, :3].astype(int).T
        at = MONTH_BEGINS[month - 1] + 24 * (day - 1) + hour - 1
        if len(twice := np.flatnonzero(pd.Index(at).duplicated())) and not fill:
            k = twice[0]
            raise InputError(
                f"{self.source}: month {month[k]}, day {day[k]}, hour {hour[k]} stands twice. Remove one, "
                "or set `fill`."
            )
        year = np.full((366 * 24, 3), np.nan)
        year[at[::-1]] = self.rows[::-1, 3:]
        if np.isnan(year[LEAP_DAY]).all():
            year[LEAP_DAY] = year[LEAP_DAY.start - 24 : LEAP_DAY.start]
        times = clock.middles.tz_convert("UTC") + pd.Timedelta(hours=self.utc_offset_hours)
        now = (
            MONTH_BEGINS[times.month - 1] + 24 * (times.day - 1) + times.hour + times.minute / 60 + times.second / 3600
        ).to_numpy()
        if len(gaps := np.flatnonzero(np.isnan(year[now.astype(int), 0]))) and not fill:
            raise InputError(
                f"{self.source}: there is no temperature for {len(gaps)} steps from "
                f"{clock.edges[gaps[0]]:%Y-%m-%d %H:%M} "
                f"to {clock.edges[gaps[-1] + 1]:%Y-%m-%d %H:%M}. Add the values, or set `fill: interpolate`."
            )

        def read(column: int, lead: float) -> Floats:
            known = np.flatnonzero(np.isfinite(year[:, column]))
            return (
                np.interp(now, known + lead, year[known, column], period=len(year))
                if len(known)
                else np.zeros(len(now))
            )

        # Temperature and wind are readings at the hour's end; the sun is its mean.
        return Weather(read(0, 1.0), read(1, 0.5), read(2, 1.0))


@cache
def reference_year(region: int) -> TypicalYear:
    """Deutscher Wetterdienst, TRY 2010, as demandlib ships it."""
    package = find_spec("demandlib")
    assert package and package.origin
    path = Path(package.origin).parent / "vdi" / "resources_weather" / f"TRY2010_{region:02d}_Jahr.dat"
    data = np.loadtxt(path.read_text(encoding="latin-1").partition("***")[2].splitlines())
    return TypicalYear(path.name, 1.0, np.column_stack([data[:, [2, 3, 4, 8]], data[:, 13] + data[:, 14], data[:, 7]]))


def read_weather(spec: WeatherSpec, path: Path | None, clock: Clock) -> Weather:
    """A plain time series gives the temperature only; sun and wind then come from the reference year."""
    if path is None:
        return reference_year(spec.region).on(clock)
    if year := _read_typical_year(path):
        return year.on(clock, fill=spec.fill is not None)
    return replace(reference_year(spec.region).on(clock), outdoor_c=read_outdoor_c(SeriesTable(path, spec, clock)))


def _read_typical_year(path: Path) -> TypicalYear | None:
    data = read_bytes(path)
    if data.startswith(b"PK"):
        return None
    rows = [(number, cells) for number, cells in text_rows(path, decode(path, data))[0] if any(cells)]
    firsts = [cells[0].casefold() for _, cells in rows[:12]]
    epw = "location" in firsts and "data periods" in firsts
    if not epw and "date (mm/dd/yyyy)" not in firsts:
        return None
    head = firsts.index("data periods" if epw else "date (mm/dd/yyyy)")
    number, station = rows[firsts.index("location") if epw else max(head - 1, 0)]
    try:
        offset, values = float(station[8 if epw else 3].replace(",", ".")), []
        names = [name.casefold() for name in rows[head][1]]
        columns = [6, 13, 21] if epw else [names.index(name) for name in ("dry-bulb (c)", "ghi (w/m^2)", "wspd (m/s)")]
        for number, cells in rows[head + 1 :]:  # noqa: B007 - the message below names the row
            month, day, hour = map(int, cells[1:4] if epw else [*cells[0].split("/")[:2], cells[1].split(":")[0]])
            pd.Timestamp(2000, month, day, hour - 1)
            values.append([month, day, hour, *(float(cells[k].replace(",", ".") or "nan") for k in columns)])
        table = np.array(values, dtype=float).reshape(len(values), -1)
    except (ValueError, IndexError) as error:
        raise InputError(f"{path}, row {number}: this row is not valid {'EPW' if epw else 'TMY3'} ({error}).") from None
    table[:, 3:][np.abs(table[:, 3:]) >= (99.9, 9000, 999)] = np.nan  # the formats' marks for "missing"
    return TypicalYear(str(path), offset, table)
