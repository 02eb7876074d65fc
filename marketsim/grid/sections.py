"""Sections of a feeder, within which a kW helps the limits at stake about equally."""

from dataclasses import replace

import numpy as np

from marketsim.grid.ac_check import estimate_ac
from marketsim.grid.feeder import Feeder
from marketsim.grid.influence import line_influence, voltage_influence
from marketsim.grid.phases.network import PHASES
from marketsim.schema import Bools, Floats, Ints

AT_STAKE = 0.75
"""Limits are at stake if a peak uses this much of what it uses of the tightest one."""
MOST_UNEVENNESS = 0.08
"""The share of a fleet's squared worth for a limit that may stay unexplained by its sections' means."""
LEAST_WORTH = 0.3
"""A limit that no device of a fleet helps by this much does not cut it."""
LEAST_DEVICES = 6


def worth_at_stake(feeder: Feeder, pcc_pu: float, demand_kw: Floats, generation_kw: Floats) -> Floats:
    """[limit, bus], the tightest limit first: what a kW at each bus does for it, from 0 to 1.

    The peaks of demand and of generation, by bus, are each tried alone, on lossless flows.
    """
    tree, pu = feeder.tree, feeder.in_kva
    nothing = np.zeros((1, len(feeder.buses)))
    idle = estimate_ac(replace(feeder, phases=None), nothing, nothing, pcc_pu, "apparent").voltage_pu[0] ** 2
    room = np.maximum([idle - feeder.of_buses("v_min_pu") ** 2, feeder.of_buses("v_max_pu") ** 2 - idle], 1e-3)
    flow_kw = tree.downstream(np.array([demand_kw, generation_kw]))
    line_use = (flow_kw / pu.limit).max(axis=0)
    bus_use = (tree.upstream(2 * pu.r * flow_kw) / room).max(axis=0)
    bus_use[tree.parent] = 0  # a branch's voltage is worst at its end
    use = np.concatenate([line_use, bus_use])
    at_stake = np.flatnonzero(use > AT_STAKE * use.max())
    is_line = at_stake < len(line_use)
    lines, buses = at_stake[is_line], at_stake[~is_line] - len(line_use)
    worth = np.vstack([line_influence(feeder, lines), voltage_influence(feeder, buses)])
    return worth[np.argsort(-use[at_stake], kind="stable")]


def worth_by_phase(worth: Floats, phases: tuple[str, ...]) -> Floats:
    """[limit and phase, place], from [limit, place]. A device helps the phases that it is on; none named is all."""
    if not any(phases):
        return worth
    is_on = np.array([[phase in (own or PHASES) for own in phases] for phase in PHASES])
    return (worth[:, None, :] * is_on).reshape(-1, len(phases))


def cut_into_sections(worth: Floats, devices: Ints) -> Ints:
    """Each bus's section, from 0. For each limit in turn, the best cuts are made until its worth is even enough."""
    section = np.zeros(len(devices), dtype=np.int64)
    for own in worth[worth.max(axis=1) >= LEAST_WORTH]:
        while _unevenness(own, devices, section) > MOST_UNEVENNESS * (devices @ own**2):
            gain, upper = max((_best_cut(own, devices, section == k) for k in np.unique(section)), key=lambda c: c[0])
            if gain < MOST_UNEVENNESS / 4 * (devices @ own**2):
                break
            section[upper] = section.max() + 1
    return section


def _unevenness(worth: Floats, devices: Ints, section: Ints) -> float:
    mean = np.bincount(section, devices * worth) / np.bincount(section, devices)
    return float(devices @ (worth - mean[section]) ** 2)


def _best_cut(worth: Floats, devices: Ints, inside: Bools) -> tuple[float, Ints]:
    """By how much a cut of this section lowers the unevenness at most, and the buses above that cut."""
    buses = np.flatnonzero(inside)
    buses = buses[worth[buses].argsort(kind="stable")]
    counts = devices[buses].cumsum()
    sums = (devices * worth)[buses].cumsum()
    below, above = counts[:-1], counts[-1] - counts[:-1]
    distance = (sums[-1] - sums[:-1]) / above - sums[:-1] / below
    allowed = (np.diff(worth[buses]) > 1e-9) & (np.minimum(below, above) >= LEAST_DEVICES)
    gain = np.append(0.0, allowed * below * above / counts[-1] * distance**2)
    return float(gain.max()), buses[gain.argmax() :]
