"""Where less consumption would help against the limits that a flow breaks."""

import numpy as np

from marketsim.grid.ac_check import AcCheck
from marketsim.grid.feeder import Feeder
from marketsim.schema import Bools

VOLTAGE_SHARE = 0.3
"""A bus is behind a low voltage if it shares this much of the resistance from the PCC to there."""


def behind_faults(feeder: Feeder, ac: AcCheck) -> Bools:
    """[step, bus]"""
    tree = feeder.tree
    distance = tree.upstream(feeder.in_kva.r)
    feeding = dict(zip(tree.child.tolist(), tree.parent.tolist(), strict=True))
    behind = np.zeros(ac.voltage_pu.shape, dtype=bool)
    for fault in ac.violations:
        if fault.kind == "overload" and ac.flow_kw[fault.step - 1, feeder.line_index[fault.element]] > 0:
            behind[fault.step - 1, tree.child[feeder.line_index[fault.element]]] = True
        elif fault.kind in ("undervoltage", "no_convergence"):
            top = bus = feeder.bus_index[fault.element]
            while top in feeding and distance[feeding[top]] >= VOLTAGE_SHARE * distance[bus]:
                top = feeding[top]
            behind[fault.step - 1, top] = True
    for e in tree.order:
        behind[:, tree.child[e]] |= behind[:, tree.parent[e]]
    return behind
