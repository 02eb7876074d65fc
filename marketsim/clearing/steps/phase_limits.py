"""A day's limits on each phase, and the few of them that its steps need to watch."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from marketsim.clearing.problem.day import Day
from marketsim.clearing.steps.phase_descent import ABOVE, BELOW, Affine, Ports
from marketsim.clearing.steps.result import LimitName
from marketsim.schema import Bools, Complexes, Floats, Ints

COLLAPSE_SHARE = 0.6
"""Of its idle voltage. No node may fall below that, whatever its band, since the flow is about to fail there."""
LEAST_RESISTANCE_SHARE = 0.05
"""Of the highest. It keeps the rows of buses near the source well scaled."""
NO_LIMIT_PU = 1e6


@dataclass(frozen=True, eq=False)
class PhaseLimits:
    """A measure is the voltage of a node, or, after all those, the current at one end of a line."""

    day: Day
    nodes: Ints
    """[port]"""
    of_terminals: sparse.csr_array
    """[measure, terminal]"""
    bounds: Floats
    """[measure, side], in p.u."""

    @classmethod
    def of(cls, day: Day) -> "PhaseLimits":
        feeder = day.case.feeder
        circuit = feeder.circuit
        low_pu, high_pu = feeder.band_pu
        idle_pu = float(day.settings.pcc_voltage) * np.abs(circuit.across @ circuit.idle_voltage)
        of_nodes = np.column_stack([np.maximum(low_pu, COLLAPSE_SHARE * idle_pu), high_pu])
        most_pu = np.minimum(feeder.end_limit_kva / day.base_kva, NO_LIMIT_PU)
        of_ends = np.column_stack([np.full(len(most_pu), -NO_LIMIT_PU), most_pu])
        of_terminals = sparse.vstack([circuit.across, circuit.end_current / day.base_kva], format="csr")
        return cls(day, np.unique(day.inlets.node_share.indices), of_terminals, np.vstack([of_nodes, of_ends]))

    @property
    def _node_count(self) -> int:
        return len(self.day.case.feeder.nodes)

    def name_of(self, limit: int, measures: Ints) -> tuple[LimitName, str, float]:
        """Also its phase, and the size of one p.u. of the measure in the limit's own unit."""
        feeder = self.day.case.feeder
        k, side = divmod(limit, 2)
        if (node := measures[k]) < self._node_count:
            kind = "undervoltage" if side == BELOW else "overvoltage"
            return (kind, feeder.buses[feeder.nodes.element[node]].name), feeder.nodes.phase[node], 1.0
        end = node - self._node_count
        size_kva = self.day.base_kva / feeder.circuit.end_rating_share[end]
        return ("flow", feeder.circuit.end_line[end]), feeder.ends.phase[end], size_kva

    def _affine(self, of_terminals: sparse.csr_array) -> Affine:
        circuit = self.day.case.feeder.circuit
        idle = float(self.day.settings.pcc_voltage) * (of_terminals @ circuit.idle_voltage)
        drop = self.day.base_kva * (of_terminals @ circuit.transfer(tuple(self.nodes.tolist())))
        return Affine(idle, np.ascontiguousarray(drop))

    def ports(self, measures: Ints) -> Ports:
        day, feeder = self.day, self.day.case.feeder
        circuit, node_share = feeder.circuit, day.inlets.node_share
        counts = np.diff(node_share.indptr)
        of_inlet = np.full((len(counts), 3), -1)
        of_inlet[np.arange(3) < counts[:, None]] = np.searchsorted(self.nodes, node_share.indices)
        voltage = self._affine(circuit.across[self.nodes])
        watched = self._affine(self.of_terminals[measures])
        resistance = np.abs(watched.drop).max(axis=1, initial=0)
        least = LEAST_RESISTANCE_SHARE * np.abs(voltage.drop).max(initial=1e-9)
        return Ports(
            of_inlet=of_inlet,
            share=1 / np.maximum(counts, 1),
            is_at_pcc=feeder.nodes.element[self.nodes] == feeder.tree.root,
            voltage=voltage,
            drop_by_current=np.ascontiguousarray(voltage.drop.T),
            source_voltage=self._affine(sparse.eye_array(len(circuit.terminals), format="csr")[circuit.at_source]),
            source_current=self._affine(circuit.source_current / day.base_kva),
            measures=watched,
            bounds=self.bounds[measures],
            scale=np.where(measures < self._node_count, 1 / np.maximum(resistance, least), 1.0),
        )

    def margins(self, measures: Ints) -> Floats:
        """[step, these measures, side], in p.u. of each. A line's margin on one phase is for its far end."""
        case, feeder = self.day.case, self.day.case.feeder
        circuit = feeder.circuit
        sizes = np.zeros((case.steps, len(measures), 2))
        column = {measure: k for k, measure in enumerate(measures.tolist())}
        for margin in case.margins:
            if margin.kind == "overload":
                ends = feeder.ends.of_element[feeder.line_index[margin.element]].tolist()
                own = {
                    self._node_count + end: margin.size * circuit.end_rating_share[end] / self.day.base_kva
                    for end in ends
                    if not margin.phase or (circuit.end_is_far[end] and margin.phase == feeder.ends.phase[end])
                }
            else:
                nodes = feeder.nodes.of_element[feeder.bus_index[margin.element]].tolist()
                own = {node: margin.size for node in nodes if margin.phase in ("", feeder.nodes.phase[node])}
            side = BELOW if margin.kind == "undervoltage" else ABOVE
            for measure in own.keys() & column.keys():
                at = margin.step - 1, column[measure], side
                sizes[at] = max(sizes[at], np.nan_to_num(own[measure], posinf=0.0))
        return sizes

    def excess(self, steps: Ints, terminal_voltage: Complexes) -> Floats:
        """[step, measure, side], of all measures, with their margins."""
        size = np.abs(terminal_voltage @ self.of_terminals.T)[..., None]
        margins = self.margins(np.arange(len(self.bounds)))[steps] if self.day.case.margins else 0.0
        return (size - self.bounds) * (-1, 1) + margins

    def likely_measures(self, most_port_pu: Floats) -> Ints:
        """The voltages that can be extreme, and the currents that could reach their limits."""
        feeder = self.day.case.feeder
        nodes = np.flatnonzero(self._may_be_extreme()[feeder.nodes.element])
        ends = self._node_count + np.flatnonzero(np.isfinite(feeder.end_limit_kva))
        currents = self._affine(self.of_terminals[ends])
        largest = np.abs(currents.idle) + np.abs(currents.drop) @ most_port_pu / COLLAPSE_SHARE
        most = self.bounds[ends, ABOVE] - self.margins(ends)[..., ABOVE].max(axis=0)
        # Lines in a row carry one current, so the weakest stands for all.
        probe = np.random.default_rng(0).random(len(self.nodes))
        mark = np.log(np.abs(currents.idle - currents.drop @ probe) + 1e-12).round(4)
        at_stake = np.flatnonzero(largest > most)
        weakest_first = at_stake[most[at_stake].argsort(kind="stable")]
        kept = weakest_first[np.unique(mark[weakest_first], return_index=True)[1]]
        return np.append(nodes, np.sort(ends[kept]))

    def _may_be_extreme(self) -> Bools:
        """[bus]: it has units, or loaded branches fork there, or the band or the voltage level changes."""
        feeder, tree = self.day.case.feeder, self.day.tree
        is_kept = np.isin(np.arange(len(feeder.buses)), feeder.nodes.element[self.nodes])
        is_loaded = tree.downstream(is_kept.astype(float)) > 0
        is_kept |= np.bincount(tree.parent[is_loaded], minlength=len(is_kept)) > 1
        for name in ("v_min_pu", "v_max_pu", "vn_kv"):
            changes = np.not_equal(*feeder.of_buses(name)[[tree.parent, tree.child]])
            is_kept[tree.parent[changes]] = is_kept[tree.child[changes]] = True
        is_kept[tree.root] = False
        return is_kept
