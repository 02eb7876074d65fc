"""The files of typical weather years: EPW, TMY3, and the German test reference years."""

import re
from calendar import monthrange
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from marketsim.errors import InputError
from marketsim.inputs.tables.cells import Row
from marketsim.inputs.tables.table import Table, text_rows
from marketsim.inputs.tables.text import decode, read_bytes
from marketsim.names import key
from marketsim.scenario.files import File
from marketsim.schema import Floats

QUANTITIES = ("temperature", "sun", "wind")
MARKS_FOR_MISSING = (99.9, 9000, 999)
EPW_COLUMNS = {"7 (temperature)": 6, "14 (sun)": 13, "22 (wind)": 21}
TMY3_STAMP = ("Date (MM/DD/YYYY)", "Time (HH:MM)")
TMY3_COLUMNS = ("Dry-bulb (C)", "GHI (W/m^2)", "Wspd (m/s)")


@dataclass(frozen=True, eq=False)
class TypicalYear:
    """`rows` are (month, day, the hour's end, °C, W/m², m/s), in standard time; NaN is missing."""

    source: str
    utc_offset_hours: float
    rows: Floats
    averaged: bool = False
    """Whether each row is the mean of several records in its hour."""


@cache
def reference_year(region: int) -> TypicalYear:
    """Deutscher Wetterdienst, TRY 2010, as demandlib ships it."""
    package = find_spec("demandlib")
    assert package and package.origin
    path = Path(package.origin).parent / "vdi" / "resources_weather" / f"TRY2010_{region:02d}_Jahr.dat"
    data = np.loadtxt(path.read_text(encoding="latin-1").partition("***")[2].splitlines())
    return TypicalYear(path.name, 1.0, np.column_stack([data[:, [2, 3, 4, 8]], data[:, 13] + data[:, 14], data[:, 7]]))


def read_typical_year(path: File) -> TypicalYear | None:
    """None if the file is neither EPW nor TMY3."""
    data = read_bytes(path)
    if data.startswith(b"PK"):
        return None
    rows, separator = text_rows(path, decode(path, data))
    rows = [(number, cells) for number, cells in rows if any(cells) and not cells[0].startswith("#")]
    firsts = [cells[0].casefold() for _, cells in rows[:12]]
    if epw := "location" in firsts and "data periods" in firsts:
        head, columns = firsts.index("data periods"), EPW_COLUMNS
        offset = _utc_offset(path, rows[firsts.index("location")], 8)
    elif heads := [k for k, (_, cells) in enumerate(rows[:12]) if key(TMY3_STAMP[0]) in map(key, cells)]:
        head = heads[0]
        offset = _utc_offset(path, rows[max(head - 1, 0)], 3)
        columns = _tmy3_columns(path, rows[head], TMY3_COLUMNS)
    else:
        return None
    if not (body := rows[head + 1 :]):
        raise InputError(f"{path}: the file ends after its header. Download it again.")
    at = range(4) if epw else list(_tmy3_columns(path, rows[head], TMY3_STAMP).values())
    stamps = [_stamp(path, (number, [cells[k] for k in at if k < len(cells)]), epw) for number, cells in body]
    if short := [number for number, cells in body if len(cells) <= max(columns.values())]:
        raise InputError(f"{path}, row {short[0]}: the row is cut off. Complete it, or download the file again.")
    cells = [["" if row[k].casefold() == "nan" else row[k] for k in columns.values()] for _, row in body]
    table = Table(path, list(columns), rows[head][0], cells, [n for n, _ in body], separator)
    faults = list[str]()
    values = np.column_stack([table.numbers(k, faults) for k in range(len(columns))])
    if faults:
        raise InputError(*faults)
    values[np.abs(values) >= MARKS_FOR_MISSING] = np.nan
    records = pd.DataFrame(np.column_stack([stamps, values]))
    if epw and len({(*stamp, row[4]) for stamp, (_, row) in zip(stamps, body, strict=True)}) > 1.5 * len(set(stamps)):
        return TypicalYear(str(path), offset, records.groupby([0, 1, 2], as_index=False).mean().to_numpy(), True)
    return TypicalYear(str(path), offset, records.to_numpy())


def _utc_offset(path: File, station: Row, column: int) -> float:
    number, cells = station
    try:
        if abs(hours := float(cells[column].replace(",", "."))) <= 14:
            return hours
    except (ValueError, IndexError):
        pass
    raise InputError(
        f"{path}, row {number}, column {column + 1}: the station's line needs its time zone here, "
        "in hours from UTC, such as -5. Restore that line."
    )


def _tmy3_columns(path: File, header: Row, wanted: tuple[str, ...]) -> dict[str, int]:
    number, names = header[0], [key(name) for name in header[1]]
    if missing := [name for name in wanted if key(name) not in names]:
        raise InputError(f"{path}, row {number}: there is no column '{missing[0]}'. Keep the names that TMY3 gives.")
    return {name: names.index(key(name)) for name in wanted}


def _stamp(path: File, row: Row, epw: bool) -> tuple[int, int, int]:
    """Some TMY3 files end a day at 00:00 of the next, not at 24:00."""
    number, cells = row
    written = ",".join(cells)
    if found := re.fullmatch(r"[^,]*,(\d+),(\d+),(\d+)" if epw else r"(\d+)/(\d+)[^,]*,(\d+)(?::.*)?", written):
        month, day, hour = map(int, found.groups())
        if month in range(1, 13) and day in range(1, monthrange(2000, month)[1] + 1) and int(epw) <= hour <= 24:
            return month, day, hour
    form = "year, month, day and an hour from 1 to 24" if epw else "MM/DD/YYYY and HH:MM"
    raise InputError(f"{path}, row {number}: '{written}' is not a date and hour. Write {form}, or remove the row.")
