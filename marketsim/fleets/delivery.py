"""How a thermal fleet is steered through the blocks that its aggregator sold."""

from collections.abc import Sequence

import numpy as np

from marketsim.fleets.control import SHEDDING_AUTHORITY
from marketsim.market.offers import Block
from marketsim.schema import Floats

# An aggregator that holds its forecast between blocks, so that a rebound ends when it said,
# moves thermostats by at most this share of the band.
HOLDING_AUTHORITY = 0.15


def steer(
    baseline_kw: Floats,
    blocks: Sequence[Block],
    shed_kw: Floats | float = 0.0,
    hold: bool = True,
    hold_from: int | None = None,
) -> tuple[Floats, Floats]:
    """The target and the authority by step: none until the first block, firm through blocks and their recovery."""
    target_kw = baseline_kw - shed_kw
    authority = np.full(len(baseline_kw), HOLDING_AUTHORITY)
    for block in blocks:
        target_kw[block.active] -= block.offer.relief_kw
        authority[block.busy] = 1.0
    authority = np.where(np.greater(shed_kw, 0), SHEDDING_AUTHORITY, authority)
    firm = authority > HOLDING_AUTHORITY
    steered = np.logical_or.accumulate(firm) if hold else firm
    if hold and hold_from is not None:
        steered[hold_from:] = True
    return np.where(steered, target_kw, np.nan), authority
