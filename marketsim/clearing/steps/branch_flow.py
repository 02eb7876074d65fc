"""The branch flow equations of `networks/socp.py` with tight cones, and their derivatives, by passes over the tree.

Buses are in canonical order: the PCC is 0, and a bus comes after its parent. A line has the number of its far bus.
"""

from typing import NamedTuple

import numpy as np

from marketsim.clearing.problem.day import Day
from marketsim.clearing.problem.networks.common import voltage_sensitivity
from marketsim.kernels import helper
from marketsim.schema import Bools, Floats, Ints

P, Q, ELL, V = range(4)
"""Rows of a state. At the PCC, P and Q are what its balance still lacks."""
UNDERVOLTAGE, OVERVOLTAGE, SENDING, RECEIVING = range(4)
"""Limit 4·j + kind belongs to bus j or its line."""
LIMITS_PER_BUS = 4
APPARENT, ACTIVE, CURRENT = range(3)
MOST_ITERATIONS = 80
NEAR_PU = 1e-6


class Net(NamedTuple):
    parent: Ints
    r: Floats
    x: Floats
    tap_parent: Floats
    tap_child: Floats
    half_g: Floats
    half_b: Floats
    limit: Floats
    bus_g: Floats
    bus_b: Floats
    v_min: Floats
    v_max: Floats
    sensitivity: Floats
    v_pcc: float
    rule: int

    @classmethod
    def of(cls, day: Day) -> "Net":
        pu, rule = day.pu, ("apparent", "active", "current").index(day.settings.line_limit)
        by_line = (pu.r, pu.x, pu.tap_parent, pu.tap_child, pu.half_g, pu.half_b, pu.limit)
        r, x, tap_parent, tap_child, half_g, half_b, limit = (np.append(1.0, values) for values in by_line)
        by_bus = (pu.bus_g, pu.bus_b, day.v_min, day.v_max, voltage_sensitivity(day))
        v_pcc = float(day.settings.pcc_voltage) ** 2
        return cls(
            np.append(0, day.tree.parent), r, x, tap_parent, tap_child, half_g, half_b, limit, *by_bus, v_pcc, rule
        )


@helper
def flow(net: Net, demand: Floats, planes: Floats, s: Floats) -> bool:
    """Bring the state `s` to the power flow for demand[(p, q), bus]. Returns whether there is one.

    Where planes[j, 4] is set, ℓ = planes[j, :4] · (p, q, v at the sending end, 1) replaces ℓ·v = p² + q².
    """
    buses = len(net.parent)
    for _ in range(MOST_ITERATIONS):
        for j in range(buses):
            s[P, j], s[Q, j] = demand[0, j] + net.bus_g[j] * s[V, j], demand[1, j] - net.bus_b[j] * s[V, j]
        for j in range(buses - 1, 0, -1):
            i, p, q = net.parent[j], s[P, j], s[Q, j]
            if planes[j, 4]:
                ell = planes[j, 0] * p + planes[j, 1] * q + planes[j, 2] * net.tap_parent[j] * s[V, i] + planes[j, 3]
                ell /= 1 - planes[j, 0] * net.r[j] - planes[j, 1] * net.x[j]
            else:
                ell = (p * p + q * q) / (net.tap_child[j] * s[V, j])
            s[P, j], s[Q, j], s[ELL, j] = p + net.r[j] * ell, q + net.x[j] * ell, ell
            s[P, i] += s[P, j]
            s[Q, i] += s[Q, j]
        change = 0.0
        for j in range(1, buses):
            r, x = net.r[j], net.x[j]
            drop = 2 * (r * s[P, j] + x * s[Q, j]) - (r * r + x * x) * s[ELL, j]
            v = (net.tap_parent[j] * s[V, net.parent[j]] - drop) / net.tap_child[j]
            if not 0.2 < v < 4:
                return False
            change, s[V, j] = max(change, abs(v - s[V, j])), v
        if change < 1e-11:
            return True
    return False


@helper
def excess(net: Net, s: Floats, limit: int, seed: Floats) -> float:
    """How far a limit is broken, in p.u. of power. `seed` gets the derivatives by p, q, ℓ, v and the parent's v."""
    j, kind = limit // 4, limit % 4
    for k in range(5):
        seed[k] = 0.0
    if kind <= OVERVOLTAGE:
        seed[V] = (1.0 if kind == OVERVOLTAGE else -1.0) / net.sensitivity[j]
        return seed[V] * (s[V, j] - (net.v_max[j] if kind == OVERVOLTAGE else net.v_min[j]))
    far = 1.0 if kind == RECEIVING else 0.0
    p, q, allowed = s[P, j] - far * net.r[j] * s[ELL, j], s[Q, j] - far * net.x[j] * s[ELL, j], net.limit[j]
    if net.rule == ACTIVE:
        seed[P], seed[ELL] = 1 - 2 * far, far * net.r[j]
        return seed[P] * p - allowed
    tap, v = (net.tap_child[j], s[V, j]) if far else (net.tap_parent[j], s[V, net.parent[j]])
    shunt = (1 - 2 * far) * tap if net.rule == CURRENT else 0.0
    p, q = p + shunt * net.half_g[j] * v, q - shunt * net.half_b[j] * v
    size = max(np.sqrt(p * p + q * q), 1e-30)
    seed[P], seed[Q], seed[ELL] = p / size, q / size, -far * (net.r[j] * p + net.x[j] * q) / size
    if net.rule == CURRENT:
        allowed *= np.sqrt(tap * v)
        seed[V if far else 4] = shunt * (net.half_g[j] * p - net.half_b[j] * q) / size - allowed / (2 * v)
    return size - allowed


@helper
def is_near(net: Net, s: Floats, margin: Floats) -> Bools:
    """[limit]: those that may be broken. One pass over all of them is ten times as quick as `excess` for each."""
    near = np.zeros(len(margin), dtype=np.bool_)
    for j in range(1, len(net.parent)):
        low, high = 4 * j + UNDERVOLTAGE, 4 * j + OVERVOLTAGE
        near[low] = s[V, j] - net.v_min[j] < (margin[low] + NEAR_PU) * net.sensitivity[j]
        near[high] = net.v_max[j] - s[V, j] < (margin[high] + NEAR_PU) * net.sensitivity[j]
        v_sending, v_receiving = net.tap_parent[j] * s[V, net.parent[j]], net.tap_child[j] * s[V, j]
        losses = (abs(net.r[j]) + abs(net.x[j])) * abs(s[ELL, j])
        shunt = (abs(net.half_g[j]) + abs(net.half_b[j])) * max(v_sending, v_receiving)
        most = abs(s[P, j]) + abs(s[Q, j]) + losses + shunt
        allowed = net.limit[j] * min(1.0, v_sending, v_receiving)
        for limit in (4 * j + SENDING, 4 * j + RECEIVING):
            near[limit] = most + margin[limit] + NEAR_PU > allowed
    return near


@helper
def adjoint(net: Net, s: Floats, planes: Floats, at: int, seed: Floats, d: Floats) -> None:
    """The total derivatives d[(p, q, ℓ, v), bus] of a function whose own derivatives, at bus `at`, are `seed`.

    Those by p and q are also those by the bus's demand. That by ℓ is the multiplier of the line's cone.
    """
    buses = len(net.parent)
    d[P, 0], d[Q, 0] = (seed[P], seed[Q]) if at == 0 else (0.0, 0.0)
    for _ in range(MOST_ITERATIONS):
        for j in range(buses):
            d[V, j] = net.bus_g[j] * d[P, j] - net.bus_b[j] * d[Q, j]
        d[V, at] += seed[V]
        d[V, net.parent[at]] += seed[4]
        for j in range(buses - 1, 0, -1):
            by_v = planes[j, 2] * net.tap_parent[j] if planes[j, 4] else -s[ELL, j] / s[V, net.parent[j]]
            d[V, net.parent[j]] += d[V, j] * net.tap_parent[j] / net.tap_child[j] + d[ELL, j] * by_v
        change = 0.0
        for j in range(1, buses):
            i, r, x, own, by_drop = (
                net.parent[j],
                net.r[j],
                net.x[j],
                1.0 if j == at else 0.0,
                d[V, j] / net.tap_child[j],
            )
            twice = 2 / (net.tap_parent[j] * s[V, i])
            by_p, by_q = (planes[j, 0], planes[j, 1]) if planes[j, 4] else (twice * s[P, j], twice * s[Q, j])
            p, q = own * seed[P] + d[P, i] - 2 * r * by_drop, own * seed[Q] + d[Q, i] - 2 * x * by_drop
            d[ELL, j] = (own * seed[ELL] + r * p + x * q + (r * r + x * x) * by_drop) / (1 - r * by_p - x * by_q)
            p, q = p + d[ELL, j] * by_p, q + d[ELL, j] * by_q
            change, d[P, j], d[Q, j] = max(change, abs(p - d[P, j]) + abs(q - d[Q, j])), p, q
        if change < 1e-10:
            return
