"""Which days of a scenario are the most congested, if nobody acts."""

import numpy as np

from marketsim.agents.model import Simulation
from marketsim.agents.setup import Setup
from marketsim.grid.ac_check import Check
from marketsim.grid.stress import check_tight_steps, stress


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


def unmanaged(setup: Setup, design: str = "no-dr", check: Check = check_tight_steps) -> Simulation:
    """Of a design, only its tariff acts on the days that are left alone."""
    return Simulation(setup.with_rules(design=design, risk=None, lookahead_hours=0), threads=1, brisk=True, check=check)
