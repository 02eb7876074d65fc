"""How near a grid comes to its limits, and checks that ask pandapower about the tightest steps only."""

from dataclasses import replace
from typing import Any

import numpy as np

from marketsim.grid.ac_check import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, AcCheck, check_ac, estimate_ac
from marketsim.grid.feeder import Feeder, LineLimit
from marketsim.schema import Bools, Floats, Ints

NO_FLOW = 10.0
LEAST_ROOM_PU = 0.02
NEAR_PERCENT = 0.02
NEAR_PU = 2e-5
"""A step is judged by pandapower if it comes this near to being a violation."""
SAME_PERCENT = 1e-3
SAME_PU = 1e-6
"""Our own flow stands for pandapower's only where they agree this well in the tightest steps."""
BATCHES = (2, 8, 24, 48)
"""The numbers of steps that pandapower may get. It needs a network for each, so there are few."""


def stress(feeder: Feeder, ac: AcCheck) -> Floats:
    """By step: the share of its room that the tightest line or bus uses. Above 1, a limit is broken."""
    low, high = feeder.of_buses("v_min_pu"), feeder.of_buses("v_max_pu")
    at_pcc = ac.voltage_pu[:, [feeder.tree.root]]
    below = (low - ac.voltage_pu) / np.maximum(at_pcc - low, LEAST_ROOM_PU)
    above = (ac.highest_pu - high) / np.maximum(high - at_pcc, LEAST_ROOM_PU)
    of_buses = 1 + np.maximum(below, above)[:, feeder.tree.child]
    return np.nan_to_num(np.hstack([ac.loading_percent / 100, of_buses]).max(axis=1, initial=0), nan=NO_FLOW)


def check_tight_steps(feeder: Feeder, kw: Floats, kvar: Floats, pcc_pu: Floats | float, rule: LineLimit) -> AcCheck:
    """What `check_ac` gives, but pandapower solves only the steps near a violation, the tightest and the calmest.

    The others keep our own flow. If the two flows differ, pandapower solves them all.
    """
    if feeder.phases or feeder.regulators or _has_unlike_windings(feeder, rule):
        return check_ac(feeder, kw, kvar, pcc_pu, rule)
    ours = estimate_ac(feeder, kw, kvar, pcc_pu, rule, listing=False)
    room_used = stress(feeder, ours)
    is_needed = _is_near_a_violation(feeder, ours)
    is_needed[[room_used.argmax(), room_used.argmin()]] = True  # shunts weigh most where little flows
    batch = next((size for size in BATCHES if is_needed.sum() <= size < len(kw)), None)
    if batch and ours.converged:
        steps = np.sort(np.lexsort((room_used, is_needed))[-batch:])
        theirs = check_ac(feeder, kw[steps], kvar[steps], np.full(len(kw), pcc_pu)[steps], rule)
        if _agree(ours, theirs, steps):
            return _with_steps(ours, theirs, steps)
    return check_ac(feeder, kw, kvar, pcc_pu, rule)


def _has_unlike_windings(feeder: Feeder, rule: LineLimit) -> bool:
    """Off its neutral tap, pandapower rates each winding by itself. With iron losses, either can be the fuller one."""
    is_off_neutral = feeder.of_lines("ratio") != 1
    has_shunt = (feeder.of_lines("g_us") != 0) | (feeder.of_lines("b_us") != 0)
    return bool(feeder.origin and rule == "current" and (is_off_neutral & has_shunt).any())


def _is_near_a_violation(feeder: Feeder, ac: AcCheck) -> Bools:
    low, high = feeder.band_pu
    beyond_pu = np.maximum(low - ac.voltage_pu, ac.voltage_pu - high)
    by_voltage = (beyond_pu > VOLTAGE_TOLERANCE_PU - NEAR_PU).any(axis=1)
    by_loading = (ac.loading_percent > 100 + LOADING_TOLERANCE_PERCENT - NEAR_PERCENT).any(axis=1)
    return np.asarray(by_voltage | by_loading)


def _agree(ours: AcCheck, theirs: AcCheck, steps: Ints) -> bool:
    same_kw = SAME_PU * np.hypot(ours.pcc_kw, ours.pcc_kvar).max()
    tolerances = {"voltage_pu": SAME_PU, "loading_percent": SAME_PERCENT, "pcc_kw": same_kw, "pcc_kvar": same_kw}
    return all(
        np.allclose(getattr(ours, name)[steps], getattr(theirs, name), rtol=0, atol=tolerance)
        for name, tolerance in tolerances.items()
    )


def _with_steps(ours: AcCheck, theirs: AcCheck, steps: Ints) -> AcCheck:
    arrays: dict[str, Any] = {}
    for name, values in vars(ours).items():
        if isinstance(values, np.ndarray):
            arrays[name] = values.copy()
            arrays[name][steps] = getattr(theirs, name)
    violations = (replace(violation, step=int(steps[violation.step - 1]) + 1) for violation in theirs.violations)
    return replace(ours, **arrays, violations=tuple(violations))


def spot_check_ac(feeder: Feeder, kw: Floats, kvar: Floats, pcc_pu: Floats | float, rule: LineLimit) -> AcCheck:
    """Our own flow, with pandapower's violations in the tightest step if ours finds none."""
    if not (ours := estimate_ac(feeder, kw, kvar, pcc_pu, rule)).feasible:
        return ours
    t = int(stress(feeder, ours).argmax())
    theirs = check_ac(feeder, kw[[t]], kvar[[t]], np.full(len(kw), pcc_pu)[[t]], rule)
    return replace(ours, violations=tuple(replace(violation, step=t + 1) for violation in theirs.violations))
