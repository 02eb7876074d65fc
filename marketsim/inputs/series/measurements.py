"""Measurements for `marketsim fit`, and the device file that it writes."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from marketsim.errors import InputError, some
from marketsim.fleets.fit import Measurements
from marketsim.inputs.series.codes import USUAL_CODES, declared_codes
from marketsim.inputs.series.timestamps import read_timestamps
from marketsim.inputs.series.zone import localize
from marketsim.inputs.tables import units
from marketsim.inputs.tables.cells import is_stamp
from marketsim.inputs.tables.table import Table, read_table
from marketsim.inputs.tables.units import Measure, looks_like_a_unit, split_unit
from marketsim.names import NUMBER, Names
from marketsim.scenario.zones import named_zone
from marketsim.schema import Floats, Ints

LIKELY = {
    "power": r"^p(\b|_)|power|leistung|^heat",
    "inside": r"int(\b|_|erior|ernal)|inside|indoor|innen|room|^t_?in?\b",
    "ambient": r"ext|out|amb|au(ß|ss)en|^t_?[aeo]\b",
    "sun": r"sol|sun|irradi|ghi",
}
TIME_UNITS = {"s": 1, "min": 60, "h": 3600}
CHOICES = {
    "power_unit": ("W", "kW", "MW"),
    "temperature_unit": ("C", "F", "K"),
    "time_unit": tuple(TIME_UNITS),
    "stamps": ("start", "end"),
}
ROOM_C = (12, 30)
MOST_K_PER_KW = {True: 120, False: 3000}
"""By whether the inside is as warm as a room. A small, well insulated flat has about 50 K/kW, and a fridge 1,000."""


@dataclass(frozen=True)
class Stated:
    """What the flags of `fit` say."""

    power_unit: str | None = None
    temperature_unit: str | None = None
    time_unit: str | None = None
    timezone: str | None = None
    stamps: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"--{name.replace('_', '-')}: '{value}' is not known. Choose from: {some(choices)}.")
        if self.timezone and not named_zone(self.timezone):
            raise InputError(f"--timezone: '{self.timezone}' is not known. Write it as Europe/Oslo or UTC+1.")


def read_measurements(path: Path, columns: Mapping[str, str | None], stated: Stated) -> tuple[Measurements, list[str]]:
    """The data, and a sentence for each thing that was assumed. `columns` maps the roles in LIKELY to headers."""
    table = read_table(path)
    faults = list[str]()
    notes = []
    at = {role: _find(table, role, columns.get(role)) for role in LIKELY}
    values = {role: table.numbers(k, faults, required=True) for role, k in at.items() if k is not None}
    header = {role: table.header[k] for role, k in at.items() if k is not None}
    for role, own in values.items():
        for row in np.flatnonzero(np.isin(own, [*USUAL_CODES, *declared_codes(table)])).tolist():
            faults.append(f"{table.where(row, header[role])}: {own[row]:g} stands for a gap. Fill in a value.")
    if faults:
        raise InputError(*faults)
    notes.append("Columns: " + ", ".join(f"{role} is {name}" for role, name in header.items()) + ".")
    seconds, marks = _seconds(table, stated, notes)
    order = np.argsort(seconds, kind="stable")
    step_hours = _spacing(table, seconds, order) / 3600
    inside_c, ambient_c = (
        _celsius(table, header[role], values[role][order], stated, notes) for role in ("inside", "ambient")
    )
    power = values["power"][order]
    unit = _unit_of(table, header["power"], units.power_unit, stated.power_unit)
    unit = unit or _likely_power_unit(table.where(None, header["power"]), power, inside_c, ambient_c, notes)
    power_kw = power * unit.factor / (step_hours if unit.is_energy else 1)
    if not (stated.stamps or marks):
        notes.append("Each row's power is taken to hold until the next row. --stamps end says otherwise.")
    if (stated.stamps or marks) == "end":
        power_kw = np.append(power_kw[1:], power_kw[-1])
    sun_kw_per_m2 = values["sun"][order] / 1e3 if "sun" in values else None
    return Measurements(step_hours, power_kw, inside_c, ambient_c, sun_kw_per_m2), notes


def _celsius(table: Table, header: str, values: Floats, stated: Stated, notes: list[str]) -> Floats:
    if not (scale := _unit_of(table, header, units.temperature_unit, stated.temperature_unit)):
        notes.append(f"{header} states no unit, and is read as °C. --temperature-unit says otherwise.")
    return (values - scale.zero) * scale.factor if scale else values


def _likely_power_unit(where: str, power: Floats, inside_c: Floats, ambient_c: Floats, notes: list[str]) -> Measure:
    """By its size, if the resistance that follows fits what was measured."""
    unit = units.power_unit("W" if np.abs(power).max(initial=0) > 100 else "kW")
    k_per_kw = abs(np.mean(inside_c - ambient_c)) / max(unit.factor * np.abs(power).mean(), 1e-12)
    is_a_room = ROOM_C[0] < inside_c.mean() < ROOM_C[1]
    doubt = f"{where}: the power states no unit. In {unit.name}, each kW would keep up about {k_per_kw:.3g} K"
    if power.any() and k_per_kw > MOST_K_PER_KW[is_a_room]:
        raise InputError(
            f"{doubt}, which is too much for {'a building' if is_a_room else 'a device'}. Give --power-unit."
        )
    notes.append(f"{doubt}. It is read so; --power-unit says otherwise.")
    return unit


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


def _seconds(table: Table, stated: Stated, notes: list[str]) -> tuple[Floats, str | None]:
    """Also what the file says that its stamps mark."""
    counter = next(
        (k for k, name in enumerate(table.header) if re.match(r"time|zeit|t$|sec|hour|min", name, re.IGNORECASE)), 0
    )
    first = [cells[counter] for cells in table.rows[:9]]
    if all(map(is_stamp, first)) or not any(NUMBER.fullmatch(cell.replace(",", ".")) for cell in first):
        times = (stamps := read_timestamps(table)).times
        if not times.tz and (zone := named_zone(stated.timezone or "")):
            times = localize(times, zone)
            if times.isna().any():
                raise InputError(
                    f"{table.where(int(times.isna().argmax()))}: {zone} skips this time. Check --timezone."
                )
        elif not times.tz:
            notes.append("The times are read on a clock without summer time. --timezone says otherwise.")
        times += pd.Timedelta(0) if stamps.elapsed is None else stamps.elapsed
        return (times - times[0]).total_seconds().to_numpy(), stamps.marks
    faults: list[str] = []
    values = table.numbers(counter, faults, required=True)
    if faults:
        raise InputError(*faults)
    name = table.header[counter]
    endings = {"h": "h(ours?)?", "min": "min(utes?)?", "s": "s(ec(ond)?s?)?"}
    own = next((unit for unit, end in endings.items() if re.search(rf"(^|[\W_]){end}\W?$", name.lower())), None)
    if not (stated.time_unit or own):
        notes.append(f"{name} states no unit, and is read as seconds. --time-unit says otherwise.")
    return values * TIME_UNITS[stated.time_unit or own or "s"], None


def _spacing(table: Table, seconds: Floats, order: Ints) -> float:
    gaps = np.diff(seconds[order])
    usual = float(np.median(gaps)) if len(gaps) else 1.0
    if len(odd := np.flatnonzero((np.abs(gaps - usual) > 0.05 * usual) | (gaps == 0))):
        raise InputError(
            f"{table.where(int(order[odd[0] + 1]))}: this row comes {gaps[odd[0]]:g} s after the one before, "
            f"and most come {usual:g} s "
            "after. A fit needs even spacing: fill the gap, remove doubled rows, or keep one unbroken stretch. If the "
            "clocks change there, give --timezone."
        )
    return usual
