"""Prices, powers and temperatures from a time series, in marketsim's units, with a check of their size.

A size that is not plausible is an error. The key `unit` confirms the values, and makes that a note.
"""

import re
from collections.abc import Callable

import numpy as np

from marketsim.errors import InputError, some
from marketsim.inputs.series.series_table import SeriesTable
from marketsim.inputs.tables import units
from marketsim.inputs.tables.units import Measure, looks_like_a_unit, split_unit
from marketsim.market.currencies import PER_EURO
from marketsim.scenario.clock import in_seconds
from marketsim.schema import Floats

PLAUSIBLE_EUR_PER_KWH = (0.002, 3.0)
"""The highest price in a file lies above the first, and the mean below the second."""
PLAUSIBLE_PEAK = (0.004, 20.0)
"""Of a unit's series, as a multiple of its nominal power."""
REGISTER = re.compile(r"(?i)stand\b|register|cumul|kumul|index")
UNIT_COLUMN = re.compile(r"(?i)units?|einheit|uom")
MOST_FALLS_SHARE = 0.02
"""Of a register's rows, for resets and misreadings."""
LEAST_REGISTER_ROWS = 12
Parser = Callable[[str], Measure | None]


def find_unit(series: SeriesTable, column: int, written: str | None, parse: Parser, examples: str) -> Measure | None:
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
    in_cells = [cell for name, cell in zip(table.header, table.rows[0], strict=True) if UNIT_COLUMN.fullmatch(name)]
    in_cells += [cell for cell in table.rows[0] if re.search("Wh|[kM]W", cell) and leniently(cell)]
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


def assume_unit(series: SeriesTable, column: str, name: str) -> Measure:
    if not series.table.exact:  # a series in memory is in marketsim's units by agreement
        series.notes.append(
            f"{series.table.path}: no unit is stated for {column}, so {name} is assumed. `unit` says otherwise."
        )
    return Measure(name, 1.0)


def doubt(series: SeriesTable, problem: str, remedy: str) -> None:
    if series.spec.unit is None:
        raise InputError(f"{problem} {remedy}")
    series.notes.append(f"{problem} Check `unit`.")


def read_prices(series: SeriesTable, currency: str) -> Floats:
    """Per kWh."""
    column = series.pick(r"day.?ahead|pri[cs]|preis|prix|/[Mk]Wh")
    header, every = series.table.header[column], series.numbers(column)
    values = series.by_step(column, every)
    unit = find_unit(series, column, header, units.price_unit, "EUR/MWh, ct/kWh or /kWh")
    named = next((code for code in PER_EURO if re.search(rf"{code}(?![A-Z])", header)), None)
    own_currency = (unit and unit.currency) or named or currency
    if own_currency != currency and currency in PER_EURO:
        series.notes.append(
            f"{series.table.where(None, header)}: the prices are in {own_currency}, and `currency` is {currency}. "
            "They are not converted, so all other prices must be in the same currency."
        )
    factor = unit.factor if unit else 1.0
    size = PER_EURO.get(own_currency.upper(), None if unit else 1.0)
    mean, highest = np.abs(values).mean() * factor, peak_of(every) * factor
    if size and (mean > size * PLAUSIBLE_EUR_PER_KWH[1] or 0 < highest < size * PLAUSIBLE_EUR_PER_KWH[0]):
        doubt(
            series,
            f"{series.table.where(None, header)}: "
            + (f"read in {unit.name}, the prices" if unit else "the prices have no unit, and")
            + f" come to {mean:.4g} {own_currency} per kWh, which is {'a lot' if mean > size else 'very little'}.",
            "Set `unit` to /MWh, ct/kWh or /kWh, and `currency` to theirs.",
        )
    unit = unit or assume_unit(series, header, "/kWh")
    return series.record(header, unit.name, values * unit.factor, "per kWh")


def powers(series: SeriesTable, column: int, *, is_energy: bool) -> Floats:
    """By interval. An energy is divided by its own row's hours."""
    values = series.numbers(column)
    if series.spec.running_total:
        values = _without_falls(series, column, values)
    elif series.spec.running_total is None and not series.table.exact:
        _check_for_a_register(series, column, values[np.isfinite(values)])
    return values / series.intervals.hours if is_energy or series.spec.running_total else values


def peak_of(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _without_falls(series: SeriesTable, column: int, rises: Floats) -> Floats:
    """Where a register falls, as at a reset, there is a gap."""
    first, last = in_seconds(series.clock.edges[[0, -1]])
    falls = np.flatnonzero((rises < 0) & (series.intervals.end > first) & (series.intervals.begin < last))
    if len(falls) and not series.spec.fill:
        where = series.table.where(int(series.intervals.rows[falls[0] + 1]), series.table.header[column])
        raise InputError(f"{where}: the running total falls. Mend the row, or set `fill` to treat it as a gap.")
    return np.where(rises < 0, np.nan, rises)


def _check_for_a_register(series: SeriesTable, column: int, values: Floats) -> None:
    header, rises = series.table.header[column], np.diff(values)
    if len(rises) < LEAST_REGISTER_ROWS or np.mean(rises < 0) > MOST_FALLS_SHARE or np.mean(rises > 0) < 0.1:
        return
    words = (
        f"{series.table.where(None, header)}: this column rises and hardly ever falls, as a meter's "
        "register does. If it is one, set `running_total: true`, and else false."
    )
    if REGISTER.search(header) or (
        re.search("(?i)wh", f"{header} {series.spec.unit}")
        and values[0] > 20 * np.quantile(rises, 1 - MOST_FALLS_SHARE)
    ):
        raise InputError(words)
    series.notes.append(words)


def _share_unit(text: str) -> Measure:
    if re.fullmatch(r"(?i)%|percent|pct", text):
        return Measure("%", 0.01)
    if re.fullmatch(r"(?i)share|peak|p\.?u\.?|1|([kM]?W)h?/\1p?", text):
        return Measure(text.casefold(), 1.0)
    raise ValueError(text)


def read_share(series: SeriesTable) -> Floats:
    """A profile, as a share of each unit's nominal power."""
    column = series.pick("share|profile")
    header = series.table.header[column]
    is_energy = series.spec.unit == "peak" and bool(
        re.search(r"(?i)wh(?!/h\b)", " ".join([header, *series.table.rows[0]]))
    )
    every = powers(series, column, is_energy=is_energy)
    text = split_unit(header)[1]
    values = series.by_step(column, every)
    peak = peak_of(every)
    where = series.table.where(None, header)
    remedy = "Set `unit: peak` to scale its peak to 1, or `unit: share` if it is meant."
    if series.spec.unit is None and text and re.fullmatch(r"(?i)[kMG]?Wh?", text):
        raise InputError(f"{where}: a profile multiplies the nominal power, and this one is in {text}. {remedy}")
    written = text if text and (looks_like_a_unit(text) or text.casefold() in ("percent", "pct")) else None
    unit = find_unit(series, column, written, _share_unit, "share, % or peak") or assume_unit(series, header, "share")
    factor = 1 / max(peak, 1e-12) if unit.name == "peak" else unit.factor
    if peak and not PLAUSIBLE_PEAK[0] < peak * factor <= 3:
        doubt(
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
    header = series.table.header[column]
    values = series.by_step(column, series.numbers(column))
    texts = [split_unit(header)[1], *(text for text in units.BRACKETS.findall(header) if "°" in text)]
    unit = find_unit(series, column, texts[-1], _temperature_unit, "C, F or K") or assume_unit(series, header, "°C")
    values = (values - unit.zero) * unit.factor
    if len(odd := np.flatnonzero(np.abs(values) > 60)):
        raise InputError(
            f"{series.table.where(None, header)}: "
            f"{values[odd[0]]:.4g} °C at {series.clock.edges[odd[0]]:%Y-%m-%d %H:%M} is no "
            "outdoor temperature. Set `unit` to F or K, or name the code for gaps, as with `missing: [-999]`."
        )
    return series.record(header, unit.name, values, "°C")
