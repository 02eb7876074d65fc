"""A feeder with the limits that a scenario sets."""

from dataclasses import replace

from marketsim.errors import InputError, some
from marketsim.grid.convert import Grid
from marketsim.grid.feeder import NO_VOLTAGE_LIMITS, Feeder, Line
from marketsim.names import Names
from marketsim.scenario.schema import GridSpec


def named_limits_kva(grid: Grid, spec: GridSpec) -> dict[str, float]:
    """`limits_kva` by the feeder's own names for its lines, however the user spelt them."""
    lines = grid.feeder.line_index
    known = Names([*lines, *(alias for alias, name in grid.aliases.items() if name not in grid.feeder.bus_index)])
    limits_kva: dict[str, float] = {}
    for written, limit_kva in spec.limits_kva.items():
        if (found := known.find(written)) is None:
            raise InputError(f"limits_kva names no line '{written}'. {known.hint(written)}")
        name = found if found in lines else grid.aliases[found]
        if limits_kva.setdefault(name, limit_kva) != limit_kva:
            raise InputError(f"limits_kva gives the line '{name}' a second limit, as '{written}'. Remove one.")
    return limits_kva


def with_limits(grid: Grid, spec: GridSpec) -> Feeder:
    feeder, limits_kva = grid.feeder, named_limits_kva(grid, spec)
    shares = {name: percent / 100 for name, percent in grid.max_loading_percent.items() if spec.use_max_loading}

    def limit_kva_of(line: Line) -> float | None:
        return limits_kva.get(
            line.name, line.limit_kva and line.limit_kva * spec.limit_scale * shares.get(line.name, 1)
        )

    lines = tuple(line.model_copy(update={"limit_kva": limit_kva_of(line)}) for line in feeder.lines)
    band = spec.model_dump(include={"v_min_pu", "v_max_pu"}, exclude_none=True)
    unlimited = {
        bus.name for bus in feeder.buses if feeder.origin and (bus.v_min_pu, bus.v_max_pu) == NO_VOLTAGE_LIMITS
    }
    buses = tuple(
        bus if bus.name == feeder.pcc or bus.name in unlimited else bus.model_copy(update=band) for bus in feeder.buses
    )
    if crossed := [bus for bus in buses if bus.v_min_pu > bus.v_max_pu]:
        raise InputError(
            f"v_min_pu {crossed[0].v_min_pu:g} is above v_max_pu {crossed[0].v_max_pu:g} at '{crossed[0].name}'."
        )
    return replace(feeder, buses=buses, lines=lines)


def loading_notes(grid: Grid, spec: GridSpec) -> list[str]:
    stated = some(f"{name} ({percent:g} %)" for name, percent in grid.max_loading_percent.items())
    if spec.use_max_loading:
        return [] if stated else ["grid.use_max_loading has no effect, since no max_loading_percent differs from 100."]
    note = f"Lines may be loaded to 100 %. To keep the max_loading_percent of {stated}, set grid.use_max_loading: true."
    return [note] if stated else []
