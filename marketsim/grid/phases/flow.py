"""The power flow of all steps at once, as the fixed point v = v₀ − Z·conj(s / v) of the nodes that have units."""

import numpy as np

from marketsim.grid.phases.network import Circuit
from marketsim.schema import Complexes, Floats

MOST_ROUNDS = 200
TOLERANCE_PU = 1e-11


@np.errstate(all="ignore")  # a step that collapses runs off to infinity
def solve_voltages(circuit: Circuit, drawn_kva: Complexes, pcc_pu: Floats) -> Complexes:
    """[step, terminal], from the net consumption [step, node]. A step without a power flow is NaN."""
    used = np.flatnonzero(drawn_kva.any(axis=0))
    idle = pcc_pu[:, None] * circuit.idle_voltage
    if not len(used):
        return idle
    transfer = circuit.transfer(tuple(used.tolist()))
    across, power = circuit.across[used], drawn_kva[:, used]
    impedance = (across @ transfer).T
    idle_at_units = idle @ across.T

    voltage, unsettled = idle_at_units.copy(), np.arange(len(power))
    for _ in range(MOST_ROUNDS):
        new = idle_at_units[unsettled] - (power[unsettled] / voltage[unsettled]).conj() @ impedance
        change = np.abs(new - voltage[unsettled]).max(axis=1)
        voltage[unsettled] = new
        unsettled = unsettled[~(change < TOLERANCE_PU)]
        if not len(unsettled):
            break
    voltage[unsettled] = np.nan
    return idle - (power / voltage).conj() @ transfer.T
