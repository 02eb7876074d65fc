"""Measured power for single units: a column for each, or a long table in which a column names the meter."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from marketsim.errors import InputError, some
from marketsim.grid.convert import GridUnit
from marketsim.inputs.series.quantities import PLAUSIBLE_PEAK, assume_unit, doubt, find_unit, peak_of, powers
from marketsim.inputs.series.series_table import SeriesTable
from marketsim.inputs.tables.units import WATT, Measure, power_unit, split_unit
from marketsim.names import NUMBER, Names
from marketsim.schema import Floats

LIKELY = r"(?i)w(h|\b)|power|energy|consum|leistung|verbrauch|value|wert"


@dataclass(frozen=True)
class Meter:
    series: SeriesTable
    column: int
    unit_text: str | None


def read_powers_kw(series: SeriesTable, grid_units: list[GridUnit]) -> dict[str, Floats]:
    nominal_kw = {unit.name: abs(unit.kw) for unit in grid_units}
    meters = _meters(series, Names(nominal_kw))
    found = dict[str, Floats]()
    peaks_kw = dict[str, float]()
    read_as = dict[str, Measure | None]()
    for name, meter in meters.items():
        read_as[name] = unit = find_unit(meter.series, meter.column, meter.unit_text, power_unit, "W, kW, MW or kWh")
        if unit and unit.is_energy:
            meter = _on_its_own_rows(meter)
        every_kw = powers(meter.series, meter.column, is_energy=bool(unit and unit.is_energy)) * (
            unit.factor if unit else 1
        )
        found[name] = meter.series.by_step(meter.column, every_kw)
        peaks_kw[name] = peak_of(every_kw)
    _check_sizes(series, {name: kw for name, kw in peaks_kw.items() if kw and nominal_kw[name]}, nominal_kw)
    used = [unit for unit in read_as.values() if unit]
    if bare := [name for name, unit in read_as.items() if unit is None]:
        used.append(assume_unit(series, some(bare, 3), "kWh" if series.spec.running_total else "kW"))
    total_kw = np.sum(list(found.values()), axis=0)
    meter.series.record(some(found, 4), some(dict.fromkeys(unit.name for unit in used)), total_kw, "kW in all")
    return found


def _on_its_own_rows(meter: Meter) -> Meter:
    """A column that has a value in only every second row or fewer has longer intervals, and no gaps."""
    series = meter.series
    rows = [row for row, cell in enumerate(series.table.cells(meter.column)) if cell]
    strides = np.diff(rows)
    if len(rows) < 3 or strides.min() < 2 or np.mean(strides == strides.min()) < 0.9:
        return meter
    series.notes.append(
        f"{series.table.where(None, series.table.header[meter.column])}: only one row in {strides.min()} has a value, "
        "so each is read as the energy of that many rows."
    )
    return replace(meter, series=replace(series, table=series.table.only(rows)))


def _check_sizes(series: SeriesTable, peaks_kw: dict[str, float], nominal_kw: dict[str, float]) -> None:
    odd = [
        f"{name} peaks at {kw:.4g} kW against a nominal {nominal_kw[name]:.4g} kW"
        for name, kw in peaks_kw.items()
        if not PLAUSIBLE_PEAK[0] < kw / nominal_kw[name] < PLAUSIBLE_PEAK[1]
    ]
    where = series.table.where(None)
    if len(odd) > len(peaks_kw) / 2:
        doubt(series, f"{where}: {some(odd, 2)}. Is the file in MW or W?", "Set `unit` to what it is in.")
    elif odd:
        series.notes.append(f"{where}: {some(odd, 3)}. Is that in MW or W?")


def _meters(series: SeriesTable, names: Names) -> dict[str, Meter]:
    table, spec = series.table, series.spec
    tied = {_unit_named(series, names, unit): written for unit, written in spec.columns.items()}
    headers = Names([*table.header, *(split_unit(header)[0] for header in table.header)])
    is_wide = any(map(headers.find, tied.values() or names.names))
    if not is_wide and (long := _long_table(series, tied or {name: name for name in names.names}, whole=bool(tied))):
        return long
    if tied:
        columns = {name: table.find(written, "`columns`") for name, written in tied.items()}
        return {
            name: Meter(series, column, _unit_text(table.header[column], names)) for name, column in columns.items()
        }
    if spec.column:
        chosen = [series.pick(LIKELY)]
    else:  # one that is named after a unit counts even if it is empty, since that is a gap
        named = (
            k for k, header in enumerate(table.header) if _owner(header, names) and k not in series.intervals.columns
        )
        chosen = sorted({*series.value_columns, *named})
    if not chosen:
        raise InputError(f"{table.where(None)}: no column holds numbers. Add a column for each unit.")
    meters: dict[str, Meter] = {}
    for column in chosen:
        header = table.header[column]
        name = _owner(header, names) or (next(iter(names.names)) if spec.column and len(names.names) == 1 else None)
        if name is None or name in meters:
            problem = "this column stands twice." if name else _why_not(series, header, names)
            raise InputError(f"{table.where(None, header)}: {problem}")
        meters[name] = Meter(series, column, _unit_text(header, names))
    return meters


def _unit_named(series: SeriesTable, names: Names, written: str) -> str:
    if (name := names.find(written)) is None:
        raise InputError(f"{series.table.path}: `columns` names no unit '{written}'. {names.hint(written)}")
    return name


def _owner(header: str, names: Names) -> str | None:
    return names.find(header) or names.find(split_unit(header)[0])


def _unit_text(header: str, names: Names) -> str | None:
    """A header can be a unit's name, a unit of power, or a name with such a unit behind it."""
    if names.find(header):
        return None
    begins = re.match(rf"(?i){WATT}h?(?![a-z])[^\s(\[]*", header)
    return begins[0] if begins and not _owner(header, names) else split_unit(header)[1]


def _why_not(series: SeriesTable, header: str, names: Names) -> str:
    if len(np.unique(series.intervals.begin)) < 0.6 * len(series.intervals.begin):
        return (
            "this is a long table, but none of its columns holds the units' names. Tie each unit to its meter, as with "
            "`columns: {Load 1: meter 4711}`, or give a column for each unit."
        )
    written = split_unit(header)[0]
    return f"there is no such unit. {names.hint(written)} Or say whose it is, with `columns: {{its unit: {written}}}`."


def _long_table(series: SeriesTable, wanted: dict[str, str], *, whole: bool) -> dict[str, Meter]:
    """`wanted` has each unit's name in the file. With `whole`, all must be there, and other meters are passed over."""
    table = series.table
    for column in range(len(table.header)):
        written = Names(cells := table.cells(column))
        found = {name: own for name, meter in wanted.items() if (own := written.find(meter)) is not None}
        could_be_values = all(map(NUMBER.fullmatch, written.names)) and len(found) < max(len(written.names), 2)
        if not found or (could_be_values and not whole):
            continue
        where = table.where(None, table.header[column])
        if whole and (missing := [meter for name, meter in wanted.items() if name not in found]):
            raise InputError(f"{where}: `columns` names no meter '{missing[0]}'. {written.hint(missing[0])}")
        if not whole and (others := [meter for meter in written.names if meter not in found.values()]):
            raise InputError(f"{where}: {some(others, 3)} is no unit. Name the meters to read with `columns`.")
        rows = defaultdict(list)
        for row, cell in enumerate(cells):
            rows[cell].append(row)
        parts = {name: series.only(rows[own], table.header[column], own) for name, own in found.items()}
        columns = {name: part.pick(LIKELY) for name, part in parts.items()}
        return {name: Meter(parts[name], k, _unit_text(table.header[k], Names(()))) for name, k in columns.items()}
    return {}
