"""From dates and clock times as suppliers spell them to times.

Each step takes texts and gives plainer ones: the start of a range, then date and clock joined, then without a zone's
name, and then with the year first, which pandas reads.
"""

import re
import warnings

import numpy as np
import pandas as pd

from marketsim.errors import InputError
from marketsim.inputs.tables.cells import COMPACT, DATE, UNIX
from marketsim.inputs.tables.table import Table
from marketsim.scenario.zones import HOURS_OF

CLOCK_OR_RANGE = re.compile(
    r"""(?P<hour>\d\d?) (?:[:.](?P<minute>\d\d)(?::\d\d)?)? (?P<am_pm>[ ]?[AaPp][Mm])?
        (?P<range_end>[ ]?(?:[-–—]|to|bis)[ ]? \d\d? (?:[:.]\d\d(?::\d\d)?)? (?:[ ]?[AaPp][Mm])?)?
        (?:[ ]?(?:h|Uhr))?""",
    re.VERBOSE,
)
YEAR_LAST = re.compile(r"(?P<first>\d\d?)(?P<mark>[./-])(?P<second>\d\d?)[./-](?P<year>\d{4}|\d\d)\b,?(?P<rest>.*)")
OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)$")
ZONE_BEHIND = re.compile(r" ?[(\[ ](?P<zone>[A-Z]{3,4}(?:/[A-Z]{3,4})?|\w+/[\w/]+)[)\]]?$")
BETWEEN_ENDS = re.compile(r"\s+(?:[-–—]|to|bis)\s+|–|/(?=\d{4}-)")
MINUS_A_CLOCK = re.compile(r":\d\d(-\d\d:\d\d)$")
"""The end of a range, as in 00:00-01:00, or else an offset."""
ONE_DIGIT_OFFSET = re.compile(r" ?(?:UTC|GMT)([+-])(\d)$")
WEEKDAY = re.compile(r"^[^\W\d]{2,9}\.?,? (?=\d+[./-]\d)")
UTC_BEFORE_OFFSET = re.compile(r"(?<=\d) ?(?:UTC|GMT)(?=[+-]\d\d)")
BARE_HOUR = re.compile(r"(\d[./-]\d{2,4}[ T]\d\d?)(-\d\d?)?$")
MIDNIGHT = re.compile(r"[ T]00:00(:00)?$")
END_OF_DAY = re.compile(r"[ T]24:00")
MISREAD_IF_LENIENT = r"^\d{4}-(?:1[3-9]|[2-9]\d)|(?:UTC|GMT) ?[+-]"
"""pandas's lenient parser would swap a month of 13 with the day, and read UTC+1 as an hour behind."""


def read_columns(table: Table, used: list[int], date_order: str | None) -> tuple[pd.DatetimeIndex, str]:
    """From a column of dates, and perhaps one of clock times. NaT where a row has none.

    Also a label: the columns' names, and any zone that stands behind all stamps.
    """
    rows = pd.Series([tuple(cells[k] for k in used) for cells in table.rows])
    number, distinct = pd.factorize(rows)
    texts = starts_of([cells[0] for cells in distinct])
    if len(used) > 1:
        texts = _with_clocks(texts, [cells[1] for cells in distinct])
    texts, zone = _zones_behind(texts)
    times = _in_best_order(table, used[0], texts, date_order)
    words = [table.header[k] for k in used] + ([zone] if zone else [])
    return times[number], " ".join(words)


def starts_of(cells: list[str]) -> list[str]:
    """The start of each interval such as 'a - b', and compact and Unix stamps written out."""
    are_compact = np.mean([bool(COMPACT.fullmatch(cell)) for cell in cells[:200]]) > 0.9
    endings = {match[1] for cell in cells[:30] if (match := MINUS_A_CLOCK.search(cell))}
    are_ranges = len(endings) > 2  # an offset changes at most once

    def start(cell: str) -> str:
        if are_compact and (compact := COMPACT.fullmatch(cell)):
            year, month, day, hour, minute, second, offset = compact.groups("")[:7]
            return f"{year}-{month}-{day} {hour or '00'}:{minute or '00'}:{second or '00'}{offset}"
        if unix := UNIX.fullmatch(cell):
            return pd.Timestamp(int(unix[1]), unit="s", tz="UTC").isoformat()
        cell = BETWEEN_ENDS.split(cell.replace(" Uhr", ""))[0].strip()
        if are_ranges:
            cell = cell[: -len("-01:00")]
        cell = ONE_DIGIT_OFFSET.sub(r"\g<1>0\2:00", cell)
        cell = UTC_BEFORE_OFFSET.sub("", WEEKDAY.sub("", cell))
        return BARE_HOUR.sub(r"\1:00", cell)

    return [start(cell) for cell in cells]


def _with_clocks(dates: list[str], clocks: list[str]) -> list[str]:
    counts_from_1 = "24" in clocks and all(cell.isdigit() and int(cell) > 0 for cell in clocks)

    def plain(cell: str) -> str:
        if not (clock := CLOCK_OR_RANGE.fullmatch(cell)):
            return "?"
        hour = int(clock["hour"]) - 1 if counts_from_1 else int(clock["hour"])
        return f"{hour:02d}:{clock['minute'] or '00'}{clock['am_pm'] or ''}"

    return [f"{MIDNIGHT.sub('', date)} {plain(cell)}" for date, cell in zip(dates, clocks, strict=True)]


def _zones_behind(texts: list[str]) -> tuple[list[str], str]:
    """Abbreviations that change with the season become offsets. One that stays is returned as the zone."""
    bare, zones = [], []
    for text in texts:
        match = ZONE_BEHIND.search(text)
        bare.append(text[: match.start()] if match else text)
        zones.append(match["zone"] if match else "")
    distinct = {zone for text, zone in zip(texts, zones, strict=True) if DATE.match(text)}
    if len(distinct) > 1 and distinct <= set(HOURS_OF):
        offsets = (f"{HOURS_OF.get(zone, 0):+03d}:00" if zone else "" for zone in zones)
        return [text + offset for text, offset in zip(bare, offsets, strict=True)], ""
    only = distinct.pop() if len(distinct) == 1 else ""
    without_brackets = [re.sub(r"\s*\(.*?\)", "", text) for text in bare]
    return without_brackets, only and f"({only})"


def _in_best_order(table: Table, column: int, texts: list[str], date_order: str | None) -> pd.DatetimeIndex:
    """Read in the wrong order, some dates do not exist, or the days lie a month apart."""
    orders = [date_order] if date_order else _possible_orders(texts)
    readings = [_parse(texts, order) for order in orders]
    best, *others = sorted(readings, key=lambda times: (times.isna().sum(), times.max() - times.min()))
    for other in others:
        is_as_good = best.normalize().nunique() == 1 and best.isna().sum() == other.isna().sum()
        if is_as_good and best.min() != other.min():
            raise InputError(
                f"{table.where(0, table.header[column])}: '{texts[0]}' could have the day or the month first. "
                "Set date_order to day-first or month-first, or write dates as 2024-01-31."
            )
    return best


def _first_date(texts: list[str]) -> str:
    return next((text for text in texts if DATE.match(text)), "")


def _possible_orders(texts: list[str]) -> list[str]:
    date = YEAR_LAST.fullmatch(_first_date(texts))
    return ["day-first", "month-first"] if date and date["mark"] != "." else ["day-first"]


def _year_first(text: str, order: str) -> str:
    if not (date := YEAR_LAST.fullmatch(text)):
        return text
    day, month = (date["first"], date["second"]) if order == "day-first" else (date["second"], date["first"])
    year = date["year"] if len(date["year"]) == 4 else f"20{date['year']}"
    return f"{year}-{month:0>2}-{day:0>2}{date['rest']}"


def _parse(texts: list[str], order: str) -> pd.DatetimeIndex:
    """All have an offset if the first has one. 24:00 is read as 00:00, and then moved on by a day."""
    plain = pd.Series([END_OF_DAY.sub(" 00:00", _year_first(text, order)) for text in texts])
    has_offsets = bool(OFFSET.search(_first_date(texts)))
    is_usable = plain.map(lambda text: bool(OFFSET.search(text)) == has_offsets and bool(DATE.match(text)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        times = pd.to_datetime(plain.where(is_usable), format="ISO8601", errors="coerce", utc=True)
        is_left = times.isna() & is_usable & ~plain.str.contains(MISREAD_IF_LENIENT)
        times = times.fillna(pd.to_datetime(plain[is_left], format="mixed", errors="coerce", utc=True))
    days_on = pd.to_timedelta([1 if END_OF_DAY.search(text) else 0 for text in texts], unit="D")
    times = (pd.DatetimeIndex(times) + days_on).as_unit("ns").round("s")
    return times if has_offsets else times.tz_localize(None)
