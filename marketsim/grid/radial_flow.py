"""A radial power flow by passing currents up the tree and voltages down."""

import numpy as np

from marketsim.grid.feeder import Feeder
from marketsim.grid.power_flow import PowerFlow
from marketsim.kernels import kernel
from marketsim.schema import Floats, Ints

MOST_ITERATIONS = 100


def radial_power_flow(
    feeder: Feeder, withdrawal_kw: Floats, withdrawal_kvar: Floats, pcc_pu: Floats | float
) -> PowerFlow:
    tree, pu = feeder.tree, feeder.in_kva
    v, drawn = (
        np.full(withdrawal_kw.shape, np.reshape(pcc_pu, (-1, 1)) ** 2),
        np.ascontiguousarray(withdrawal_kw + 1j * withdrawal_kvar),
    )
    lines = np.column_stack([tree.parent, tree.child])[tree.order]
    taps = np.column_stack([pu.tap_parent, pu.tap_child])[tree.order]
    _iterate(lines, (pu.r + 1j * pu.x)[tree.order], taps, pu.bus_g - 1j * pu.bus_b, drawn, v)
    at_pcc = drawn[:, tree.root] + 0 * v[:, tree.root]
    return PowerFlow(np.sqrt(v), at_pcc.real, at_pcc.imag, np.full((len(v), len(feeder.lines)), np.nan))


@kernel
def _iterate(lines: Ints, z: Floats, taps: Floats, shunt: Floats, drawn: Floats, v: Floats) -> None:
    """Leaves squared voltages in `v` (NaN without a solution), and in `drawn` each bus's load with all below it."""
    ell = np.zeros(len(z))
    for t in range(len(v)):
        own, change = drawn[t].copy(), 1.0
        for _ in range(MOST_ITERATIONS):
            for j in range(len(own)):
                drawn[t, j] = own[j] + shunt[j] * v[t, j]
            for e in range(len(z) - 1, -1, -1):
                s = drawn[t, lines[e, 1]]
                ell[e] = (s.real**2 + s.imag**2) / (taps[e, 1] * v[t, lines[e, 1]])
                drawn[t, lines[e, 0]] += s + z[e] * ell[e]
            change = 0.0
            for e in range(len(z)):
                i, j = lines[e, 0], lines[e, 1]
                drop = 2 * (z[e].conjugate() * drawn[t, j]).real + (z[e].real ** 2 + z[e].imag ** 2) * ell[e]
                new = max((taps[e, 0] * v[t, i] - drop) / taps[e, 1], 0.01)
                change, v[t, j] = max(change, abs(new - v[t, j]), 1.0 if new == 0.01 else 0.0), new
            if change < 1e-9:
                break
        for j in range(len(own) if change >= 1e-9 else 0):
            v[t, j] = np.nan
