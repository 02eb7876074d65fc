"""A feeder with the limits that a scenario sets."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

from marketsim.errors import InputError, some
from marketsim.grid.convert import Grid
from marketsim.grid.feeder import NO_VOLTAGE_LIMITS, Feeder, Line, Tap
from marketsim.names import Names
from marketsim.scenario.schema import GridSpec

T = TypeVar("T")


def _by_line(grid: Grid, key: str, given: dict[str, T]) -> dict[str, T]:
    """By the feeder's own names for its lines, however the user spelt them."""
    lines = grid.feeder.line_index
    known = Names([*lines, *(alias for alias, name in grid.aliases.items() if name not in grid.feeder.bus_index)])
    values: dict[str, T] = {}
    for written, value in given.items():
        if (found := known.find(written)) is None:
            raise InputError(f"{key} names no line '{written}'. {known.hint(written)}")
        name = found if found in lines else grid.aliases[found]
        if values.setdefault(name, value) != value:
            raise InputError(f"{key} gives the line '{name}' a second limit, as '{written}'. Remove one.")
    return values


def named_limits_kva(grid: Grid, spec: GridSpec) -> dict[str, float]:
    return _by_line(grid, "limits_kva", spec.limits_kva)


def _taps(grid: Grid, spec: GridSpec) -> tuple[Tap, ...]:
    """A pandapower network's own bands count only with `tap_control`."""
    feeder = grid.feeder
    taps = {tap.line: tap for tap in feeder.taps}
    if feeder.origin and not spec.tap_control:
        taps = {name: tap.model_copy(update={"v_min_pu": None, "v_max_pu": None}) for name, tap in taps.items()}
    for name, (low, high) in _by_line(grid, "tap_bands_pu", spec.tap_bands_pu).items():
        if not feeder.steps_down(name):
            raise InputError(f"tap_bands_pu: '{name}' is no transformer that feeds a lower voltage. Remove it.")
        if not 0.5 < low < high < 1.5:
            raise InputError(f"tap_bands_pu: write the band of '{name}' in p.u., lower edge first, as [1.01, 1.04].")
        tap = taps.get(name) or Tap(line=name)
        taps[name] = tap.model_copy(update={"v_min_pu": low, "v_max_pu": high})
    return tuple(taps.values())


def tap_notes(grid: Grid, limited: Feeder, spec: GridSpec) -> Iterator[str]:
    stated = {tap.line for tap in grid.feeder.taps}
    for tap in limited.regulators:
        assumed = "" if tap.line in stated else " It states no positions, so four of 2.5 % either way are assumed."
        yield f"'{tap.line}' regulates its busbar to between {tap.v_min_pu:.4g} and {tap.v_max_pu:.4g} p.u.{assumed}"
    if spec.tap_control and not grid.feeder.regulators:
        yield (
            "grid.tap_control has no effect, since no transformer with tap_min, tap_max and tap_step_percent has a "
            "controller or `autoTap` for its lower side. grid.tap_bands_pu gives one a band."
        )
    elif fixed := {tap.line for tap in grid.feeder.regulators} - {tap.line for tap in limited.regulators}:
        yield f"The taps of {some(sorted(fixed))} stay as they are. To let them regulate, set grid.tap_control: true."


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
    return replace(feeder, buses=buses, lines=lines, taps=_taps(grid, spec))


def loading_notes(grid: Grid, spec: GridSpec) -> list[str]:
    stated = some(f"{name} ({percent:g} %)" for name, percent in grid.max_loading_percent.items())
    if spec.use_max_loading:
        return [] if stated else ["grid.use_max_loading has no effect, since no max_loading_percent differs from 100."]
    note = f"Lines may be loaded to 100 %. To keep the max_loading_percent of {stated}, set grid.use_max_loading: true."
    return [note] if stated else []
