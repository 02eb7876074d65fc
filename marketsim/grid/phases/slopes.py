"""What one more kW at each node does to a voltage or to a conductor's flow, to first order."""

import numpy as np
from scipy import sparse

from marketsim.grid.phases.network import Circuit
from marketsim.schema import Complexes, Floats, Ints


def own_resistance(circuit: Circuit, nodes: Ints) -> Floats:
    """By how much a kW at each of these nodes lowers its own voltage, on the idle grid."""
    drop = circuit.drop_of(circuit.across[nodes])
    return np.maximum(drop[np.arange(len(nodes)), nodes].real, 1e-15)


def voltage_weights(circuit: Circuit, nodes: Ints, voltage: Complexes) -> Floats:
    """[these nodes, node], in kW at the node itself. `voltage` is [these nodes, terminal], each in its own step."""
    at_nodes = voltage @ circuit.across.T
    own = at_nodes[np.arange(len(nodes)), nodes, None]
    drop = circuit.drop_of(circuit.across[nodes])
    return (own.conj() * drop / at_nodes.conj()).real / own_resistance(circuit, nodes)[:, None]


def flow_weights(circuit: Circuit, conductors: Ints, voltage: Complexes) -> Floats:
    """[these conductors, node]: the kW that each then carries besides."""
    ends = sparse.csr_array(circuit.conductor_of_end.T)[conductors]
    terminal = circuit.end_terminal[ends.indices[ends.indptr[:-1]]]
    own = voltage[np.arange(len(conductors)), terminal, None]
    arriving = circuit.drop_of(sparse.csr_array(ends @ circuit.end_current))
    return (own.conj() * arriving / (voltage @ circuit.across.T).conj()).real
