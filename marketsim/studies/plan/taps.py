"""What a planner tries before laying cables: another tap position, and a regulating transformer."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from marketsim.grid.ac_check import VOLTAGE_TOLERANCE_PU, AcCheck
from marketsim.grid.feeder import Feeder, Tap
from marketsim.grid.stress import stress
from marketsim.grid.upgrades.catalogue import REGULATING, TAP, Upgrade, level_of
from marketsim.grid.upgrades.in_memory import with_upgrades
from marketsim.schema import Floats

FlowOn = Callable[[Feeder], AcCheck]
ASSUMED_POSITIONS = 2
"""Of 2.5 % either way, for a transformer that feeds low voltage and states none."""
BAND_CENTRES_PU = np.arange(0.94, 1.085, 0.02)
HALF_BAND_PU = 0.015
"""A little more than half a position."""


def tap_moves(feeder: Feeder, flow_on: FlowOn, *, assuming: bool = False, alone: bool = True) -> list[Upgrade]:
    """With `assuming`, also of transformers that state no positions. Unless `alone`, cables may mend what they harm."""
    taps = {tap.line: tap for tap in feeder.taps}
    candidates = []
    for name in _fixed_transformers(feeder):
        level = level_of(feeder, feeder.line(name))
        assumed = Tap(line=name, raising=ASSUMED_POSITIONS, lowering=ASSUMED_POSITIONS)
        if tap := taps.get(name, assumed if assuming and level == "lv" else None):
            moves = sorted(range(-tap.lowering, tap.raising + 1), key=abs)[1:]
            candidates.append([Upgrade(name, TAP, 0, False, level, None, tap_move=move) for move in moves])
    return _best_of_each(feeder, flow_on, candidates, alone)


def regulating_transformers(feeder: Feeder, flow_on: FlowOn) -> list[Upgrade]:
    """In place of those that feed low voltage, each with its best band."""
    candidates = []
    for name in _fixed_transformers(feeder):
        if level_of(feeder, feeder.line(name)) == "lv":
            one = Upgrade(name, REGULATING, 1, True, "lv", None)
            bands = np.add.outer(BAND_CENTRES_PU, [-HALF_BAND_PU, HALF_BAND_PU]).round(3).tolist()
            candidates.append([replace(one, v_min_pu=low, v_max_pu=high) for low, high in bands])
    return _best_of_each(feeder, flow_on, candidates, alone=True)


def _fixed_transformers(feeder: Feeder) -> list[str]:
    """From the PCC outwards."""
    regulating = {tap.line for tap in feeder.regulators}
    lines = (feeder.lines[e] for e in feeder.tree.order)
    return [one.name for one in lines if feeder.steps_down(one.name) and not (one.equivalent or one.name in regulating)]


def _best_of_each(feeder: Feeder, flow_on: FlowOn, candidates: Iterable[list[Upgrade]], alone: bool) -> list[Upgrade]:
    """Where a voltage behind a transformer is out of its band, the change that leaves most room on either side.

    One that also ends all overloads comes first. `alone`, it must not cause a fault on the other side, or worsen one.
    """
    chosen: list[Upgrade] = []
    for own in filter(None, candidates):
        before = _beyond_pu(feeder, flow_on(with_upgrades(feeder, chosen, 1.0)), own[0].line)
        if before.max() <= VOLTAGE_TOLERANCE_PU:
            continue
        flows = {upgrade: flow_on(with_upgrades(feeder, [*chosen, upgrade], 1.0)) for upgrade in own}
        tried = {upgrade: _beyond_pu(feeder, ac, upgrade.line) for upgrade, ac in flows.items()}
        most = before.clip(0) if alone else np.inf
        worst = {upgrade: round(after.max(), 6) for upgrade, after in tried.items() if (after <= most).all()}
        if worst and min(worst.values()) < before.max() - VOLTAGE_TOLERANCE_PU:
            sufficient = [upgrade for upgrade in worst if stress(feeder, flows[upgrade]).max() <= 1]
            chosen.append(min(sufficient or worst, key=worst.__getitem__))
    return chosen


def _beyond_pu(feeder: Feeder, ac: AcCheck, transformer: str) -> Floats:
    """How far the voltages behind it get below and above their band. A collapse counts as 1 p.u. below."""
    behind = feeder.tree.upstream(1.0 * (np.arange(len(feeder.lines)) == feeder.line_index[transformer])) > 0
    below_pu = np.nan_to_num(feeder.of_buses("v_min_pu") - ac.voltage_pu, nan=-1.0)
    above_pu = np.nan_to_num(ac.highest_pu - feeder.of_buses("v_max_pu"), nan=-1.0)
    return np.array([below_pu[:, behind].max() + (not ac.converged), above_pu[:, behind].max()])
