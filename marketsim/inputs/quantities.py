"""Prices, powers and temperatures from a time series, in marketsim's units, with a check of their size.

A size that is not plausible is an error. The key `unit` confirms the values, and makes that a note.
"""

import re
from collections.abc import Callable

import numpy as np

from marketsim.errors import InputError, some
from marketsim.grid.convert import GridUnit
from marketsim.inputs import units
from marketsim.inputs.series import SeriesTable
from marketsim.inputs.units import Measure, looks_like_a_unit, split_unit
from marketsim.market.currencies import PER_EURO
from marketsim.names import Names
from marketsim.schema import Floats

PLAUSIBLE_EUR_PER_KWH = (0.002, 3.0)
"""The highest price in a file lies above the first, and the mean below the second."""
PLAUSIBLE_PEAK = (0.004, 20.0)
"""Of a unit's series, as a multiple of its nominal power."""
Parser = Callable[[str], Measure | None]


def _unit(series: SeriesTable, column: int, written: str | None, parse: Parser, examples: str) -> Measure | None:
    """By the key `unit`, else the header, else the only one in the lines around the table or in a column of units."""
    table, stated = series.table, series.spec.unit
    where = table.where(None, table.header[column])

    def leniently(text: str | None) -> Measure | None:
        try:
            return parse(text) if text else None
        except ValueError:
            return None

    if stated is not None:
        if (found := leniently(stated)) is None:
            raise InputError(f"{table.path}: the unit '{stated}' is not understood. Set `unit` to one like {examples}.")
        if (own := leniently(written)) and (own.factor, own.zero) != (found.factor, found.zero):
            series.notes.append(f"{where}: `unit: {stated}` overrides the file's {own.name}.")
        return found
    in_cells = [
        table.rows[0][k] for k, name in enumerate(table.header) if re.fullmatch(r"(?i)units?|einheit|uom", name)
    ]
    keyed = [
        m[1].strip()
        for cells in table.around
        if (m := re.search(r"(?i)\b(?:units?|einheit)\b[:= ]+(.+)", " ".join(cells)))
    ]
    try:
        for text in filter(None, (written, *in_cells[:1])):
            if found := parse(text):
                return found
    except ValueError as error:
        raise InputError(f"{where}: the unit '{error}' is not understood. Set `unit` to one like {examples}.") from None
    lines = [" ".join(cells).strip() for cells in table.around]
    texts = [*keyed, *(text for line in lines for text in (line, split_unit(line)[1]))]
    around = {(unit.factor, unit.zero): unit for text in texts if (unit := leniently(text))}
    if len(around) > 1 or (keyed and not around):
        named = some([unit.name for unit in around.values()] or keyed)
        raise InputError(
            f"{where}: the lines around the table give the unit as {named}. Set `unit`, such as {examples}."
        )
    return next(iter(around.values()), None)


def _assume(series: SeriesTable, column: str, name: str) -> Measure:
    if not series.table.exact:  # a series in memory is in marketsim's units by agreement
        series.notes.append(
            f"{series.table.path}: {column} states no unit, and is read as {name}. `unit` says otherwise."
        )
    return Measure(name, 1.0)


def _doubt(series: SeriesTable, problem: str, remedy: str) -> None:
    if series.spec.unit is None:
        raise InputError(f"{problem} {remedy}")
    series.notes.append(f"{problem} Check `unit`.")


def read_prices(series: SeriesTable, currency: str) -> Floats:
    """Per kWh."""
    column = series.pick(r"day.?ahead|pri[cs]|preis|prix|/[Mk]Wh")
    header, values = series.table.header[column], series.read(column)
    unit = _unit(series, column, header, units.price_unit, "EUR/MWh, ct/kWh or /kWh")
    named = next((code for code in PER_EURO if re.search(rf"{code}(?![A-Z])", header)), None)
    own_currency = (unit and unit.currency) or named or currency
    if own_currency != currency and currency in PER_EURO:
        series.notes.append(
            f"{series.table.where(None, header)}: the prices are in {own_currency}, and `currency` is {currency}. "
            "They are not converted, so all other prices must be in the same currency."
        )
    factor, size = unit.factor if unit else 1.0, PER_EURO.get(own_currency.upper(), None if unit else 1.0)
    mean, highest = np.abs(values).mean() * factor, np.abs(series.all_values(column)).max() * factor
    if size and (mean > size * PLAUSIBLE_EUR_PER_KWH[1] or 0 < highest < size * PLAUSIBLE_EUR_PER_KWH[0]):
        _doubt(
            series,
            f"{series.table.where(None, header)}: "
            + (f"read in {unit.name}, the prices" if unit else "the prices have no unit, and")
            + f" come to {mean:.4g} {own_currency} per kWh, which is {'a lot' if mean > size else 'very little'}.",
            "Set `unit` to /MWh, ct/kWh or /kWh, and `currency` to theirs.",
        )
    unit = unit or _assume(series, header, "/kWh")
    return series.record(header, unit.name, values * unit.factor, "per kWh")


def read_powers_kw(series: SeriesTable, grid_units: list[GridUnit]) -> dict[str, Floats]:
    """A column for each unit, named like it."""
    table, nominal_kw = series.table, {unit.name: abs(unit.kw) for unit in grid_units}
    names, found, odd, read_as = Names(nominal_kw), dict[str, Floats](), dict[str, str](), dict[str, Measure | None]()
    for column in series.value_columns:
        header = table.header[column]
        written, text = (header, None) if names.find(header) else split_unit(header)
        if (name := names.find(written)) is None or name in found:
            problem = "this column stands twice." if name else f"there is no such unit. {names.hint(written)}"
            raise InputError(f"{table.where(None, header)}: {problem}")
        read_as[name] = unit = _unit(series, column, text, units.power_unit, "W, kW, MW or kWh")
        factor = unit.factor / (series.resolution_hours() if unit.is_energy else 1) if unit else 1.0
        found[name], peak_kw = series.read(column) * factor, np.abs(series.all_values(column)).max() * factor
        if not (peak_kw and nominal_kw[name]):
            del nominal_kw[name]
        elif not PLAUSIBLE_PEAK[0] < peak_kw / nominal_kw[name] < PLAUSIBLE_PEAK[1]:
            odd[name] = f"{name} peaks at {peak_kw:.4g} kW against a nominal {nominal_kw[name]:.4g} kW"
    if not found:
        raise InputError(f"{table.where(None)}: no column holds numbers. Add one for each unit.")
    if len(odd) > len(set(found) & set(nominal_kw)) / 2:
        _doubt(
            series,
            f"{table.where(None)}: {some(odd.values(), 2)}. Is the file in MW or W?",
            "Set `unit` to what it is in.",
        )
    elif odd:
        series.notes.append(f"{table.where(None)}: {some(odd.values(), 3)}. Is that in MW or W?")
    bare = [name for name, unit in read_as.items() if unit is None]
    used = [unit for unit in read_as.values() if unit] + ([_assume(series, some(bare, 3), "kW")] if bare else [])
    total_kw = np.sum(list(found.values()), axis=0)
    series.record(some(found, 4), some(dict.fromkeys(unit.name for unit in used)), total_kw, "kW in all")
    return found


def _share_unit(text: str) -> Measure:
    if re.fullmatch(r"(?i)%|percent|pct", text):
        return Measure("%", 0.01)
    if re.fullmatch(r"(?i)share|peak|p\.?u\.?|1|([kM]?W)h?/\1p?", text):
        return Measure(text.casefold(), 1.0)
    raise ValueError(text)


def read_share(series: SeriesTable) -> Floats:
    """A profile, as a share of each unit's nominal power."""
    column = series.pick("share|profile")
    header, values = series.table.header[column], series.read(column)
    text, peak = split_unit(header)[1], np.abs(series.all_values(column)).max()
    where, remedy = (
        series.table.where(None, header),
        "Set `unit: peak` to scale its peak to 1, or `unit: share` if it is meant.",
    )
    if series.spec.unit is None and text and re.fullmatch(r"(?i)[kMG]?Wh?", text):
        raise InputError(f"{where}: a profile multiplies the nominal power, and this one is in {text}. {remedy}")
    written = text if text and (looks_like_a_unit(text) or text.casefold() in ("percent", "pct")) else None
    unit = _unit(series, column, written, _share_unit, "share, % or peak") or Measure("share", 1.0)
    factor = 1 / max(peak, 1e-12) if unit.name == "peak" else unit.factor
    if peak and not PLAUSIBLE_PEAK[0] < peak * factor <= 3:
        _doubt(
            series,
            f"{where}: a profile multiplies the nominal power, and this one reaches {peak * factor:.4g}.",
            remedy,
        )
    return series.record(header, unit.name, values * factor, "of the nominal power")


def _temperature_unit(text: str) -> Measure | None:
    try:
        return units.temperature_unit(text)
    except ValueError:
        if looks_like_a_unit(text):
            raise
        return None


def read_outdoor_c(series: SeriesTable) -> Floats:
    column = series.pick(r"temp|outdoor|t2m|°|^TT_")
    header, values = series.table.header[column], series.read(column)
    texts = [split_unit(header)[1], *(text for text in units.BRACKETS.findall(header) if "°" in text)]
    unit = _unit(series, column, texts[-1], _temperature_unit, "C, F or K") or _assume(series, header, "°C")
    values = (values - unit.zero) * unit.factor
    if len(odd := np.flatnonzero(np.abs(values) > 60)):
        raise InputError(
            f"{series.table.where(None, header)}: "
            f"{values[odd[0]]:.4g} °C at {series.clock.edges[odd[0]]:%Y-%m-%d %H:%M} is no "
            "outdoor temperature. Set `unit` to F or K, or empty the cells that mark missing values."
        )
    return series.record(header, unit.name, values, "°C")
