"""How near a grid comes to its limits, and a check that asks pandapower about the nearest step only."""

from dataclasses import replace

import numpy as np

from marketsim.grid.ac_check import AcCheck, check_ac, estimate_ac
from marketsim.grid.feeder import Feeder, LineLimit
from marketsim.schema import Floats

NO_FLOW = 10.0
LEAST_ROOM_PU = 0.02


def stress(feeder: Feeder, ac: AcCheck) -> Floats:
    """By step: the share of its room that the tightest line or bus uses. Above 1, a limit is broken."""
    low, high, at_pcc = feeder.of_buses("v_min_pu"), feeder.of_buses("v_max_pu"), ac.voltage_pu[:, [feeder.tree.root]]
    room_pu = np.maximum(np.stack([at_pcc - low, high - at_pcc]), LEAST_ROOM_PU)
    of_buses = 1 + (np.stack([low - ac.voltage_pu, ac.highest_pu - high]) / room_pu).max(axis=0)[:, feeder.tree.child]
    return np.nan_to_num(np.hstack([ac.loading_percent / 100, of_buses]).max(axis=1, initial=0), nan=NO_FLOW)


def spot_check_ac(feeder: Feeder, kw: Floats, kvar: Floats, pcc_pu: Floats | float, rule: LineLimit) -> AcCheck:
    """Our own flow, with pandapower's violations in the tightest step if ours finds none."""
    if not (ours := estimate_ac(feeder, kw, kvar, pcc_pu, rule)).feasible:
        return ours
    t = int(stress(feeder, ours).argmax())
    theirs = check_ac(feeder, kw[[t]], kvar[[t]], np.full(len(kw), pcc_pu)[[t]], rule)
    return replace(ours, violations=tuple(replace(violation, step=t + 1) for violation in theirs.violations))
