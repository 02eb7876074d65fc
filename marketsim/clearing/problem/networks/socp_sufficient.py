"""The branch flow model with conditions that make its cones tight, at the price of forbidding reverse flow."""

import pyomo.environ as pyo

from marketsim.clearing.problem.networks import common, socp
from marketsim.clearing.problem.step import Step


def build(s: Step) -> None:
    socp.build(s)
    add_lossless_twin(s)
    forbid_reverse_flow(s)
    limit_lossless_voltages(s)


def add_lossless_twin(s: Step) -> None:
    """The flows (away from the PCC) and voltages that the same injections would cause without losses."""
    m, root = s.m, s.day.tree.root
    m.p_hat = pyo.Var(s.lines)
    m.q_hat = pyo.Var(s.lines)
    m.v_hat = pyo.Var(s.buses)
    for surplus, flow in zip(common.bus_surplus(s), (m.p_hat, m.q_hat), strict=True):
        common.balance(s, surplus, flow, flow, at_pcc=False)
    common.lossless_voltage_drop(s, m.v_hat, m.p_hat, m.q_hat)
    s.require([m.v_hat[root] == m.v[root]])


def forbid_reverse_flow(s: Step) -> None:
    """−(r·p̂ + x·q̂) ≤ tolerance"""
    m, day = s.m, s.day
    for e in s.loss_cones:
        z = day.impedance[e]
        limit = s.limit("reverse_flow", day.case.feeder.lines[e].name, z)
        forward = day.pu.r[e] * m.p_hat[e] + day.pu.x[e] * m.q_hat[e]
        limit.margins.append((forward + day.settings.sufficient_tolerance) / z + limit.excess)


def limit_lossless_voltages(s: Step) -> None:
    """v̂ ≤ v_max²"""
    v_max, sensitivity = s.day.v_max, common.voltage_sensitivity(s.day)
    for i in s.day.tree.child:
        common.limit_voltage(s, "lossless_voltage", i, v_max[i] - s.m.v_hat[i], v_max[i], sensitivity[i])
