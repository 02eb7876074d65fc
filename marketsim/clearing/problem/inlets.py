"""Where a network model takes power in: at each bus, or with phases at each set of a bus's phases that is in use."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from marketsim.market.case import CaseData
from marketsim.market.places import summed
from marketsim.schema import Floats, Ints


@dataclass(frozen=True, eq=False)
class Inlets:
    """The first is the TSO's."""

    of_place: Ints
    bus: Ints
    node_share: sparse.csr_array
    """[inlet, node]; the TSO's has none."""

    @classmethod
    def by_bus(cls, case: CaseData) -> "Inlets":
        count = len(case.feeder.buses)
        return cls(case.places.bus, np.arange(count), sparse.csr_array((count, 0)))

    @classmethod
    def by_phase(cls, case: CaseData) -> "Inlets":
        places, shares = case.places, case.places.node_share
        tso = places.first[case.tso]
        nodes = np.full((len(places.bus), 3), -1)
        nodes[np.arange(3) < np.diff(shares.indptr)[:, None]] = shares.indices
        nodes[tso] = -1
        _, first_place, of_place = np.unique(nodes, axis=0, return_index=True, return_inverse=True)
        shares = sparse.csr_array(sparse.diags_array(1.0 * (first_place != tso)) @ shares[first_place])
        shares.eliminate_zeros()
        return cls(of_place, places.bus[first_place], shares)

    def summed(self, by_place: Floats) -> Floats:
        """[step, inlet]"""
        return summed(by_place, self.of_place, len(self.bus))
