"""Which days of a scenario are the most congested, if nobody acts."""

import numpy as np

from marketsim.agents.model import Simulation
from marketsim.agents.setup import Setup
from marketsim.grid.ac_check import AcCheck
from marketsim.grid.feeder import Feeder
from marketsim.schema import Floats

NO_FLOW = 10.0


def stress(feeder: Feeder, ac: AcCheck) -> Floats:
    """By step: the share of its room that the tightest line or bus uses. Above 1, a limit is broken."""
    low, high, at_pcc = feeder.of_buses("v_min_pu"), feeder.of_buses("v_max_pu"), ac.voltage_pu[:, [feeder.tree.root]]
    room_pu = np.maximum(np.stack([at_pcc - low, high - at_pcc]), 0.02)
    of_buses = 1 + (np.stack([low - ac.voltage_pu, ac.highest_pu - high]) / room_pu).max(axis=0)[:, feeder.tree.child]
    return np.nan_to_num(np.hstack([ac.loading_percent / 100, of_buses]).max(axis=1, initial=0), nan=NO_FLOW)


def rank_days(setup: Setup) -> dict[str, list[int]]:
    """The days' numbers, worst first: by how much and how long limits are broken, and by the peak alone.

    Also the congested ones, in order.
    """
    market = unmanaged(setup)
    days = [stress(setup.feeder, market.dso.estimate(case)) for case in market.unmanaged_days()]
    excess, peak = np.array([(np.maximum(day - 1, 0).sum(), day.max()) for day in days]).T
    congested = np.flatnonzero(excess > 0).tolist()
    return {
        "congested": congested,
        "by_excess": np.lexsort((-peak, -excess)).tolist(),
        "by_peak": np.argsort(-peak, kind="stable").tolist(),
    }


def unmanaged(setup: Setup) -> Simulation:
    return Simulation(setup.with_rules(design="no-dr", risk=None, lookahead_hours=0), threads=1, brisk=True)
