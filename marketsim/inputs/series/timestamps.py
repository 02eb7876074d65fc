"""Find and read a table's times, however its dates are spelt."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from marketsim.errors import InputError
from marketsim.inputs.tables.cells import COMPACT, DATE, UNIX, is_stamp
from marketsim.inputs.tables.table import Table
from marketsim.names import Names
from marketsim.scenario.zones import HOURS_OF, find_zone

CLOCK = r"(\d\d?)(?:[:.](\d\d)(?::\d\d)?)?( ?[AaPp][Mm])?"
CLOCK_OR_RANGE = re.compile(rf"{CLOCK}( ?(?:[-–—]|to|bis) ?{CLOCK})?(?: ?(?:h|Uhr))?")
YEAR_LAST = re.compile(r"(\d{1,2})([./-])(\d{1,2})[./-](\d{4}|\d\d)\b,?(.*)")
OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)$")
ZONE_BEHIND = re.compile(r" ?[(\[ ]([A-Z]{3,4}(?:/[A-Z]{3,4})?|\w+/[\w/]+)[)\]]?$")
END = re.compile(r"(?i)(?<![a-z])(end|ende|ending|bis|to|until|till|fin|slut|stop|he)(?![a-z])")
START = re.compile(r"(?i)start|begin|anfang|début|inicio|(?<![a-z])(from|von|ab|fra|van)(?![a-z])")
PERIOD = re.compile(r"(?i)period|quarter|viertel|interval|^(sp|isp|ptu|mtu|qh)$")
PERIODS_A_DAY = (24, 48, 96, 288)
HOUR = re.compile(r"(?i)^(?!.*(wh|kw|watt|price|preis)).*(hour|stunde|heure|hora)|^(hr|he|hh?|time|zeit|uhrzeit)$")
PARTS = {"year": "year|yyyy|yr|jahr", "month": "month|mo|mm|monat", "day": "day|dy|dd|tag", "hour": "hour|hr|hh|stunde"}
EXCEL_DAYS = (20_000, 80_000)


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


def read_timestamps(
    table: Table, date_order: str | None = None, wanted: str | None = None, zoned: bool = True
) -> Timestamps:
    """Of several time columns, take the `wanted` one, or else a start that states its zone (unless not `zoned`)."""
    if not table.rows:
        raise InputError(f"{table.path}: there are no rows below the header.")
    sample = list(zip(*table.rows[:120], strict=True))
    dates = [k for k, cells in enumerate(sample) if holds_dates(cells)]
    clocks = [k for k, cells in enumerate(sample) if k not in dates and holds_clocks(cells, table.header[k])]
    if wanted:
        names = Names(re.sub(r" \[.*", "", name) if name != wanted else name for name in table.header)
        if (name := names.find(wanted)) is None:
            raise InputError(f"{table.where(None)}: there is no time column '{wanted}'. {names.hint(wanted)}")
        chosen = next(k for k, written in enumerate(table.header) if written.startswith(name))
        if dates and chosen not in dates + clocks and all(re.fullmatch(r"\d{1,3}", cell) for cell in sample[chosen]):
            clocks.append(chosen)
        if chosen not in dates + clocks:
            return Timestamps(_from_excel_days(table, [chosen])[0], [chosen, *dates], name)
    elif not dates:
        return _from_numbers(table)

    def rank(k: int) -> tuple[bool, ...]:
        states_zone = bool(find_zone(table.header[k], short_words=True) or OFFSET.search(sample[k][0]))
        is_number = bool(UNIX.fullmatch(sample[k][0]) or COMPACT.fullmatch(sample[k][0]))
        varied = len(set(sample[k])) > (0.9 * max(len(set(sample[j])) for j in dates) if k in dates else 0)
        return (
            not (wanted and k == chosen),
            not (varied or (clocks and not is_number)),
            _is_end(table.header[k]),
            states_zone != zoned,
        )

    used = [min(dates, key=rank)] if dates else [chosen]
    lacks_clock = not has_clock(sample[used[0]])
    periods = _periods(table, used[0], chosen if wanted else None) if lacks_clock else None
    if clocks and lacks_clock and not periods:
        used.append(min(clocks, key=rank))
    times, label = read_columns(table, used, date_order)
    if times.isna().any():
        row = int(times.isna().argmax())
        raise InputError(
            f"{table.where(row, table.header[used[0]])}: '{' '.join(table.rows[row][k] for k in used)}' is not a date "
            "and time like the others. Write it as 2024-01-31 17:45, or remove the row."
        )
    if periods:
        return Timestamps(times, list(dict.fromkeys([*used, periods[0], *dates, *clocks])), label, "start", periods[1])
    is_counted = len(used) > 1 and sample[used[1]][0].isdigit()  # hours from 1 are moved to their start already
    is_range = bool(re.search(r" [-–] |^[\d:]+[-–][\d:]+$", sample[used[-1]][0]))
    marks = "start" if is_counted or is_range else _marks_by_name(table.header[used[-1]])
    return Timestamps(times, list(dict.fromkeys([*used, *dates, *clocks])), label, marks)


def read_columns(table: Table, used: list[int], date_order: str | None) -> tuple[pd.DatetimeIndex, str]:
    """From a column of dates, and perhaps one of clock times. NaT where a row has none. Also `Timestamps.label`."""
    number, distinct = pd.factorize(pd.Series([tuple(cells[k] for k in used) for cells in table.rows]))
    texts = _starts([cells[0] for cells in distinct])
    if len(used) > 1:
        texts = _with_clocks(texts, [cells[1] for cells in distinct])
    texts, zone = _zones_behind(texts)
    times = _in_best_order(table, used[0], texts, date_order)
    return times[number], " ".join([*(table.header[k] for k in used), *filter(None, [zone])])


def has_clock(cells: Sequence[str]) -> bool:
    return any(re.search(r"[ T](?!00:00)\d\d?:\d\d", text) for text in _starts(list(cells)))


def _periods(table: Table, dates: int, named: int | None) -> tuple[int, pd.TimedeltaIndex] | None:
    """A column that numbers each day's periods from 1. A day with a clock change has more or fewer."""
    for k, name in enumerate(table.header):
        cells = table.cells(k) if k == named or PERIOD.search(name) or HOUR.search(name) else []
        if k != dates and cells and all(map(str.isdigit, cells)):
            numbers = pd.Series(cells).astype(int)
            most = numbers.groupby(table.cells(dates)).max()
            count = next((n for n in PERIODS_A_DAY if abs(most.median() - n) <= n / 24), None)
            if count and numbers.min() == 1 and (k == named or PERIOD.search(name) or count > 24 or most.max() > 24):
                return k, pd.to_timedelta((numbers.to_numpy() - 1) * (1440 // count), unit="min")
    return None


def _marks_by_name(name: str) -> Literal["start", "end"] | None:
    return "end" if _is_end(name) else "start" if START.search(name) else None


def _is_end(name: str) -> bool:
    return bool(END.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def holds_dates(cells: Sequence[str]) -> bool:
    """A long number is a time only if it moves on evenly, as an identifier or a reading does not."""
    if sum(map(is_stamp, cells)) <= len(cells) / 2:
        return False
    if all(UNIX.fullmatch(cell) for cell in cells) and not all(COMPACT.fullmatch(cell) for cell in cells):
        spacings = np.diff(sorted({int(re.split("[.,]", cell)[0]) for cell in cells}))
        return len(spacings) > 0 and spacings.min() >= 10 and np.mean(spacings == np.median(spacings)) > 0.5
    return True


def holds_clocks(cells: Sequence[str], name: str) -> bool:
    found = [CLOCK_OR_RANGE.fullmatch(cell) for cell in cells]
    if sum(map(bool, found)) < 0.9 * len(cells):
        return False
    return all(":" in match[0] or match[4] or match[3] for match in found if match) or bool(HOUR.search(name))


def _starts(cells: list[str]) -> list[str]:
    """The start of each interval such as 'a - b', and compact and Unix stamps written out."""
    compact = np.mean([bool(COMPACT.fullmatch(cell)) for cell in cells[:200]]) > 0.9
    endings = {cell[-6:] for cell in cells[:30] if re.search(r":\d\d-\d\d:\d\d$", cell)}

    def start(cell: str) -> str:
        if compact and (m := COMPACT.fullmatch(cell)):
            return f"{m[1]}-{m[2]}-{m[3]} {m[4] or '00'}:{m[5] or '00'}:{m[6] or '00'}{m[7] or ''}"
        if m := UNIX.fullmatch(cell):
            return pd.Timestamp(int(m[1]), unit="s", tz="UTC").isoformat()
        cell = re.split(r"\s+(?:[-–—]|to|bis)\s+|–|/(?=\d{4}-)", cell.replace(" Uhr", ""))[0].strip()
        cell = cell[:-6] if len(endings) > 2 else cell  # 00:00-01:00 is a range, since an offset would stay the same
        cell = re.sub(r" ?(?:UTC|GMT)([+-])(\d)$", r"\g<1>0\2:00", cell)
        cell = re.sub(r"^[^\W\d]{2,9}\.?,? (?=\d+[./-]\d)|(?<=\d) ?(?:UTC|GMT)(?=[+-]\d\d)", "", cell)
        return re.sub(r"(\d[./-]\d{2,4}[ T]\d\d?)(-\d\d?)?$", r"\1:00", cell)

    return [start(cell) for cell in cells]


def _with_clocks(dates: list[str], cells: list[str]) -> list[str]:
    """Plain hours count from 1 if none is 0."""
    found = [CLOCK_OR_RANGE.fullmatch(cell) for cell in cells]
    first = int(all(cell.isdigit() and int(cell) > 0 for cell in cells) and "24" in cells)
    return [
        f"{re.sub(r'[ T]00:00(:00)?$', '', date)} "
        + (f"{int(m[1]) - first:02d}:{m[2] or '00'}{m[3] or ''}" if m else "?")
        for date, cell, m in zip(dates, cells, found, strict=True)
    ]


def _zones_behind(texts: list[str]) -> tuple[list[str], str]:
    """Abbreviations that change with the season become offsets. One that stays is returned as the zone."""
    found = [ZONE_BEHIND.search(text) for text in texts]
    words = {match[1] if match else "" for text, match in zip(texts, found, strict=True) if DATE.match(text)}
    bare = [text[: match.start()] if match else text for text, match in zip(texts, found, strict=True)]
    if len(words) > 1 and words <= set(HOURS_OF):
        offsets = (f"{HOURS_OF.get(match[1], 0):+03d}:00" if match else "" for match in found)
        return [text + offset for text, offset in zip(bare, offsets, strict=True)], ""
    zone = f"({min(words)})" if len(words) == 1 and min(words) else ""
    return [re.sub(r"\s*\(.*?\)", "", text) for text in bare], zone


def _in_best_order(table: Table, column: int, texts: list[str], date_order: str | None) -> pd.DatetimeIndex:
    orders = [date_order] if date_order else _possible_orders(texts)
    readings = [_parse(texts, order) for order in orders]
    readings.sort(key=lambda times: (times.isna().sum(), times.max() - times.min()))
    times = readings[0]
    # Read in the wrong order, the days lie a month apart. Within one day nothing tells the orders apart.
    if (
        len(readings) > 1
        and times.normalize().nunique() == 1
        and times.isna().sum() == readings[1].isna().sum()
        and times.min() != readings[1].min()
    ):
        raise InputError(
            f"{table.where(0, table.header[column])}: '{texts[0]}' could have the day or the month first. "
            "Set date_order to day-first or month-first, or write dates as 2024-01-31."
        )
    return times


def _first_date(texts: list[str]) -> str:
    return next((text for text in texts if DATE.match(text)), "")


def _possible_orders(texts: list[str]) -> list[str]:
    match = YEAR_LAST.fullmatch(_first_date(texts))
    return ["day-first", "month-first"] if match and match[2] != "." else ["day-first"]


def _parse(texts: list[str], order: str) -> pd.DatetimeIndex:
    def year_first(text: str) -> str:
        if match := YEAR_LAST.fullmatch(text):
            day, month = (match[1], match[3]) if order == "day-first" else (match[3], match[1])
            text = f"{'20' * (len(match[4]) == 2)}{match[4]}-{month:0>2}-{day:0>2}{match[5]}"
        return text.replace(" 24:00", " 00:00").replace("T24:00", " 00:00")

    plain = pd.Series([year_first(text) for text in texts])
    zoned = bool(OFFSET.search(_first_date(texts)))
    usable = plain.map(lambda text: bool(OFFSET.search(text)) == zoned and bool(DATE.match(text)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        times = pd.to_datetime(plain.where(usable), format="ISO8601", errors="coerce", utc=True)
        # The lenient parser would swap a month of 13 with the day, and read UTC+1 as an hour behind.
        other = times.isna() & usable & ~plain.str.contains(r"^\d{4}-(?:1[3-9]|[2-9]\d)|(?:UTC|GMT) ?[+-]")
        times = times.fillna(pd.to_datetime(plain[other], format="mixed", errors="coerce", utc=True))
    midnights = pd.to_timedelta([int(" 24:00" in text or "T24:00" in text) for text in texts], unit="D")
    times = (pd.DatetimeIndex(times) + midnights).as_unit("ns").round("s")
    return times if zoned else times.tz_localize(None)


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
    parts["hour"] -= parts.hour.min() == 1 and parts.hour.max() == 24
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
