"""Find and read a table's time column, however its dates are spelt."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from marketsim.errors import InputError
from marketsim.inputs.tables import Table

DATE = re.compile(
    r"\d{1,4}[./-]\d{1,2}[./-]\d{2,4}|\d{4}-\d\d-\d"  # 31.01.2024, 2024-01-31
    r"|[^\W\d]{3,}\.?[ -]\d{1,2}\b.*\d\d|\d{1,2}\.?[ -][^\W\d]{3,}.*\d\d"  # Jan 31, 2024 and 31 January 2024
    r"|^\d{8}([T :]?\d{4,6}|$)"  # 20240131:1745
)
CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d)?( ?[AaPp][Mm])?( ?- ?\d{1,2}:\d\d)?")
YEAR_LAST = re.compile(r"(\d{1,2})([./-])(\d{1,2})[./-](\d{4}|\d\d)\b,?(.*)")
OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)$")
EXCEL_DAYS = (20_000, 80_000)
UNIX_SECONDS = (3e8, 4e9)


@dataclass(frozen=True, eq=False)
class Timestamps:
    times: pd.DatetimeIndex
    """In UTC where the file gives offsets, else without a zone."""
    columns: list[int]
    """All columns that hold dates or clock times."""


def read_timestamps(table: Table, date_order: str | None = None) -> Timestamps:
    if not table.rows:
        raise InputError(f"{table.path}: there are no rows below the header.")
    sample = list(zip(*table.rows[:9], strict=True))
    dates = [k for k, cells in enumerate(sample) if sum(bool(DATE.search(c)) for c in cells) > len(cells) / 2]
    clocks = [k for k, cells in enumerate(sample) if all(CLOCK.fullmatch(c) for c in cells)]
    if not dates:
        return Timestamps(_from_numbers(table), [0])
    column = dates[0]
    texts = [_start_of(cells[column]) for cells in table.rows]
    if clocks:
        texts = [
            f"{text.removesuffix(' 00:00:00')} {re.split(' ?- ?', cells[clocks[0]])[0]}"
            for text, cells in zip(texts, table.rows, strict=True)
        ]

    orders = [date_order] if date_order else _possible_orders(texts)
    readings = [_parse(texts, order) for order in orders]
    readings.sort(key=lambda times: (times.isna().sum(), times.max() - times.min()))
    times = readings[0]
    if times.isna().any():
        row = int(np.flatnonzero(times.isna())[0])
        raise InputError(
            f"{table.where(row, table.header[column])}: "
            f"'{table.rows[row][column]}' is not a date and time like the others. "
            "Write it as 2024-01-31 17:45, or remove the row."
        )
    # Read in the wrong order, the days lie a month apart. Within one day nothing tells the orders apart.
    if (
        len(readings) > 1
        and times.normalize().nunique() == 1
        and not readings[1].isna().any()
        and times[0] != readings[1][0]
    ):
        raise InputError(
            f"{table.where(0, table.header[column])}: '{texts[0]}' could have the day or the month first. "
            "Set date_order to day-first or month-first, or write dates as 2024-01-31."
        )
    return Timestamps(times, dates + clocks)


def _start_of(cell: str) -> str:
    """The start of an interval such as 'a - b', without a remark such as '(CET)'."""
    return re.sub(r"\s*\(.*?\)| Uhr", "", re.split(r"\s+[-–]\s+", cell)[0]).strip()


def _possible_orders(texts: list[str]) -> list[str]:
    match = YEAR_LAST.fullmatch(texts[0])
    return ["day-first", "month-first"] if match and match[2] != "." else ["day-first"]


def _parse(texts: list[str], order: str) -> pd.DatetimeIndex:
    def year_first(text: str) -> str:
        if match := YEAR_LAST.fullmatch(text):
            day, month = (match[1], match[3]) if order == "day-first" else (match[3], match[1])
            text = f"{'20' * (len(match[4]) == 2)}{match[4]}-{month:0>2}-{day:0>2}{match[5]}"
        return text.replace(" 24:00", " 00:00").replace("T24:00", " 00:00")

    plain = pd.Series([year_first(text) for text in texts])
    zoned = bool(OFFSET.search(texts[0]))
    usable = plain.map(lambda text: bool(OFFSET.search(text)) == zoned and bool(DATE.search(text)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        times = pd.to_datetime(plain.where(usable), format="ISO8601", errors="coerce", utc=True)
        other = times.isna() & usable & ~plain.str.match(r"\d{4}-(1[3-9]|[2-9]\d)")
        times = times.fillna(pd.to_datetime(plain[other], format="mixed", errors="coerce", utc=True))
    midnights = pd.to_timedelta([int(" 24:00" in text or "T24:00" in text) for text in texts], unit="D")
    times = (pd.DatetimeIndex(times) + midnights).as_unit("ns").round("s")
    return times if zoned else times.tz_localize(None)


def _from_numbers(table: Table) -> pd.DatetimeIndex:
    values = table.numbers(0, [])
    if ((values > EXCEL_DAYS[0]) & (values < EXCEL_DAYS[1])).all():
        return pd.to_datetime(values, unit="D", origin="1899-12-30").as_unit("ns").round("min")
    for per_second in (1, 1000):
        if ((values / per_second > UNIX_SECONDS[0]) & (values / per_second < UNIX_SECONDS[1])).all():
            return pd.to_datetime(values / per_second, unit="s", utc=True).as_unit("ns")
    raise InputError(f"{table.where(0, table.header[0])}: no column holds dates. Add one, written as 2024-01-31 17:45.")
