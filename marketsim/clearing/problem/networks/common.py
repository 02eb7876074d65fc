"""Families of constraints that all network models share."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyomo.environ as pyo

from marketsim.clearing.problem.day import Day
from marketsim.clearing.problem.step import Expression, Step
from marketsim.schema import Floats

ByIndex = Mapping[int, Expression] | Sequence[Expression]


def add_flow_variables(s: Step) -> None:
    """p and q enter each line's series impedance; v is each bus's squared voltage."""
    s.m.p = pyo.Var(s.lines)
    s.m.q = pyo.Var(s.lines)
    s.m.v = pyo.Var(s.buses)


def line_end_voltages(s: Step, e: int, v: ByIndex) -> tuple[Expression, Expression]:
    """Squared voltages at the two ends of a series impedance, behind any tap."""
    tree, pu = s.day.tree, s.day.pu
    return pu.tap_parent[e] * v[tree.parent[e]], pu.tap_child[e] * v[tree.child[e]]


def bus_surplus(s: Step) -> tuple[list[Expression], list[Expression]]:
    """What each bus gives to its lines: net_p − G·v and net_q + B·v."""
    pu, v = s.day.pu, s.m.v
    return (
        [s.net_p[i] - pu.bus_g[i] * v[i] for i in s.buses],
        [s.net_q[i] + pu.bus_b[i] * v[i] for i in s.buses],
    )


def balance(s: Step, surplus: Sequence[Expression], sent: ByIndex, arriving: ByIndex, *, at_pcc: bool = True) -> None:
    """surplus_i + what arrives from the parent = Σ what is sent to the children"""
    tree, left = s.day.tree, list(surplus)
    for e in s.lines:
        left[tree.parent[e]] = left[tree.parent[e]] - sent[e]
        left[tree.child[e]] = left[tree.child[e]] + arriving[e]
    s.require(left[i] == 0 for i in s.buses if at_pcc or i != tree.root)


def lossless_voltage_drop(s: Step, v: ByIndex, p: ByIndex, q: ByIndex) -> None:
    """v_j = v_i − 2(r·p + x·q)"""
    pu = s.day.pu
    for e in s.lines:
        sending, receiving = line_end_voltages(s, e, v)
        s.require([receiving == sending - 2 * (pu.r[e] * p[e] + pu.x[e] * q[e])])


def voltage_sensitivity(day: Day) -> Floats:
    """How far one p.u. of power can move each squared voltage. It makes voltage excess cost as power does."""
    return np.maximum(2 * day.tree.upstream(day.impedance), 1e-4)


def limit_voltage(s: Step, kind: str, i: int, margin: Expression, bound: float, sensitivity: float) -> None:
    limit = s.limit(kind, s.day.case.feeder.buses[i].name, sensitivity / (2 * max(bound, 0.01) ** 0.5))
    limit.margins.append(margin + sensitivity * limit.excess)


def limit_voltages(s: Step) -> None:
    """v_min² ≤ v ≤ v_max², and the PCC at its set voltage unless that is free."""
    day = s.day
    v = s.m.v
    root = s.day.tree.root
    if day.settings.pcc_voltage == "free":
        s.require([v[root] >= day.v_min[root], v[root] <= day.v_max[root]])
    else:
        s.require([v[root] == day.settings.pcc_voltage**2])
    sensitivity = voltage_sensitivity(day)
    for i in day.tree.child:
        lowest = day.v_min[i] + s.kept_free("undervoltage", i)
        highest = day.v_max[i] - s.kept_free("overvoltage", i)
        limit_voltage(s, "undervoltage", i, v[i] - lowest, day.v_min[i], sensitivity[i])
        limit_voltage(s, "overvoltage", i, highest - v[i], day.v_max[i], sensitivity[i])


def limited_lines(s: Step) -> list[int]:
    return np.flatnonzero(np.isfinite(s.day.pu.limit)).tolist()


def terminal_flows(s: Step, e: int, p_out: Expression, q_out: Expression) -> list[tuple[Expression, ...]]:
    """(p, q, v) at both terminals of a line, its shunts included."""
    pu = s.day.pu
    v_in, v_out = line_end_voltages(s, e, s.m.v)
    return [
        (s.m.p[e] + pu.half_g[e] * v_in, s.m.q[e] - pu.half_b[e] * v_in, v_in),
        (p_out - pu.half_g[e] * v_out, q_out + pu.half_b[e] * v_out, v_out),
    ]
