"""A scenario's weather by step, from a typical year or from a time series."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from marketsim.errors import InputError
from marketsim.inputs.series.quantities import read_outdoor_c
from marketsim.inputs.series.series_table import SeriesTable
from marketsim.inputs.series.typical_years import QUANTITIES, TypicalYear, read_typical_year, reference_year
from marketsim.scenario.clock import Clock
from marketsim.scenario.file_keys import WeatherSpec
from marketsim.scenario.files import File
from marketsim.scenario.sources import Weather
from marketsim.schema import Floats
from marketsim.summary import count

# The hour of a leap year at which each month begins.
MONTH_BEGINS = 24 * np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
LEAP_DAY = slice(59 * 24, 60 * 24)
# Temperature and wind are readings at the hour's end; the sun is its mean.
READ_AT_HOURS = (1.0, 0.5, 1.0)
SHORT_GAP_HOURS = 2


def read_weather(
    spec: WeatherSpec, path: File | None, clock: Clock, read: Callable[[WeatherSpec], SeriesTable]
) -> Weather:
    """A plain time series gives the temperature only; sun and wind then come from the reference year."""
    if path and (year := read_typical_year(path)):
        weather = _by_step(year, clock, fill=spec.fill is not None)
        idle = [key for key in spec.model_dump(exclude_defaults=True) if key not in ("file", "fill")]
        note = f"{path}: `{'`, `'.join(idle)}` has no effect on an EPW or TMY3 file, whose layout is fixed."
        return replace(weather, notes=(*weather.notes, note)) if idle else weather
    weather = _by_step(reference_year(spec.region), clock, fill=False)
    if path is None:
        return weather
    return replace(weather, outdoor_c=read_outdoor_c(read(spec)), reading="", borrows_sun=True)


def _sun_by_day(values: Floats) -> Floats:
    """Fill long gaps from the same hour of the days around them, so that the nights stay dark."""
    missing = pd.Series(np.isnan(values))
    long = (missing & (missing.groupby((~missing).cumsum()).transform("sum") > SHORT_GAP_HOURS)).to_numpy()
    by_day = pd.DataFrame(values.reshape(-1, 24)).interpolate(limit_direction="both").fillna(0.0)
    return np.where(long, by_day.to_numpy().ravel(), values)


def _by_step(year: TypicalYear, clock: Clock, *, fill: bool) -> Weather:
    times = clock.middles.tz_convert("UTC") + pd.Timedelta(hours=year.utc_offset_hours)
    now = (
        MONTH_BEGINS[times.month - 1] + 24 * (times.day - 1) + times.hour + times.minute / 60 + times.second / 3600
    ).to_numpy()
    series, notes = [], []
    for name, values, lead in zip(QUANTITIES, _by_hour(year, fill).T, READ_AT_HOURS, strict=True):
        known = np.flatnonzero(np.isfinite(values))
        gaps = np.flatnonzero(np.isnan(values[now.astype(int)]))
        if len(gaps) and not (fill and len(known)):
            lack = (
                f"{year.source}: there is no {name} for {count(len(gaps), 'step')} "
                f"from {clock.edges[gaps[0]]:%Y-%m-%d %H:%M} to {clock.edges[gaps[-1] + 1]:%Y-%m-%d %H:%M}."
            )
            if name == "temperature":  # not every scenario needs sun and wind
                raise InputError(f"{lack} Add the values{', or set `fill: interpolate`' if len(known) else ''}.")
            notes.append(f"{lack} It is {'interpolated' if len(known) else 'taken as zero'}.")
        if name == "sun" and len(gaps) and len(known):
            values = _sun_by_day(values)
            known = np.flatnonzero(np.isfinite(values))
        series.append(
            np.interp(now, known + (0.5 if year.averaged else lead), values[known], period=len(values))
            if len(known)
            else 0 * now
        )
    outdoor_c, sun_w_per_m2, wind_m_per_s = series
    averaged = ", averaged by hour" if year.averaged else ""
    reading = (
        f"{year.source}: a typical year in UTC{year.utc_offset_hours:+g}{averaged}; "
        f"{outdoor_c.min():.1f} to {outdoor_c.max():.1f} °C, sun up to {sun_w_per_m2.max():.0f} W/m²."
    )
    return Weather(outdoor_c, sun_w_per_m2, wind_m_per_s, tuple(notes), reading)


def _by_hour(year: TypicalYear, fill: bool) -> Floats:
    """The quantities in each hour of a leap year."""
    month, day, hour = year.rows[:, :3].astype(int).T
    at = MONTH_BEGINS[month - 1] + 24 * (day - 1) + hour - 1
    if not ((month == 2) & (day == 29)).any():
        at[at == LEAP_DAY.stop - 1] -= 24  # 00:00 on 1 March ends the 28th
    if len(twice := np.flatnonzero(pd.Index(at).duplicated())) and not fill:
        k = twice[0]
        raise InputError(
            f"{year.source}: month {month[k]}, day {day[k]}, hour {hour[k]} stands twice. Remove one, or set `fill`."
        )
    hours = np.full((366 * 24, len(QUANTITIES)), np.nan)
    hours[at[::-1]] = year.rows[::-1, 3:]
    if np.isnan(hours[LEAP_DAY]).all():
        hours[LEAP_DAY] = hours[LEAP_DAY.start - 24 : LEAP_DAY.start]
    return hours
