"""A radial power flow by passing currents up the tree and voltages down."""

import numpy as np

from marketsim.grid.feeder import Feeder
from marketsim.grid.power_flow import PowerFlow
from marketsim.kernels import kernel
from marketsim.schema import Complexes, Floats, Ints

MOST_ITERATIONS = 100
TOLERANCE = 1e-9
COLLAPSED = 0.01
"""Both in squared p.u. of voltage."""


def radial_power_flow(
    feeder: Feeder, withdrawal_kw: Floats, withdrawal_kvar: Floats, pcc_pu: Floats | float
) -> PowerFlow:
    tree, pu = feeder.tree, feeder.in_kva
    v = np.full(withdrawal_kw.shape, np.reshape(pcc_pu, (-1, 1)) ** 2)
    drawn = np.ascontiguousarray(withdrawal_kw + 1j * withdrawal_kvar)
    _iterate(
        tree.parent[tree.order],
        tree.child[tree.order],
        (pu.r + 1j * pu.x)[tree.order],
        pu.tap_parent[tree.order],
        pu.tap_child[tree.order],
        pu.bus_g - 1j * pu.bus_b,
        drawn,
        v,
    )
    at_pcc = drawn[:, tree.root] + 0 * v[:, tree.root]  # NaN where there is no solution
    return PowerFlow(np.sqrt(v), at_pcc.real, at_pcc.imag, np.full((len(v), len(feeder.lines)), np.nan))


@kernel
def _iterate(
    parent: Ints,
    child: Ints,
    z: Complexes,
    tap_parent: Floats,
    tap_child: Floats,
    shunt: Complexes,
    drawn: Complexes,
    v: Floats,
) -> None:
    """For each step, sum loads and losses up the tree and drop the voltages down it, until they settle.

    Lines come in order from the PCC. It leaves squared voltages in `v`, or NaN without a solution, and in `drawn` each
    bus's load with all below it.
    """
    ell = np.zeros(len(z))
    for t in range(len(v)):
        own = drawn[t].copy()
        change = 1.0
        for _ in range(MOST_ITERATIONS):
            for j in range(len(own)):
                drawn[t, j] = own[j] + shunt[j] * v[t, j]
            for e in range(len(z) - 1, -1, -1):
                s = drawn[t, child[e]]
                ell[e] = (s.real**2 + s.imag**2) / (tap_child[e] * v[t, child[e]])
                drawn[t, parent[e]] += s + z[e] * ell[e]
            change = 0.0
            for e in range(len(z)):
                j = child[e]
                drop = 2 * (z[e].conjugate() * drawn[t, j]).real + (z[e].real ** 2 + z[e].imag ** 2) * ell[e]
                new = max((tap_parent[e] * v[t, parent[e]] - drop) / tap_child[e], COLLAPSED)
                change = max(change, 1.0 if new == COLLAPSED else abs(new - v[t, j]))
                v[t, j] = new
            if change < TOLERANCE:
                break
        if change >= TOLERANCE:
            for j in range(len(own)):
                v[t, j] = np.nan
