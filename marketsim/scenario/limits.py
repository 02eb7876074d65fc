"""A feeder with the limits that a scenario sets."""

from dataclasses import replace

from marketsim.errors import InputError
from marketsim.grid.convert import Grid
from marketsim.grid.feeder import Feeder
from marketsim.names import Names
from marketsim.scenario.schema import GridSpec


def with_limits(grid: Grid, spec: GridSpec) -> Feeder:
    feeder, limits_kva = grid.feeder, {}
    known = Names(
        [
            *(line.name for line in feeder.lines),
            *(alias for alias, name in grid.aliases.items() if name not in feeder.bus_index),
        ]
    )
    for written, limit_kva in spec.limits_kva.items():
        if (name := known.find(written)) is None:
            raise InputError(f"limits_kva names no line '{written}'. {known.hint(written)}")
        limits_kva[name if any(line.name == name for line in feeder.lines) else grid.aliases[name]] = limit_kva
    lines = tuple(
        line.model_copy(
            update={"limit_kva": limits_kva.get(line.name, line.limit_kva and line.limit_kva * spec.limit_scale)}
        )
        for line in feeder.lines
    )
    band = spec.model_dump(include={"v_min_pu", "v_max_pu"}, exclude_none=True)
    open_ends = {bus.name for bus in feeder.buses if feeder.origin and bus.name not in feeder.origin.bus_index}
    buses = tuple(
        bus if bus.name == feeder.pcc or bus.name in open_ends else bus.model_copy(update=band) for bus in feeder.buses
    )
    if crossed := [bus for bus in buses if bus.v_min_pu > bus.v_max_pu]:
        raise InputError(
            f"v_min_pu {crossed[0].v_min_pu:g} is above v_max_pu {crossed[0].v_max_pu:g} at '{crossed[0].name}'."
        )
    return replace(feeder, buses=buses, lines=lines)
