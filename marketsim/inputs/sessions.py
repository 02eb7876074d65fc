"""A user's own table of charging sessions."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from marketsim.agents.siting import OwnSessions
from marketsim.errors import InputError, some
from marketsim.inputs.series_zone import choose_zone
from marketsim.inputs.tables import Table, read_table
from marketsim.inputs.timestamps import read_timestamps
from marketsim.inputs.units import power_unit, split_unit
from marketsim.names import key
from marketsim.scenario.attachments import File
from marketsim.scenario.clock import Clock, in_seconds
from marketsim.scenario.schema import SessionFile
from marketsim.schema import Floats

COLUMNS = {
    "arrival": r"arriv|start|plug.?in|^connect|ankunft|begin",
    "departure": r"depart|(?<![a-z])(end|stop)|plug.?out|unplug|disconnect|abfahrt",
    "energy_kwh": r"energ|(?<![a-z])[km]?wh(?![a-z])",
    "power_kw": r"power|leistung|(?<![a-z])[km]?w(?![a-z])",
}
MOST_KW, MOST_KWH = 1000, 2000


def read_sessions(
    path: File, spec: SessionFile, bus: str | Callable[[str], str], clock: Clock, readings: list[str], notes: list[str]
) -> OwnSessions:
    """`bus` is that of all sessions, or finds the one that a cell of the column bus names."""
    table, faults = read_table(path, sheet=spec.sheet), list[str]()
    at = {name: _column(table, name) for name in COLUMNS}
    arrival, departure = (_hours(table, at[name], spec, clock, notes) for name in ("arrival", "departure"))
    kwh, kw = (_amounts(table, at[name], name, faults) for name in ("energy_kwh", "power_kw"))
    for name, wrong, problem in (
        ("departure", departure <= arrival, "the car leaves no later than it arrives. Mend or remove the row."),
        ("energy_kwh", (kwh < 0) | (kwh > MOST_KWH), f"it should be from 0 to {MOST_KWH:,} kWh. Check the unit."),
        ("power_kw", (kw <= 0) | (kw > MOST_KW), f"it should be above 0 and at most {MOST_KW:,} kW. Check the unit."),
    ):
        faults += [f"{table.where(int(row), table.header[at[name]])}: {problem}" for row in np.flatnonzero(wrong)]
    if isinstance(bus, str):
        buses = [bus] * len(kw)
        if "bus" in map(key, table.header):
            notes.append(f"{path}: the aggregator's key `bus` overrides the column. To use the column, remove the key.")
    else:
        at["bus"] = _bus_column(table)
        buses = _buses(table, at["bus"], bus, faults)
    first, last = in_seconds(clock.edges[[0, -1]]) / 3600
    if not faults and not ((departure > first) & (arrival < last)).any():
        faults.append(f"{path}: no session falls on the simulated days. Change start or days, or check the dates.")
    if faults:
        raise InputError(*faults)
    if (over_kwh := np.maximum(kwh - kw * (departure - arrival), 0)).max() > 1e-6:
        rows = some(table.row_numbers[row] for row in np.flatnonzero(over_kwh > 1e-6))
        notes.append(
            f"{path}: in row {rows} the stay is too short for the energy, so {over_kwh.sum():,.1f} kWh are left out."
        )
    if arrival.min() > first + 24 or arrival.max() < last - 24:
        notes.append(f"{path}: the sessions do not span the simulated days, so no car arrives on some of them.")
    if others := [name for k, name in enumerate(table.header) if k not in at.values()]:
        notes.append(f"{path}: these columns are not used: {some(others)}.")
    names = ", ".join(f"'{table.header[k]}'" for k in at.values())
    readings.append(
        f"{path}: {len(kw):,} sessions from {names}; {kwh.min():.4g} to {kwh.max():.4g} kWh, at "
        f"{kw.min():.4g} to {kw.max():.4g} kW."
    )
    return OwnSessions.of(np.array([arrival, departure, kwh, kw]), buses)


def _bus_column(table: Table) -> int:
    for k, written in enumerate(table.header):
        if key(written) == "bus":
            return k
    raise InputError(f"{table.where(None)}: there is no column bus. Add it, or give the aggregator a `bus`.")


def _buses(table: Table, column: int, find: Callable[[str], str], faults: list[str]) -> list[str]:
    found: dict[str, str] = {}
    for row, cells in enumerate(table.rows):
        if (written := cells[column]) not in found:
            found[written] = written
            try:
                found[written] = find(written)
            except InputError as error:
                problem = str(error) if written else "the cell is empty. Name the session's bus."
                faults.append(f"{table.where(row, table.header[column])}: {problem}")
    return [found[cells[column]] for cells in table.rows]


def _column(table: Table, name: str) -> int:
    found = [k for k, written in enumerate(table.header) if written.casefold() == name]
    found = found or [k for k, written in enumerate(table.header) if re.search(COLUMNS[name], written, re.IGNORECASE)]
    if len(found) != 1:
        problem = f"{some(table.header[k] for k in found)} could all be" if found else "no column is"
        raise InputError(f"{table.where(None)}: {problem} the {name}. Name the columns {', '.join(COLUMNS)}.")
    return found[0]


def _hours(table: Table, column: int, spec: SessionFile, clock: Clock, notes: list[str]) -> Floats:
    alone = replace(table, header=[table.header[column]], rows=[[cells[column]] for cells in table.rows])
    times = (stamps := read_timestamps(alone, spec.date_order)).times
    if not times.tz:
        zone = choose_zone(table, stamps, spec.timezone, clock, notes)[0]
        times = times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")
    return in_seconds(times) / 3600


def _amounts(table: Table, column: int, name: str, faults: list[str]) -> Floats:
    header = table.header[column]
    unit = split_unit(header)[1] or (header if re.fullmatch(r"(?i)[km]?wh?", header) else name.split("_")[1])
    try:
        if (measure := power_unit(unit)).is_energy != (name == "energy_kwh"):
            raise ValueError(unit)
    except ValueError:
        raise InputError(
            f"{table.where(None, header)}: '{unit}' is no unit for this. Name the column {name}."
        ) from None
    return measure.factor * table.numbers(column, faults, required=True)
