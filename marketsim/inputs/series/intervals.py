"""The interval that each row of a time series covers, and what had to be assumed to know it."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from marketsim.errors import InputError
from marketsim.inputs.series.timestamps import Timestamps, read_timestamps
from marketsim.inputs.series.zone import choose_zone, localize
from marketsim.inputs.tables.table import Table
from marketsim.scenario.clock import Clock, in_seconds
from marketsim.scenario.file_keys import SeriesFile
from marketsim.scenario.zones import find_zone, named_zone
from marketsim.schema import Floats, Ints

REGULAR_RUN = 24
"""So many equal spacings in a row are a resolution, as when a market moves from hours to quarter-hours."""
ENERGY = re.compile(r"(?i)(?<![/a-z])(?<!per.)(?<!pro.)[km]?wh")
LEAP_YEAR = 2000
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Intervals:
    """In order of time, and in seconds since 1970."""

    rows: Ints
    begin: Floats
    end: Floats
    skipped: dict[int, pd.Timestamp]
    """The rows whose local time does not exist."""
    columns: list[int]
    """Of the table, that hold times. The one that was read comes first."""
    has_offsets: bool
    zone: str
    mark_ends: bool

    @property
    def hours(self) -> Floats:
        return (self.end - self.begin) / 3600


def read_intervals(table: Table, spec: SeriesFile, clock: Clock, notes: list[str]) -> Intervals:
    in_utc = spec.timezone is None or str(named_zone(spec.timezone)) == "UTC"
    stamps = read_timestamps(table, spec.date_order, spec.time_column, zoned=in_utc)
    rows, written = _in_the_scenarios_years(table, stamps.times, clock, notes)
    _check_order(table, stamps, rows, written, notes)
    if stamps.elapsed is None:
        _check_is_a_series(table, written)
    mark_ends = _mark_ends(table, stamps, spec, notes)
    if written.tz:
        zone, times = "with their own offsets", written
        if spec.timezone:
            notes.append(f"{table.path}: `timezone` has no effect, since the stamps have their own offsets.")
    else:
        tz, source = choose_zone(table, stamps, spec.timezone, clock, notes, are_ends=mark_ends)
        zone = f"in {tz} (from {source})"
        if stamps.elapsed is None:
            times = localize(written, tz, are_ends=mark_ends)
        else:
            times = written.tz_localize(tz) + stamps.elapsed[rows]
    seconds = in_seconds(times)
    skipped = {int(rows[k]): written[k] for k in np.flatnonzero(np.isnan(seconds))}
    order = np.argsort(seconds, kind="stable")[: np.isfinite(seconds).sum()]
    rows, seconds = rows[order], seconds[order]
    _check_is_a_series(table, seconds)  # a clock change may have taken rows
    begin = seconds - _durations(-seconds[::-1])[::-1] if mark_ends else seconds
    end = seconds if mark_ends else seconds + _durations(seconds)
    return Intervals(rows, begin, end, skipped, stamps.columns, bool(written.tz), zone, mark_ends)


def _check_is_a_series(table: Table, times: pd.DatetimeIndex | Floats) -> None:
    if len(pd.unique(times)) < 2:
        raise InputError(f"{table.path}: one row is no time series. Add the others.")


def _durations(begin: Floats) -> Floats:
    """Each row lasts until the next, unless that is longer than the rows around it last. Then there is a gap."""
    distinct, number = np.unique(begin, return_inverse=True)
    spacing = pd.Series(np.diff(distinct))
    run = (spacing != spacing.shift()).cumsum()
    length = spacing.groupby(run).transform("size")
    is_regular = (length >= REGULAR_RUN) | ((length >= 3) & run.isin(run.iloc[[0, -1]]))
    regular = spacing.where(is_regular).ffill().bfill().fillna(spacing.mode().min()).to_numpy()
    has_an_hour_more = (regular >= DAY.total_seconds()) & (spacing == regular + HOUR.total_seconds())  # in autumn
    lasting = np.where(has_an_hour_more, spacing, np.minimum(regular, spacing))
    return np.append(lasting, regular[-1])[number]


def _mark_ends(table: Table, stamps: Timestamps, spec: SeriesFile, notes: list[str]) -> bool:
    if spec.running_total:  # a reading is of one moment
        return False
    if "stamps" in spec.model_fields_set or stamps.marks or table.exact:
        return (spec.stamps if "stamps" in spec.model_fields_set else stamps.marks) == "end"
    times = stamps.times.unique().sort_values()
    first = times[0]
    second = times[1]
    last = times[-1]
    if times.tz or last != last.normalize() or first - first.normalize() != second - first:
        notes.append(f"{table.path}: each stamp is read as the start of its interval. `stamps: end` says otherwise.")
        return False
    # Whole days of a neighbouring zone also run from 01:00 to midnight. A meter's export has its own zone's days.
    is_of_a_meter = ENERGY.search(" ".join([*table.header, *table.rows[0]])) and not find_zone(stamps.label)
    are_ends = bool(is_of_a_meter) or second - first < HOUR / 2
    reading, other = ("so each is read as the end", "start") if are_ends else ("but each is read as the start", "end")
    notes.append(
        f"{table.path}: the stamps run from {first:%H:%M} to midnight, as ends do, {reading} of its interval. "
        f"`stamps: {other}` says otherwise."
    )
    return are_ends


def _jumps_back(times: pd.DatetimeIndex) -> Ints:
    """The rows that do, against the direction of most. The hour that comes twice in autumn is no jump."""
    change = times[1:] - times[:-1]
    direction = 1 if (change > pd.Timedelta(0)).sum() >= (change < pd.Timedelta(0)).sum() else -1
    return np.flatnonzero(direction * change < -HOUR) + 1


def _check_order(table: Table, stamps: Timestamps, rows: Ints, times: pd.DatetimeIndex, notes: list[str]) -> None:
    if not len(jumps := _jumps_back(times)):
        return
    where = table.where(int(rows[jumps[0]]), table.header[stamps.columns[0]])
    problem = f"{where}: the time jumps from {times[jumps[0] - 1]:%Y-%m-%d %H:%M} to {times[jumps[0]]:%Y-%m-%d %H:%M}"
    could_swap = times.day <= 12
    swapped = pd.to_datetime(
        {"year": times.year, "month": np.where(could_swap, times.day, times.month)}
        | {"day": np.where(could_swap, times.month, times.day)}
    )
    if not len(_jumps_back(pd.DatetimeIndex(swapped) + (times - times.normalize()))):
        raise InputError(
            f"{problem}, as if day and month were swapped up to the 12th. Set `date_order`. If a spreadsheet has "
            "swapped them, use the file as it was downloaded."
        )
    notes.append(f"{problem}. The rows are out of order, and were sorted; check that the dates are read rightly.")


def _in_the_scenarios_years(
    table: Table, times: pd.DatetimeIndex, clock: Clock, notes: list[str]
) -> tuple[Ints, pd.DatetimeIndex]:
    """A typical year has each month from another year. It stands for any, and 29 February repeats the 28th."""
    rows = np.arange(len(times))
    if not len(changes_year := np.flatnonzero(np.diff(times.year)) + 1):
        return rows, times
    in_a_year = times.to_series(index=rows).groupby(times.year).transform(lambda own: own + _shift(own, LEAP_YEAR))
    if not in_a_year.diff()[changes_year].between(pd.Timedelta(0), DAY + HOUR, inclusive="right").all():
        return rows, times
    years = range(clock.edges[0].year - 1, clock.edges[-1].year + 2)
    placed = pd.concat([_placed(in_a_year, year) for year in years])
    notes.append(f"{table.path}: its months come from different years, so it is read as a typical year.")
    return placed.index.to_numpy(), pd.DatetimeIndex(placed)


def _shift(times: pd.Series, year: int) -> pd.DateOffset:
    return pd.DateOffset(years=year - times.iloc[0].year)


def _placed(in_a_leap_year: pd.Series, year: int) -> pd.Series:
    in_february = in_a_leap_year.dt.month == 2
    is_28th, is_29th = (in_february & (in_a_leap_year.dt.day == day) for day in (28, 29))
    if not pd.Timestamp(year, 1, 1).is_leap_year:
        in_a_leap_year = in_a_leap_year[~is_29th]
    elif not is_29th.any():
        in_a_leap_year = pd.concat([in_a_leap_year, in_a_leap_year[is_28th] + DAY]).sort_values(kind="stable")
    return in_a_leap_year + _shift(in_a_leap_year, year)
