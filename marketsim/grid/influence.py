"""How much a kW at each bus bears on a line or a voltage, as a share of the most that a kW can."""

import numpy as np

from marketsim.grid.feeder import Feeder
from marketsim.schema import Floats, Ints


def line_influence(feeder: Feeder, lines: Ints) -> Floats:
    """[line, bus]: 1 behind the line."""
    return feeder.tree.upstream(1.0 * (lines[:, None] == np.arange(len(feeder.lines))))


def voltage_influence(feeder: Feeder, buses: Ints) -> Floats:
    """[these buses, bus]: the share of the resistance from the PCC that the two have in common."""
    on_path = feeder.tree.downstream(1.0 * (buses[:, None] == np.arange(len(feeder.buses))))
    shared = feeder.tree.upstream(on_path * feeder.in_kva.r)
    return shared / np.maximum(shared[np.arange(len(buses)), buses, None], 1e-15)
