"""A whole day of AC power flows in one pandapower call: each step is an island of one network."""

import copy
import threading
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from marketsim.grid.empty_network import empty_network
from marketsim.grid.feeder import Feeder, Origin
from marketsim.schema import Floats

# pandapower cannot invert a zero impedance. This one drops 1e-7 p.u. at the feeder's peak load.
LEAST_IMPEDANCE_PU = 1e-7
BUS_COLUMNS = {
    "bus": (),
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "shunt": ("bus",),
    "switch": ("bus",),
}


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """pandapower's results, by step. A step that did not converge is NaN."""

    voltage_pu: Floats
    """[step, bus]; NaN at the open end of a line."""
    pcc_kw: Floats
    pcc_kvar: Floats
    rated_loading_percent: Floats
    """[step, line]: `loading_percent` in the user's own network; NaN without one."""


def run_power_flow(feeder: Feeder, withdrawal_kw: Floats, withdrawal_kvar: Floats, pcc_pu: Floats) -> PowerFlow:
    """Solve every step, given the net consumption [step, bus] and the slack's voltage [step]."""
    import pandapower

    steps = len(withdrawal_kw)
    peak_kva = max(np.hypot(withdrawal_kw, withdrawal_kvar).sum(axis=1).max(), 1.0)
    islands = _OF_THIS_THREAD.islands(_Wiring(feeder), steps, 10.0 ** np.ceil(np.log10(peak_kva)))
    net = islands.net
    net.load["p_mw"] = withdrawal_kw[:, islands.buses].ravel() / 1e3
    net.load["q_mvar"] = withdrawal_kvar[:, islands.buses].ravel() / 1e3
    net.ext_grid["vm_pu"] = pcc_pu
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Phase shifts change no magnitude in a radial grid. Compiling with numba costs more than it saves.
            pandapower.runpp(
                net,
                numba=False,
                calculate_voltage_angles=False,
                init_vm_pu=float(pcc_pu.mean()),
                init_va_degree="flat",
                max_iteration=30,
                voltage_depend_loads=False,
            )
    except pandapower.LoadflowNotConverged:
        return _isolate_failures(feeder, withdrawal_kw, withdrawal_kvar, pcc_pu)
    return islands.results(feeder, steps)


def _isolate_failures(feeder: Feeder, kw: Floats, kvar: Floats, pcc_pu: Floats) -> PowerFlow:
    """One diverging island fails the whole call, so then each step is solved alone."""
    if len(kw) == 1:
        nothing = np.full(1, np.nan)
        return PowerFlow(np.full(kw.shape, np.nan), nothing, nothing, np.full((1, len(feeder.lines)), np.nan))
    steps = [run_power_flow(feeder, kw[[t]], kvar[[t]], pcc_pu[[t]]) for t in range(len(kw))]
    return PowerFlow(*map(np.concatenate, zip(*(vars(step).values() for step in steps), strict=True)))


@dataclass(frozen=True, eq=False)
class _Islands:
    net: Any
    origin: Origin
    buses: list[int]
    """The feeder's buses that exist in the network, and their rows in one island."""
    rows: Any

    def results(self, feeder: Feeder, steps: int) -> PowerFlow:
        net = self.net
        voltage = np.full((steps, len(feeder.buses)), np.nan)
        voltage[:, self.buses] = net.res_bus.vm_pu.to_numpy().reshape(steps, -1)[:, self.rows]
        loading = np.full((steps, len(feeder.lines)), np.nan)
        by_table = {t: net[f"res_{t}"].loading_percent.to_numpy().reshape(steps, -1) for t in ("line", "trafo")}
        for e, line in enumerate(feeder.lines):
            for table, index in self.origin.elements.get(line.name, ()):
                row = self.origin.net[table].index.get_loc(index)
                loading[:, e] = np.fmax(loading[:, e], by_table[table][:, row])
        slack = net.res_ext_grid
        return PowerFlow(voltage, 1e3 * slack.p_mw.to_numpy(), 1e3 * slack.q_mvar.to_numpy(), loading)


class _Wiring:
    """Feeders that differ only in their limits share their islands."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        electrical = (values.tobytes() for name, values in vars(feeder.in_kva).items() if name != "limit")
        self.key = (
            feeder.origin,
            feeder.pcc,
            *feeder.bus_index,
            feeder.tree.parent.tobytes(),
            feeder.tree.child.tobytes(),
            *electrical,
        )

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Wiring) and self.key == other.key


class _Cache(threading.local):
    """A power flow writes into its network, so threads cannot share one."""

    def __init__(self) -> None:
        self.islands = lru_cache(maxsize=12)(lambda *key: _islands(*key))


_OF_THIS_THREAD = _Cache()


def _islands(wiring: _Wiring, steps: int, base_kva: float) -> _Islands:
    import pandapower
    import pandas as pd

    feeder = wiring.feeder
    origin = feeder.origin or to_pandapower(feeder, base_kva)
    one, net = origin.net, copy.deepcopy(origin.net)
    net.sn_mva = base_kva / 1e3

    def renumber(table: str, indices: Any) -> Any:
        """Where these rows of `table` are in each island, island by island."""
        return (one[table].index.get_indexer(indices) + len(one[table]) * np.arange(steps)[:, None]).ravel()

    for table, columns in BUS_COLUMNS.items():
        net[table] = one[table].iloc[np.tile(np.arange(len(one[table])), steps)].reset_index(drop=True)
        for column in columns:
            net[table][column] = renumber("bus", one[table][column])
    element = np.zeros(len(net.switch), dtype=np.int64)
    for kind, table in (("b", "bus"), ("l", "line"), ("t", "trafo")):
        element[net.switch.et == kind] = renumber(table, one.switch.element[one.switch.et == kind])
    net.switch["element"] = element
    net.switch = net.switch[(net.switch.et == "b") | ~net.switch.closed.astype(bool)]  # the others only cost time

    buses = [i for i, bus in enumerate(feeder.buses) if bus.name in origin.bus_index]
    indices = [origin.bus_index[feeder.buses[i].name] for i in buses]
    pandapower.create_loads(net, renumber("bus", indices), p_mw=0.0)
    pandapower.create_ext_grid(net, 0)
    net.ext_grid = pd.concat([net.ext_grid] * steps, ignore_index=True)
    net.ext_grid["bus"] = renumber("bus", [origin.bus_index[feeder.pcc]])
    return _Islands(net, origin, buses, one.bus.index.get_indexer(indices))


def to_pandapower(feeder: Feeder, base_kva: float) -> Origin:
    """The feeder as a pandapower network: impedances, transformers where there is a tap, and shunts."""
    import pandapower

    tree = feeder.tree
    pu = feeder.per_unit(base_kva)
    vn_kv = feeder.of_buses("vn_kv")
    base_mva = base_kva / 1e3
    x = np.where(np.hypot(pu.r, pu.x) < LEAST_IMPEDANCE_PU, LEAST_IMPEDANCE_PU, pu.x)
    net = empty_network(base_mva)
    buses = pandapower.create_buses(net, len(vn_kv), vn_kv)
    pandapower.create_shunts(net, buses, q_mvar=-pu.bus_b * base_mva, p_mw=pu.bus_g * base_mva, vn_kv=vn_kv)
    ratio = feeder.of_lines("ratio")
    if (plain := ratio == 1).any():
        pandapower.create_impedances(net, tree.parent[plain], tree.child[plain], pu.r[plain], x[plain], base_mva)
    for e in np.flatnonzero(~plain):
        high, low = (tree.parent[e], tree.child[e])[:: 1 if pu.tap_child[e] == 1 else -1]
        pandapower.create_transformer_from_parameters(
            net,
            high,
            low,
            sn_mva=base_mva,
            vn_hv_kv=vn_kv[high] * ratio[e],
            vn_lv_kv=vn_kv[low],
            vkr_percent=100 * pu.r[e],
            vk_percent=100 * np.hypot(pu.r[e], x[e]),
            pfe_kw=0.0,
            i0_percent=0.0,
        )
    return Origin(net, dict(feeder.bus_index), {}, {})
