"""A user's own table of charging sessions."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from marketsim.agents.siting import OwnSessions
from marketsim.errors import InputError, some
from marketsim.inputs.series.session_columns import energy_columns, in_words, time_columns, value_column
from marketsim.inputs.series.stamp_texts import read_columns
from marketsim.inputs.series.timestamps import Timestamps
from marketsim.inputs.series.zone import choose_zone, in_zone, stated_zone
from marketsim.inputs.tables.table import Table, read_table
from marketsim.inputs.tables.units import looks_like_a_unit, power_unit, split_unit
from marketsim.scenario.clock import Clock, in_seconds
from marketsim.scenario.file_keys import SessionFile
from marketsim.scenario.files import File
from marketsim.schema import MAX_SESSIONS, Bools, Floats
from marketsim.summary import count

MOST_KW, MOST_KWH = 1000, 2000
LEAST_TOLD_KWH = 0.05
MOST_ODD_SHARE = 0.25
"""Of the sessions on the simulated days. More than that points to a misreading, and is an error."""


def read_sessions(
    path: File, spec: SessionFile, bus: str | Callable[[str], str], clock: Clock, readings: list[str], notes: list[str]
) -> OwnSessions:
    """`bus` is that of all sessions, or finds the one that a cell of the column bus names."""
    table = read_table(path, sheet=spec.sheet, most=MAX_SESSIONS, spares_long_rows=True).filtered(spec.where)
    if not table.rows:
        raise InputError(f"{path}: there are no rows below the header.")
    if table.second_table:
        notes.append(
            f"{path}: a second table from row {table.second_table} is not read. Remove the header between them."
        )
    arrives = time_columns(table, spec, "arrival", [])
    leaves = time_columns(table, spec, "departure", arrives)
    *reading_before, energy = energy_columns(table, spec)
    power = value_column(table, spec, "power_kw", required=spec.power_kw is None)
    place = value_column(table, spec, "bus", required=not isinstance(bus, str))

    arrival, departure = _hours(table, arrives, leaves, spec, clock, notes)
    kwh = _amounts(table, energy, spec.energy_unit, "kWh", "energy_unit", notes)
    for column in reading_before:
        kwh -= _amounts(table, column, spec.energy_unit, "kWh", "energy_unit", notes)
    kw = _amounts(table, power, spec.power_unit, "kW", "power_unit", notes)
    kw = np.where(kw > 0, kw, spec.power_kw or kw)
    first, last = in_seconds(clock.edges[[0, -1]]) / 3600
    is_within = ~(np.fmax(arrival, departure) <= first) & ~(np.fmin(arrival, departure) >= last)
    for row in np.flatnonzero(np.isnan(arrival) & np.isnan(departure)):
        is_within[row] = _may_be_within(table.rows[row], clock)
    odd = {
        (arrives[-1], "the arrival is no date and time like the others"): np.isnan(arrival),
        (leaves[-1], "the departure is no date and time like the others"): np.isnan(departure),
        (leaves[-1], "the car leaves no later than it arrives"): departure <= arrival,
        (energy, f"the energy is no number from 0 to {MOST_KWH:,} kWh"): ~((kwh >= 0) & (kwh <= MOST_KWH)),
        (power, f"the power is no number above 0 and up to {MOST_KW:,} kW"): ~((kw > 0) & (kw <= MOST_KW)),
    }
    is_sound = _count_odd_rows(table, odd, is_within, is_empty=kwh == 0, notes=notes)
    if isinstance(bus, str):
        buses = np.full(len(kw), bus, dtype=object)
        if place is not None:
            notes.append(f"{path}: the aggregator's key `bus` overrides the column. To use the column, remove the key.")
    else:
        buses = _buses(table, place or 0, bus, is_within & is_sound)
    kept = is_sound & (buses != "")
    if not (kept & is_within).any():
        raise InputError(f"{path}: no session falls on the simulated days. Change start or days, or check the dates.")

    over_kwh = np.where(kept & is_within, np.maximum(kwh - kw * (departure - arrival), 0), 0)
    if over_kwh.sum() >= LEAST_TOLD_KWH:
        rows = some(table.row_numbers[row] for row in np.flatnonzero(over_kwh > 1e-6))
        notes.append(
            f"{path}: in row {rows} the stay is too short for the energy, so {over_kwh.sum():,.1f} kWh are left out."
        )
    arrival, departure, kwh, kw = values = np.array([arrival, departure, kwh, kw])[:, kept]
    if arrival.min() > first + 24 or arrival.max() < last - 24:
        notes.append(f"{path}: the sessions do not span the simulated days, so no car arrives on some of them.")
    used = [k for k in dict.fromkeys([*arrives, *leaves, *reading_before, energy, power, place]) if k is not None]
    if others := [name for k, name in enumerate(table.header) if k not in used and name not in spec.where]:
        notes.append(f"{path}: these columns are not used: {some(others)}.")
    names = ", ".join(f"'{table.header[k]}'" for k in used)
    readings.append(
        f"{path}: {len(kw):,} sessions from {names}; {kwh.min():.4g} to {kwh.max():.4g} kWh, at "
        f"{kw.min():.4g} to {kw.max():.4g} kW."
    )
    return OwnSessions.of(values, buses[kept].tolist())


def _may_be_within(cells: list[str], clock: Clock) -> bool:
    """Of a row whose times could not be read, by any dates that it shows."""
    text, day = " ".join(cells), pd.Timedelta(days=1)
    first, last = clock.edges[0] - day, clock.edges[-1] + day
    if dates := re.findall(r"\d{4}-\d\d-\d\d", text):
        return min(dates) <= f"{last:%Y-%m-%d}" and max(dates) >= f"{first:%Y-%m-%d}"
    years = [int(year) for year in re.findall(r"\d[./-]\d\d?[./-](\d{4})", text)]
    return not years or any(first.year <= year <= last.year for year in years)


def _count_odd_rows(
    table: Table, odd: dict[tuple[int | None, str], Bools], is_within: Bools, is_empty: Bools, notes: list[str]
) -> Bools:
    """Returns the rows that are sound. The others are left out, and only those on the simulated days are told."""
    is_odd, parts = np.zeros(len(is_within), dtype=bool), []
    for (column, problem), wrong in odd.items():
        if len(rows := np.flatnonzero(wrong & is_within & ~is_odd)):
            more = f", and in {count(len(rows) - 1, 'more row')}" if len(rows) > 1 else ""
            parts.append(f"row {table.row_numbers[rows[0]]}, column {table.header[column or 0]}: {problem}{more}")
        is_odd |= wrong
    share = f"{(is_odd & is_within).sum():,} of {count(is_within.sum(), 'session')} on the simulated days"
    if (is_odd & is_within & ~is_empty).sum() > MOST_ODD_SHARE * is_within.sum():
        raise InputError(
            f"{table.path}, {'; '.join(parts)}. That is {share}. Mend them, or check `columns` and the units."
        )
    if parts:
        notes.append(f"{table.path}: {share} are odd, and are left out: {'; '.join(parts)}.")
    return ~is_odd


def _buses(table: Table, column: int, find: Callable[[str], str], counts: Bools) -> np.ndarray:
    """Empty for an unknown bus in a row that does not count."""
    found = {}
    faults = []
    cells = np.array(table.cells(column), dtype=object)
    for written in dict.fromkeys(cells):
        try:
            found[written] = find(written)
        except InputError as error:
            problem = str(error) if written else "the cell is empty. Name the session's bus."
            rows = np.flatnonzero(counts & (cells == written))[:1].tolist()
            faults += [f"{table.where(row, table.header[column])}: {problem}" for row in rows]
    if faults:
        raise InputError(*faults)
    return np.array([found.get(written, "") for written in cells], dtype=object)


def _hours(
    table: Table, arrives: list[int], leaves: list[int], spec: SessionFile, clock: Clock, notes: list[str]
) -> tuple[Floats, Floats]:
    """Since 1970. Where only one of the two columns states a zone, it holds for both."""
    both = []
    for used in (arrives, leaves):
        times, label = read_columns(table, used, spec.date_order)
        both.append(Timestamps(times, [*used, *arrives, *leaves], label))
    naive = [stamps for stamps in both if not stamps.times.tz]
    stating = [stamps for stamps in naive if not spec.timezone and stated_zone(table, stamps)]
    if len(stating) == 1 < len(naive):
        notes.append(
            f"{table.path}: the zone of '{stating[0].label}' is taken for both times. `timezone` sets another."
        )

    def hours(stamps: Timestamps, times: pd.DatetimeIndex, *, in_summer: bool = True) -> Floats:
        if not times.tz:
            zone = choose_zone(
                table, stamps if stamps in stating else next(iter(stating), stamps), spec.timezone, clock, notes
            )[0]
            times = in_zone(times, zone, np.full(len(times), in_summer), nonexistent="shift_forward")
        return in_seconds(times) / 3600

    came, left = (stamps.times for stamps in both)
    if leaves[0] == arrives[0]:  # one date for both
        left = left + pd.to_timedelta(1 * (left < came), unit="D")
    arrival, departure = hours(both[0], came), hours(both[1], left)
    # A stay that seems to end before it begins can span the hour that comes twice in autumn.
    return arrival, np.where(departure <= arrival, hours(both[1], left, in_summer=False), departure)


def _amounts(table: Table, column: int | None, given: str | None, usual: str, key: str, notes: list[str]) -> Floats:
    """In the `usual` unit. NaN where a cell is no number."""
    if column is None:
        return np.full(len(table.rows), np.nan)
    header = table.header[column]
    stated = re.search(r"(?i)(?<![a-z])[km]?wh?(?![a-z])", in_words(header))
    behind = split_unit(header)[1] or ""
    unit = given or (behind if looks_like_a_unit(behind) else stated and stated[0]) or usual
    if not (given or stated or looks_like_a_unit(behind) or table.exact):
        notes.append(f"{table.path}: {header} states no unit, and is read as {usual}. `{key}` says otherwise.")
    try:
        if (measure := power_unit(unit)).is_energy != (usual == "kWh"):
            raise ValueError(unit)
    except ValueError:
        raise InputError(
            f"{table.where(None, header)}: '{unit}' is no unit for this. Check `columns`, or set `{key}`."
        ) from None
    return measure.factor * table.numbers(column, [])
