"""Plan many aggregators forwards in time, keeping the cheapest label of each joint state.

A label's cost is what it has spent above the linear relaxation, which never falls. So no choice is cheaper than the
cheapest label that was dropped, and if none was, the search is exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marketsim.clearing.search.choice import Choice, candidates
from marketsim.clearing.search.effort import (
    BEAM_GROWTH,
    BEAMS_WITHIN_A_STEP,
    FIRST_BEAM,
    HELPFUL_GAP_SHARE,
    MOST_LABELLED_AGGREGATORS,
)
from marketsim.clearing.search.paths import IDLE, NO_START, Automata, Excess, cheapest_days
from marketsim.kernels import kernel
from marketsim.schema import Floats, Ints

NO_BLOCK = -1
HASH_FACTOR = 6364136223846793005


class Labels(NamedTuple):
    """Partial plans, up to the present step."""

    cost: Floats
    states: NDArray[np.int16]
    """[label, aggregator]"""
    last_block: Ints
    """A row of the `Trail`, or `NO_BLOCK`."""

    def take(self, kept: Ints) -> "Labels":
        return Labels(self.cost[kept], self.states.take(kept, axis=0), self.last_block[kept])

    def joined(self, other: "Labels") -> "Labels":
        return Labels(
            np.append(self.cost, other.cost),
            np.vstack([self.states, other.states]),
            np.append(self.last_block, other.last_block),
        )


class Trail:
    """Every block that any label took, each with the row of the one before it."""

    def __init__(self) -> None:
        self.links = [np.zeros((0, 2), np.int64)]
        self.rows = 0

    def add(self, before: Ints, starts: Ints) -> Ints:
        self.links.append(np.column_stack([before, starts]))
        self.rows += len(starts)
        return np.arange(self.rows - len(starts), self.rows)

    def starts_up_to(self, row: int) -> list[int]:
        links, starts = np.vstack(self.links), []
        while row != NO_BLOCK:
            row, start = links[row]
            starts.append(start)
        return starts


def label(choice: Choice, widest: int) -> None:
    """Widen the beam for as long as that helps."""
    beam = min(FIRST_BEAM, widest)
    for _ in range(choice.effort.exact_rounds if widest else 0):
        if choice.done():
            return
        group = np.unique(choice.starts.aggregator[candidates(choice)])
        if len(group) > MOST_LABELLED_AGGREGATORS:
            return
        x, dropped = _label(choice, group, beam)
        gap_before = choice.cost - choice.bound
        estimate = np.inf if x is None else choice.estimate(x)
        choice.bound = max(choice.bound, min(choice.relaxed_bound + dropped, estimate))
        if x is not None and choice.offer(x) and choice.estimate(x) > estimate + choice.tolerance / 2:
            continue  # the cuts misjudged that plan, so try again with the new ones
        hardly_helped = beam > FIRST_BEAM and choice.cost - choice.bound > HELPFUL_GAP_SHARE * gap_before
        if beam == widest or hardly_helped:
            return
        beam = min(BEAM_GROWTH * beam, widest)


def _label(choice: Choice, group: Ints, beam: int) -> tuple[Floats | None, float]:
    """A plan that the cuts rate cheaper than the best, if one is found, and the cost of the cheapest dropped label."""
    automata = Automata.of(choice.graph, group, candidates(choice))
    graph, cuts = choice.above_tangent()
    cuts = Excess(cuts.first_cut, cuts.values, np.ascontiguousarray(cuts.gradient[group].T))

    # Costs count from each aggregator's cheapest rest of the day, so that none is negative.
    onward = cheapest_days(graph, graph.cost)[0]
    owner = choice.starts.aggregator
    start_cost = graph.cost + onward[owner, graph.free] - onward[owner, graph.begin]
    idling_cost = np.diff(onward[group], axis=1)
    others_idling = -np.delete(onward[:, 0], group).sum()
    ceiling = choice.cost - choice.tolerance / 2 - choice.relaxed_bound

    labels = Labels(np.array([others_idling]), np.full((1, len(group)), IDLE, np.int16), np.full(1, NO_BLOCK))
    trail = Trail()
    dropped = ceiling
    room = BEAMS_WITHIN_A_STEP * beam
    for t in range(graph.steps):
        limit = ceiling
        for k in range(len(group)):
            started = _start_blocks(labels, k, automata.start[k, t], start_cost, limit, trail)
            labels.cost[labels.states[:, k] == IDLE] += idling_cost[k, t]
            labels = labels.joined(started)
            if len(labels.cost) > room + beam:
                limit = min(limit, float(np.partition(labels.cost, room)[room]))
                labels = labels.take(np.flatnonzero(labels.cost <= limit)[: room + 1])
        labels = labels.take(_advance(automata, cuts, t, labels.states, labels.cost, ceiling))
        if len(labels.cost) > beam:
            order = np.argpartition(labels.cost, beam)
            limit = min(limit, float(labels.cost[order[beam]]))
            labels = labels.take(np.sort(order[:beam]))
        dropped = min(dropped, limit)
        if not len(labels.cost):
            return None, dropped
    x = np.zeros(len(choice.x))
    x[trail.starts_up_to(labels.last_block[labels.cost.argmin()])] = 1.0
    return x, dropped


def _start_blocks(labels: Labels, k: int, start_into: Ints, start_cost: Floats, limit: float, trail: Trail) -> Labels:
    """The new labels below `limit` in which aggregator k starts a block. `start_into` is by state."""
    first_states = np.flatnonzero(start_into != NO_START)
    starts = start_into[first_states]
    idle = np.flatnonzero(labels.states[:, k] == IDLE)
    is_below = labels.cost[idle, None] + start_cost[starts] < limit
    which_label, which_start = np.divmod(np.flatnonzero(is_below), len(starts))  # much quicker than np.nonzero
    parents = labels.take(idle[which_label])
    parents.states[:, k] = first_states[which_start]
    taken = starts[which_start]
    return Labels(parents.cost + start_cost[taken], parents.states, trail.add(parents.last_block, taken))


@kernel
def _advance(automata: Automata, cuts: Excess, t: int, states: NDArray[np.int16], cost: Floats, ceiling: float) -> Ints:
    """Each label pays for the step by its highest cut, and moves on to its next states.

    Labels that arrive in the same joint state have the same future, so a hash table keeps the cheapest of each. Returns
    those that are below the ceiling.
    """
    width = states.shape[1]
    size = 64
    while size < 2 * len(cost):
        size *= 2
    slots = np.zeros(size, np.int64)  # 1 + a place in `kept`, or 0 while empty
    kept = np.zeros(len(cost), np.int64)
    count = 0
    relief = np.zeros(width)
    for n in range(len(cost)):
        key = 0
        for k in range(width):
            relief[k] = automata.level[k, t, states[n, k]]
            states[n, k] = automata.following[k, t, states[n, k]]
            key = (key + states[n, k]) * HASH_FACTOR
        excess = 0.0
        for cut in range(cuts.first_cut[t], cuts.first_cut[t + 1]):
            value = cuts.values[cut]
            for k in range(width):
                value += cuts.gradient[cut, k] * relief[k]
            excess = max(excess, value)
        cost[n] += excess
        if cost[n] >= ceiling:
            continue
        slot = (key >> 32) & (size - 1)
        while slots[slot]:
            rival = kept[slots[slot] - 1]
            same = True
            for k in range(width):
                same &= states[rival, k] == states[n, k]
            if same:
                kept[slots[slot] - 1] = n if cost[n] < cost[rival] else rival
                break
            slot = (slot + 1) & (size - 1)
        else:
            kept[count] = n
            count += 1
            slots[slot] = count
    return kept[:count]
