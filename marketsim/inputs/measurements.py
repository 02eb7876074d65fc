"""Measurements for `marketsim fit`, and the device file that it writes."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from marketsim.errors import InputError, some
from marketsim.fleets.fit import Measurements
from marketsim.inputs import units
from marketsim.inputs.cells import is_stamp
from marketsim.inputs.tables import Table, read_table
from marketsim.inputs.timestamps import read_timestamps
from marketsim.inputs.units import Measure, looks_like_a_unit, split_unit
from marketsim.names import NUMBER, Names
from marketsim.schema import Floats, Ints

LIKELY = {
    "power": r"^p(\b|_)|power|leistung|^heat",
    "inside": r"int(\b|_|erior|ernal)|inside|indoor|innen|room|^t_?in?\b",
    "ambient": r"ext|out|amb|au(ß|ss)en|^t_?[aeo]\b",
    "sun": r"sol|sun|irradi|ghi",
}
TIME_UNITS = {"s": 1, "min": 60, "h": 3600}


def read_measurements(
    path: Path, columns: Mapping[str, str | None], power_unit: str | None
) -> tuple[Measurements, list[str]]:
    """The data, and a sentence for each thing that was assumed. `columns` maps the roles in LIKELY to headers."""
    table, faults, notes = read_table(path), list[str](), []
    at = {role: _find(table, role, columns.get(role)) for role in LIKELY}
    values = {role: table.numbers(k, faults, required=True) for role, k in at.items() if k is not None}
    if faults:
        raise InputError(*faults)
    header = {role: table.header[k] for role, k in at.items() if k is not None}
    notes.append("Columns: " + ", ".join(f"{role} is {name}" for role, name in header.items()) + ".")

    if power_unit and power_unit not in ("W", "kW", "MW"):
        raise InputError(f"--power-unit: '{power_unit}' is not known. Choose W, kW or MW.")
    if (unit := _unit_of(table, header["power"], units.power_unit, power_unit)) is None:
        unit = units.power_unit("W" if np.abs(values["power"]).max(initial=0) > 100 else "kW")
        notes.append(f"The power has no unit; from its size it is taken as {unit.name}. --power-unit says otherwise.")
    seconds = _seconds(table, notes)
    order = np.argsort(seconds, kind="stable")
    step_hours = _spacing(table, seconds, order) / 3600
    scales = {
        r: _unit_of(table, header[r], units.temperature_unit) or Measure("°C", 1.0) for r in ("inside", "ambient")
    }
    inside_c, ambient_c = ((values[role][order] - scale.zero) * scale.factor for role, scale in scales.items())
    power_kw = values["power"][order] * unit.factor / (step_hours if unit.is_energy else 1)
    return Measurements(
        step_hours, power_kw, inside_c, ambient_c, values["sun"][order] / 1e3 if "sun" in values else None
    ), notes


def _unit_of(table: Table, header: str, parse: Callable[[str], Measure], given: str | None = None) -> Measure | None:
    text = given or split_unit(header)[1] or ""
    try:
        return parse(text)
    except ValueError:
        if looks_like_a_unit(text):
            raise InputError(
                f"{table.where(None, header)}: the unit '{text}' is not understood. Use W, kW or °C."
            ) from None
        return None


def _find(table: Table, role: str, wanted: str | None) -> int | None:
    names = Names(table.header)
    if role == "sun" and wanted == "none":
        return None
    if wanted:
        if (name := names.find(wanted)) is None:
            raise InputError(f"{table.where(None)}: there is no column '{wanted}'. {names.hint(wanted)}")
        return table.header.index(name)
    found = [k for k, name in enumerate(table.header) if re.search(LIKELY[role], name.replace(" ", "_"), re.IGNORECASE)]
    if len(found) == 1 or (role == "sun" and not found):
        return next(iter(found), None)
    raise InputError(
        f"{table.where(None)}: it is not clear which column is '{role}'. Name it with --{role}: "
        f"{some(table.header, 20)}."
    )


def _seconds(table: Table, notes: list[str]) -> Floats:
    counter = next(
        (k for k, name in enumerate(table.header) if re.match(r"time|zeit|t$|sec|hour|min", name, re.IGNORECASE)), 0
    )
    first = [cells[counter] for cells in table.rows[:9]]
    if all(map(is_stamp, first)) or not any(NUMBER.fullmatch(cell.replace(",", ".")) for cell in first):
        times = read_timestamps(table).times
        return (times - times[0]).total_seconds().to_numpy()
    faults: list[str] = []
    values = table.numbers(counter, faults, required=True)
    if faults:
        raise InputError(*faults)
    name = table.header[counter]
    unit = next((u for u in ("h", "min") if re.search(rf"(^|[\W_]){u}(ours?|utes?)?\W?$", name.lower())), "s")
    notes.append(f"{name} counts in {unit}.")
    return values * TIME_UNITS[unit]


def _spacing(table: Table, seconds: Floats, order: Ints) -> float:
    gaps = np.diff(seconds[order])
    usual = float(np.median(gaps)) if len(gaps) else 1.0
    if len(odd := np.flatnonzero((np.abs(gaps - usual) > 0.05 * usual) | (gaps == 0))):
        raise InputError(
            f"{table.where(int(order[odd[0] + 1]))}: this row comes {gaps[odd[0]]:g} s after the one before, "
            f"and most come {usual:g} s "
            "after. A fit needs even spacing: fill the gap, remove doubled rows, or keep one unbroken stretch."
        )
    return usual
