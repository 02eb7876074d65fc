"""What a thermal fleet can do, as one lumped device. The fleet is linear about its baseline, so the model is too."""

import numpy as np
from scipy import sparse

from marketsim.fleets.fleet import Fleet, Trace
from marketsim.fleets.menu import margins_k
from marketsim.market.latitude import Latitude
from marketsim.schema import Floats

USABLE_POWER = 0.9
"""Of the baseline, and of the rated power beyond it. The rest is for devices that are at an edge of their band."""
RELUCTANCE = 0.02
"""To be a kWh off the baseline for an hour weighs as much as shifting this many kWh."""


def thermal_latitude(fleet: Fleet, baseline: Trace, outdoor_c: Floats, trust: float) -> Latitude:
    """The variables, each by step: relief, and how far the first mass is above and below its baseline, and the second.

    Temperatures stand as the heat that they would be in the first mass, which keeps any size of fleet well scaled.
    """
    steps, whole = len(outdoor_c), fleet.network.lumped()
    capacity = whole.capacity_kwh_per_k[0]
    cop = fleet.kind.cop_at(outdoor_c)
    decay, gain = (matrix[0] for matrix in whole.discretise(fleet.step_hours))
    now, before = sparse.eye_array(steps), sparse.eye_array(steps, k=-1)
    missed = [sparse.diags_array(capacity[0] * gain[mass, 0] * cop) for mass in range(2)]
    first = now - decay[0, 0] * before
    balances = sparse.block_array(
        [
            [missed[0], first, -first, -decay[0, 1] * before],
            [missed[1], -decay[1, 0] * before, decay[1, 0] * before, now - decay[1, 1] * before],
        ],
        format="csr",
    )

    pause_k, boost_k = (trust * np.maximum(margin, 0) for margin in margins_k(fleet, baseline))
    usable = USABLE_POWER * trust**0.5
    spare_kw = np.maximum(fleet.rated_kw.sum() - baseline.power_kw, 0)
    nothing, free = np.zeros(steps), np.full(steps, np.inf)
    at_the_end = np.append(nothing[1:], 1 / cop[-1])
    reluctance = RELUCTANCE * fleet.step_hours * capacity.sum() / capacity[0] / cop
    return Latitude(
        least=np.concatenate([-usable * spare_kw, nothing, nothing, -free]),
        most=np.concatenate([usable * baseline.power_kw, capacity[0] * boost_k, capacity[0] * pause_k, free]),
        balances=balances,
        relief_kw=sparse.eye_array(steps, 4 * steps, format="csr"),
        owed_kwh=np.concatenate([nothing, -at_the_end, at_the_end, -capacity[1] / capacity[0] * at_the_end]),
        reluctance_kwh=np.concatenate([nothing, reluctance, reluctance, nothing]),
    )
