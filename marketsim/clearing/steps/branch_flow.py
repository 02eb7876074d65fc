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
PARENT_V = 4
SEED_SIZE = 5
"""A seed holds a function's own derivatives at one bus: by P, Q, ELL, V and PARENT_V."""
BY_P, BY_Q, BY_V, CONSTANT, IS_USED = range(5)
"""Columns of a line's plane: ℓ = BY_P·p + BY_Q·q + BY_V·(v at the sending end) + CONSTANT."""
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
        def by_far_bus(by_line: Floats) -> Floats:
            return np.append(1.0, by_line)

        pu = day.pu
        return cls(
            parent=np.append(0, day.tree.parent),
            r=by_far_bus(pu.r),
            x=by_far_bus(pu.x),
            tap_parent=by_far_bus(pu.tap_parent),
            tap_child=by_far_bus(pu.tap_child),
            half_g=by_far_bus(pu.half_g),
            half_b=by_far_bus(pu.half_b),
            limit=by_far_bus(pu.limit),
            bus_g=pu.bus_g,
            bus_b=pu.bus_b,
            v_min=day.v_min,
            v_max=day.v_max,
            sensitivity=voltage_sensitivity(day),
            v_pcc=float(day.settings.pcc_voltage) ** 2,
            rule={"apparent": APPARENT, "active": ACTIVE, "current": CURRENT}[day.settings.line_limit],
        )


@helper
def flow(net: Net, demand: Floats, planes: Floats, s: Floats) -> bool:
    """Bring the state `s` to the power flow for demand[(p, q), bus]. Returns whether there is one.

    Powers and losses are summed from the leaves up, and voltages then dropped from the PCC down, until they settle.
    Where a line's plane is used, it replaces ℓ·v = p² + q².
    """
    buses = len(net.parent)
    for _ in range(MOST_ITERATIONS):
        for j in range(buses):
            s[P, j] = demand[P, j] + net.bus_g[j] * s[V, j]
            s[Q, j] = demand[Q, j] - net.bus_b[j] * s[V, j]
        for j in range(buses - 1, 0, -1):
            parent = net.parent[j]
            p = s[P, j]
            q = s[Q, j]
            if planes[j, IS_USED]:
                by_voltage = planes[j, BY_V] * net.tap_parent[j] * s[V, parent]
                ell = planes[j, BY_P] * p + planes[j, BY_Q] * q + by_voltage + planes[j, CONSTANT]
                ell /= 1 - planes[j, BY_P] * net.r[j] - planes[j, BY_Q] * net.x[j]
            else:
                ell = (p * p + q * q) / (net.tap_child[j] * s[V, j])
            s[ELL, j] = ell
            s[P, j] = p + net.r[j] * ell
            s[Q, j] = q + net.x[j] * ell
            s[P, parent] += s[P, j]
            s[Q, parent] += s[Q, j]
        change = 0.0
        for j in range(1, buses):
            r = net.r[j]
            x = net.x[j]
            drop = 2 * (r * s[P, j] + x * s[Q, j]) - (r * r + x * x) * s[ELL, j]
            v = (net.tap_parent[j] * s[V, net.parent[j]] - drop) / net.tap_child[j]
            if not 0.2 < v < 4:
                return False
            change = max(change, abs(v - s[V, j]))
            s[V, j] = v
        if change < 1e-11:
            return True
    return False


@helper
def excess(net: Net, s: Floats, limit: int, seed: Floats) -> float:
    """How far a limit is broken, in p.u. of power. `seed` gets its derivatives."""
    j = limit // LIMITS_PER_BUS
    kind = limit % LIMITS_PER_BUS
    for k in range(SEED_SIZE):
        seed[k] = 0.0
    if kind <= OVERVOLTAGE:
        seed[V] = (1.0 if kind == OVERVOLTAGE else -1.0) / net.sensitivity[j]
        return seed[V] * (s[V, j] - (net.v_max[j] if kind == OVERVOLTAGE else net.v_min[j]))

    far = 1.0 if kind == RECEIVING else 0.0  # at the far end, the losses are gone
    p = s[P, j] - far * net.r[j] * s[ELL, j]
    q = s[Q, j] - far * net.x[j] * s[ELL, j]
    allowed = net.limit[j]
    if net.rule == ACTIVE:
        seed[P] = 1 - 2 * far
        seed[ELL] = far * net.r[j]
        return seed[P] * p - allowed

    tap = net.tap_child[j] if far else net.tap_parent[j]
    v = s[V, j] if far else s[V, net.parent[j]]
    shunt = (1 - 2 * far) * tap if net.rule == CURRENT else 0.0
    p += shunt * net.half_g[j] * v
    q -= shunt * net.half_b[j] * v
    size = max(np.sqrt(p * p + q * q), 1e-30)
    seed[P] = p / size
    seed[Q] = q / size
    seed[ELL] = -far * (net.r[j] * p + net.x[j] * q) / size
    if net.rule == CURRENT:
        allowed *= np.sqrt(tap * v)
        seed[V if far else PARENT_V] = shunt * (net.half_g[j] * p - net.half_b[j] * q) / size - allowed / (2 * v)
    return size - allowed


@helper
def is_near(net: Net, s: Floats, margin: Floats) -> Bools:
    """[limit]: those that may be broken. One pass over all of them is ten times as quick as `excess` for each."""
    near = np.zeros(len(margin), dtype=np.bool_)
    for j in range(1, len(net.parent)):
        first = LIMITS_PER_BUS * j
        low = first + UNDERVOLTAGE
        high = first + OVERVOLTAGE
        near[low] = s[V, j] - net.v_min[j] < (margin[low] + NEAR_PU) * net.sensitivity[j]
        near[high] = net.v_max[j] - s[V, j] < (margin[high] + NEAR_PU) * net.sensitivity[j]
        v_sending = net.tap_parent[j] * s[V, net.parent[j]]
        v_receiving = net.tap_child[j] * s[V, j]
        losses = (abs(net.r[j]) + abs(net.x[j])) * abs(s[ELL, j])
        shunt = (abs(net.half_g[j]) + abs(net.half_b[j])) * max(v_sending, v_receiving)
        most = abs(s[P, j]) + abs(s[Q, j]) + losses + shunt
        allowed = net.limit[j] * min(1.0, v_sending, v_receiving)
        for limit in (first + SENDING, first + RECEIVING):
            near[limit] = most + margin[limit] + NEAR_PU > allowed
    return near


@helper
def adjoint(net: Net, s: Floats, planes: Floats, at: int, seed: Floats, d: Floats) -> None:
    """The total derivatives d[(p, q, ℓ, v), bus] of a function whose own derivatives, at bus `at`, are `seed`.

    Those by p and q are also those by the bus's demand. That by ℓ is the multiplier of the line's cone. The passes are
    those of `flow` backwards: the voltages' derivatives go up the tree, and the powers' come down.
    """
    buses = len(net.parent)
    d[P, 0] = seed[P] if at == 0 else 0.0
    d[Q, 0] = seed[Q] if at == 0 else 0.0
    for _ in range(MOST_ITERATIONS):
        for j in range(buses):
            d[V, j] = net.bus_g[j] * d[P, j] - net.bus_b[j] * d[Q, j]
        d[V, at] += seed[V]
        d[V, net.parent[at]] += seed[PARENT_V]
        for j in range(buses - 1, 0, -1):
            parent = net.parent[j]
            ell_by_v = planes[j, BY_V] * net.tap_parent[j] if planes[j, IS_USED] else -s[ELL, j] / s[V, parent]
            d[V, parent] += d[V, j] * net.tap_parent[j] / net.tap_child[j] + d[ELL, j] * ell_by_v
        change = 0.0
        for j in range(1, buses):
            parent = net.parent[j]
            r = net.r[j]
            x = net.x[j]
            own = 1.0 if j == at else 0.0
            by_drop = d[V, j] / net.tap_child[j]
            twice = 2 / (net.tap_parent[j] * s[V, parent])
            ell_by_p = planes[j, BY_P] if planes[j, IS_USED] else twice * s[P, j]
            ell_by_q = planes[j, BY_Q] if planes[j, IS_USED] else twice * s[Q, j]
            by_p = own * seed[P] + d[P, parent] - 2 * r * by_drop
            by_q = own * seed[Q] + d[Q, parent] - 2 * x * by_drop
            by_ell = own * seed[ELL] + r * by_p + x * by_q + (r * r + x * x) * by_drop
            d[ELL, j] = by_ell / (1 - r * ell_by_p - x * ell_by_q)
            by_p += d[ELL, j] * ell_by_p
            by_q += d[ELL, j] * ell_by_q
            change = max(change, abs(by_p - d[P, j]) + abs(by_q - d[Q, j]))
            d[P, j] = by_p
            d[Q, j] = by_q
        if change < 1e-10:
            return
