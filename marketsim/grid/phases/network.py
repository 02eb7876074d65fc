"""A grid as admittances between the conductors at its buses.

Voltages are in p.u. of each bus's base, and a current is in kVA at 1 p.u., so that s = v·conj(i) on each phase.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from marketsim.grid.parts import Parts
from marketsim.schema import Complexes, Floats, Ints

PHASES = "abc"
NEUTRAL = "n"
LEAST_LIVE_PU = 0.3
"""A conductor with less voltage than this, on the idle grid, is not connected to the source."""
LEAKAGE_KVA = 1e-12
"""To earth at every conductor, so that a dead one does not make the matrix singular."""

Terminal = tuple[str, str]
"""A bus, and one of its conductors."""


@dataclass(frozen=True, eq=False)
class Element:
    """A branch or a shunt. The currents into it are `admittance` times the voltages of its terminals."""

    terminals: tuple[Terminal, ...]
    admittance: Complexes
    line: str = ""
    """The feeder's line that it is, or is a part of. A shunt has none."""
    far_bus: str = ""
    """The end of that line which is farther from the source."""
    rating_share: Floats = field(default_factory=lambda: np.zeros(0))
    """[terminal]: the rated current, for each kVA of the line's limit."""


@dataclass(frozen=True)
class Description:
    """The same grid without its units, as the tool that judges our flow reads it."""

    tool: Literal["pandapower", "OpenDSS"]
    text: str


@dataclass(frozen=True, eq=False)
class PhaseNetwork:
    elements: tuple[Element, ...]
    source: Element
    """The impedance behind the PCC."""
    source_voltage: Complexes
    """Behind that impedance, at a `pcc_voltage` of 1."""
    description: Description | None
    """None for a grid that was changed in memory, which no tool can judge."""
    places: dict[str, tuple[float, float]] = field(default_factory=dict)

    @cached_property
    def circuit(self) -> "Circuit":
        return Circuit(self)

    def __getstate__(self) -> dict[str, Any]:
        """Factors cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "circuit"}


class Circuit:
    """A network's matrices. A node is a live phase of a bus, and a conductor is a live phase of a line."""

    def __init__(self, network: PhaseNetwork) -> None:
        every = (terminal for element in (network.source, *network.elements) for terminal in element.terminals)
        self.terminals = {terminal: k for k, terminal in enumerate(dict.fromkeys(every))}
        branches = [element for element in network.elements if element.line]
        grid = self._admittances(network.elements)
        leakage = LEAKAGE_KVA * sparse.eye_array(len(self.terminals))
        self._factors = splu(sparse.csc_array(grid + self._admittances([network.source]) + leakage))
        self.at_source = self._indices(network.source.terminals)
        injected = np.zeros(len(self.terminals), dtype=complex)
        injected[self.at_source] = network.source.admittance @ network.source_voltage
        self.idle_voltage = self._factors.solve(injected)
        """[terminal]"""
        self.source_current = sparse.csr_array(grid[self.at_source])
        """[source terminal, terminal]: what the grid draws there, without the units at the PCC itself."""

        is_live = np.abs(self.idle_voltage) > LEAST_LIVE_PU
        self.nodes = [terminal for terminal, k in self.terminals.items() if terminal[1] in PHASES and is_live[k]]
        self.node_index = {node: k for k, node in enumerate(self.nodes)}
        self.across = self._across_nodes()
        """[node, terminal]: gives each node's voltage against its bus's neutral, or else against earth."""
        self._add_branch_ends(branches)
        self.transfer = lru_cache(maxsize=4)(self._transfer)

    def _indices(self, terminals: tuple[Terminal, ...]) -> Ints:
        return np.array([self.terminals[terminal] for terminal in terminals], dtype=np.int64)

    def _by_end(self, elements: list[Element] | tuple[Element, ...]) -> tuple[sparse.csr_array, Ints]:
        """[end, terminal], which gives the current into each terminal of each element; and each end's terminal."""
        own = self._indices(tuple(terminal for element in elements for terminal in element.terminals))
        blocks = sparse.block_diag([element.admittance for element in elements], format="csr")
        return sparse.csr_array(blocks @ picking(own, len(self.terminals))), own

    def _admittances(self, elements: list[Element] | tuple[Element, ...]) -> sparse.csr_array:
        currents, own = self._by_end(elements)
        return sparse.csr_array(picking(own, len(self.terminals)).T @ currents)

    def _across_nodes(self) -> sparse.csr_array:
        count = len(self.terminals)
        neutrals = np.array([self.terminals.get((bus, NEUTRAL), count) for bus, _ in self.nodes])
        return sparse.csr_array(
            picking(self._indices(tuple(self.nodes)), count) - picking(neutrals, count + 1)[:, :count]
        )

    def _add_branch_ends(self, branches: list[Element]) -> None:
        """An end is one terminal of one branch."""
        self.end_current, self.end_terminal = self._by_end(branches)
        ends = [(branch, terminal) for branch in branches for terminal in branch.terminals]
        self.end_line = [branch.line for branch, _ in ends]
        self.end_phase = [phase for _, (_, phase) in ends]
        self.end_is_far = np.array([bus == branch.far_bus for branch, (bus, _) in ends])
        is_live = np.array([terminal in self.node_index for _, terminal in ends])
        self.end_rating_share = np.where(is_live, np.concatenate([b.rating_share for b in branches]), np.inf)
        far_ends = np.flatnonzero(self.end_is_far & is_live)
        named = [(self.end_line[k], self.end_phase[k]) for k in far_ends]
        self.conductors = list(dict.fromkeys(named))
        """Each one's line, and its phase at the far end."""
        number = {conductor: k for k, conductor in enumerate(self.conductors)}
        conductor = np.full(len(ends), -1)
        conductor[far_ends] = [number[own] for own in named]
        self.ends_by_conductor = Parts(conductor, tuple(self.end_phase))
        self.conductor_of_end = sparse.csr_array(
            (np.ones(len(far_ends)), (far_ends, conductor[far_ends])), shape=(len(ends), len(number))
        )

    def _transfer(self, nodes: tuple[int, ...]) -> Complexes:
        """[terminal, these nodes]: the drop in voltage for each unit of current that is drawn there."""
        return self._factors.solve(self.across[list(nodes)].T.toarray().astype(complex))

    def drop_of(self, measures: sparse.csr_array) -> Complexes:
        """[measure, node]: by how much each linear measure of the voltages falls for a unit of current at a node."""
        return (self.across @ self._factors.solve(measures.T.toarray().astype(complex), "T")).T

    def phases_at(self, bus: str) -> str:
        return "".join(phase for phase in PHASES if (bus, phase) in self.node_index)


def picking(columns: Ints, width: int) -> sparse.csr_array:
    """A matrix whose rows each pick one column."""
    return sparse.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), width))
