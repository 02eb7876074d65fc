"""Check the tables of a case, which may be files or DataFrames."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from marketsim.errors import InputError, spans
from marketsim.grid.feeder import Bus
from marketsim.inputs.cases.margins import read_margins
from marketsim.inputs.cases.network import check_phases, with_network
from marketsim.inputs.cases.offers import read_offers
from marketsim.inputs.cases.places import read_spreads
from marketsim.inputs.grids.feeders import Listing, Tables, connect, read_grid_tables
from marketsim.inputs.tables.records import find_columns
from marketsim.inputs.tables.table import Table
from marketsim.market.offers import Offer, Unit
from marketsim.market.settings import Settings
from marketsim.names import Names
from marketsim.schema import MAX_BUSES, MAX_STEPS, Floats, Record
from marketsim.validation import Document


class CaseHeader(Record):
    """case.yaml"""

    format: Literal[1, 2, 3]
    """Format version. marketsim writes 2 for `places`, `margins` or `least_price`, and 3 for phases or `taps`."""
    name: str = ""
    """A label; empty is the folder's name."""
    currency: str = "EUR"
    """A label for all prices and costs."""
    step_minutes: float = Field(gt=0, le=1440)
    """Length of a step."""
    shedding_price: float = Field(ge=0, le=1e9)
    """Price per kWh of load shed."""
    clearing: Settings = Settings()
    """Defaults for the clearing, which flags of the same name override."""


class StepPrice(Record):
    step: int = Field(ge=1)
    """The step in which these prices hold."""
    unit: str
    """The unit whose prices, or whose offers' prices, they override."""
    up_price: float | None = None
    """Per kWh; empty keeps the unit's own."""
    down_price: float | None = None
    """Per kWh; empty keeps the unit's own."""


def case_parts(header: Document, tables: Tables) -> dict[str, Any]:
    """The fields of a case. An `InputError` lists every fault."""
    faults: list[str] = []
    try:
        keys = header.as_record(CaseHeader, newest_format=3)
    except InputError as error:
        faults += error.faults
    before = len(faults)
    buses, lines = read_grid_tables(tables, faults)
    grid_is_sound = len(faults) == before
    units = _read_units(tables, buses, faults)
    pccs = [unit.bus for unit in units.values if unit.kind == "tso"]
    if grid_is_sound and pccs and pccs[0] in {bus.name for bus in buses.values}:
        try:
            feeder = with_network(connect(tables, buses, lines, pccs[0]), tables)
        except InputError as error:
            faults += error.faults
    kw, kvar = _read_schedules(tables, units, faults)
    offers = read_offers(tables, units, len(kw), faults)
    up_price, down_price = _read_prices(tables, units, offers, kw.shape, faults)
    spreads = read_spreads(tables, buses, units, len(kw), faults)
    margins = read_margins(tables, buses, lines, len(kw), faults)
    if faults:
        raise InputError(*faults)
    check_phases(feeder, units, spreads, margins)
    return {
        **keys.model_dump(include={"name", "currency", "step_minutes", "shedding_price"}),
        "feeder": feeder,
        "units": units.values,
        "offers": offers,
        "schedule_kw": kw,
        "schedule_kvar": kvar,
        "step_up_price": up_price,
        "step_down_price": down_price,
        "settings": keys.clearing,
        "spreads": spreads,
        "margins": margins,
    }


def _read_units(tables: Tables, buses: Listing[Bus], faults: list[str]) -> Listing[Unit]:
    units = Listing.read(tables, "units", Unit, 5 * MAX_BUSES, faults)
    units.check_unique("unit", "name")
    units.resolve("bus", buses.names("bus"), "bus")
    tsos = [row for row, unit in units.records.items() if unit.kind == "tso"]
    if not tsos and units.table and len(units.records) == len(units.table.rows):
        units.fault(None, "kind", "no unit is a tso. Add one; its bus is the point of common coupling.")
    for row in tsos[1:]:
        units.fault(row, "kind", "this is a second tso. A case has exactly one.")
    for row, unit in units.records.items():
        if unit.name.casefold() == "step":
            units.fault(row, "unit", "'step' names the schedules' first column. Rename the unit.")
    return units


def _read_schedules(tables: Tables, units: Listing[Unit], faults: list[str]) -> tuple[Floats, Floats]:
    names, nothing = units.names("unit"), np.zeros((0, len(units.records)))
    if names is None:
        return nothing, nothing
    before = len(faults)
    try:
        table, kw, rows = _read_schedule(tables, "schedule_kw", units.values, names, faults, whole=True)
        _check_set_points(table, rows, kw, units.values, faults)
        if len(faults) == before == 0:
            _check_balance(table, rows, kw, units.values, faults)
        if not tables.has("schedule_kvar"):
            return kw, np.zeros(kw.shape)
        reactive, kvar, _ = _read_schedule(tables, "schedule_kvar", units.values, names, faults, whole=False)
        if len(kvar) != len(kw):
            faults.append(
                f"{reactive.path}, column step: there are {len(kvar)} steps, and {len(kw)} in "
                f"{Path(str(table.path)).name}. "
                "Make them agree."
            )
    except InputError as error:
        faults += error.faults
        return nothing, nothing
    return kw, kvar


def _read_schedule(
    tables: Tables, stem: str, units: Sequence[Unit], names: Names, faults: list[str], *, whole: bool
) -> tuple[Table, Floats, list[int]]:
    """The table, its values [step, unit], and the row of each step."""
    table = tables.read(stem, ["step", *names.names], MAX_STEPS)
    if not 0 < len(table.rows) <= MAX_STEPS:
        raise InputError(f"{table.path}: there are {len(table.rows):,} steps. A case has from 1 to {MAX_STEPS:,}.")
    required = ["step", *(unit.name for unit in units if whole)]
    columns = find_columns(table, Names(["step", *names.names]), required, faults)
    rows = list(range(len(table.rows)))
    if "step" in columns:
        steps = table.numbers(columns["step"], faults, required=True)
        seen = set[float]()
        missing = spans(set(range(1, len(rows) + 1)) - set(steps))
        for row, step in enumerate(steps):
            if step in seen or (np.isfinite(step) and (step % 1 or not 1 <= step <= len(rows))):
                problem = "stands twice" if step in seen else "is out of place"
                faults.append(
                    f"{table.where(row, 'step')}: step {step:g} {problem}, and {missing} is missing. Count 1, 2, 3, …"
                )
            seen.add(step)
        rows = np.argsort(steps, kind="stable").tolist()
    values = np.zeros((len(rows), len(units)))
    for u, unit in enumerate(units):
        if unit.name in columns:
            values[:, u] = table.numbers(columns[unit.name], faults, required=True)[rows]
    return table, values, rows


def _check_set_points(table: Table, rows: list[int], kw: Floats, units: Sequence[Unit], faults: list[str]) -> None:
    for u, unit in enumerate(units):
        if unit.kind == "tso":
            continue
        capacity_kw = np.inf if unit.capacity_kw is None else unit.capacity_kw
        for wrong, problem in (
            (
                kw[:, u] < -unit.export_kw * (1 + 1e-9),
                "is below −export_kw"
                if unit.export_kw
                else "is negative. Both infeed and consumption count as positive",
            ),
            (
                kw[:, u] > capacity_kw * (1 + 1e-9),
                f"exceeds the unit's capacity_kw of {capacity_kw:g}. Change one of them",
            ),
        ):
            if len(steps := np.flatnonzero(wrong)):
                where = table.where(rows[steps[0]], unit.name)
                faults.append(f"{where}: {kw[steps[0], u]:g} kW {problem} (steps {spans(steps + 1)}).")


def _check_balance(table: Table, rows: list[int], kw: Floats, units: Sequence[Unit], faults: list[str]) -> None:
    """The TSO may cover any imbalance as regulation, so only the signs of a wrong unit are faults."""
    tso = next(u for u, unit in enumerate(units) if unit.kind == "tso")
    demand = kw[:, [unit.consumes for unit in units]].sum(axis=1)
    generation = kw[:, [unit.kind == "generator" for unit in units]].sum(axis=1)
    needed, given = demand - generation, kw[:, tso]
    t = int(np.abs(given - needed).argmax())
    share = abs(given[t] - needed[t]) / max(demand.max(), generation.max(), np.abs(given).max(), 1e-9)
    factor = np.abs(given).sum() / max(np.abs(needed).sum(), 1e-9)
    if given.any() and (share > 0.8 or (share > 0.25 and not 1 / 20 < factor < 20)):
        faults.append(
            f"{table.where(rows[t], units[tso].name)}: the schedule is far out of balance: "
            f"{demand[t]:,.6g} kW of consumption "
            f"against {generation[t]:,.6g} kW of generation and {given[t]:,.6g} kW from the TSO. Are all columns in kW?"
        )


def _read_prices(
    tables: Tables, units: Listing[Unit], offers: Sequence[Offer], shape: tuple[int, ...], faults: list[str]
) -> tuple[Floats, Floats]:
    up, down = np.full((2, *shape), np.nan)
    if not tables.has("prices") or not shape[0]:
        return up, down
    prices = Listing.read(tables, "prices", StepPrice, MAX_STEPS * 1000, faults)
    prices.resolve("unit", units.names("unit"), "unit")
    prices.check_unique("unit", "step", "unit")
    index = {unit.name: u for u, unit in enumerate(units.values)}
    own: dict[str, list[Unit | Offer]] = {unit.name: [unit] for unit in units.values}
    for offer in offers:
        own.setdefault(offer.aggregator, []).append(offer)
    lowest_up = {
        name: min((o.up_price for o in of if o.up_price is not None), default=np.inf) for name, of in own.items()
    }
    highest_down = {
        name: max((o.down_price for o in of if o.down_price is not None), default=-np.inf) for name, of in own.items()
    }
    for row, price in prices.records.items():
        if price.step > shape[0]:
            prices.fault(row, "step", f"the schedule has only {shape[0]} steps. Remove this row.")
        elif price.unit in index:
            at = price.step - 1, index[price.unit]
            up[at], down[at] = (np.nan if value is None else value for value in (price.up_price, price.down_price))
            up_price = lowest_up[price.unit] if price.up_price is None else price.up_price
            down_price = highest_down[price.unit] if price.down_price is None else price.down_price
            if down_price > up_price:
                prices.fault(
                    row, "down_price", f"the down price {down_price:g} exceeds the up price {up_price:g}. Lower it."
                )
    return up, down
