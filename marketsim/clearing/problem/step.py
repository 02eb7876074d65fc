"""One step of the market in Pyomo: the resources, and the terms in which network models add the grid.

The mathematics is stated here and in `networks/`, once. `whole_day.py` builds every step of it for a
general solver; `steps/matrices.py` builds one step and keeps its matrices. docs/market.md lists the symbols.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

from marketsim.clearing.problem.day import Day

Expression = Any


@dataclass(frozen=True, eq=False)
class Cone:
    """x² + y² ≤ a·b, with a, b ≥ 0. All four are linear expressions."""

    x: Expression
    y: Expression
    a: Expression
    b: Expression


@dataclass(frozen=True, eq=False)
class Limit:
    """Constraints that may be missed by `excess`, at a penalty, so that every step has a solution."""

    kind: str
    element: str
    excess: Expression
    size_per_pu: float
    """Turns `excess` into the unit in which users read this kind of limit."""
    margins: list[Expression] = field(default_factory=list)
    """Each must be ≥ 0."""
    cones: list[Cone] = field(default_factory=list)


class Step:
    """A Pyomo block `m` under construction. Its inputs are variables, which the caller fixes or links."""

    def __init__(self, m: Any, day: Day, *, elastic: bool) -> None:
        self.m, self.day, self.elastic = m, day, elastic
        self.buses, self.lines = range(len(day.v_min)), range(len(day.pu.r))
        self.limits: list[Limit] = []
        self.loss_cones: dict[int, Cone] = {}
        for name in day.inputs:
            m.add_component(name, pyo.Var(self.buses))
        m.injected = pyo.Var(range(len(day.reach.bus)))
        m.paused = pyo.Var(day.reach.sheddable.tolist())
        for name, resource in day.resources.items():
            m.add_component(name, pyo.Var(resource.members, domain=pyo.NonNegativeReals))
        m.excess = pyo.VarList(domain=pyo.NonNegativeReals)
        m.rules = pyo.ConstraintList()
        self.net_p, self.net_q = self._net_injections()
        self._limit_shedding()

    def require(self, constraints: Iterable[Expression]) -> None:
        for constraint in constraints:
            self.m.rules.add(constraint)

    def limit(self, kind: str, element: str, size_per_pu: float) -> Limit:
        self.limits.append(Limit(kind, element, self.m.excess.add() if self.elastic else 0.0, size_per_pu))
        return self.limits[-1]

    def kept_free(self, kind: str, bus: int) -> Expression:
        """The case's margin at a bus, or at the line that feeds it."""
        return self.m.component(kind)[bus] if kind in self.day.inputs else 0.0

    def _net_injections(self) -> tuple[list[Expression], list[Expression]]:
        """net_i = schedule_i + Σ (up − down) + Σ relief + shed_i"""
        m = self.m
        day = self.day
        case = self.day.case
        p, q = [m.injection_p[i] for i in self.buses], [m.injection_q[i] for i in self.buses]
        for net, variable, bus, sign in (
            (p, m.up_p, case.unit_bus, 1),
            (p, m.down_p, case.unit_bus, -1),
            (p, m.injected, day.reach.bus.tolist(), 1),
            (q, m.up_q, case.unit_bus, 1),
            (q, m.down_q, case.unit_bus, -1),
        ):
            for k in variable:
                net[bus[k]] = net[bus[k]] + sign * variable[k]
        for i in m.shed:
            p[i] = p[i] + m.shed[i]
        for net, kind, sign in ((p, "up_kw", 1), (p, "down_kw", -1), (q, "up_kvar", 1), (q, "down_kvar", -1)):
            beyond_offer = self.limit(kind, case.units[case.tso].name, day.base_kva).excess
            net[day.tree.root] = net[day.tree.root] + sign * beyond_offer
        return p, q

    def _limit_shedding(self) -> None:
        """shed_i + Σ relief ≤ scheduled consumption_i. At buses without relief this is a bound on shed_i."""
        m, paused = self.m, dict[int, Expression]()
        for place in m.paused:
            bus = int(self.day.reach.bus[place])
            paused[bus] = paused.get(bus, 0) + m.paused[place]
        self.require(m.shed[i] + paused[i] <= m.consumption[i] for i in paused)
