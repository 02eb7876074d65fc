"""pandapower's π-branches, their current ratings, and one equivalent for those in parallel. All in p.u."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from marketsim.errors import InputError

# Circulating currents are taken off a rating as if the voltage were this high.
HIGHEST_VOLTAGE_PU = 1.1


@dataclass(frozen=True)
class Branch:
    """An ideal transformer at the node `tapped`, then a π of admittances."""

    table: str
    index: int
    name: str
    tapped: int
    other: int
    tap: float
    series: complex
    shunt_tapped: complex
    shunt_other: complex
    rating: float
    """The current at either end of the π at which pandapower reports 100 % loading."""
    shift_degree: float

    def turned(self) -> "Branch":
        """The same two-port, with its tap at the other end."""
        scale = self.tap**-2
        return replace(
            self,
            tapped=self.other,
            other=self.tapped,
            tap=1 / self.tap,
            series=self.series * scale,
            shunt_tapped=self.shunt_other * scale,
            shunt_other=self.shunt_tapped * scale,
            rating=self.rating / self.tap,
            shift_degree=-self.shift_degree,
        )


def read_branches(
    net: Any, ppc: Any, ranges: dict[str, tuple[int, int]], names: dict[str, dict[int, str]], root: int
) -> list[list[Branch]]:
    """The live branches, grouped where they run in parallel, each with its tap where a `Line` has it."""
    import networkx
    from pandapower.pypower import idx_brch as at
    from pandapower.pypower import idx_bus

    branches = []
    alive = ppc["bus"][:, idx_bus.BUS_TYPE] != idx_bus.NONE
    vn_kv = ppc["bus"][:, idx_bus.BASE_KV]
    for table, (first, stop) in ranges.items():
        indices = _indices(net, table)
        for index, row in zip(indices, ppc["branch"][first:stop].real, strict=True):
            i = int(row[at.F_BUS])
            j = int(row[at.T_BUS])
            tap = row[at.TAP] or 1.0
            if not (row[at.BR_STATUS] and alive[i] and alive[j]) or i == j:
                continue
            if row[at.BR_R_ASYM] or row[at.BR_X_ASYM]:
                raise InputError(
                    f"Table {table}, index {index}: the impedance differs by direction. Make it symmetric."
                )
            shunt = complex(row[at.BR_G], row[at.BR_B]) / 2
            shunt_other = shunt + complex(row[at.BR_G_ASYM], row[at.BR_B_ASYM]) / 2
            rating = _rating_mva(net, table, index, tap) / ppc["baseMVA"]
            series = 1 / complex(row[at.BR_R], row[at.BR_X])
            shift = row[at.SHIFT] + (net.trafo.shift_degree[index] if table == "trafo" else 0)  # the tap's, and its own
            branches.append(
                Branch(table, index, names[table][index], i, j, tap, series, shunt, shunt_other, rating, shift)
            )

    graph = networkx.Graph([(b.tapped, b.other) for b in branches])
    graph.add_node(root)
    depth = networkx.shortest_path_length(graph, root)
    groups: dict[frozenset[int], list[Branch]] = defaultdict(list)
    for b in branches:
        tapped = max((b.tapped, b.other), key=lambda node: (vn_kv[node], -depth[node], node))
        groups[frozenset((b.tapped, b.other))].append(b if b.tapped == tapped else b.turned())
    for group in groups.values():
        if len({round(b.shift_degree, 6) % 360 for b in group}) > 1:
            listed = " and ".join(b.name for b in group)
            raise InputError(
                f"{listed} run in parallel with different phase shifts. Open one, or correct shift_degree and the taps."
            )
    return list(groups.values())


def _indices(net: Any, table: str) -> Any:
    if table != "switch":
        return net[table].index
    switch, live = net.switch, net.bus.index[net.bus.in_service]
    return switch.index[
        (switch.et == "b") & switch.closed & (switch.z_ohm > 0) & switch.bus.isin(live) & switch.element.isin(live)
    ]


def _rating_mva(net: Any, table: str, index: int, tap: float) -> float:
    """Rated current × nominal voltage. A transformer's is the tighter of its two windings'."""
    row, vn_kv = net[table].loc[index], net.bus.vn_kv
    if table == "line":
        rating = np.sqrt(3) * vn_kv[row.from_bus] * row.max_i_ka
    elif table == "trafo":
        rating = row.sn_mva * min(tap * vn_kv[row.hv_bus] / row.vn_hv_kv, vn_kv[row.lv_bus] / row.vn_lv_kv)
    else:
        return np.inf
    return float(np.nan_to_num(rating * row.df * row.parallel, nan=np.inf, posinf=np.inf))


def merge_parallel(group: list[Branch]) -> tuple[Branch, tuple[complex, complex]]:
    """One symmetric branch, and the shunts at its two buses that make it exactly the group's two-port.

    Its rating is the total current at which the first member reaches its own.
    """
    tap = sum(abs(b.series) for b in group) / sum(abs(b.series) / b.tap for b in group)
    series = sum(b.series * tap / b.tap for b in group)
    half = sum(b.shunt_tapped + b.shunt_other for b in group) / 2
    at_tapped = sum((b.series + b.shunt_tapped) / b.tap**2 for b in group) - (series + half) / tap**2
    at_other = sum(b.series + b.shunt_other for b in group) - series - half
    ratings = []
    for b in group:
        share = b.series * tap / b.tap / series
        stray = abs(b.series * (tap / b.tap - 1)) + max(abs(s - share * half) for s in (b.shunt_tapped, b.shunt_other))
        ratings.append((b.rating - HIGHEST_VOLTAGE_PU * stray) / abs(share))
    whole = replace(group[0], tap=tap, series=series, shunt_tapped=half, shunt_other=half, rating=min(ratings))
    rounding = 1e-12 * abs(series)
    return whole, (at_tapped if abs(at_tapped) > rounding else 0j, at_other if abs(at_other) > rounding else 0j)
