"""Which phases a scenario's loads, generators and devices are on."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import cycle

from marketsim.agents.siting import AtOneBus, InHomes, OwnSessions, Siting
from marketsim.agents.wiring import Wiring
from marketsim.errors import InputError, some
from marketsim.grid.convert import Grid, GridUnit
from marketsim.grid.feeder import HIGHEST_LV_KV, Feeder
from marketsim.grid.phases.network import PHASES
from marketsim.market.settings import NO_BOUND_WITH_PHASES, Settings, clears_phases
from marketsim.scenario.schema import GridSpec
from marketsim.summary import count

MOST_DEVICE_KW = 5.0
"""Most countries allow a generator or a charger of about this size on one phase."""
DEVICES = ("Air_", "Soil_", "HLS_", "APLS_")
OTHER_LOADS = (*DEVICES, *(f"G{k}" for k in range(7)), "L0", "L1", "L2", "BL-", "WB-")
"""How SimBench's profiles begin: of heat pumps and chargers, and of all that is no home."""


def with_homes_in_turn(grid: Grid, spec: GridSpec) -> Grid:
    """A pandapower network's small balanced loads go to a, b and c in turn, along each cable from the PCC."""
    feeder = grid.feeder
    if not (feeder.phases and feeder.origin):
        return grid
    rank = _depth_first(feeder)

    def is_small(unit: GridUnit, most_kw: float) -> bool:
        is_low = feeder.buses[feeder.bus_index[unit.bus]].vn_kv <= HIGHEST_LV_KV
        return is_low and not unit.phases and most_kw > 0 and abs(unit.kw) <= most_kw

    loads = [unit for unit in grid.units if unit.table == "load"]
    homes = [load for load in loads if is_small(load, spec.single_phase_kw) and not _has_profile(load, OTHER_LOADS)]
    homes.sort(key=lambda home: rank[home.bus])
    phases = dict(zip((home.name for home in homes), cycle(PHASES)))
    at_bus = defaultdict(list)
    for load in loads:
        if len(own := phases.get(load.name, load.phases)) == 1:
            at_bus[load.bus].append(own)
    turns = {bus: cycle(own) for bus, own in at_bus.items()}
    devices = [
        unit
        for unit in grid.units
        if (unit.table != "load" or _has_profile(unit, DEVICES))
        and unit.bus in turns
        and is_small(unit, min(spec.single_phase_kw, MOST_DEVICE_KW))
    ]
    phases |= {unit.name: next(turns[unit.bus]) for unit in devices}
    if not phases:
        return grid
    note = (
        f"The network gives no phase for {count(len(homes), 'low-voltage load')} of up to {spec.single_phase_kw:g} kW, "
        "so each is on one, in turn along the cables."
    )
    if devices:
        note += f" So are {len(devices):,} roofs and devices of up to {MOST_DEVICE_KW:g} kW, with a home at their bus."
    note += " All else is on three phases; grid.single_phase_kw: 0 puts all there."
    units = tuple(replace(unit, phases=phases.get(unit.name, unit.phases)) for unit in grid.units)
    return replace(grid, units=units, notes=(*grid.notes, note))


def _has_profile(unit: GridUnit, beginnings: tuple[str, ...]) -> bool:
    return (unit.profile or "").startswith(beginnings)


def _depth_first(feeder: Feeder) -> dict[str, int]:
    tree, children = feeder.tree, defaultdict(list)
    for e in tree.order[::-1]:
        children[tree.parent[e]].append(tree.child[e])
    rank, stack = dict[str, int](), [tree.root]
    while stack:
        bus = stack.pop()
        rank[feeder.buses[bus].name] = len(rank)
        stack += children[bus]
    return rank


def notes_on_model(settings: Settings, feeder: Feeder) -> list[str]:
    if clears_phases(settings, feeder):
        return [NO_BOUND_WITH_PHASES]
    unseen = f"The model {settings.model} takes the phases to be balanced, so its dispatch may break limits on one."
    return [unseen] if feeder.phases else []


def checked_phases(feeder: Feeder, bus: str, phases: str) -> str:
    """None on a balanced grid."""
    if not feeder.phases:
        return ""
    if not set(phases) <= set(there := feeder.phases_at(bus)):
        raise InputError(f"the bus '{bus}' has the phases {there} only. Choose among those.")
    return phases


def wiring_of(name: str, rule: str, siting: Siting, homes: Iterable[tuple[GridUnit, int]], feeder: Feeder) -> Wiring:
    """`homes` are the loads that are households, each with its number of homes."""
    at_bus: dict[str, list[str]] = defaultdict(list)
    for load, number in homes:
        own = load.phases or feeder.phases_at(load.bus)
        is_one_home = number == 1 or len(own) == 1
        at_bus[load.bus] += [own] * number if is_one_home else [own[k % len(own)] for k in range(number)]
    turns = {}
    for bus in _buses(siting):
        there = feeder.phases_at(bus)
        of_homes = tuple(at_bus.get(bus) or there)
        if rule == "home":
            turns[bus] = of_homes
        elif rule == "one":
            turns[bus] = tuple("".join(of_homes))
        else:
            turns[bus] = (there if rule == "three" else checked_phases(feeder, bus, rule),)
    return Wiring(name, turns)


def notes_on_wiring(wiring: Wiring, rule: str) -> list[str]:
    if rule != "three" or not (short := [bus for bus, turns in wiring.turns.items() if turns != (PHASES,)]):
        return []
    return [f"'{wiring.name}' is on fewer than three phases where the bus has no more: at {some(short, 3)}."]


def _buses(siting: Siting) -> Iterable[str]:
    assert isinstance(siting, AtOneBus | InHomes | OwnSessions)
    return (
        [siting.bus] if isinstance(siting, AtOneBus) else siting.homes if isinstance(siting, InHomes) else siting.buses
    )
