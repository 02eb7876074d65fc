"""While a limit is broken, the DSO dims the devices behind it, unpaid. They catch up as they please."""

from collections.abc import Callable

import numpy as np

from marketsim.agents.designs.base import Design
from marketsim.fleets.interface import Control
from marketsim.grid.ac_check import AcCheck
from marketsim.market.case import Case
from marketsim.schema import Bools

VOLTAGE_SHARE = 0.3
"""A bus is behind a low voltage if it shares this much of the resistance from the PCC to there."""


class DirectControl(Design):
    def intervene(
        self, schedule: Case, flow_of: Callable[[Case], AcCheck], reschedule: Callable[[dict[str, Control]], Case]
    ) -> Case:
        """Catching up can break a limit that held before, so this goes on until no new step is dimmed."""
        fleets = {unit.name: schedule.unit_bus[u] for u, unit in enumerate(schedule.units) if unit.kind == "aggregator"}
        dimmed = np.zeros((schedule.steps, len(fleets)), dtype=bool)
        while (new := _behind_faults(schedule, flow_of(schedule))[:, list(fleets.values())] & ~dimmed).any():
            dimmed |= new
            most_kw = np.where(dimmed, self.rules.guaranteed_kw, np.inf).T
            changed = zip(fleets, most_kw, map(np.any, new.T), strict=True)
            schedule = reschedule({name: Control(kw, np.zeros(len(kw))) for name, kw, is_new in changed if is_new})
        return schedule


def _behind_faults(case: Case, ac: AcCheck) -> Bools:
    """[step, bus]: where less consumption would help."""
    feeder, tree = case.feeder, case.feeder.tree
    line_index = feeder.line_index
    distance, feeding = (
        tree.upstream(feeder.in_kva.r),
        dict(zip(tree.child.tolist(), tree.parent.tolist(), strict=True)),
    )
    behind = np.zeros(ac.voltage_pu.shape, dtype=bool)
    for fault in ac.violations:
        if fault.kind == "overload" and ac.flow_kw[fault.step - 1, line_index[fault.element]] > 0:
            behind[fault.step - 1, tree.child[line_index[fault.element]]] = True
        elif fault.kind in ("undervoltage", "no_convergence"):
            top = bus = feeder.bus_index[fault.element]
            while top in feeding and distance[feeding[top]] >= VOLTAGE_SHARE * distance[bus]:
                top = feeding[top]
            behind[fault.step - 1, top] = True
    for e in tree.order:
        behind[:, tree.child[e]] |= behind[:, tree.parent[e]]
    return behind
