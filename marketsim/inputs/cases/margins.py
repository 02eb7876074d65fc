"""A case's margins.csv."""

from marketsim.grid.feeder import Bus, Line
from marketsim.inputs.grids.feeders import Listing, Tables
from marketsim.market.margins import Margin
from marketsim.names import Names
from marketsim.schema import MAX_STEPS


def read_margins(
    tables: Tables, buses: Listing[Bus], lines: Listing[Line], steps: int, faults: list[str]
) -> tuple[Margin, ...]:
    if faults or not tables.has("margins"):  # a faulty bus or line would be missed here too
        return ()
    rows = Listing.read(tables, "margins", Margin, MAX_STEPS * 1000, faults)
    of_lines = {line.name: line.limit_kva for line in lines.values}
    of_buses: dict[str, float | None] = {bus.name: bus.v_max_pu - bus.v_min_pu for bus in buses.values}
    known = {"line": (Names(of_lines), of_lines), "bus": (Names(of_buses), of_buses)}
    for k, row in rows.records.items():
        what = "line" if row.kind == "overload" else "bus"
        names, room = known[what]
        if (name := names.find(row.element)) is None:
            rows.fault(k, "element", f"there is no {what} '{row.element}'. {names.hint(row.element)}")
        elif row.step > steps:
            rows.fault(k, "step", f"the schedule has only {steps} steps. Remove this row.")
        elif (most := room[name]) is None:
            rows.fault(k, "element", f"'{name}' has no limit_kva. Give it one, or remove this row.")
        elif row.size >= most:
            rows.fault(k, "size", f"{row.size:g} leaves no room, since '{name}' has {most:g} in all. Check its unit.")
        else:
            rows.records[k] = row.model_copy(update={"element": name})
    rows.check_unique("element", "step", "kind", "phase", "element", remedy="Remove one")
    return rows.values
