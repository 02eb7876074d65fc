"""LinDistFlow: what enters a line leaves it."""

import numpy as np

from marketsim.clearing.problem.networks import common
from marketsim.clearing.problem.step import Step

# Corners lie on the axes. Between them the polygon gives away at most 0.5 % of the limit.
POLYGON_SIDES = 32


def build(s: Step, losses: common.ByIndex | None = None) -> None:
    m = s.m
    common.add_flow_variables(s)
    surplus_p, surplus_q = common.bus_surplus(s)
    if losses is not None:
        surplus_p = [surplus_p[i] - losses[i] for i in s.buses]
    common.balance(s, surplus_p, m.p, m.p)
    common.balance(s, surplus_q, m.q, m.q)
    common.lossless_voltage_drop(s, m.v, m.p, m.q)
    common.limit_voltages(s)
    limit_flows(s)


def limit_flows(s: Step) -> None:
    """|p| ≤ S, or (p, q) in a polygon inscribed in the circle of radius S; S·√v ≈ S·(1 + v)/2 for a current."""
    m = s.m
    day = s.day
    rule = s.day.settings.line_limit
    normals = (np.arange(POLYGON_SIDES) + 0.5) * 2 * np.pi / POLYGON_SIDES
    sides = list(zip(np.cos(normals).tolist(), np.sin(normals).tolist(), strict=True))
    inscribed = np.cos(np.pi / POLYGON_SIDES)
    for e in common.limited_lines(s):
        limit = s.limit("flow", day.case.feeder.lines[e].name, day.base_kva)
        rating = day.pu.limit[e]
        more = limit.excess - s.kept_free("overload", day.tree.child[e])
        if rule == "active":
            limit.margins.extend(rating + more - sign * m.p[e] for sign in (1, -1))
            continue
        ends = common.terminal_flows(s, e, m.p[e], m.q[e]) if rule == "current" else [(m.p[e], m.q[e], 1.0)]
        for p, q, v in ends:
            radius = inscribed * (rating * (1 + v) / 2 + more)
            limit.margins.extend(radius - cos * p - sin * q for cos, sin in sides)
