"""From a user's pandapower network to a feeder.

pandapower itself reduces switches, taps, iron losses and shunts to π-branches for its power flow.
Reading those, rather than the element tables, gives a feeder that behaves as the original does.
"""

import copy
import json
import warnings
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from marketsim.errors import InputError, some, suggest
from marketsim.grid.branches import Branch, merge_parallel, read_branches
from marketsim.grid.empty_network import empty_network
from marketsim.grid.feeder import NO_VOLTAGE_LIMITS, Bus, Feeder, Line, LoopError, Origin
from marketsim.grid.loops import opening_switches
from marketsim.grid.phases.sequences import with_phases
from marketsim.grid.power_flow import BUS_COLUMNS
from marketsim.grid.prepare import prepare
from marketsim.grid.supported import UNIT_TABLES, check_elements, check_tables
from marketsim.grid.tap_changers import read_taps
from marketsim.schema import MAX_BUSES


@dataclass(frozen=True)
class GridUnit:
    """A load, static generator or storage at its nominal power. `scaling` is applied."""

    table: str
    name: str
    bus: str
    kw: float
    kvar: float
    profile: str | None = None
    steady: bool = False
    """Whether its power is constant unless the scenario gives it a profile."""
    phases: str = ""
    """Such as `b`; empty is all that its bus has."""
    oversize: float = 1.0
    """Of solar panels over their inverter, which cuts the profile's peak off."""


@dataclass(frozen=True, eq=False)
class Grid:
    feeder: Feeder
    units: tuple[GridUnit, ...]
    pcc_pu: float
    aliases: dict[str, str] = field(default_factory=dict)
    """Names of buses and lines that were merged into another → that other."""
    notes: tuple[str, ...] = ()
    """What was left out or merged."""
    max_loading_percent: dict[str, float] = field(default_factory=dict)
    """By line, where the network states one that is not 100."""


def from_pandapower(given: Any, pick: str | None = None, *, phases: bool = False) -> Grid:
    """Convert the feeder of one external grid; `pick` is its name or index, where there are several."""
    if len(given.bus) > MAX_BUSES:
        raise InputError(f"The network has {len(given.bus):,} buses, and the limit is {MAX_BUSES:,}.")
    check_tables(given)
    original, preparations = prepare(given, phases=phases)
    slack = _pick_slack(original, pick)
    bare = _bare_copy(original)
    ppc, lookups = _reduce(bare, original.ext_grid.bus[slack])
    names = {table: _names(original, table) for table in (*BUS_COLUMNS, *UNIT_TABLES, "ext_grid")}
    alive = ppc["bus"][:, 1] != 4
    node_of = {
        b: int(lookups["bus"][b]) for b in original.bus.index[original.bus.in_service] if alive[lookups["bus"][b]]
    }
    check_elements(original, slack, set(node_of))

    members: dict[int, list[int]] = defaultdict(list)
    for b, node in node_of.items():
        members[node].append(b)
    pcc_pu = float(original.ext_grid.vm_pu[slack])
    root = node_of[original.ext_grid.bus[slack]]
    bus_names = {node: names["bus"][group[0]] for node, group in members.items()}
    aliases = {names["bus"][b]: bus_names[node] for b, node in node_of.items()}
    shunts = (ppc["bus"][:, 4] + 1j * ppc["bus"][:, 5]) / ppc["baseMVA"]
    branches = read_branches(original, ppc, lookups["branch"], names, root)
    vn_kv = ppc["bus"][:, 9]

    lines = []
    elements = {}
    max_loading = {}
    for group in branches:
        for node in {group[0].tapped, group[0].other} - set(bus_names):
            bus_names[node] = f"open end of {group[0].name}"
        equivalent = any(_cell(original, b, "equivalent") is True for b in group)
        lines.append(_line(group, shunts, vn_kv, ppc["baseMVA"], bus_names, equivalent))
        lines[-1] = lines[-1].model_copy(update={"length_km": _cell(original, group[0], "length_km")})
        stated = [_cell(original, b, "max_loading_percent") for b in group]
        if (lowest := min(v if v and v > 0 else 100.0 for v in stated)) != 100:
            max_loading[lines[-1].name] = float(lowest)
        elements[lines[-1].name] = [(b.table, b.index) for b in group if b.table in ("line", "trafo")]
        aliases |= {branch.name: lines[-1].name for branch in group[1:]}
    buses = []
    for node, name in bus_names.items():
        low, high = _voltage_limits(original, members.get(node, []))
        low, high = (min(low, pcc_pu), max(high, pcc_pu)) if node == root else (low, high)
        shunt_us = 1e6 * shunts[node] * ppc["baseMVA"] / vn_kv[node] ** 2
        buses.append(
            Bus(name=name, vn_kv=vn_kv[node], v_min_pu=low, v_max_pu=high, g_us=shunt_us.real, b_us=shunt_us.imag)
        )
    origin = Origin(
        bare,
        {bus_names[node]: group[0] for node, group in members.items()},
        elements,
        {line.name: line.limit_kva for line in lines},
        {bus_names[node]: place for node, group in members.items() for b in group if (place := _place(original, b))},
    )
    feeder = Feeder(tuple(buses), tuple(lines), bus_names[root], origin)
    try:
        _ = feeder.tree
    except LoopError as loop:
        ring = {(b.table, b.index) for group in branches if group[0].name in loop.lines for b in group}
        switches = [names["switch"][i] for i in opening_switches(original, ring)]
        remedy = (
            f"Any one of these switches opens it: {some(switches, 12)}."
            if switches
            else "The loop has no switch, so set in_service to False for one line."
        )
        raise InputError(f"{loop} {remedy}") from None
    units, notes = _units(original, names, {b: bus_names[node] for b, node in node_of.items()})
    feeder = replace(feeder, taps=read_taps(feeder))
    if phases:
        feeder, assumed = with_phases(feeder, original.ext_grid.loc[slack])
        notes += assumed
    return Grid(
        feeder,
        units,
        pcc_pu,
        aliases,
        (*preparations, *_notes(original, names, node_of, branches), *notes),
        max_loading,
    )


def _place(net: Any, bus: int) -> tuple[float, float] | None:
    try:
        x, y = map(float, json.loads(net.bus.geo[bus])["coordinates"][:2])
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    return (x, y) if np.isfinite(x + y) else None


def _cell(net: Any, branch: Branch, column: str) -> Any:
    value = net[branch.table].get(column, {}).get(branch.index)
    return value.item() if isinstance(value, np.generic) else value


def _pick_slack(net: Any, pick: str | None) -> int:
    names = _names(net, "ext_grid")
    live = {names[i]: i for i in net.ext_grid.index[net.ext_grid.in_service]}
    choices = live | {str(i): i for i in live.values()}
    if not live:
        raise InputError("The network has no external grid in service. Add one at the point of common coupling.")
    if pick is None and len(live) > 1:
        listed = some(f"{i} ({name})" for name, i in live.items())
        raise InputError(
            f"The network has {len(live)} external grids. Pick the feeder of one with grid.feeder: {listed}."
        )
    if pick is not None and pick not in choices:
        raise InputError(f"There is no external grid '{pick}'. {suggest(pick, choices)}")
    return int(choices[pick or next(iter(live))])


def _bare_copy(original: Any) -> Any:
    net = empty_network(original.sn_mva, original.f_hz)
    for table in (*BUS_COLUMNS, "trafo_characteristic_table", "shunt_characteristic_table"):
        if table in original:
            net[table] = original[table].drop(columns="geo", errors="ignore").copy()
    net.user_pf_options = original.user_pf_options
    return net


def _reduce(bare: Any, slack_bus: int) -> tuple[Any, Any]:
    import pandapower

    net = copy.deepcopy(bare)
    pandapower.create_ext_grid(net, slack_bus)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pandapower.runpp(net, numba=False, calculate_voltage_angles=False, init="flat", max_iteration=30)
    except Exception as error:
        raise InputError(
            f"pandapower cannot solve this network even without load ({error}). pandapower.diagnostic can say why."
        ) from error
    return net._ppc, net._pd2ppc_lookups


def _names(net: Any, table: str) -> dict[int, str]:
    """An element's own name where that tells it from all others; else table_index."""
    rivals = next((g for g in (UNIT_TABLES, ("line", "trafo", "impedance", "switch")) if table in g), (table,))
    written = {t: net[t]["name"].map(lambda name: str(name).strip(), na_action="ignore") for t in rivals}
    counts: dict[str, int] = defaultdict(int, {"": 2, "tso": 2, "dso": 2, "step": 2})
    for name in (name for t in rivals if t == table or t != "switch" for name in written[t]):
        counts[name] += 1

    def fallback(index: int) -> str:
        name = f"{table}_{index}"
        while counts[name] == 1:  # another element is called so
            name += "_"
        return name

    return {
        i: name if isinstance(name, str) and counts[name] == 1 else fallback(i) for i, name in written[table].items()
    }


def _line(
    group: list[Branch], shunts: Any, vn_kv: Any, base_mva: float, bus_names: dict[int, str], equivalent: bool
) -> Line:
    """What a symmetric π-line cannot express is added to `shunts`, at its two buses."""
    whole, (at_tapped, at_other) = merge_parallel(group)
    shunts[whole.tapped] += at_tapped
    shunts[whole.other] += at_other
    if whole.rating <= 0:
        listed = " and ".join(branch.name for branch in group)
        raise InputError(
            f"The rating of {listed} leaves no room for load. Check it, and the taps of parallel transformers."
        )
    base_ohm = min(vn_kv[whole.tapped], vn_kv[whole.other]) ** 2 / base_mva
    z_ohm = base_ohm / whole.series
    y_us = 1e6 * (whole.shunt_tapped + whole.shunt_other) / base_ohm
    try:
        return Line(
            name=whole.name,
            from_bus=bus_names[whole.tapped],
            to_bus=bus_names[whole.other],
            r_ohm=round(z_ohm.real, 14),
            x_ohm=round(z_ohm.imag, 14),
            g_us=round(y_us.real, 9),
            b_us=y_us.imag,
            limit_kva=1e3 * base_mva * whole.rating if np.isfinite(whole.rating) else None,
            ratio=round(whole.tap, 12),
            equivalent=equivalent,
        )
    except InputError as error:
        raise InputError(f"The data of '{whole.name}' give no valid line. {error}") from None


def _voltage_limits(net: Any, buses: list[int]) -> tuple[float, float]:
    if not buses or net.bus.get("star_point", {}).get(buses[0]):
        return NO_VOLTAGE_LIMITS  # nobody is connected to the open end of a line, or inside a transformer
    low, high = (net.bus.loc[buses].get(column, np.array([np.nan])) for column in ("min_vm_pu", "max_vm_pu"))
    # pandapower writes 0 and 2 for "no limit given".
    return max((v for v in low if v > 0), default=0.9), min((v for v in high if v < 2), default=1.1)


def _units(
    net: Any, names: dict[str, dict[int, str]], bus_names: dict[int, str]
) -> tuple[tuple[GridUnit, ...], list[str]]:
    units, notes = [], []
    for table in UNIT_TABLES:
        rows = net[table]
        live = rows.in_service.astype(bool) & rows.bus.isin(bus_names)
        for i, row in rows[live].iterrows():
            kw, kvar = 1e3 * row.scaling * row.p_mw, 1e3 * row.scaling * row.q_mvar
            profile = row["profile"] if isinstance(row.get("profile"), str) else None
            steady = table == "storage" or str(row.get("steady")) in ("True", "1.0")
            phases = row["on_phases"] if isinstance(row.get("on_phases"), str) else ""
            units.append(GridUnit(table, names[table][i], bus_names[row.bus], kw, kvar, profile, steady, phases))
        if not live.all():
            left_out = some(names[table][i] for i in rows.index[~live])
            notes.append(f"Left out of table {table}, as out of service or not on this feeder: {left_out}.")
    return tuple(units), notes


def _notes(
    net: Any, names: dict[str, dict[int, str]], node_of: dict[int, int], branches: list[list[Branch]]
) -> list[str]:
    notes = []
    kept = {("bus", b) for b in node_of} | {(branch.table, branch.index) for group in branches for branch in group}
    for table in ("bus", "line", "trafo", "impedance"):
        if left_out := [name for i, name in names[table].items() if (table, i) not in kept]:
            notes.append(
                f"Left out of table {table}, as out of service, bypassed or not on this feeder: {some(left_out)}."
            )
    if fused := len(node_of) - len(set(node_of.values())):
        notes.append(f"Closed switches join {fused} buses to their neighbours.")
    if parallel := [" + ".join(branch.name for branch in group) for group in branches if len(group) > 1]:
        notes.append(f"Parallel branches are merged under the first one's name: {some(parallel)}.")
    return notes
