"""A case's places.csv: the aggregators that are at several buses."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
from pydantic import Field

from marketsim.grid.feeder import Bus
from marketsim.inputs.grids.feeders import Listing, Tables
from marketsim.market.offers import Unit
from marketsim.market.places import Spread
from marketsim.schema import MAX_STEPS, Phases, Record
from marketsim.validation import field_names


class PlaceRow(Record):
    aggregator: str
    """A unit that is at several buses. Its `bus` in units.csv then has no effect."""
    bus: str
    """One of those buses."""
    share: float = Field(ge=0)
    """On any scale, such as the number of devices. The aggregator's relief and schedule spread in this proportion."""
    step: int | None = Field(default=None, ge=1)
    """Empty for the one row that each place needs. Further rows with a step spread the schedule otherwise in that step,
    and a place without such a row then draws nothing.
    """
    phases: Phases = ""
    """On a grid with phases: those that are used at this bus, such as `b`. Empty is all."""


def read_spreads(
    tables: Tables, buses: Listing[Bus], units: Listing[Unit], steps: int, faults: list[str]
) -> dict[str, Spread]:
    if not tables.has("places") or not steps:
        return {}
    earlier = len(faults)
    rows = Listing.read(tables, "places", PlaceRow, MAX_STEPS * 1000, faults)
    rows.resolve("aggregator", units.names("unit"), "unit")
    rows.resolve("bus", buses.names("bus"), "bus")
    rows.check_unique("bus", "aggregator", "step", "phases", "bus", remedy="Join the two rows")
    if len(faults) > earlier:  # a faulty row is left out, and would cause more faults
        return {}
    by_aggregator: dict[str, dict[int, PlaceRow]] = defaultdict(dict)
    for k, row in rows.records.items():
        by_aggregator[row.aggregator][k] = row
    for unit in units.values:
        if unit.name in by_aggregator and unit.kind != "aggregator":
            first = min(by_aggregator.pop(unit.name))
            rows.fault(first, "aggregator", f"'{unit.name}' is a {unit.kind}. Only aggregators have several buses.")
    return {name: _spread(rows, own, steps) for name, own in by_aggregator.items()}


def _spread(rows: Listing[PlaceRow], own: dict[int, PlaceRow], steps: int) -> Spread:
    relief = {(row.bus, row.phases): row.share for row in own.values() if row.step is None}
    column = {socket: k for k, socket in enumerate(relief)}
    schedule = np.zeros((steps, len(relief)))
    missing = set()
    for k, row in own.items():
        if (row.bus, row.phases) not in column:
            if row.bus not in missing:
                rows.fault(k, "bus", f"'{row.aggregator}' has no row for '{row.bus}' with an empty step. Add one.")
            missing.add(row.bus)
        elif row.step and row.step > steps:
            rows.fault(k, "step", f"the schedule has only {steps} steps. Remove this row.")
        elif row.step:
            schedule[row.step - 1, column[row.bus, row.phases]] = row.share
    if relief and not any(relief.values()):
        rows.fault(min(own), "share", "all shares of this aggregator are 0. Give one of its buses more.")
    buses, phases = (tuple(socket[k] for socket in relief) for k in range(2))
    return Spread(buses, np.array(list(relief.values())), schedule, phases)


def places_table(spreads: Mapping[str, Spread]) -> pd.DataFrame:
    rows: list[tuple[str, str, float, float, str]] = []
    for name, spread in spreads.items():
        sockets = spread.sockets
        rows += [(name, bus, share, np.nan, own) for (bus, own), share in zip(sockets, spread.relief, strict=True)]
        for t, k in np.argwhere(spread.schedule):
            bus, own = sockets[k]
            rows.append((name, bus, spread.schedule[t, k], t + 1, own))
    return pd.DataFrame(rows, columns=field_names(PlaceRow))
