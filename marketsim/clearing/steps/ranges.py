"""Planes above ℓ that every AC point within the limits keeps.

They stop a bound from burning surplus power in losses.
"""

import numpy as np

from marketsim.clearing.steps.branch_flow import ACTIVE, APPARENT, ELL, Net, P, Q, V
from marketsim.kernels import helper, kernel
from marketsim.schema import Floats

PASSES = 6
PADDING = 1e-6
LOW, HIGH = range(2)


def state_ranges(net: Net, least_demand: Floats, most_demand: Floats) -> Floats:
    """[step, (low, high), (p, q, ℓ, v), bus], from the demands [step, (p, q), bus]."""
    ranges = np.zeros((len(least_demand), 2, 4, len(net.parent)))
    ranges[:, LOW, V] = np.maximum(net.v_min, 0.25) - PADDING
    ranges[:, HIGH, V] = net.v_max + PADDING
    ranges[:, :, V, 0] = net.v_pcc
    _propagate(net, np.stack([least_demand, most_demand], axis=1), ranges)
    return ranges


@kernel
def _propagate(net: Net, demand: Floats, ranges: Floats) -> None:
    """The passes of `branch_flow.flow` in interval arithmetic: each value has a low and a high `end`.

    Flows are clipped to their limits on the way up, and voltages to their ranges on the way down, so each pass narrows.
    """
    buses = len(net.parent)
    for t in range(len(demand)):
        s = ranges[t]
        for _ in range(PASSES):
            for j in range(buses):
                for end in range(2):
                    s[end, P, j] = demand[t, end, P, j] + _times(net.bus_g[j], s, V, j, end)
                    s[end, Q, j] = demand[t, end, Q, j] + _times(-net.bus_b[j], s, V, j, end)
            for j in range(buses - 1, 0, -1):
                _clip(net, s, j)
                for end in range(2):
                    squared_kva = _square(s, P, j, end) + _square(s, Q, j, end)
                    s[end, ELL, j] = squared_kva / (net.tap_child[j] * s[HIGH - end, V, j])
                for end in range(2):
                    s[end, P, j] += _times(net.r[j], s, ELL, j, end)
                    s[end, Q, j] += _times(net.x[j], s, ELL, j, end)
                _clip(net, s, j)
                for end in range(2):
                    s[end, P, net.parent[j]] += s[end, P, j]
                    s[end, Q, net.parent[j]] += s[end, Q, j]
            for j in range(1, buses):
                for end in range(2):
                    v = net.tap_parent[j] * s[end, V, net.parent[j]] + (net.r[j] ** 2 + net.x[j] ** 2) * s[end, ELL, j]
                    v += _times(-2 * net.r[j], s, P, j, end) + _times(-2 * net.x[j], s, Q, j, end)
                    s[end, V, j] = min(max(v / net.tap_child[j], s[LOW, V, j]), s[HIGH, V, j])


@helper
def _times(factor: float, s: Floats, row: int, j: int, end: int) -> float:
    """That end of the range of factor × value."""
    return factor * s[end if factor >= 0 else HIGH - end, row, j]


@helper
def _square(s: Floats, row: int, j: int, end: int) -> float:
    """That end of the range of value²."""
    low, high = s[LOW, row, j], s[HIGH, row, j]
    return max(low * low, high * high) if end == HIGH else max(low, -high, 0.0) ** 2


@helper
def _clip(net: Net, s: Floats, j: int) -> None:
    """To the line's limit, which holds at both ends."""
    most = net.limit[j]
    if net.rule not in (ACTIVE, APPARENT):
        v = max(net.tap_child[j] * s[HIGH, V, j], net.tap_parent[j] * s[HIGH, V, net.parent[j]])
        most = most * np.sqrt(v) + (abs(net.half_g[j]) + abs(net.half_b[j])) * v
    for end in range(2):
        s[end, P, j] = min(max(s[end, P, j], -most - PADDING), most + PADDING)


def upper_planes(net: Net, ranges: Floats, near: Floats) -> Floats:
    """[step, bus, 4]: ℓ ≤ plane · (p, q, v, 1). Of two such planes, the one that is lower at the state `near`.

    ℓ·v = p² + q² lies below the secants of the squares, and above V·ℓ + L·v − V·L at either end of their ranges.
    """
    p_low, p_high = ranges[:, LOW, P], ranges[:, HIGH, P]
    q_low, q_high = ranges[:, LOW, Q], ranges[:, HIGH, Q]
    planes = []
    for end in (LOW, HIGH):
        v = net.tap_parent * ranges[:, end, V][:, net.parent]
        ell = ranges[:, end, ELL]
        constant = v * ell - p_low * p_high - q_low * q_high + 1e-3 * PADDING * ranges[:, HIGH, ELL]
        planes.append(np.stack([p_low + p_high, q_low + q_high, -ell, constant], axis=-1) / v[..., None])
    v_near = net.tap_parent * near[:, V][:, net.parent]
    point = np.stack([near[:, P], near[:, Q], v_near, np.ones(v_near.shape)], axis=-1)
    first_is_lower = ((planes[LOW] - planes[HIGH]) * point).sum(axis=-1, keepdims=True) < 0
    return np.where(first_is_lower, *planes)
