"""A pandapower network's phases: from the three sequence networks that `runpp_3ph` itself builds."""

import copy
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from marketsim.errors import InputError, some
from marketsim.grid.feeder import HIGHEST_LV_KV, Feeder, Origin
from marketsim.grid.phases.network import PHASES, Description, Element, PhaseNetwork, Terminal
from marketsim.schema import Complexes

TURN = np.exp(2j * np.pi / 3)
TO_PHASES = np.array([[1, 1, 1], [1, TURN**2, TURN], [1, TURN, TURN**2]])
"""From the zero, positive and negative sequence."""
IDEAL_SOURCE_KVA = 1e12
"""pandapower holds the positive sequence at its external grid. This admittance comes within 1e-8 p.u. of that."""
ZERO_OVER_POSITIVE = {"low-voltage cable": (4.0, 4.0), "cable": (3.0, 3.0), "overhead line": (2.0, 3.0)}
"""Assumed for resistance and reactance. A low-voltage cable returns its current through a fourth, equal core."""
ASSUMED_SOURCE = {"s_sc_max_mva": 1000.0, "rx_max": 0.1, "x0x_max": 1.0, "r0x0_max": 0.1}
ASSUMED_WINDINGS = {"vector_group": "Dyn", "mag0_percent": 1e4, "mag0_rx": 0.0, "si0_hv_partial": 0.9}
VECTOR_GROUPS = ("dyn", "ynyn", "yzn")
"""Those that `runpp_3ph` can solve."""


def with_phases(feeder: Feeder, external_grid: pd.Series) -> tuple[Feeder, list[str]]:
    """Also notes on the values that were assumed."""
    import pandapower

    origin = feeder.origin
    assert origin
    if unfit := [name for name, own in origin.elements.items() if not own]:
        raise InputError(f"grid.phases needs lines and transformers, and {some(unfit)} is neither. Make it a line.")
    if legs := [line.name for line in feeder.lines if line.equivalent]:
        raise InputError(f"grid.phases cannot model three-winding transformers: {some(legs)}. Use two-winding ones.")
    net = copy.deepcopy(origin.net)
    net.sn_mva = 1.0  # some of pandapower's zero-sequence formulas hold on this base only
    notes = [*_complete_lines(net, origin), *_complete_transformers(net, origin)]
    stated = {key: float(external_grid[key]) for key in ASSUMED_SOURCE if pd.notna(external_grid.get(key))}
    if missing := [f"{key} = {value:g}" for key, value in ASSUMED_SOURCE.items() if key not in stated]:
        notes.append(f"The external grid lacks short-circuit values, so these are assumed: {', '.join(missing)}.")
    pandapower.create_ext_grid(net, origin.bus_index[feeder.pcc], **ASSUMED_SOURCE | stated)
    description = Description("pandapower", pandapower.to_json(net))
    try:
        solve_3ph(net)
    except Exception as error:
        raise InputError(
            f"pandapower's runpp_3ph cannot solve this network even without load ({error}). Check its zero-sequence "
            "values, or leave them empty to have them assumed."
        ) from error
    return replace(feeder, phases=_read_sequences(net, feeder, description)), notes


def solve_3ph(net: Any) -> None:
    import pandapower

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pandapower.runpp_3ph(net, numba=False, max_iteration=100)


def _used(origin: Origin, table: str) -> dict[int, str]:
    """The rows of a table that are on this feeder, each with its line's name."""
    return {index: name for name, own in origin.elements.items() for kind, index in own if kind == table}


def _numbers(table: pd.DataFrame, column: str) -> pd.Series:
    return pd.to_numeric(table.get(column, pd.Series(np.nan, table.index)), errors="coerce")


def _complete_lines(net: Any, origin: Origin) -> list[str]:
    line, names = net.line, _used(origin, "line")
    is_low = net.bus.vn_kv.reindex(line.from_bus).to_numpy() <= HIGHEST_LV_KV
    is_overhead = line.get("type", pd.Series("", line.index)) == "ol"
    kinds = pd.Series(np.select([is_overhead, is_low], ["overhead line", "low-voltage cable"], "cable"), line.index)
    lacks = ~(_numbers(line, "r0_ohm_per_km") > 0) | _numbers(line, "x0_ohm_per_km").isna()
    for k, part in enumerate("rx"):
        assumed = line[f"{part}_ohm_per_km"] * kinds.map({kind: of[k] for kind, of in ZERO_OVER_POSITIVE.items()})
        line[f"{part}0_ohm_per_km"] = _numbers(line, f"{part}0_ohm_per_km").mask(lacks, assumed)
    line["c0_nf_per_km"] = _numbers(line, "c0_nf_per_km").fillna(line.c_nf_per_km)
    notes = []
    for kind, (r, x) in ZERO_OVER_POSITIVE.items():
        if listed := [names[i] for i in line.index[lacks & (kinds == kind)] if i in names]:
            notes.append(
                f"Zero-sequence values are assumed for each {kind} that has none: r0 = {r:g}·r and x0 = {x:g}·x, for "
                f"{some(listed, 3)}. The columns r0_ohm_per_km and x0_ohm_per_km set them."
            )
    return notes


def _complete_transformers(net: Any, origin: Origin) -> list[str]:
    trafo, names = net.trafo, _used(origin, "trafo")
    written = trafo.get("vector_group", pd.Series(None, trafo.index, dtype=object)).astype(object)
    group = written.where(written.notna(), "").astype(str).str.rstrip("0123456789").replace(["nan", "None"], "")
    is_known = group.str.casefold().isin(VECTOR_GROUPS)
    feeds_low_voltage = (trafo.vn_lv_kv <= HIGHEST_LV_KV) & trafo.index.isin(names)
    if len(unfit := trafo.index[~is_known & (group != "") & feeds_low_voltage]):
        raise InputError(
            f"Table trafo, index {some(unfit)}, column vector_group: pandapower's runpp_3ph cannot solve "
            f"{group[unfit[0]]}. Choose Dyn, YNyn or Yzn."
        )
    lacks = ~is_known | ~(_numbers(trafo, "vk0_percent") > 0)
    assumed = ASSUMED_WINDINGS | {"vk0_percent": trafo.vk_percent, "vkr0_percent": trafo.vkr_percent}
    incomplete = lacks.copy()
    trafo["vector_group"] = group.mask(lacks, assumed.pop("vector_group"))
    for column, value in assumed.items():
        own = _numbers(trafo, column).mask(lacks)
        incomplete |= own.isna()
        trafo[column] = own.fillna(value)
    if not (listed := [names[i] for i in trafo.index[incomplete] if i in names]):
        return []
    return [
        f"Zero-sequence values are assumed where {some(listed, 3)} has none: a Dyn winding whose zero-sequence "
        "impedance is its short-circuit one. The columns vector_group, vk0_percent, vkr0_percent, mag0_percent, "
        "mag0_rx and si0_hv_partial set them."
    ]


def _in_phases(by_sequence: Complexes) -> Complexes:
    """[…, 3, 3], from a diagonal […, sequence]."""
    return (TO_PHASES * by_sequence[..., None, :]) @ np.linalg.inv(TO_PHASES)


def _terminals(*buses: str) -> tuple[Terminal, ...]:
    return tuple((bus, phase) for bus in buses for phase in PHASES)


def branch_rows(net: Any, table: str) -> dict[int, int]:
    """Each element's row in pandapower's own branch table, after a power flow."""
    first = net._pd2ppc_lookups["branch"].get(table, (0, 0))[0]
    return {index: first + k for k, index in enumerate(net[table].index)}


def node_names(net: Any, feeder: Feeder) -> dict[int, str]:
    """The feeder's bus for each of pandapower's own nodes. The open end of a line has a node, but no bus."""
    origin = feeder.origin
    assert origin
    names = {int(net._pd2ppc_lookups["bus"][index]): name for name, index in origin.bus_index.items()}
    rows = {table: branch_rows(net, table) for table in ("line", "trafo")}
    for line in feeder.lines:
        for bus in {line.from_bus, line.to_bus} - set(origin.bus_index):
            table, index = origin.elements[line.name][0]
            ends = net._ppc1["branch"][rows[table][index], :2].real.astype(int).tolist()
            names |= {node: bus for node in ends if node not in names}
    return names


def _read_sequences(net: Any, feeder: Feeder, description: Description) -> PhaseNetwork:
    from pandapower.pypower.idx_bus import BS, GS
    from pandapower.pypower.makeYbus import branch_vectors

    origin = feeder.origin
    assert origin
    sequences = (net._ppc0, net._ppc1, net._ppc2)
    names = node_names(net, feeder)
    two_ports = np.stack([branch_vectors(ppc["branch"], len(ppc["branch"]))[:4] for ppc in sequences], axis=-1)
    to_to, from_from, from_to, to_from = 1e3 * _in_phases(two_ports)
    admittances = np.block([[from_from, from_to], [to_from, to_to]])
    rows = {table: branch_rows(net, table) for table in ("line", "trafo")}

    elements = []
    for e, line in enumerate(feeder.lines):
        for table, index in origin.elements[line.name]:
            row = rows[table][index]
            ends = (names[node] for node in net._ppc1["branch"][row, :2].real.astype(int))
            rated_kva = line.limit_kva
            share = np.repeat(_rated_kva(net, table, index) / rated_kva if rated_kva else (1.0, 1.0), 3) / 3
            far_bus = feeder.buses[feeder.tree.child[e]].name
            elements.append(Element(_terminals(*ends), admittances[row], line.name, far_bus, share))

    shunts = 1e3 * np.column_stack([ppc["bus"][:, GS] + 1j * ppc["bus"][:, BS] for ppc in sequences])
    root = next(node for node, name in names.items() if name == feeder.pcc)
    behind_pcc = shunts[root] - shunts[root, 1] + (0, IDEAL_SOURCE_KVA, 0)
    shunts[root] = shunts[root, 1]
    elements += [Element(_terminals(bus), _in_phases(shunts[k])) for k, bus in names.items() if shunts[k].any()]
    source = Element(_terminals(feeder.pcc), _in_phases(behind_pcc))
    return PhaseNetwork(tuple(elements), source, TO_PHASES[:, 1], description, origin.places)


def _rated_kva(net: Any, table: str, index: int) -> Any:
    """At each end: the rated current, times the bus's nominal voltage."""
    row, vn_kv = net[table].loc[index], net.bus.vn_kv
    if table == "line":
        rated_mva = np.full(2, np.sqrt(3) * vn_kv[row.from_bus] * row.max_i_ka)
    else:
        rated_mva = row.sn_mva * np.array([vn_kv[row.hv_bus] / row.vn_hv_kv, vn_kv[row.lv_bus] / row.vn_lv_kv])
    return np.nan_to_num(1e3 * rated_mva * row.df * row.parallel, nan=np.inf, posinf=np.inf)
