"""Prices, powers and temperatures from a time series, in marketsim's units."""

import re

import numpy as np

from marketsim.errors import InputError, suggest
from marketsim.inputs.series import SeriesTable
from marketsim.schema import Floats

PRICE_UNITS = {"ct/kWh": 1e-2, "/MWh": 1e-3, "/kWh": 1.0}
POWER_UNITS = {"kW": 1.0, "MW": 1e3, "W": 1e-3, "kWh": 1.0, "MWh": 1e3, "Wh": 1e-3}
TEMPERATURE_UNITS = {"C": (0.0, 1.0), "F": (32.0, 5 / 9), "K": (273.15, 1.0)}
BRACKETED_UNIT = re.compile(
    r"[\s_]*[(\[]\s*(?:°|deg)?\s*(\w+)\s*[)\]]$|[\s_]+(?:°|deg)?([kM]?Wh?|[CFK])$", re.IGNORECASE
)


def split_unit(header: str, units: dict) -> tuple[str, str | None]:
    """'load [MW]' and 'load_mw' are ('load', 'MW')."""
    match = BRACKETED_UNIT.search(header)
    unit = match and next((u for u in units if u.casefold() == (match[1] or match[2]).casefold()), None)
    return (header[: match.start()], unit) if match and unit else (header, None)


def _stated_unit(series: SeriesTable, units: dict) -> str | None:
    if (stated := series.spec.unit) is None:
        return None
    for unit in units:
        if stated.casefold().lstrip("°") == unit.casefold() or (
            "/" in unit and stated.casefold().endswith(unit.casefold())
        ):
            return unit
    raise InputError(f"{series.table.path}: the unit '{stated}' is not known here. {suggest(stated, units)}")


def read_prices(series: SeriesTable) -> Floats:
    """Per kWh."""
    column = series.pick(r"day.?ahead|^price|^preis")
    header, values = series.table.header[column], series.read(column)
    spelt = re.sub(r"(cents?|ct|¢|øre|öre)/", "ct/", re.sub(r"[\s_]*(per|/)?[\s_]*(?=[mk]wh)", "/", header.casefold()))
    unit = _stated_unit(series, PRICE_UNITS) or next((u for u in PRICE_UNITS if u.casefold() in spelt), None)
    if unit is None and np.abs(values).mean() > 3:
        raise InputError(
            f"{series.table.where(None, header)}: the prices have no unit, "
            f"and {np.abs(values).mean():.4g} is a lot per kWh. "
            "Set `unit` to /MWh, ct/kWh or /kWh."
        )
    return values * PRICE_UNITS[unit or "/kWh"]


def read_power_kw(series: SeriesTable, column: int, named: str | None) -> Floats:
    unit = _stated_unit(series, POWER_UNITS) or named or "kW"
    return series.read(column) * POWER_UNITS[unit] / (series.resolution_hours() if unit.endswith("h") else 1)


def read_share(series: SeriesTable) -> Floats:
    """A profile, as a share of each unit's nominal power."""
    column = series.pick("share|profile")
    values, unit = series.read(column), _stated_unit(series, dict.fromkeys(("share", "peak")))
    if unit == "peak":
        return values / max(np.nanmax(np.abs(series.table.numbers(column, []))), 1e-12)
    if unit is None and np.abs(values).max() > 3:
        raise InputError(
            f"{series.table.where(None, series.table.header[column])}: "
            "a profile multiplies the nominal power, and this one "
            f"reaches {np.abs(values).max():.4g}. Set `unit: peak` to scale its peak to 1, or `unit: "
            "share` if it is meant."
        )
    return values


def in_celsius(values: Floats, unit: str | None) -> Floats:
    zero, scale = TEMPERATURE_UNITS[unit or "C"]
    return (values - zero) * scale


def read_outdoor_c(series: SeriesTable) -> Floats:
    column = series.pick(r"temp|outdoor|t2m|°")
    header = series.table.header[column]
    values = in_celsius(
        series.read(column), _stated_unit(series, TEMPERATURE_UNITS) or split_unit(header, TEMPERATURE_UNITS)[1]
    )
    if len(odd := np.flatnonzero(np.abs(values) > 60)):
        raise InputError(
            f"{series.table.where(None, header)}: "
            f"{values[odd[0]]:.4g} °C at {series.clock.edges[odd[0]]:%Y-%m-%d %H:%M} is no "
            "outdoor temperature. Set `unit` to F or K, or empty the cells that mark missing values."
        )
    return values
