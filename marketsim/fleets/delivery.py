"""How a thermal fleet is steered through the blocks that its aggregator sold."""

import numpy as np

from marketsim.fleets.control import SHEDDING_AUTHORITY
from marketsim.fleets.fleet import Conditions, Fleet, FleetState, Trace
from marketsim.market.offers import Block
from marketsim.schema import Floats

# After its first block an aggregator holds its schedule for the rest of the day, so that the
# rebound ends when it said. For that it moves thermostats by at most this share of the band.
HOLDING_AUTHORITY = 0.15


def follow_blocks(
    fleet: Fleet,
    state: FleetState,
    conditions: Conditions,
    baseline_kw: Floats,
    blocks: list[Block],
    shed_kw: Floats | float = 0.0,
) -> Trace:
    """Run the day: freely until the first block, firmly during blocks and their recovery, gently between them."""
    target_kw, authority = baseline_kw - shed_kw, np.full(len(baseline_kw), HOLDING_AUTHORITY)
    for block in blocks:
        target_kw[block.active] -= block.offer.relief_kw
        authority[block.busy] = 1.0
    authority = np.where(np.greater(shed_kw, 0), SHEDDING_AUTHORITY, authority)
    steered = np.logical_or.accumulate(authority > HOLDING_AUTHORITY)
    return fleet.simulate(state, conditions, np.where(steered, target_kw, np.nan), authority)
