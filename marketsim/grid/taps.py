"""Tap changers: a feeder at other positions, and the positions that its regulating transformers take."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from marketsim.grid.feeder import Feeder, Tap
from marketsim.grid.phases.network import PhaseNetwork
from marketsim.schema import Floats, Ints

MOST_MOVES = 64


def with_positions(feeder: Feeder, moves: Mapping[Tap, int]) -> Feeder:
    """With all taps fixed, and these moved by so many positions. A positive number raises the busbar."""
    feeder = replace(feeder, taps=())
    for tap, positions in moves.items():
        feeder = _moved(feeder, tap, positions) if positions else feeder
    return feeder


def turns_of(tap: Tap, positions: int) -> float:
    """The factor on its winding's voltage."""
    return round(1 + positions * tap.step_percent / 100 * (1 if tap.side == "lv" else -1), 12)


def _moved(feeder: Feeder, tap: Tap, positions: int) -> Feeder:
    e, turns = feeder.line_index[tap.line], turns_of(tap, positions)
    line = feeder.lines[e]
    changes = {"ratio": line.ratio * turns}
    if tap.side == "lv":  # a line's values are referred to this side
        changes = {"ratio": line.ratio / turns}
        changes |= {name: getattr(line, name) * turns**2 for name in ("r_ohm", "x_ohm")}
        changes |= {name: getattr(line, name) / turns**2 for name in ("g_us", "b_us")}
    phases = feeder.phases
    if phases:
        bus = (feeder.tree.child if tap.side == "lv" else feeder.tree.parent)[e]
        phases = _with_turns(phases, line.name, feeder.buses[bus].name, turns)
    else:  # a ratio below 1 raises the current in the upper winding
        line = line.derated(min(changes["ratio"], 1) / min(line.ratio, 1))
    lines = (*feeder.lines[:e], line.model_copy(update=changes), *feeder.lines[e + 1 :])
    return replace(feeder, lines=lines, origin=None, phases=phases)


@lru_cache(maxsize=32)
def _with_turns(network: PhaseNetwork, line: str, bus: str, factor: float) -> PhaseNetwork:
    elements = list(network.elements)
    for k, element in enumerate(elements):
        if element.line == line:
            turns = np.array([factor if own == bus else 1.0 for own, _ in element.terminals])
            elements[k] = replace(element, admittance=element.admittance / np.outer(turns, turns))
    return replace(network, elements=tuple(elements), description=None)


def by_position(feeder: Feeder, positions: Ints) -> Iterator[tuple[Ints, Feeder]]:
    """The steps that share their positions, each with the feeder that has its taps fixed there."""
    for own in np.unique(positions, axis=0):
        moves = dict(zip(feeder.regulators, own.tolist(), strict=True))
        yield np.flatnonzero((positions == own).all(axis=1)), with_positions(feeder, moves)


def regulate(feeder: Feeder, steps: int, voltage_of: Callable[[Feeder, Ints], Floats]) -> Ints:
    """[step, regulator]: by how many positions each has moved. `voltage_of` gives [these steps, bus].

    In every step, each starts where the grid has it, and moves one position at a time until its busbar is in its band.
    It never turns back, so a band that is narrower than a position cannot make it hunt.
    """
    taps = feeder.regulators
    busbars = [feeder.tree.child[feeder.line_index[tap.line]] for tap in taps]
    low_pu = np.array([tap.v_min_pu for tap in taps])
    high_pu = np.array([tap.v_max_pu for tap in taps])
    least = np.array([-tap.lowering for tap in taps])
    most = np.array([tap.raising for tap in taps])
    positions = np.zeros((steps, len(taps)), dtype=np.int64)
    moving = np.arange(steps)
    for _ in range(MOST_MOVES):
        voltage_pu = np.empty((len(moving), len(taps)))
        for own, fixed in by_position(feeder, positions[moving]):
            voltage_pu[own] = np.nan_to_num(voltage_of(fixed, moving[own])[:, busbars])
        wanted = 1 * (voltage_pu < low_pu) - (voltage_pu > high_pu)
        move = np.clip(positions[moving] + wanted, least, most) - positions[moving]
        move *= move * positions[moving] >= 0
        positions[moving] += move
        if not len(moving := moving[move.any(axis=1)]):
            break
    return positions
