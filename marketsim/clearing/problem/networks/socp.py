"""The branch flow model, with its one non-convex equation relaxed to a cone."""

import pyomo.environ as pyo

from marketsim.clearing.problem.networks import common
from marketsim.clearing.problem.step import Cone, Step


def build(s: Step) -> None:
    m, pu = s.m, s.day.pu
    common.add_flow_variables(s)
    m.ell = pyo.Var(s.lines)
    p_out = [m.p[e] - pu.r[e] * m.ell[e] for e in s.lines]
    q_out = [m.q[e] - pu.x[e] * m.ell[e] for e in s.lines]
    surplus_p, surplus_q = common.bus_surplus(s)
    common.balance(s, surplus_p, m.p, p_out)
    common.balance(s, surplus_q, m.q, q_out)
    voltage_drop(s)
    relax_currents(s)
    common.limit_voltages(s)
    limit_flows(s, p_out, q_out)


def voltage_drop(s: Step) -> None:
    """v_j = v_i − 2(r·p + x·q) + (r² + x²)·ℓ"""
    m, pu = s.m, s.day.pu
    for e in s.lines:
        sending, receiving = common.line_end_voltages(s, e, m.v)
        drop = 2 * (pu.r[e] * m.p[e] + pu.x[e] * m.q[e]) - s.day.impedance[e] ** 2 * m.ell[e]
        s.require([receiving == sending - drop])


def relax_currents(s: Step) -> None:
    """p² + q² ≤ ℓ·v_i. Without an impedance, ℓ affects nothing and is left out."""
    m = s.m
    for e in s.lines:
        if s.day.impedance[e] == 0:
            s.require([m.ell[e] == 0])
        else:
            size = s.day.line_size[e]  # keeps both sides of the product alike in magnitude
            s.loss_cones[e] = Cone(m.p[e], m.q[e], m.ell[e] / size, size * common.line_end_voltages(s, e, m.v)[0])


def limit_flows(s: Step, p_out: common.ByIndex, q_out: common.ByIndex) -> None:
    """At both ends: |p| ≤ S, or p² + q² ≤ S², or for a current p² + q² ≤ S²·v at the terminals."""
    m = s.m
    day = s.day
    rule = s.day.settings.line_limit
    for e in common.limited_lines(s):
        limit = s.limit("flow", day.case.feeder.lines[e].name, day.base_kva)
        rating = day.pu.limit[e]
        more = limit.excess - s.kept_free("overload", day.tree.child[e])
        allowed = rating + more
        if rule == "active":
            limit.margins.extend([allowed - m.p[e], allowed + p_out[e]])  # p ≥ p_out, so the other two follow
        elif rule == "apparent":
            limit.cones.extend(Cone(p, q, allowed, allowed) for p, q in ((m.p[e], m.q[e]), (p_out[e], q_out[e])))
        else:
            ends = common.terminal_flows(s, e, p_out[e], q_out[e])
            limit.cones.extend(Cone(p, q, rating * v + more, allowed) for p, q, v in ends)
