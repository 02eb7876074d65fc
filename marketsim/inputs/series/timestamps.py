"""Find the columns that hold a table's times, and what those times mark."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from marketsim.errors import InputError
from marketsim.inputs.series.stamp_texts import CLOCK_OR_RANGE, OFFSET, read_columns, starts_of
from marketsim.inputs.tables.cells import COMPACT, UNIX, is_stamp
from marketsim.inputs.tables.table import Table
from marketsim.names import Names, split_camel_case
from marketsim.scenario.zones import find_zone

END = re.compile(r"(?i)(?<![a-z])(end|ende|ending|bis|to|until|till|fin|slut|stop|he)(?![a-z])")
START = re.compile(r"(?i)start|begin|anfang|début|inicio|(?<![a-z])(from|von|ab|fra|van)(?![a-z])")
PERIOD = re.compile(r"(?i)period|quarter|viertel|interval|^(sp|isp|ptu|mtu|qh)$")
PERIODS_A_DAY = (24, 48, 96, 288)
HOUR = re.compile(r"(?i)^(?!.*(wh|kw|watt|price|preis)).*(hour|stunde|heure|hora)|^(hr|he|hh?|time|zeit|uhrzeit)$")
PARTS = {"year": "year|yyyy|yr|jahr", "month": "month|mo|mm|monat", "day": "day|dy|dd|tag", "hour": "hour|hr|hh|stunde"}
EXCEL_DAYS = (20_000, 80_000)
RANGE = re.compile(r" [-–] |^[\d:]+[-–][\d:]+$")
SAMPLED_ROWS = 120


@dataclass(frozen=True, eq=False)
class Timestamps:
    times: pd.DatetimeIndex
    """In UTC where the file gives offsets, else without a zone."""
    columns: list[int]
    """All columns that hold dates or clock times; the one that was read comes first."""
    label: str
    """The names of the columns that were read, and any zone that stands behind all stamps."""
    marks: Literal["start", "end"] | None = None
    """What the file says that they mark."""
    elapsed: pd.TimedeltaIndex | None = None
    """Where the day's periods are numbered, `times` are midnights, and this is the true time since then."""


class Periods(NamedTuple):
    column: int
    elapsed: pd.TimedeltaIndex


def read_timestamps(
    table: Table, date_order: str | None = None, wanted: str | None = None, zoned: bool = True
) -> Timestamps:
    """Of several time columns, take the `wanted` one, or else a start that states its zone (unless not `zoned`)."""
    if not table.rows:
        raise InputError(f"{table.path}: there are no rows below the header.")
    sample = list(zip(*table.rows[:SAMPLED_ROWS], strict=True))
    dates = [k for k, cells in enumerate(sample) if holds_dates(cells)]
    clocks = [k for k, cells in enumerate(sample) if k not in dates and holds_clocks(cells, table.header[k])]
    named = None
    if wanted:
        named, name = _named_column(table, wanted)
        if named not in dates + clocks:
            counts_periods = dates and all(re.fullmatch(r"\d{1,3}", cell) for cell in sample[named])
            if not counts_periods:
                times, _ = _from_excel_days(table, [named])
                return Timestamps(times, [named, *dates], name)
            clocks.append(named)
    elif not dates:
        return _from_numbers(table)

    def merits(k: int) -> tuple[bool, ...]:
        """The weightiest first."""
        first = sample[k][0]
        most_dates = max(len(set(sample[j])) for j in dates) if k in dates else 0
        is_varied = len(set(sample[k])) > 0.9 * most_dates
        is_a_day_with_clocks = bool(clocks) and not (UNIX.fullmatch(first) or COMPACT.fullmatch(first))
        states_zone = bool(find_zone(table.header[k], short_words=True) or OFFSET.search(first))
        return k == named, is_varied or is_a_day_with_clocks, not _is_end(table.header[k]), states_zone == zoned

    used = [max(dates or clocks, key=merits)]
    periods = None
    if not has_clock(sample[used[0]]):
        periods = _periods(table, used[0], named)
        if clocks and not periods:
            used.append(max(clocks, key=merits))
    times, label = read_columns(table, used, date_order)
    _check_all_are_read(table, used, times)
    if periods:
        columns = list(dict.fromkeys([*used, periods.column, *dates, *clocks]))
        return Timestamps(times, columns, label, "start", periods.elapsed)
    return Timestamps(times, list(dict.fromkeys([*used, *dates, *clocks])), label, _marks(table, used))


def _named_column(table: Table, wanted: str) -> tuple[int, str]:
    """Its number, and its name without a unit in brackets."""
    names = Names(name if name == wanted else re.sub(r" \[.*", "", name) for name in table.header)
    if (name := names.find(wanted)) is None:
        raise InputError(f"{table.where(None)}: there is no time column '{wanted}'. {names.hint(wanted)}")
    return next(k for k, written in enumerate(table.header) if written.startswith(name)), name


def _check_all_are_read(table: Table, used: list[int], times: pd.DatetimeIndex) -> None:
    if times.isna().any():
        row = int(times.isna().argmax())
        written = " ".join(table.rows[row][k] for k in used)
        raise InputError(
            f"{table.where(row, table.header[used[0]])}: '{written}' is not a date and time like the others. "
            "Write it as 2024-01-31 17:45, or remove the row."
        )


def has_clock(cells: Sequence[str]) -> bool:
    return any(re.search(r"[ T](?!00:00)\d\d?:\d\d", text) for text in starts_of(list(cells)))


def _periods(table: Table, dates: int, named: int | None) -> Periods | None:
    """A column that numbers each day's periods from 1. A day with a clock change has more or fewer."""
    for k, name in enumerate(table.header):
        says_periods = k == named or PERIOD.search(name)
        if k == dates or not (says_periods or HOUR.search(name)):
            continue
        if not all(map(str.isdigit, cells := table.cells(k))):
            continue
        numbers = pd.Series(cells).astype(int)
        last_by_day = numbers.groupby(table.cells(dates)).max()
        count = next((n for n in PERIODS_A_DAY if abs(last_by_day.median() - n) <= n / 24), None)
        are_plain_hours = not says_periods and last_by_day.max() <= 24
        if count and numbers.min() == 1 and not are_plain_hours:
            return Periods(k, pd.to_timedelta((numbers.to_numpy() - 1) * (1440 // count), unit="min"))
    return None


def _marks(table: Table, used: list[int]) -> Literal["start", "end"] | None:
    name = table.header[used[-1]]
    first = table.rows[0][used[-1]]
    counts_hours = len(used) > 1 and first.isdigit()  # those from 1 are moved to their start already
    if counts_hours or RANGE.search(first):
        return "start"
    if _is_end(name):
        return "end"
    return "start" if START.search(name) else None


def _is_end(name: str) -> bool:
    return bool(END.search(split_camel_case(name)))


def holds_dates(cells: Sequence[str]) -> bool:
    """A long number is a time only if it moves on evenly, as an identifier or a reading does not."""
    if sum(map(is_stamp, cells)) <= len(cells) / 2:
        return False
    if all(UNIX.fullmatch(cell) for cell in cells) and not all(COMPACT.fullmatch(cell) for cell in cells):
        spacings = np.diff(sorted({int(re.split("[.,]", cell)[0]) for cell in cells}))
        return len(spacings) > 0 and spacings.min() >= 10 and np.mean(spacings == np.median(spacings)) > 0.5
    return True


def holds_clocks(cells: Sequence[str], name: str) -> bool:
    """A plain number counts only under a name such as Hour."""
    clocks = [clock for cell in cells if (clock := CLOCK_OR_RANGE.fullmatch(cell))]
    if len(clocks) < 0.9 * len(cells):
        return False
    look_like_clocks = all(":" in clock.group() or clock["range_end"] or clock["am_pm"] for clock in clocks)
    return look_like_clocks or bool(HOUR.search(name))


def _from_numbers(table: Table) -> Timestamps:
    """Columns for the year, month, day and hour, or a spreadsheet's count of days."""
    found = {
        part: k
        for part, pattern in (PARTS | {"minute": "minute|min"}).items()
        for k, name in enumerate(table.header)
        if re.fullmatch(pattern, name, re.IGNORECASE)
    }
    if not set(PARTS) <= set(found):
        named = [k for k, name in enumerate(table.header) if re.search(r"(?i)time|dat|zeit", name)]
        times, column = _from_excel_days(table, [*named, 0])
        return Timestamps(times, [column], table.header[column])
    parts = pd.DataFrame({part: table.numbers(k, []) for part, k in found.items()})
    if parts.hour.min() == 1 and parts.hour.max() == 24:
        parts["hour"] -= 1
    times = pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))
    if times.isna().any():
        raise InputError(
            f"{table.where(int(times.isna().argmax()))}: this is no date and hour. Mend or remove the row."
        )
    return Timestamps(times.as_unit("ns"), list(found.values()), table.header[found["hour"]])


def _from_excel_days(table: Table, columns: list[int]) -> tuple[pd.DatetimeIndex, int]:
    for column in columns:
        values = table.numbers(column, [])
        if ((values > EXCEL_DAYS[0]) & (values < EXCEL_DAYS[1])).all():
            return pd.to_datetime(values, unit="D", origin="1899-12-30").as_unit("ns").round("min"), column
    raise InputError(
        f"{table.where(0, table.header[columns[0]])}: no column holds dates. Add one, written as 2024-01-31 17:45."
    )
